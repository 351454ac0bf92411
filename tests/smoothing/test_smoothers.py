"""What holds for both smoothers."""

import pickle
import tracemalloc

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from skfda import FDataGrid
from sklearn.utils.estimator_checks import parametrize_with_checks

from skl_sleep._core.unwrap import unwrap
from skl_sleep.curves import PerState
from skl_sleep.smoothing import FPCASmoother, PositiveSplineSmoother
from skl_sleep.smoothing._bins import Bins, bin_nights

both = pytest.mark.parametrize("Smoother", [FPCASmoother, PositiveSplineSmoother])


def posteriors(n_nights=20, n_windows=2400):
    """Two states in 3 s windows, with holes; night i is 30 * i windows shorter than the first."""
    rng, t = np.random.default_rng(0), 3.0 * np.arange(n_windows)
    cycle = np.sin(t / 200 + rng.uniform(0, 6, (n_nights, 1)))
    first = 1 / (1 + np.exp(-4 * cycle - rng.normal(size=cycle.shape)))
    values = np.dstack([first, 1 - first]).astype(np.float32)
    for i, night in enumerate(values):
        night[rng.integers(1000) :][:100] = night[n_windows - 30 * i :] = np.nan
    names = [f"sub-{i}_ses-1" for i in range(n_nights)]
    return FDataGrid(
        values, t, sample_names=names, coordinate_names=["N2", "N3"], argument_names=["time (s)"]
    )


