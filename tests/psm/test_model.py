"""The estimator's outputs, origins and refusals."""

import pickle
import tracemalloc
from copy import deepcopy
from types import SimpleNamespace

import numpy as np
import pandas as pd
import psutil
import pytest
from scipy.signal import freqz, lfilter
from scipy.stats import multivariate_normal
from skfda import FDataGrid
from sklearn.model_selection import GridSearchCV
from sklearn.utils.estimator_checks import parametrize_with_checks

from skl_sleep._stages import epoch_probabilities, likeliest_stages
from skl_sleep.curves import describe_nights
from skl_sleep.features import ARFeatures, stack_nights
from skl_sleep.io import Recording
from skl_sleep.psm import ProbabilisticSleepModel

STAGES = ("W", "N1", "N2", "N3", "REM")


@pytest.fixture(scope="module")
def fitted(grid):
    return ProbabilisticSleepModel(8, random_state=0).fit(grid)


@pytest.fixture
def model(fitted):
    return deepcopy(fitted)


def curves(model, X, **options):
    return model.set_params(**options).transform(X).data_matrix


def edited(X, index, value):
    values = X.data_matrix.copy()
    values[index] = value
    return X.copy(data_matrix=values)


def pick(X, *columns):
    names = [X.coordinate_names[column] for column in columns]
    return X.copy(data_matrix=X.data_matrix[:, :, columns], coordinate_names=names)


def regridded(X, points):
    return FDataGrid(X.data_matrix, points, coordinate_names=X.coordinate_names)


@parametrize_with_checks([ProbabilisticSleepModel(2, random_state=0)])
def test_scikit_learn_checks(estimator, check):
    check(estimator)


