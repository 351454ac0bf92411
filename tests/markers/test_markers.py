import numpy as np
import pytest
from skfda import FDataGrid
from sklearn.ensemble import RandomForestRegressor
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

from skl_sleep.curves import NightStretcher, from_frame, select_states, to_frame
from skl_sleep.datasets import make_recordings
from skl_sleep.features import StageCurves
from skl_sleep.io import Hypnogram
from skl_sleep.markers import SleepMarkers, sleep_statistics
from skl_sleep.smoothing import FPCASmoother

NIGHT = "W W N2 N2 | W ? W N2 | N3 N3 W N2 | REM REM W W".replace("| ", "").split()


def markers_of(X, **options):
    return SleepMarkers(**options).set_output(transform="pandas").fit_transform(X)


def scored(*nights, **options):
    return StageCurves(**{"origin": "start"} | options).transform(list(map(Hypnogram, nights)))


def grid(step, **states):
    values = np.column_stack(list(states.values()))
    return FDataGrid([values], step * np.arange(len(values)), coordinate_names=list(states))


def assert_markers(table, **expected):
    assert table.iloc[0][list(expected)].to_dict() == pytest.approx(expected, nan_ok=True)


@parametrize_with_checks([SleepMarkers()])
def test_scikit_learn_checks(estimator, check):
    check(estimator)


def test_markers_of_curves_equal_values_worked_by_hand():
    deep = np.array([0, 0.5, 1, 0.5])
    assert_markers(
        markers_of(grid(30, W=1 - deep, N3=deep)),
        rauc_N3=0.5,
        rauc1_N3=1,  # 0.5 in each half minute
        rauc2_N3=2,  # the slopes 1, 1, -1 change by 0 and 4 per minute
        rent_N3=0.75,  # 1.5 bits in (1/4, 1/2, 1/4), of 2 bits
        path_length=2**0.5,
        entropy=0.5,
        confidence=0.75,
        rauc_N3_q3=1,
        rauc1_N3_q3=np.nan,
    )


def test_markers_of_epochs_equal_values_worked_by_hand():
    per_hour = 120 / 15
    assert_markers(
        markers_of(scored(NIGHT)),
        **{"sl_N2": 1, "sl_N3": 4, "sl_N1": np.nan, "tsp": 6, "wfsp": 3, "fw": 2, "sc": 8},
        **{"rffw": 2 * per_hour, "rsc_W_N2": 3 * per_hour, "rsc_N2_W": per_hour},
        **{"rsc_W_W": 3 * per_hour, "rauc_W": 7 / 15, "rent_N1": 0, "entropy": 0},
        **{"fw_q1": 0, "fw_q2": 1, "fw_q3": 1, "fw_q4": 0, "wfsp_q2": 2, "rffw_q2": 40},
        **{"sc_q1": 1, "sc_q2": 2, "sc_q3": 3, "sc_q4": 2, "rauc_REM_q4": 0.5},
    )


def test_windows_are_averaged_into_epochs():
    wake = np.r_[np.full(10, 0.9), [1, 1, 1, 0, 0, 0, 0, 0, 0, np.nan], np.full(10, 0.6), 0.0]
    X = grid(3, W=wake, N2=1 - wake)
    assert_markers(markers_of(X), sl_N2=0.5, sc=3, wfsp=1, tsp=1.5)
    assert_markers(markers_of(X, epoch=3), sl_N2=0.65, sc=3, wfsp=10, tsp=0.9)


def test_some_states_give_the_same_markers_as_all():
    everything = markers_of(scored(NIGHT))
    for states in (["W", "N3"], ["N2"]):
        some = markers_of(scored(NIGHT, states=states)).filter(regex="^(?!sc|path)")
        assert ("tsp" in some) == ("W" in states)
        np.testing.assert_allclose(some, everything[some.columns])


def test_a_night_is_not_changed_by_a_longer_one_or_by_the_fit():
    together = SleepMarkers().fit(scored(["N2"] * 3)).transform(scored(NIGHT, NIGHT * 3))
    np.testing.assert_array_equal(together[:1], markers_of(scored(NIGHT)))


def test_curves_from_onset_have_no_latencies():
    columns = markers_of(scored(NIGHT, origin="onset"), quarters=False).columns
    assert not columns.str.contains("^sl_|_q").any()
    assert len(columns) == 4 * 5 + 5 * 5 + 8


def test_nights_without_sleep_or_with_an_unobserved_quarter():
    table = markers_of(scored(["W"] * 4 + ["?"] * 4 + ["W"] * 8))
    assert_markers(table, tsp=0, fw=0, sl_N2=np.nan, rauc_W=1, rent_W=1)
    assert table.filter(like="_q2").isna().all(axis=None)


def test_markers_agree_with_the_classic_statistics_and_feed_a_forest():
    nights, people = make_recordings(12, 1, channels=None, return_participants=True, random_state=0)
    markers = markers_of(StageCurves(origin="start").transform(nights))
    np.testing.assert_allclose(
        markers[["tsp", "fw", "sc", "wfsp"]] / [1, 1, 1, 2],
        sleep_statistics(nights)[["SPT", "awakenings", "stage_changes", "WASO"]],
    )
    pipeline = make_pipeline(StageCurves(), SleepMarkers(), RandomForestRegressor(5))
    assert np.isfinite(cross_val_score(pipeline, nights, people["age"], cv=2)).all()


@pytest.mark.parametrize(
    ("X", "message"),
    [
        (grid(30, W=[0.5, -0.5]), "Negative values"),
        (grid(30, W=[np.nan, np.nan]), "Nothing was observed in curve 0"),
        (grid(1 / 120, W=np.ones(960)), "must be in seconds"),
    ],
)
def test_bad_curves_are_refused(X, message):
    with pytest.raises(ValueError, match=message):
        SleepMarkers().fit(X)


def test_smoothed_curves_are_refused_also_after_a_table():
    X = scored(NIGHT, NIGHT, NIGHT[:12])
    smooth, fitted = FPCASmoother().fit_transform(X), SleepMarkers().fit(X)
    from_file = to_frame(smooth, observed=True)
    from_file.attrs.clear()
    for curves in (smooth, smooth[1], from_frame(to_frame(smooth)), from_frame(from_file)):
        for step in (SleepMarkers().fit, fitted.transform):
            with pytest.raises(ValueError, match=r"night 'night-.' is smoothed"):
                step(curves)
    with pytest.raises(ValueError, match="is smoothed"):
        markers_of(select_states(smooth, "N3"))


def test_raw_curves_stay_raw_through_a_table():
    X = scored(NIGHT, NIGHT[:12])
    again = from_frame(to_frame(X, observed=True))
    np.testing.assert_array_equal(markers_of(again), markers_of(X))


def test_stretched_nights_have_levels_but_no_durations_or_rates():
    X = scored(NIGHT, NIGHT, NIGHT[:12])
    own = markers_of(X, quarters=False)
    stretched = markers_of(NightStretcher().fit_transform(X), quarters=False)
    known = stretched.dropna(axis=1, how="all")
    assert {name.split("_")[0] for name in known} == {"rauc", "rent", "entropy", "confidence"}
    np.testing.assert_allclose(known[:2], own[known.columns][:2], atol=1e-6)