@parametrize_with_checks([FPCASmoother(), FPCASmoother(output="scores"), PositiveSplineSmoother()])
def test_scikit_learn_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("step", [0.1, 0.3, 0.7])
def test_bins_are_means_of_what_was_observed(step):
    values = np.random.default_rng(0).normal(size=(3, 21, 2))
    values[0, 7:14] = values[1, 3, 0] = np.nan
    width = round(10 * step)
    curves = unwrap(FDataGrid(values, 5 + 0.1 * np.arange(21)), allow_nan=True)
    expected = np.ma.masked_invalid(values).reshape(3, -1, width, 2).mean(axis=2).filled(np.nan)
    binned = bin_nights(curves, Bins(5.0, step, 21 // width), slice(0, 3))
    np.testing.assert_allclose(binned.transpose(1, 2, 0), expected)


@both
def test_posteriors_become_complete_probability_curves(Smoother):
    X = posteriors()
    before = X.data_matrix.copy()
    X.data_matrix.flags.writeable = False
    smooth = Smoother().fit_transform(X)

    # Eleven of the twenty nights last 2,100 windows, so three go into each bin.
    np.testing.assert_array_equal(smooth.grid_points[0], 9.0 * np.arange(700))
    for names in ("sample_names", "coordinate_names", "argument_names"):
        assert getattr(smooth, names) == getattr(X, names)
    assert 0 <= smooth.data_matrix.min() < 0.05 < 0.95 < smooth.data_matrix.max() <= 1
    assert np.nanmean(abs(smooth.data_matrix - before[:, 1:2100:3])) < 0.13
    np.testing.assert_array_equal(X.data_matrix, before)


@both
def test_a_night_depends_on_nothing_else_in_the_call(Smoother):
    X = posteriors()
    smoother = Smoother().fit(X)
    smooth = smoother.transform(X).data_matrix
    alone = FDataGrid(X.data_matrix[-1:, :1900], X.grid_points[0][:1900])
    revived = pickle.loads(pickle.dumps(smoother))
    np.testing.assert_allclose(revived.transform(alone).data_matrix, smooth[-1:], atol=1e-9)
    np.testing.assert_array_equal(Smoother(n_jobs=2).fit_transform(X).data_matrix, smooth)
    np.testing.assert_allclose(
        Smoother().fit_transform(X[::-1]).data_matrix[::-1], smooth, atol=1e-7
    )
    np.testing.assert_allclose(PerState(Smoother()).fit_transform(X).data_matrix, smooth, atol=1e-9)


@both
@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_units_do_not_matter(Smoother, unit):
    X = posteriors(8)
    values, t = 5 * X.data_matrix.astype(float) + 1, X.grid_points[0]
    in_seconds = Smoother().fit_transform(FDataGrid(values, t))
    in_hours = Smoother().fit_transform(FDataGrid(values * 4 * unit, t / 3600))
    np.testing.assert_allclose(in_hours.grid_points[0] * 3600, in_seconds.grid_points[0])
    np.testing.assert_allclose(in_hours.data_matrix / (4 * unit), in_seconds.data_matrix, atol=1e-5)


@both
def test_only_probabilities_are_clipped(Smoother):
    X = posteriors(8)
    assert Smoother().fit(X).transform(X * 3).data_matrix.max() > 2
    assert Smoother().fit(X * 3).transform(X * 3).data_matrix.max() > 2


@both
def test_an_uneven_grid_becomes_even(Smoother):
    rng = np.random.default_rng(0)
    t, heights = np.sort(rng.uniform(2, 9, 150)), rng.uniform(1, 2, (30, 1))
    smooth = Smoother().fit_transform(FDataGrid(heights * (2 + np.sin(t)), t))
    grid = smooth.grid_points[0]
    np.testing.assert_allclose(grid, np.linspace(t[0], t[-1], len(grid)), atol=0.01)
    np.testing.assert_allclose(smooth.data_matrix[:, :, 0], heights * (2 + np.sin(grid)), atol=0.1)


@both
def test_step_and_duration_set_the_grid(Smoother):
    smooth = Smoother(step=30, duration=3 * 3600).fit_transform(posteriors(8))
    np.testing.assert_array_equal(smooth.grid_points[0], 30.0 * np.arange(360))
    assert 0.3 < smooth.data_matrix[:, -1].mean() < 0.7  # an hour past the longest night


@both
@pytest.mark.parametrize("level", [0, 1, 1e9 + 0.1])
@pytest.mark.parametrize("n_curves", [1, 4])
def test_constant_curves_stay_constant(Smoother, level, n_curves):
    X = np.full((n_curves, 120), float(level))
    X[0, 30:50] = np.nan
    np.testing.assert_allclose(Smoother().fit_transform(X), level, rtol=1e-5, atol=1e-12)


@both
@given(
    shape=st.tuples(st.integers(1, 5), st.integers(2, 150)),
    kind=st.sampled_from(["noise", "spikes", "copies", "offset", "steps"]),
    missing=st.sampled_from([0, 0.25, 0.5]),
    seed=st.integers(0, 1000),
)
@example(shape=(2, 65), kind="copies", missing=0.25, seed=3)
def test_awkward_curves_give_bounded_results(Smoother, shape, kind, missing, seed):
    rng = np.random.default_rng(seed)
    noise = rng.random(shape)
    X = {
        "noise": 5 * noise,
        "spikes": 7.0 * (noise > 0.97),
        "copies": 5 * noise[[0] * shape[0]],
        "offset": 1e8 + noise,
        "steps": 7.0 * (np.linspace(0, 1, shape[1]) > noise[:, :1]),
    }[kind]
    hidden = rng.random(shape).argsort(axis=1) < int(missing * shape[1])
    smoother, holed = Smoother(), np.where(hidden, np.nan, X)
    assert (
        abs(smoother.fit_transform(holed) - X.mean()).max() <= 3 * np.ptp(X) + 2e-6 * X.max() + 1e-9
    )
    assert np.isfinite(smoother.score(holed))


@both
def test_the_score_never_sees_what_it_predicts(Smoother):
    X = np.random.default_rng(0).uniform(size=(20, 200))
    smoother = Smoother().fit(X[:10])
    assert -smoother.score(X[10:]) > X[10:].var()
    assert smoother.score(X[:2], sample_weight=[0, 3]) == pytest.approx(smoother.score(X[1:2]))


@both
def test_no_copy_of_the_cohort_is_made(Smoother):
    values = np.random.default_rng(0).random((200, 9600, 2), dtype=np.float32)
    X, smoother = FDataGrid(values, 3.0 * np.arange(9600)), Smoother(step=120)
    smoother.fit_transform(X[:2])
    tracemalloc.start()
    smoother.fit_transform(X)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < values.nbytes / 4


@both
def test_bad_nights_are_named(Smoother):
    X = posteriors(4)
    smoother = Smoother().fit(X)
    with pytest.raises(ValueError, match="same time unit"):
        smoother.transform(FDataGrid(X.data_matrix, X.grid_points[0] / 3600))
    with pytest.raises(ValueError, match="fitted on"):
        smoother.transform(X.coordinates[0])
    X.data_matrix[2] = np.nan
    for step in (smoother.transform, Smoother().fit):
        with pytest.raises(ValueError, match="sub-2_ses-1"):
            step(X)


@both
@pytest.mark.parametrize("name", ["step", "duration"])
@pytest.mark.parametrize("value", [0, -1, "all", np.nan, 1e-9, 1e9])
def test_a_bad_step_or_duration_is_named(Smoother, name, value):
    with pytest.raises(ValueError, match=name):
        Smoother(**{name: value}).fit(posteriors(3))


def test_verbose_shows_progress(capsys):
    FPCASmoother(verbose=1).fit_transform(posteriors(3))
    assert "Smoothing" in capsys.readouterr().err


@both
def test_another_time_unit_is_told_from_another_step(Smoother):
    X = posteriors(4)
    smoother, values, times = Smoother().fit(X), X.data_matrix, X.grid_points[0]
    for unit in (60, 3600):
        with pytest.raises(ValueError, match="same time unit"):
            smoother.transform(FDataGrid(values[:, ::10], times[::10] / unit))
    coarse = FDataGrid(values[:, ::100], times[::100])  # a point every five minutes
    assert np.isfinite(smoother.transform(coarse).data_matrix).all()
    with pytest.raises(ValueError, match="drop_short_nights"):  # a night of one minute
        smoother.transform(FDataGrid(values[:, :20], times[:20]))


@both
def test_a_short_duration_does_not_win_by_leaving_out_the_hard_part(Smoother):
    rng, t = np.random.default_rng(0), np.arange(200.0)
    cycles = 0.3 * np.sin(t / 12 + rng.uniform(0, 6, (20, 1)))
    X = FDataGrid(0.5 + cycles + (t > 50) * rng.uniform(-0.2, 0.2, cycles.shape), t)
    scores = [Smoother(duration=d).fit(X[:10]).score(X[10:]) for d in (50, 100, 200)]
    assert scores[0] < scores[1] < scores[2]