class TestOutputs:
    def test_posteriors_use_features_and_spindles(self, model, grid):
        night = grid.data_matrix[2, :600].astype(float)
        gaussians = zip(model.means_, model.covariances_, strict=True)
        joint = np.column_stack([multivariate_normal(*g).pdf(night[:, :3]) for g in gaussians])
        joint *= model.weights_
        spindles = model.spindle_probabilities_[:, night[:, 4].astype(int)].T
        for X, expected in (pick(grid, 0, 1, 2), joint), (grid, joint * spindles):
            found = curves(model, X, output="microstates", origin="start")[2, :600]
            np.testing.assert_allclose(found, expected / expected.sum(1, keepdims=True), atol=1e-6)

    def test_every_output_is_read_off_the_microstates(self, model, grid):
        table = model.stage_probabilities_ = np.random.default_rng(0).dirichlet([0.5] * 5, 8)
        microstates = curves(model, grid, output="microstates", origin="start")
        expected = {
            "stages": microstates @ table,
            "pooled": np.dstack([(microstates * (p > 0.5)).sum(axis=2) for p in table.T]),
            "closest": microstates[:, :, table.argmax(axis=0)],
        }
        for output, values in expected.items():
            np.testing.assert_allclose(curves(model, grid, output=output), values, atol=1e-6)

    def test_names_and_gaps_are_carried_through(self, model, grid):
        result = model.set_params(origin="start").transform(grid)
        assert result.data_matrix.dtype == np.float32
        assert result.coordinate_names == STAGES == tuple(model.get_feature_names_out())
        assert tuple(model.get_feature_names_out(grid.coordinate_names)) == STAGES
        assert result.sample_names == grid.sample_names
        assert result.argument_names == grid.argument_names
        missing = np.isnan(grid.data_matrix[:, :, :3]).any(axis=2)
        assert np.isnan(result.data_matrix[missing]).all()
        np.testing.assert_allclose(result.data_matrix[~missing].sum(axis=1), 1, atol=1e-6)

    @pytest.mark.parametrize(
        ("output", "states", "columns"),
        [
            ("stages", ["R", "sws"], [4, 3]),
            ("pooled", "N2", [2]),
            ("microstates", ["microstate7", 0], [7, 0]),
            ("microstates", np.array([2]), [2]),
        ],
    )
    def test_states_pick_curves(self, model, grid, output, states, columns):
        everything = curves(model, grid, output=output)
        np.testing.assert_allclose(curves(model, grid, states=states), everything[:, :, columns])

    @pytest.mark.parametrize("temporal", [False, True])
    def test_transform_reads_neither_the_scoring_nor_other_nights(self, grid, temporal):
        model = ProbabilisticSleepModel(6, temporal=temporal, origin="onset")
        expected = model.fit_transform(grid).data_matrix
        asleep = edited(grid, np.s_[:, :, 3], 3)
        np.testing.assert_array_equal(curves(model, asleep), expected)
        np.testing.assert_array_equal(curves(model, pick(grid, 0, 1, 2, 4)), expected)
        alone = regridded(grid[2], grid.grid_points).restrict((0, 3 * 604))
        np.testing.assert_array_equal(curves(model, alone)[0], expected[2, :605])

    def test_without_scoring_it_gives_microstates_from_the_start(self, grid):
        model = ProbabilisticSleepModel(6, random_state=0).fit(
            edited(grid, np.s_[:, :, 3:], np.nan)
        )
        assert (
            model.stage_probabilities_ is model.spindle_probabilities_ is model.transitions_ is None
        )
        result = model.transform(grid)
        assert result.coordinate_names[-1] == "microstate5"
        assert result.argument_names == grid.argument_names
        np.testing.assert_array_equal(result.data_matrix, curves(model, pick(grid, 0, 1, 2)))
        with pytest.raises(ValueError, match="scored nights"):
            model.hypnograms(grid)

    @pytest.mark.parametrize("output", ["stages", "pooled", "closest"])
    def test_an_absent_stage_is_zero(self, draw_grid, grid, output):
        model = ProbabilisticSleepModel(3, output=output, random_state=0)
        model.fit(draw_grid([np.repeat([0, 4, 5], 100)]))
        assert np.nanmax(curves(model, grid)[:, :, [1, 4]]) == 0
        assert np.isfinite(model.score(grid))

    def test_an_unseen_spindle_class_says_nothing(self, model, grid):
        unseen = curves(model, edited(grid, np.s_[:, :, 4], 1))
        np.testing.assert_allclose(unseen, curves(model, pick(grid, 0, 1, 2)), atol=1e-6)

    def test_plain_arrays_keep_their_rows(self, model, grid):
        night = grid.data_matrix[0, :, :3]
        expected = curves(deepcopy(model), pick(grid, 0, 1, 2), origin="start")[0]
        np.testing.assert_array_equal(model.transform(night), expected)
        np.testing.assert_array_equal(model.transform(night.astype(float)[::-2]), expected[::-2])
        assert model.hypnograms(night) == model.hypnograms(pick(grid, 0, 1, 2)[0])
        assert tuple(model.set_output(transform="pandas").transform(night).columns) == STAGES
        assert isinstance(model.transform(grid), FDataGrid)

    def test_it_pickles(self, model, grid):
        copy = pickle.loads(pickle.dumps(model))
        np.testing.assert_array_equal(curves(copy, grid), curves(model, grid))

    def test_a_search_finds_enough_microstates(self, grid):
        model = ProbabilisticSleepModel(random_state=0)
        search = GridSearchCV(model, {"n_microstates": [2, 6, 30]}, cv=3).fit(grid)
        assert search.best_params_ == {"n_microstates": 6}

    def test_weights_in_the_score_are_per_night(self, model, grid):
        assert model.score(grid, sample_weight=[0, 2, 0]) == pytest.approx(model.score(grid[1]))


