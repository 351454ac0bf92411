import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text
from scipy import stats
from skfda import FDataGrid
from skfda.preprocessing.dim_reduction import FPCA
from sklearn.cluster import KMeans
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline

from skl_sleep import plot
from skl_sleep.cluster import ConsensusClustering, TwoStepDTWClustering
from skl_sleep.curves import NightStretcher, PerState, night_table, select_states
from skl_sleep.features import ARFeatures, BandPowerFeatures
from skl_sleep.multilevel import MultilevelFPCA
from skl_sleep.psm import ProbabilisticSleepModel
from skl_sleep.registration import SMTWRegistration
from skl_sleep.smoothing import FPCASmoother
from skl_sleep.stats import compare_curves, regress_curves

GROUPS = ["_first"] * 4 + ["$5 or $^"] * 4
FIGURES = {
    "night": plot.night,
    "clusters": lambda X, **options: plot.clusters(X, GROUPS, **options),
    "group_means": lambda X, **options: plot.group_means(X, GROUPS, **options),
    "registration": lambda X, **options: plot.registration(SMTWRegistration().fit(X), X, **options),
    "components": lambda X, **options: plot.components(MultilevelFPCA().fit(X), **options),
    "around_mean": lambda X, **options: plot.components(
        MultilevelFPCA().fit(X), around_mean=True, **options
    ),
    "profiles": lambda X, **options: plot.profiles(MultilevelFPCA().fit(X), X, **options),
    "smoother": lambda X, **options: plot.components(FPCASmoother().fit(X), **options),
}


def bundle(ax):
    return np.array(ax.collections[0].get_segments())[:, :, 1]


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


@pytest.mark.slow
@pytest.mark.parametrize("name", FIGURES)
def test_labels_are_drawn_as_typed_and_time_in_hours(name, curves):
    axes = np.ravel(FIGURES[name](curves))
    figure = axes[0].figure
    figure.draw_without_rendering()  # the labels are not valid mathtext
    label = r"Change in _$\bad$" if name in ("components", "smoother") else r"_$\bad$"
    assert label in [text.get_text() for text in figure.findobj(Text)]
    clock = "Aligned time (h)" if name == "registration" else "Time since sleep onset (h)"
    assert axes[-1].get_xlabel() == clock
    assert axes[-1].get_xlim() == pytest.approx((0, 2), abs=0.06)


@pytest.mark.parametrize("name", FIGURES)
def test_one_subplot_is_divided_and_its_neighbour_left_alone(name, curves):
    figure, (left, right) = plt.subplots(1, 2)
    axes = np.ravel(FIGURES[name](curves, ax=right))
    assert axes[0] is right
    assert plt.get_fignums() == [figure.number]
    assert all(ax.get_position().x0 > left.get_position().x1 and ax.has_data() for ax in axes)
    assert not left.has_data()


def test_the_users_axes_are_used_or_refused(curves):
    _, axes = plt.subplots(2, 2)
    assert list(plot.clusters(curves, GROUPS, ax=axes)) == list(axes.flat)
    with pytest.raises(ValueError, match="ax must be 2 Axes"):
        plot.clusters(curves, GROUPS, states="N3", ax=axes)
    with pytest.raises(ValueError, match="matplotlib Axes"):
        plot.clusters(curves, GROUPS, ax=axes[0, 0].figure)
    with pytest.raises(ValueError, match="201 panels"):
        plot.clusters(np.ones((201, 2)), range(201))


@pytest.mark.parametrize(("end", "label", "shown"), [(1, "Time", 1), (7200, "Time (h)", 2)])
def test_an_unnamed_grid_is_in_seconds_unless_it_is_short(end, label, shown):
    ax = plot.clusters(FDataGrid([[0, 1]], [0, end]), [0])
    assert (ax.get_xlabel(), ax.get_xlim()[1]) == (label, shown)


def test_clusters_show_their_own_curves_and_mean(curves):
    labels = np.array([7, 2, 7, 7, 2, 7, 7, 7])
    axes = plot.clusters(curves, labels, states=1)
    assert [ax.get_title() for ax in axes] == [
        "Cluster 2 (n = 2 nights)",
        "Cluster 7 (n = 6 nights)",
    ]
    members = curves.data_matrix[labels == 7, :, 1]
    np.testing.assert_array_equal(bundle(axes[1]), members)
    np.testing.assert_allclose(axes[1].lines[0].get_ydata(), members.mean(axis=0))


