import numpy as np
import pytest
from skfda import FDataGrid

from skl_sleep import FPCASmoother, Hypnogram, NightStretcher, StageCurves
from skl_sleep.curves import describe_nights, drop_short_nights, to_frame

PATTERN = ["N2", "N3", "N3", "?", "REM", "N2", "W", "N2", "REM", "REM"]


def paced(*paces):
    """The same night, with each stage of the pattern held for these numbers of epochs."""
    return StageCurves().transform([Hypnogram(np.repeat(PATTERN, pace)) for pace in paces])


def test_nights_that_differ_only_in_pace_become_one():
    X = paced(7, 10, 13)
    stretcher = NightStretcher().fit(X)
    assert stretcher.duration_ == 3000
    stretched = stretcher.transform(X)
    np.testing.assert_array_equal(stretched.grid_points[0], 30 * np.arange(100))
    np.testing.assert_allclose(stretched.data_matrix, X.data_matrix[[1, 1, 1], :100], atol=1e-6)
    np.testing.assert_array_equal(
        stretcher.transform(paced(7)).data_matrix, stretched.data_matrix[:1]
    )


def test_each_state_keeps_its_mean():
    values = np.random.default_rng(0).dirichlet([1, 1, 1], (3, 90))
    values[0, 47:] = values[1, 61:] = np.nan
    stretched = NightStretcher().fit_transform(FDataGrid(values, np.arange(90))).data_matrix
    np.testing.assert_allclose(stretched.mean(axis=1), np.nanmean(values, axis=1))


@pytest.mark.parametrize("smooth_first", [False, True])
def test_the_record_stays_true(smooth_first):
    X = paced(9, 10, 12)
    if smooth_first:
        result = NightStretcher().fit_transform(FPCASmoother(duration=3600).fit_transform(X))
    else:
        result = FPCASmoother().fit_transform(NightStretcher().fit_transform(X))
    described = describe_nights(result)
    assert described["length"].tolist() == [2700, 3000, 3600]
    np.testing.assert_allclose(described["observed"], 0.9)
    observed = to_frame(result, observed=True)["observed"]
    np.testing.assert_array_equal(observed, np.tile(np.repeat(PATTERN, 10) != "?", 3))


def test_a_nap_and_an_empty_night_are_refused_until_they_are_dropped():
    X = paced(10, 10, 10, 2)
    with pytest.raises(ValueError, match=r"in night 'night-4' \(length 600\)\. .*drop_short_n"):
        NightStretcher().fit_transform(X)
    X.data_matrix[1] = np.nan
    with pytest.raises(ValueError, match=r"night-2.*drop_short_nights"):
        NightStretcher().fit(X)
    stretched = NightStretcher().fit_transform(drop_short_nights(X))
    assert stretched.sample_names == ("night-1", "night-3")


def test_a_long_night_is_squeezed_but_not_into_a_nap():
    assert len(NightStretcher().fit_transform(paced(10, 10, 22))) == 3
    with pytest.raises(ValueError, match=r"squeezed .* night 'night-3' \(length 3000\)"):
        NightStretcher().fit_transform(paced(2, 2, 10))
