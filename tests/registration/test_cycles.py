"""Cycle time, and the use of warps on other curves and backwards."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from skfda import FDataGrid
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

import skl_sleep as sl
from skl_sleep import CycleRegistration, Hypnogram, Recording, StageCurves, plot
from skl_sleep.curves import drop_short_nights, from_frame, night_table, select_states, to_frame
from skl_sleep.datasets import make_recordings
from skl_sleep.exceptions import InputError
from skl_sleep.features import stack_nights
from skl_sleep.markers import sleep_cycles
from skl_sleep.registration import apply_warping, invert_warping, recording_times
from skl_sleep.stats import regress_curves

# The epochs of wake, and then of each period. The medians are 140, 20, 130 and 40.
LENGTHS = [
    (10, 100, 10, 160, 30),
    (0, 140, 20, 100, 50),
    (30, 200, 40),
    (5, 140, 20, 130),
    (8, 320),
]
STAGES = [np.repeat(["W", "N2", "REM", "N3", "REM"][: len(n)], n).tolist() for n in LENGTHS]
NAMES = [f"sub-{person}_ses-1" for person in range(5)]
NIGHTS = [Recording(hypnogram=own, subject=i, visit=1) for i, own in enumerate(STAGES)]
# A feature that is the time in the recording shows where each point was taken from.
CLOCK = stack_nights(
    [30 * (np.arange(len(own))[:, None] + 0.5) for own in STAGES], 30, STAGES, NAMES
)
AXIS = 30.0 * np.cumsum([0, 140, 20, 130, 40])


@pytest.fixture(scope="module")
def simulated():
    return make_recordings(6, 2, channels=None, random_state=0)


def expected_clock(times):
    rows = [30.0 * np.cumsum(lengths) for lengths in LENGTHS]
    return np.array([np.interp(times, AXIS[: len(own)], own, right=np.nan) for own in rows])


def test_each_period_is_stretched_to_its_median_and_a_missing_one_is_nan():
    cycles = CycleRegistration().fit(CLOCK)
    assert cycles.boundaries_["end"].tolist() == AXIS[1:].tolist()
    assert cycles.boundaries_["n_nights"].tolist() == [5, 4, 3, 2]
    X = cycles.transform(CLOCK)
    assert X.coordinate_names == ("x0",)
    assert_allclose(X.data_matrix[:, :, 0], expected_clock(X.grid_points[0] + 15), atol=15)
    assert_array_equal(cycles.transform(CLOCK[2]).data_matrix[0], X.data_matrix[2])
    assert len(CycleRegistration(1, step=600).fit_transform(CLOCK).grid_points[0]) == 7 + 2


def test_stages_coincide_whatever_the_origin_and_the_set():
    is_rem = np.repeat([0, 1, 0, 1], [140, 20, 130, 40])
    expected = is_rem + 0 * expected_clock(30 * np.arange(330) + 15)
    coarse = [night.hypnogram.merge_stages(3) for night in NIGHTS]
    for X in (
        StageCurves("REM").transform(NIGHTS),
        StageCurves("REM", origin="start").transform(coarse),
    ):
        assert_allclose(
            CycleRegistration().fit_transform(X).data_matrix[:, :, 0], expected, atol=1e-6
        )


def test_the_ways_back():
    cycles = CycleRegistration().fit(StageCurves().transform(NIGHTS))
    times = [-1, 0, 1000, *AXIS[1:], 1e6]
    expected = expected_clock(times)
    expected[:, 0] = np.nan
    assert_allclose(recording_times(cycles.warping_, times), expected)
    on_clock = CycleRegistration().fit(CLOCK)
    aligned = on_clock.transform(CLOCK)
    back = on_clock.inverse_transform(aligned)
    asleep = np.where(CLOCK.data_matrix[:, :, 1] > 0, CLOCK.data_matrix[:, :, 0], np.nan)
    assert_allclose(back.data_matrix[:, :, 0], asleep, atol=35)
    assert back.argument_names == CLOCK.argument_names
    assert_array_equal(
        apply_warping(aligned, invert_warping(on_clock.warping_)).data_matrix, back.data_matrix
    )


def test_warps_carry_over_to_curves_with_another_time_0_and_order():
    warping = CycleRegistration().fit(StageCurves().transform(NIGHTS)).warping_
    found = apply_warping(CLOCK[[3, 0]], warping)
    assert_allclose(found.data_matrix, CycleRegistration().fit_transform(CLOCK).data_matrix[[3, 0]])
    late = stack_nights([np.ones((250, 1))], 30, [STAGES[0][60:]], NAMES[:1])
    with pytest.raises(InputError, match="do not line up"):
        apply_warping(late, warping)
    with pytest.raises(InputError, match="unknown origin"):
        apply_warping(CLOCK, from_frame(to_frame(warping)))


def test_the_warps_of_other_methods(simulated, refused):
    raw = StageCurves(["N3", "REM"]).transform(simulated)
    X = sl.FPCASmoother(step=600).fit_transform(raw)
    smtw = sl.SMTWRegistration().fit(X)
    aligned = apply_warping(X, smtw.warping_)
    assert_allclose(aligned.data_matrix, smtw.transform(X).data_matrix, atol=1e-12)
    back = apply_warping(aligned, invert_warping(smtw.warping_))
    assert np.abs((back - X).data_matrix).mean() < 0.3 * np.abs((aligned - X).data_matrix).mean()
    time = np.arange(0, 40_000, 30.0)
    clock = FDataGrid(np.tile(time + 15, (len(X), 1)), time, sample_names=X.sample_names)
    warps = smtw.warping_.data_matrix
    assert_allclose(
        apply_warping(clock, smtw.warping_).data_matrix[:, :-1],
        (warps[:, 1:] + warps[:, :-1]) / 2,
        atol=1,
    )
    for wrong, warping in (
        (aligned, smtw.warping_),
        (X, invert_warping(smtw.warping_)),
        (X, smtw.warping_[1:]),
    ):
        with refused("warping"):
            apply_warping(wrong, warping)
    with pytest.raises(ValueError, match="increase strictly"):
        apply_warping(X, select_states(X, "N3"))


def test_a_second_registration_leads_back_through_both(simulated, refused):
    steps = make_pipeline(
        StageCurves("N3"), CycleRegistration(), sl.FPCASmoother(step=600), sl.SMTWRegistration()
    ).fit(simulated)
    first, second = steps[1].warping_, steps[3].warping_
    expected = [recording_times(first[i], second[i](6000).item()).iloc[0, 0] for i in range(12)]
    assert_allclose(recording_times([first, second], 6000)[6000], expected)
    with refused("warping"):
        recording_times(second, 6000)


def test_time_that_a_smoother_filled_in_stays_marked():
    holed = [own[:50] + ["?"] * 20 + own[70:] for own in STAGES]
    raw = StageCurves("N2").transform(list(map(Hypnogram, holed)))
    cycles = CycleRegistration().fit(raw)
    expected = ~np.isnan(cycles.transform(raw).data_matrix).ravel()
    smoother = sl.FPCASmoother(2, duration=330 * 30)
    before = cycles.transform(smoother.fit_transform(raw))
    for X in before, smoother.fit_transform(before), smoother.fit_transform(cycles.transform(raw)):
        assert (to_frame(X, observed=True)["observed"] != expected).sum() <= 2 * len(holed)


def test_a_night_without_rem_goes_through_every_later_step(simulated):
    nights = [*simulated, Recording(hypnogram=["N2", "N3"] * 420, subject="x", visit=1)]
    X = make_pipeline(StageCurves(["N2", "N3"]), CycleRegistration()).fit_transform(nights)
    assert np.isnan(X.data_matrix[-1]).mean() > 0.7
    assert drop_short_nights(X).sample_names[-1] == "sub-x_ses-1"
    smoother = sl.FPCASmoother(step=900)
    smooth = smoother.fit_transform(X)
    assert len(sl.TwoStepDTWClustering(2, random_state=0).fit_predict(smooth)) == len(nights)
    assert np.isfinite(sl.MultilevelFPCA().fit_transform(smooth)).all()
    nap = StageCurves(["N2", "N3"]).transform([Hypnogram(["N2"] * 80)])
    with pytest.raises(InputError, match="drop_short_nights"):
        smoother.transform(
            CycleRegistration().fit(StageCurves(["N2", "N3"]).transform(nights)).transform(nap)
        )


def test_it_can_be_searched(simulated):
    steps = make_pipeline(StageCurves("N3"), CycleRegistration(), sl.CurveBins(2), Ridge())
    search = GridSearchCV(steps, {"cycleregistration__n_cycles": [1, 2]}, cv=2, error_score="raise")
    assert len(set(search.fit(simulated, np.arange(12)).cv_results_["mean_test_score"])) == 2


@pytest.mark.slow
def test_microstates_of_scored_and_unscored_nights():
    nights = make_recordings(5, 1, duration=4 * 3600, random_state=0)
    model = sl.ProbabilisticSleepModel(8, output="microstates", random_state=0)
    steps = make_pipeline(sl.ARFeatures(), model, CycleRegistration())
    scored = steps.fit_transform(nights)
    unscored = steps.transform([night.replace(hypnogram=None) for night in nights])
    own, truth = (
        sleep_cycles(X).query("period == 'REM' and cycle == 1") for X in (unscored, nights)
    )
    assert own["model_labelled"].all()
    assert_allclose(own["start"], truth["start"], atol=300)
    for X in scored, unscored:
        sums = X.data_matrix.sum(axis=2)
        assert_allclose(sums[~np.isnan(sums)], 1, atol=1e-4)
        tests = regress_curves(X, "age", night_table(X).assign(age=[20, 30, 45, 50, 70]))
        assert tests["p"].notna().any()


def test_hypnodensities_have_the_cycles_of_their_likeliest_stages():
    columns = ["W", "N1", "N2", "N3", "REM"]
    tables = [0.05 + 0.75 * (np.array(own)[:, None] == columns) for own in STAGES]
    X = sl.HypnodensityCurves("N3", columns=columns).transform(tables)
    assert CycleRegistration().fit(X).boundaries_["end"].tolist() == AXIS[1:].tolist()


def test_bad_input(refused):
    X = StageCurves().transform(NIGHTS)
    for wrong, problem in [
        (FDataGrid(X.data_matrix, X.grid_points), "no hypnogram"),
        (X.data_matrix[:, :, 0], "no hypnogram"),
        (stack_nights([np.ones((99, 1))] * 2, 30, [["N2"] * 99, None]), "night-2.*no hypnogram"),
        (StageCurves().transform(NIGHTS[0].hypnogram.merge_stages(2)), "only sleep and wake"),
        (CycleRegistration().fit_transform(X), "already warped"),
        (sl.NightStretcher().fit_transform(X), "already warped"),
        (StageCurves().transform(Hypnogram(["N2"] * 9)), "15 minutes"),
    ]:
        with pytest.raises(InputError, match=problem):
            CycleRegistration().fit(wrong)
    with refused("n_cycles"):
        CycleRegistration(0).fit(X)
    with refused("step"):
        CycleRegistration(step=1e-9).fit(X)
    with pytest.raises(ValueError, match="coordinates"):
        CycleRegistration().fit(X).transform(CLOCK)


def test_no_model_file_holds_a_hypnogram(tmp_path):
    cycles = CycleRegistration().fit(CLOCK)
    sl.save_model(cycles, tmp_path / "model.json")
    assert not hasattr(sl.load_model(tmp_path / "model.json"), "warping_")
    assert "NightFacts" not in (tmp_path / "model.json").read_text()
    with pytest.raises(ValueError, match="single person"):
        sl.save_model(CycleRegistration().fit(CLOCK[0]), tmp_path / "model.json")


def test_figures_mark_and_name_the_periods():
    def marks(ax, named):
        spans = [(patch.get_x(), patch.get_x() + patch.get_width()) for patch in ax.patches]
        return [label.get_text().strip() for label in named.get_xticklabels()], 3600 * np.ravel(
            spans
        )

    cycles, X = CycleRegistration().fit(CLOCK), StageCurves("N3").transform(NIGHTS)
    aligned = from_frame(to_frame(cycles.transform(CLOCK)))
    own = plot.night(X, cycles=True)
    for ax, named, edges in [
        (*[plot.group_means(aligned)] * 2, AXIS[1:]),
        (*[plot.registration(cycles, CLOCK)[1]] * 2, AXIS[1:]),
        (own, own.child_axes[0], 30 * np.cumsum(LENGTHS[0][1:])),
    ]:
        names, spans = marks(ax, named)
        assert names == ["NREM 1", "REM 1", "NREM 2", "REM 2"]
        assert_allclose(spans, edges)
    plt.close("all")