def test_group_bands_are_t_intervals_over_subjects(curves):
    X = curves[:7] + 1  # beyond 1, so that bands are not cut off
    X.sample_names = curves.sample_names[:7]
    ax = plot.group_means(X, ["all"] * 7, confidence=0.8, states=0)
    values = X.data_matrix[:, 20, 0]
    subjects = [values[i : i + 2].mean() for i in range(0, 7, 2)]
    outline = ax.collections[0].get_paths()[0].vertices
    expected = stats.ttest_1samp(subjects, 0).confidence_interval(0.8)
    np.testing.assert_allclose(np.sort(outline[outline[:, 0] == 1, 1]), expected)
    assert legend(ax) == ["all (n = 4 people, 7 nights)"]


def test_groups_are_matched_by_name_and_may_be_missing(curves):
    groups = pd.Series([*GROUPS[:6], None, None], index=list(curves.sample_names))
    ax = plot.group_means(curves, groups.iloc[::-1], states=0)
    assert legend(ax) == ["$5 or $^ (n = 1 person, 2 nights)", "_first (n = 2 people, 4 nights)"]
    np.testing.assert_allclose(ax.lines[0].get_ydata(), curves.data_matrix[4:6, :, 0].mean(axis=0))


def test_nights_of_unequal_length_keep_their_bands_between_0_and_1(stage_curves):
    ax = plot.group_means(stage_curves, [1, 2] * 3, states="N2")
    assert tuple(ax.dataLim.intervaly) == (0, 1)


def test_a_clusterer_shows_its_training_nights(curves):
    model = TwoStepDTWClustering(2, random_state=0).fit(curves)
    first, _ = plot.clusters(model, states=0)
    np.testing.assert_array_equal(
        bundle(first), model.aligned_.data_matrix[model.labels_ == 0, :, 0]
    )
    with pytest.raises(ValueError, match="nights it was fitted on"):
        plot.registration(model, curves[::-1])


@pytest.mark.parametrize("aligner", [SMTWRegistration(), TwoStepDTWClustering(2, random_state=0)])
def test_registration_shows_input_output_and_shifts(curves, aligner):
    pipeline = make_pipeline(FPCASmoother(), aligner).fit(curves)
    before, after, shifts = plot.registration(pipeline, curves, states="N3")
    np.testing.assert_allclose(bundle(before), pipeline[0].transform(curves).data_matrix[:, :, 0])
    np.testing.assert_allclose(bundle(after), pipeline.transform(curves).data_matrix[:, :, 0])
    warping = pipeline[1].warping_
    expected = (warping.data_matrix[:, :, 0] - warping.grid_points[0]) / 3600
    np.testing.assert_allclose(bundle(shifts), expected, atol=1e-9)


def test_a_registration_that_outputs_warps_is_drawn_with_its_aligned_curves(curves):
    X = FPCASmoother().fit_transform(curves)
    _, after, _ = plot.registration(SMTWRegistration(output="warps").fit(X), X, states="N3")
    aligned = SMTWRegistration().fit_transform(X)
    np.testing.assert_allclose(bundle(after), aligned.data_matrix[:, :, 0])


def test_components_are_one_standard_deviation_high(curves):
    model = MultilevelFPCA().fit(curves)
    _, within = plot.components(model, n_components=1, states=1)
    mode = np.sqrt(model.within_variance_[0]) * model.within_components_.data_matrix[0, :, 1]
    np.testing.assert_allclose(within.lines[-1].get_ydata(), mode)
    share = model.within_variance_ratio_[0]
    assert legend(within) == [f"PC1 ({share:.0%})"]


def test_a_level_without_components_says_so(curves):
    model = MultilevelFPCA().fit(0 * curves, subjects=[1, 2] * 4)
    assert plot.components(model)[1].get_title() == "Within subjects: none"


