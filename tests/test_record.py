"""What a grid knows of itself and its nights, followed through the steps."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from skfda import FDataGrid, concatenate
from skfda.preprocessing.dim_reduction import FPCA
from sklearn.model_selection import train_test_split
from sklearn.pipeline import make_pipeline

from skl_sleep import (
    ARFeatures,
    ElasticRegistration,
    FPCASmoother,
    Hypnogram,
    PerState,
    PositiveSplineSmoother,
    ProbabilisticSleepModel,
    Recording,
    SMTWRegistration,
    StageCurves,
    TwoStepDTWClustering,
    load_model,
    save_model,
)
from skl_sleep._core.observed import observed_shares
from skl_sleep._core.unwrap import unwrap
from skl_sleep.curves import describe_nights, select_states
from skl_sleep.datasets import make_recordings
from skl_sleep.exceptions import MismatchWarning
from skl_sleep.features import stack_nights
from skl_sleep.metrics import stage_agreement

LIGHTS_OFF = [0, 300, 600, 1800]


@pytest.fixture(scope="module")
def nights():
    made = make_recordings(2, 2, duration=7200, channels=["C3", "C4", "O1"], random_state=0)
    return [night.replace(lights_off=off) for night, off in zip(made, LIGHTS_OFF, strict=True)]


@pytest.fixture(scope="module")
def features(nights):
    return ARFeatures("C3").fit_transform(nights)


@pytest.fixture(scope="module")
def model(features):
    return ProbabilisticSleepModel(8, origin="scored_onset", random_state=0).fit(features)


@pytest.fixture(scope="module")
def curves(model, features):
    return model.transform(features)


def plain(X):
    labels = {"sample_names": X.sample_names, "coordinate_names": X.coordinate_names}
    return FDataGrid(X.data_matrix, X.grid_points, argument_names=X.argument_names, **labels)


def test_offsets_lead_back_to_the_windows_of_the_recording(nights, features, curves):
    assert list(describe_nights(features)["offset"]) == LIGHTS_OFF
    table = describe_nights(curves)
    assert list(table.columns) == ["subject", "visit", "channel", "offset", "length", "observed"]
    assert set(table["channel"]) == {"C3"}
    for i, (night, row) in enumerate(zip(nights, table.itertuples(), strict=True)):
        assert night.hypnogram.codes_at(row.offset) > 0
        assert row.offset + row.length == pytest.approx(night.duration, abs=3)
        holes = np.isnan(features.data_matrix[i, int(row.offset - LIGHTS_OFF[i]) // 3 :, 0])
        assert holes.any()
        assert (np.isnan(curves.data_matrix[i, : len(holes), 0]) == holes).all()
    assert_allclose(table["offset"], describe_nights(StageCurves().transform(nights))["offset"])


@pytest.mark.parametrize("smoother", [FPCASmoother, PositiveSplineSmoother])
def test_the_observed_share_outlives_smoothing(curves, smoother):
    smooth = smoother(step=60, duration=5400).fit_transform(curves)
    seen = ~np.isnan(curves.data_matrix[:, :1800, 0])
    assert_allclose(describe_nights(smooth)["observed"], seen.mean(axis=1))
    assert_allclose(describe_nights(smooth.restrict((0, 1740)))["observed"], seen[:, :600].mean(1))
    again = smoother(step=60, duration=5400).fit_transform(smooth)
    assert_frame_equal(describe_nights(again), describe_nights(smooth))
    kept = ["offset", "length"]
    assert_frame_equal(describe_nights(smooth)[kept], describe_nights(curves)[kept])


@pytest.mark.parametrize(
    "step",
    [SMTWRegistration(), PerState(ElasticRegistration()), TwoStepDTWClustering(2, random_state=0)],
)
def test_facts_outlive_alignment(curves, step):
    smooth = FPCASmoother(step=60, duration=5400).fit_transform(select_states(curves, ["W", "N2"]))
    for aligned in step.fit_transform(smooth), step.transform(smooth):
        assert_frame_equal(describe_nights(aligned), describe_nights(smooth))
        assert len(unwrap(aligned).record.warping) == 1


def test_filled_time_moves_with_the_warp():
    nights = [
        Hypnogram(["N2"] * n + ["N3"] * 40 + ["?"] * 8 + ["N2"] * (150 - n)) for n in (60, 80)
    ]
    smooth = FPCASmoother().fit_transform(StageCurves("N3").transform(nights))
    registration = ElasticRegistration()
    aligned = unwrap(registration.fit_transform(smooth))
    for i, n in enumerate((60, 80)):
        own_epochs = registration.warping_.data_matrix[i, observed_shares(aligned, i) == 0, 0] / 30
        assert n + 40 <= own_epochs.min() < own_epochs.max() < n + 48
        assert abs(np.flatnonzero(observed_shares(aligned, i) == 0).mean() - (n + 44)) > 3


@pytest.mark.parametrize(
    "move",
    [
        lambda X: X[[3, 1]],
        lambda X: X[::-2],
        lambda X: X[np.array([False, True, False, True])][::-1],
        lambda X: X.take([-1, 1]),
        lambda X: X.take([3, 1], allow_fill=True),
        lambda X: X[3].concatenate(X[1]),
        lambda X: concatenate([X[3], X.copy()[1]]),
        lambda X: pickle.loads(pickle.dumps(X))[[3, 1]],
        lambda X: select_states(X, "N2")[[3, 1]],
        lambda X: (X * 2).coordinates[1][[3, 1]],
        lambda X: X.copy(data_matrix=X.data_matrix[::-2], sample_names=X.sample_names[::-2]),
        lambda X: pd.DataFrame({"night": X}).iloc[[3, 1]]["night"].array,
    ],
)
def test_facts_follow_their_nights(curves, move):
    assert_frame_equal(describe_nights(move(curves)), describe_nights(curves).iloc[[3, 1]])


def test_facts_follow_a_splitter(curves):
    for part in train_test_split(curves, random_state=0):
        table = describe_nights(part)
        assert_frame_equal(table, describe_nights(curves).loc[table.index])


def test_nights_with_one_name_or_a_new_one_keep_their_own_facts():
    chunks = [StageCurves().transform([Hypnogram(["W"] * n + ["N2"] * 3)]) for n in (1, 2)]
    X = concatenate(chunks)
    assert X.sample_names == ("night-1", "night-1")
    assert list(describe_nights(X[::-1])["offset"]) == [60, 30]
    renamed = describe_nights(X.copy(sample_names=["sub-a_ses-1", "sub-b_ses-1"]))
    assert renamed[["subject", "offset"]].to_numpy().tolist() == [["a", 30], ["b", 60]]
    assert describe_nights(X.mean())["offset"].isna().all()


def test_a_plain_grid_has_what_its_names_and_holes_say():
    X = FDataGrid([[1, np.nan, 1, np.nan]], [0, 30, 60, 90], sample_names=["sub-07_ses-2"])
    (row,) = describe_nights(X).itertuples()
    assert (row.subject, row.visit, row.length, row.observed) == ("07", 2, 90, 0.5)
    assert pd.isna(row.channel)
    assert pd.isna(row.offset)


def test_scikit_fda_takes_the_results_for_its_own(curves):
    smooth = FPCASmoother(step=60).fit_transform(select_states(curves, "N2"))
    bare = plain(smooth)
    assert smooth.equals(bare)
    assert bare.equals(smooth)
    assert (smooth == bare).all()
    assert (bare == smooth).all()
    assert list(smooth == smooth[0]) == [True, False, False, False]
    assert_allclose(FPCA(2).fit_transform(smooth), FPCA(2).fit_transform(bare))
    assert len(smooth.concatenate(bare)) == 8


def test_grids_with_other_settings_do_not_concatenate(nights, features):
    with pytest.raises(ValueError, match="0.4-40 Hz.* cannot be joined .*1-40 Hz"):
        features.concatenate(ARFeatures("C3", band=(1, 40)).transform(nights))
    night = [Hypnogram(["N2", "N3"])]
    with pytest.raises(ValueError, match="sleep onset .* lights-off"):
        StageCurves().transform(night).concatenate(StageCurves(origin="start").transform(night))


def test_settings_outlive_select_states_and_a_title(nights, features, model, curves):
    slower = ARFeatures("C3", sfreq=64, band=(0.4, 30)).transform(nights[:1])
    with pytest.raises(ValueError, match="at 64 Hz.* at 100 Hz"):
        model.transform(select_states(slower, range(10)))
    titled = features.copy(dataset_name="Our study")
    assert_allclose(model.transform(titled).data_matrix, curves.data_matrix)
    # Without its record, a grid has no lights-on, so only its sleep periods are the same.
    found = model.transform(plain(titled)).data_matrix
    assert_allclose(found, np.where(np.isnan(found), np.nan, curves.data_matrix))
    assert np.isfinite(found).sum() > 0.9 * np.isfinite(curves.data_matrix).sum()


def test_a_models_hypnogram_counts_from_the_start_of_the_recording(nights, features, model):
    night, (found,) = nights[3], model.hypnograms(features[3])
    assert found.start == 1800
    kappa = stage_agreement(night.hypnogram, found).kappa
    assert kappa > 0.7
    assert stage_agreement(night, found).kappa == kappa
    # Features that have lost their recording still begin at lights-off.
    assert stage_agreement(night, model.hypnograms(plain(features[3]))[0]).kappa == kappa


@pytest.mark.parametrize("saved", [False, True])
def test_another_region_is_refused_unless_it_is_named(nights, model, saved, tmp_path, refused):
    pipeline = make_pipeline(ARFeatures(), model)
    if saved:
        save_model(pipeline, tmp_path / "model.json")
        pipeline = load_model(tmp_path / "model.json")
    pipeline.transform([nights[0].replace(channels=["C4"])])
    other = [nights[1].replace(channels=["O1"])]
    with refused("channels", "on C3, but meets O1 in night 'sub-01_ses-2'[.]"):
        pipeline.transform(other)
    with pytest.warns(MismatchWarning, match="meets O1") as said:
        pipeline.set_params(arfeatures__channels="O1").transform(other)
    assert said[0].filename == __file__


def test_the_channel_is_the_one_that_gave_the_windows(nights):
    signals = np.array(nights[0].signals[:2, :60_000])
    signals[0, 6000:] = np.nan
    night = Recording(signals, 100, ["EEG C3-A2", "EEG C4-A1"])
    assert list(describe_nights(ARFeatures().transform([night]))["channel"]) == ["EEG C4-A1"]


def test_band_powers_are_not_read_as_ar_coefficients():
    centres = np.array([[9.0, 2], [3, 5], [6, 8]])
    powers = np.random.default_rng(0).normal(centres.repeat(200, axis=0), 0.3)
    X = stack_nights([powers], 30, feature_names=["delta", "theta"])
    for seed in range(4):
        model = ProbabilisticSleepModel(3, random_state=seed).fit(X)
        assert_allclose(model.means_, centres[[1, 2, 0]], atol=0.1)
    with pytest.raises(ValueError, match="need the AR coefficients .* delta, theta"):
        model.spectra()
    with pytest.raises(ValueError, match="cannot be those of AR"):
        model.fit(powers).spectra()


def test_states_in_another_order_are_not_joined():
    nights = make_recordings(2, 1, duration=3600, channels=None, random_state=0)
    first, second = (StageCurves(x).transform(nights) for x in (["N2", "N3"], ["N3", "N2"]))
    with pytest.raises(ValueError, match="list their coordinates as"):
        first.concatenate(second)