class TestTime:
    @pytest.mark.parametrize("origin", ["auto", "onset", "scored_onset"])
    def test_nights_run_from_their_onset_to_their_final_awakening(self, model, grid, origin):
        unmoved = curves(model, grid, origin="start")
        unmoved[1, 700:] = np.nan  # the only night that ends awake
        result = model.set_params(origin=origin).transform(grid)
        assert "onset" in result.argument_names[0]
        for moved, night, onset in zip(result.data_matrix, unmoved, [100, 200, 50], strict=True):
            np.testing.assert_array_equal(moved[:-onset], night[onset:])
            assert np.isnan(moved[-onset:]).all()
        assert describe_nights(result)["length"].iloc[1] == 3 * 500

    def test_scored_onset_follows_the_scorer(self, model, grid, refused):
        late = edited(grid, np.s_[0, :330, 3], 0)
        unmoved = curves(model, late, origin="start")[0]
        np.testing.assert_array_equal(
            curves(model, late, origin="scored_onset")[0, :-330], unmoved[330:]
        )
        with refused("origin", "sub-1_ses-1"):
            model.transform(edited(grid, np.s_[1, :, 3], np.nan))

    @pytest.mark.parametrize("origin", ["onset", "scored_onset"])
    def test_a_night_without_sleep_has_no_curves_from_onset(self, model, draw_grid, origin):
        X = draw_grid([[0] * 50 + [5] * 50, [0] * 100])
        with pytest.warns(UserWarning, match="no onset, in night 'sub-1_ses-1'. The"):
            result = curves(model, X, origin=origin)
        assert np.isnan(result[1]).all()
        assert np.isfinite(result[0, :50]).all()
        assert np.isfinite(curves(model, X, origin="start")).all()

    @pytest.mark.parametrize("temporal", [False, True])
    def test_a_night_without_windows_is_named(self, grid, temporal):
        X = edited(grid, np.s_[1, :, :3], np.nan)
        model = ProbabilisticSleepModel(6, temporal=temporal, random_state=0)
        with pytest.warns(UserWarning, match="NaN, in night 'sub-1_ses-1'"):
            assert np.isnan(model.fit_transform(X).data_matrix[1]).all()
        assert set(model.hypnograms(X)[1].stages) == {None}

    def test_hypnograms_run_from_each_nights_start_to_its_end(self, model, grid):
        hypnograms = model.set_params(states=["N3"], output="closest").hypnograms(grid)
        assert [(len(h), h.start, h.epoch) for h in hypnograms] == [
            (n, 0, 30) for n in (90, 75, 61)
        ]
        expected = grid.data_matrix[0, ::10, 3].copy()
        expected[30:32] = np.nan
        np.testing.assert_array_equal(hypnograms[0].codes, expected)
        assert model.hypnograms(regridded(grid, 600 + grid.grid_points[0]))[0].start == 600

    @pytest.mark.parametrize("step", [1, 4, 7, 30, 60])
    def test_epochs_weigh_windows_by_their_overlap(self, step):
        stages = np.random.default_rng(0).dirichlet([0.2] * 5, 420 // step)
        by_second = np.repeat(stages, step, axis=0).reshape(-1, 30, 5)
        found = likeliest_stages(epoch_probabilities(stages, step))
        np.testing.assert_array_equal(found, by_second.sum(1).argmax(1))


class TestStrokeVariant:
    def test_rem_windows_do_not_train_it(self, grid):
        rem = grid.data_matrix[:, :, 3] == 4
        stroke = ProbabilisticSleepModel(5, scored_rem=True, random_state=0).fit(grid)
        plain = ProbabilisticSleepModel(5, random_state=0).fit(edited(grid, rem, np.nan))
        np.testing.assert_array_equal(stroke.means_, plain.means_)
        assert not stroke.stage_probabilities_[:, 4].any()
        assert stroke.score(grid) == plain.score(edited(grid, rem, np.nan))

    @pytest.mark.parametrize("temporal", [False, True])
    def test_scored_rem_is_written_into_stage_curves(self, grid, temporal, refused):
        rem = grid.data_matrix[:, :, 3] == 4
        model = ProbabilisticSleepModel(5, scored_rem=True, temporal=temporal, random_state=0)
        stages = curves(model.fit(grid), grid, origin="start")
        assert (stages[rem] == [0, 0, 0, 0, 1]).all()
        assert np.nanmax(stages[~rem][:, 4]) == 0
        assert model.hypnograms(grid)[0].stages[-1] == "REM"
        with refused("scored_rem"):
            model.transform(pick(grid, 0, 1, 2))
        assert np.isfinite(curves(model, pick(grid, 0, 1, 2), output="microstates")[rem]).all()


class TestSpectra:
    @staticmethod
    def rhythms(peaks, rng):
        poles = [[1, -1.9 * np.cos(2 * np.pi * peak / 80), 0.95**2] for peak in peaks]
        return np.concatenate([lfilter([1], a, rng.normal(size=24_000)) for a in poles])

    def test_unscored_microstates_run_from_fast_to_slow_at_each_site(self):
        rng = np.random.default_rng(0)
        signals = [self.rhythms([12, 4, 20], rng), self.rhythms([10, 8, 6], rng)]
        features = ARFeatures(["C3", "O1"], order=[8, 6], sfreq=80, band=(0.4, 39), artefacts=None)
        X = features.fit_transform([Recording(np.array(signals), 80, ["C3", "O1"])])
        model = ProbabilisticSleepModel(3, random_state=0).fit(X)
        spectra = model.spectra()
        frequencies = spectra.grid_points[0]
        assert spectra.coordinate_names == ("C3", "O1")
        peaks = frequencies[spectra.data_matrix.argmax(axis=1)]
        np.testing.assert_allclose(peaks, [[20, 6], [12, 10], [4, 8]], atol=0.5)
        _, response = freqz(1, [1, *-model.means_[1, 8:]], frequencies, fs=80)
        np.testing.assert_allclose(spectra.data_matrix[1, :, 1], np.abs(response) ** 2)

    def test_the_rate_of_other_features_can_be_given(self, model):
        assert model.spectra().grid_points[0][-1] == 50
        assert model.spectra(sfreq=128).grid_points[0][-1] == 64


class TestRefusals:
    @pytest.mark.parametrize(
        "options",
        [
            {"n_microstates": 0},
            {"n_microstates": 10**9},
            {"output": "stage"},
            {"origin": None},
            {"states": ["N5"]},
            {"states": [3]},
            {"states": []},
            {"states": ["N3", "S4"]},
            {"states": [20], "output": "microstates"},
            {"states": ["N3"], "output": "microstates"},
            {"temporal": "no"},
            {"max_iter": 0},
            {"tol": -1},
            {"n_init": 0},
            {"n_init": 10**5},
            {"method": "kmeans"},
            {"allow_misfits": "no"},
            {"reg_covar": np.nan},
            {"max_windows": 3},
            {"init": "kmeans"},
            {"init": ([1.0], [[0, 0]], [np.eye(2)]), "n_microstates": 1},
            {"init": ([0.5], [[0, 0, 0]], [np.eye(3)]), "n_microstates": 1},
            {"init": ([1.0], [[0, 0, 0]], [-np.eye(3)]), "n_microstates": 1},
        ],
    )
    def test_bad_arguments_are_named(self, grid, options):
        with pytest.raises(ValueError, match=next(iter(options))):
            ProbabilisticSleepModel(**options).fit(grid)

    @pytest.mark.parametrize(
        "options", [{"output": "stages"}, {"origin": "onset"}, {"states": "N3"}]
    )
    def test_stages_need_scored_training(self, grid, options):
        with pytest.raises(ValueError, match="scored"):
            ProbabilisticSleepModel(**options).fit(pick(grid, 0, 1, 2))

    @pytest.mark.parametrize(
        ("column", "value"), [(3, 9), (3, -1), (3, 1.5), (4, 4), (0, np.inf), (0, 1e35)]
    )
    def test_bad_values_name_their_night(self, model, grid, column, value):
        for method in model.transform, model.fit:
            with pytest.raises(ValueError, match="sub-2_ses-1"):
                method(edited(grid, np.s_[2, 7, column], value))

    def test_other_features_are_refused(self, model, grid):
        unnamed = FDataGrid(grid.data_matrix[:, :, :2], grid.grid_points)
        for X, message in [
            (pick(grid, 1, 0, 2), "fitted on"),
            (unnamed, "2 features"),
            (pick(grid, 0, 3, 1, 2), "followed by"),
            (regridded(grid, grid.grid_points[0] / 3600), "seconds"),
            (regridded(grid, grid.grid_points[0] ** 1.1), "evenly"),
        ]:
            with pytest.raises(ValueError, match=message):
                model.transform(X)

    def test_onset_needs_seconds_and_nights(self, model, grid):
        with pytest.raises(ValueError, match="seconds"):
            deepcopy(model).fit_transform(regridded(grid, grid.grid_points[0] / 3600))
        with pytest.raises(ValueError, match="grid of nights"):
            model.set_params(origin="onset").transform(grid.data_matrix[0, :, :3])

    def test_a_tables_stage_column_is_not_a_feature(self, grid):
        table = pd.DataFrame(grid.data_matrix[0], columns=grid.coordinate_names)
        with pytest.raises(ValueError, match="stack_nights"):
            ProbabilisticSleepModel().fit(table)

    @pytest.mark.filterwarnings("ignore:X has feature names")
    def test_a_table_and_a_grid_must_have_their_features_in_one_order(self, model, grid):
        table = pd.DataFrame(grid.data_matrix[2, :, :3], columns=["a1", "a2", "a3"])
        renamed = table.add_prefix("C3_")
        np.testing.assert_array_equal(model.transform(renamed), model.transform(table))
        with pytest.raises(ValueError, match="a2, a1, a3, but the model was fitted on a1, a2, a3"):
            model.transform(table[["a2", "a1", "a3"]])
        with pytest.raises(ValueError, match="in that order"):
            ProbabilisticSleepModel(2, random_state=0).fit(table).transform(pick(grid, 1, 0, 2))

    def test_too_few_different_windows(self, refused):
        with refused("n_microstates", "different windows.* 2"):
            ProbabilisticSleepModel(3).fit([[0, 1], [1, 0]] * 50)

    @pytest.mark.parametrize("unit", [1, 1e-3, 1e-5, 1e-12])
    def test_a_small_unit_does_not_hide_a_feature(self, unit):
        truth = np.arange(1000) % 2
        X = np.random.default_rng(0).normal(size=(1000, 2)) + np.outer(truth, [0, 12])
        model = ProbabilisticSleepModel(2, random_state=0).fit(X * [1, unit])
        found = model.transform(X * [1, unit]).argmax(axis=1)
        assert (found == truth).all() or (found != truth).all()
        np.testing.assert_allclose(model.covariances_[:, 1, 1], unit**2, rtol=0.2)

    def test_a_singular_fit_points_to_reg_covar(self, refused):
        X = np.random.default_rng(0).normal(size=(100, 2)) * [1, 0]
        with refused("reg_covar"):
            ProbabilisticSleepModel(2, reg_covar=0).fit(X)


class TestMemory:
    def test_nothing_but_the_output_is_the_size_of_the_cohort(self):
        nights = np.random.default_rng(0).normal(size=(150, 2000, 10)).astype(np.float32)
        X = stack_nights(nights, 3.0)
        model = ProbabilisticSleepModel(4, states=[0], max_windows=2000, random_state=0)
        model.fit_transform(X[0])
        tracemalloc.start()
        model.fit_transform(X)
        _, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        assert peak < nights.nbytes / 4

    def test_what_cannot_fit_is_refused_with_advice(self, model, grid, monkeypatch):
        monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=20_000))
        with pytest.raises(MemoryError, match="chunks"):
            model.transform(grid)
        with pytest.raises(MemoryError, match="max_windows"):
            model.fit(grid)