@pytest.mark.parametrize("scored", [True, False])
def test_microstates_show_the_models_numbers(nights, scored):
    night = nights[0] if scored else nights[0].replace(hypnogram=None)
    pipeline = make_pipeline(ARFeatures(), ProbabilisticSleepModel(4, random_state=0)).fit([night])
    spectra, shares, *stages = plot.microstates(pipeline)
    for line, power in zip(spectra.lines, pipeline[1].spectra().data_matrix[:, :, 0], strict=True):
        density = 10 ** (line.get_ydata() / 10)
        assert np.trapezoid(density, line.get_xdata()) == pytest.approx(1)
        inside = power[4:401]  # 0.4 to 40 Hz
        np.testing.assert_allclose(density / density[0], inside / inside[0])
    assert spectra.get_xlim() == (0, 40)
    widths = [bar.get_width() for bar in shares.patches]
    np.testing.assert_allclose(widths, 100 * pipeline[1].weights_)
    assert len(stages) == scored
    for ax in stages:
        widths = np.reshape([bar.get_width() for bar in ax.patches], (5, 4)).T
        np.testing.assert_allclose(widths, pipeline[1].stage_probabilities_, atol=1e-12)


def test_mistakes_are_named_before_a_figure_opens(curves):
    with pytest.raises(NotFittedError):
        plot.components(MultilevelFPCA())
    with pytest.raises(ValueError, match="curves need labels"):
        plot.clusters(curves)
    with pytest.raises(ValueError, match="fitted ProbabilisticSleepModel"):
        plot.microstates(FPCASmoother().fit(curves))
    with pytest.raises(ValueError, match="each of the 8 nights"):
        plot.group_means(curves, [0, 1])
    with pytest.raises(ValueError, match="missing for every night"):
        plot.group_means(curves, [np.nan] * 8)
    with pytest.raises(ValueError, match="confidence"):
        plot.group_means(curves, GROUPS, confidence=95)
    with pytest.raises(ValueError, match="states must be among"):
        plot.night(curves, states="REM")
    assert not plt.get_fignums()


def test_each_state_may_have_clusters_of_its_own(curves):
    model = PerState(TwoStepDTWClustering(2, random_state=0)).fit(curves)
    panels = plot.clusters(make_pipeline(model)).reshape(2, 2)
    for row, own in zip(panels, model.estimators_, strict=True):
        for label, panel in enumerate(row):
            members = own.aligned_.data_matrix[own.labels_ == label, :, 0]
            nights = "1 night" if len(members) == 1 else f"{len(members)} nights"
            assert panel.get_title() == f"Cluster {label} (n = {nights})"
            np.testing.assert_allclose(panel.lines[0].get_ydata(), members.mean(axis=0))

    first, second = curves.coordinate_names
    labels = pd.DataFrame({second: [0] * 8, first: [0] * 5 + [1] * 3})
    titles = [panel.get_title() for panel in plot.clusters(curves, labels)]
    assert titles == [
        "Cluster 0 (n = 5 nights)",
        "Cluster 1 (n = 3 nights)",
        "Cluster 0 (n = 8 nights)",
        "",
    ]


def counts(ax):
    (strip,) = ax.child_axes
    return np.array([line.get_ydata() for line in strip.lines])


def test_axes_name_the_clock_and_the_quantity(stage_curves, curves):
    stretched = NightStretcher().fit_transform(stage_curves)
    ax = plot.group_means(stretched, states="N3")
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("Stretched time (h)", "P(N3)")
    smooth = FPCASmoother().fit_transform(stretched)
    before, after, _ = plot.registration(SMTWRegistration().fit(smooth), smooth, states="N3")
    assert before.get_xlabel() == "Stretched time (h)"
    assert after.get_xlabel() == "Stretched, aligned time (h)"
    ax, _ = plot.components(MultilevelFPCA().fit(smooth), states="N3")
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("Stretched time (h)", "Change in P(N3)")
    assert plot.group_means(curves.coordinates[0] + 1).get_ylabel() == "N3"  # no probability


def test_a_mean_in_bins_takes_and_counts_only_observed_time():
    nan = np.nan
    values = [[0, 1, 1, nan, 1, 0], [1, 1, 0, 0, nan, nan], [9, 9, 9, 9, 9, 9]]
    X = FDataGrid(values, 1800.0 * np.arange(6))
    ax = plot.group_means(X, ["a", "a", None], step=3600)
    np.testing.assert_allclose(ax.lines[0].get_data(), [[0.5, 1.5, 2.5], [0.75, 0.5, 0.5]])
    assert counts(ax).tolist() == [[2, 2, 1]]
    assert legend(plot.group_means(X)) == ["All (n = 3 nights)"]
    with pytest.raises(ValueError, match="step must be shorter"):
        plot.group_means(X, step=1e5)


def test_time_that_a_smoother_filled_in_is_not_counted(stage_curves):
    X = stage_curves.copy(data_matrix=stage_curves.data_matrix.copy())
    X.data_matrix[0, 100:160] = np.nan
    smooth = FPCASmoother().fit_transform(X)
    outside, inside = np.searchsorted(smooth.grid_points[0], [1500, 3900])
    for ax in plot.group_means(smooth, states=0), plot.clusters(smooth, [0] * 6, states=0):
        assert counts(ax)[0, [outside, inside]].tolist() == [6, 5]
    veil = plot.night(smooth, states=0).collections[-1].get_paths()[0].vertices[:, 0]
    assert [veil.min(), veil.max()] == pytest.approx([3000 / 3600, 4800 / 3600], abs=0.05)


@pytest.fixture(scope="module")
def early_stops(curves):
    """The curves, smoothed after cutting the first two subjects' nights to 30 of the 41 points."""
    X = curves.copy(data_matrix=curves.data_matrix.copy())
    X.data_matrix[:4, 30:] = np.nan
    X.data_matrix[4:6, 35:] = np.nan
    smooth = FPCASmoother(duration=41 * 180).fit_transform(X)
    return smooth, np.where(np.isnan(X.data_matrix), np.nan, smooth.data_matrix)[:, :, 0]


def test_group_means_and_bands_end_where_their_people_do(early_stops):
    smooth, observed = early_stops
    ax = plot.group_means(smooth, [0] * 4 + [1] * 4, states=0)
    subjects = observed.reshape(2, 2, 2, -1).mean(axis=2)
    for line, band, own, last in zip(ax.lines, ax.collections, subjects, (29, 34), strict=True):
        np.testing.assert_allclose(line.get_ydata(), pd.DataFrame(own).mean())
        assert band.get_paths()[-1].vertices[:, 0].max() == pytest.approx(last / 20)


def test_other_means_take_only_observed_time(early_stops):
    smooth, observed = early_stops
    short, _ = plot.clusters(smooth, [0] * 4 + [1] * 4, states=0)
    np.testing.assert_allclose(short.lines[0].get_ydata(), observed[:4].mean(axis=0))
    np.testing.assert_allclose(bundle(short), observed[:4, :30])

    registration = SMTWRegistration().fit(smooth)
    before, after, _ = plot.registration(registration, smooth, states=0)
    np.testing.assert_allclose(before.lines[0].get_ydata(), np.nanmean(observed, axis=0))
    ends = 180 * np.sum(~np.isnan(observed), axis=1, keepdims=True)
    aligned = registration.transform(smooth).data_matrix[:, :, 0].copy()
    aligned[registration.warping_.data_matrix[:, :, 0] >= ends] = np.nan
    np.testing.assert_allclose(after.lines[0].get_ydata(), np.nanmean(aligned, axis=0))

    profile = plot.profiles(MultilevelFPCA().fit(smooth), smooth, which="$a^$", states=0).lines[0]
    np.testing.assert_array_equal(np.isnan(profile.get_ydata()), np.isnan(observed[0]))


def test_a_difference_is_drawn_as_far_as_it_was_compared(early_stops):
    groups, options = [0] * 4 + [1] * 4, {"n_permutations": 19, "return_bands": True}
    ax = plot.effects(compare_curves(early_stops[0], groups, **options)[1], states=0)
    assert ax.get_xlim() == pytest.approx((0, 1.5))
    assert counts(ax).tolist() == [[4] * 30]


def test_a_consensus_shows_its_stability(curves):
    model = ConsensusClustering(KMeans(2, n_init=1), 8, random_state=0).fit(curves)
    shown = [ax.get_title().split("\nstability ")[1] for ax in plot.clusters(model, states=0)]
    assert list(map(float, shown)) == pytest.approx(model.stability_, abs=0.0051)


def test_components_around_the_mean(curves):
    model = MultilevelFPCA().fit(curves)
    _, within = plot.components(model, n_components=1, around_mean=True, states=1)
    mode = np.sqrt(model.within_variance_[0]) * model.within_components_.data_matrix[0, :, 1]
    expected = model.mean_.data_matrix[0, :, 1] + np.outer([1, 0, -1], mode)
    np.testing.assert_allclose([line.get_ydata() for line in within.lines], expected)


@pytest.mark.parametrize(("subjects", "which"), [(None, "$c^$"), ([7, 7, 5, 5, 3, 3, 5, 5], 3)])
def test_a_profile_lies_over_its_own_nights(curves, subjects, which):
    model = MultilevelFPCA(design="unordered").fit(curves, subjects=subjects)
    ax = plot.profiles(model, curves, subjects=subjects, which=which, states=0)
    np.testing.assert_array_equal(bundle(ax), curves.data_matrix[4:6, :, 0])
    expected = model.subject_profiles(curves, subjects=subjects).data_matrix[2, :, 0]
    np.testing.assert_allclose(ax.lines[0].get_ydata(), expected)
    with pytest.raises(ValueError, match="which must be among"):
        plot.profiles(model, curves, subjects=subjects, which="z")


def test_a_clusterers_profiles_stay_on_the_nights_own_clock(curves):
    model = TwoStepDTWClustering(2, random_state=0).fit(curves)
    ax = plot.profiles(model, curves, which=1, states=0)
    np.testing.assert_array_equal(bundle(ax), curves.data_matrix[model.predict(curves) == 1, :, 0])
    assert ax.get_xlabel() == "Time since sleep onset (h)"


def test_microstates_of_band_powers_are_mapped_in_decibels(nights):
    model = ProbabilisticSleepModel(4, random_state=0)
    model.fit(BandPowerFeatures().fit_transform(nights[:1]))
    means, _, _ = plot.microstates(model)
    decibels = 10 * np.log10(np.exp(model.means_))
    expected = decibels - np.average(decibels, axis=0, weights=model.weights_)
    np.testing.assert_allclose(means.images[0].get_array(), expected)
    assert means.get_xticklabels()[0].get_text() == "delta"


def test_the_strip_keeps_the_time_label_inside_a_plain_figure(curves):
    figure, ax = plt.subplots()
    plot.group_means(curves, states=0, ax=ax)
    figure.draw_without_rendering()
    (strip,) = ax.child_axes
    assert 0 < ax.xaxis.label.get_window_extent().y0 < strip.bbox.y0 < strip.bbox.y1 < ax.bbox.y0


def test_effects_name_the_clock_the_quantity_and_the_people(stage_curves):
    X, table = NightStretcher().fit_transform(stage_curves), night_table(stage_curves)
    options = {"step": 1800, "n_resamples": 19, "confidence": 0.9, "random_state": 0}
    _, bands = regress_curves(X, "C(visit)", table, return_bands=True, **options)
    ax = plot.effects(bands, states="N3")
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("Stretched time (h)", "Effect on P(N3)")
    assert legend(ax)[0] == "Simultaneous\n90% band"
    assert counts(ax).max() == 3  # of six nights


@pytest.mark.parametrize("ids", [["subject"], ["subject", "visit"]])
def test_ids_beside_the_labels_are_not_taken_for_a_states_clusters(ids, stage_curves):
    X = select_states(stage_curves, range(len(ids) + 1))  # as many states as columns
    table = night_table(X)[ids].assign(cluster=[0, 0, 0, 0, 1, 1])[::-1].reset_index(drop=True)
    axes = plot.clusters(X, table)
    assert len(axes) == 2 * X.dim_codomain
    alone = plot.clusters(X[4:], [1, 1])[-1]
    np.testing.assert_array_equal(axes[-1].lines[0].get_ydata(), alone.lines[0].get_ydata())


def test_labels_of_other_states_are_not_taken_in_order(stage_curves):
    table = pd.DataFrame({"N3": [0, 0, 0, 1, 1, 1], "REM": [0, 1] * 3}, stage_curves.sample_names)
    with pytest.raises(ValueError, match="columns N3, REM, but the curves have the states N2, N3"):
        plot.clusters(select_states(stage_curves, ["N2", "N3"]), table)


def test_the_components_of_scikit_fdas_fpca_are_drawn(curves):
    model = make_pipeline(FPCASmoother(), FPCA(2)).fit(select_states(curves, "N3"))
    change = model[-1].explained_variance_[0] ** 0.5 * model[-1].components_.data_matrix[0, :, 0]
    np.testing.assert_allclose(plot.components(model).lines[1].get_ydata(), change)
