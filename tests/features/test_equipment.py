"""Equalising, and the refusal of mixed filters and montages."""

import pickle
from unittest.mock import Mock

import numpy as np
import pytest
from joblib import parallel_config
from scipy.signal import butter, periodogram, sosfiltfilt
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import cross_validate
from sklearn.pipeline import make_pipeline

from skl_sleep import ARFeatures, BandPowerFeatures, NightScaler, ProbabilisticSleepModel
from skl_sleep._core.record import Coordinates, Record
from skl_sleep.datasets import make_recordings
from skl_sleep.exceptions import MismatchWarning
from skl_sleep.features import _extraction, quality_summary
from skl_sleep.features._signal.spectra import apply_taps
from skl_sleep.io import Recording
from skl_sleep.psm import load_model, save_model

RATE = 128
GENTLE, STEEP, HIGH_PASS = (2, 35, "low"), (4, 30, "low"), (2, 1, "high")


def filtered(signals, design):
    return sosfiltfilt(butter(*design, fs=RATE, output="sos"), signals)


def rebuilt(night, signals, channels=("C3", "C4", "O1")):
    return Recording(
        signals, RATE, channels, night.hypnogram, artefacts=night.artefacts, subject=night.subject
    )


def through(night, design):
    return rebuilt(night, filtered(night.signals, design))


def shift(found, expected):
    """Return the largest difference between two nights' mean coefficients, in SDs."""
    found, expected = (grid.data_matrix[0, :, :-2] for grid in (found, expected))
    return np.abs(np.nanmean(found - expected, axis=0) / np.nanstd(expected, axis=0)).max()


@pytest.fixture(scope="module")
def nights():
    options = {"sfreq": RATE, "channels": ["C3", "C4", "O1"], "marks": True, "random_state": 0}
    simulated = make_recordings(4, 1, duration=1200, patient_share=0.5, **options)
    return [rebuilt(night, night.signals) for night in simulated]


@pytest.mark.parametrize("length", [1, 64, 1000, 70_001])
def test_applying_taps_is_a_convolution(length):
    rng = np.random.default_rng(0)
    signal, taps = rng.normal(size=length), rng.normal(size=65)
    expected = np.convolve(np.pad(signal, 64, "edge"), np.r_[taps[:0:-1], taps], "valid")
    np.testing.assert_allclose(apply_taps(signal, taps), expected, atol=1e-10)


def test_the_reference_is_the_spectrum_of_n2(nights):
    step = ARFeatures(equalise=True, sfreq=RATE).fit(nights)
    levels = []
    for night in nights:
        epochs = night.signals[0].reshape(-1, 30 * RATE)[night.hypnogram.codes == 2]
        frequencies, power = periodogram(epochs.reshape(-1, 3 * RATE)[:, :300], RATE, "hann")
        levels.append(10 * np.log10(power[:, 1:-1]))
    expected = np.vstack(levels).mean(axis=0)
    assert np.std(step.reference_[0, 1:-1] - expected) < 0.5 < np.std(expected) / 10
    np.testing.assert_allclose(step.frequencies_, frequencies)


def test_one_amplifier_gets_the_papers_features_and_another_is_corrected(nights):
    step, papers = ARFeatures(), ARFeatures(equalise=False).fit_transform(nights)
    np.testing.assert_array_equal(step.fit_transform(nights).data_matrix, papers.data_matrix)
    np.testing.assert_array_equal(step.transform(nights).data_matrix, papers.data_matrix)
    assert Record.of(step.transform(nights)).coordinates == Record.of(papers).coordinates
    for design in GENTLE, STEEP:
        odd = [through(nights[0], design)]
        assert shift(step.transform(odd), step.transform(nights[:1])) < 0.5
    odd = ARFeatures(equalise=False).transform([through(nights[0], GENTLE)])
    assert shift(odd, step.transform(nights[:1])) > 2


@pytest.mark.parametrize(("n_usual", "equalises_all"), [(3, True), (10, False)])
def test_two_amplifiers_are_equalised_but_one_odd_night_changes_no_other(
    nights, n_usual, equalises_all, tmp_path
):
    mixed = [*(3 * nights)[:n_usual], through(nights[0], STEEP)]
    step = ARFeatures()
    X = step.fit_transform(mixed)
    assert step.equalises_all_ == equalises_all
    assert shift(X[-1], X[0]) < 0.5
    with pytest.warns(MismatchWarning):
        papers = ARFeatures(equalise=False).transform([*mixed[:-1], through(nights[0], GENTLE)])
    assert (shift(X[1], papers[1]) > 0) == equalises_all
    save_model(ARFeatures().fit(mixed), tmp_path / "step.json")
    again = load_model(tmp_path / "step.json").transform(mixed)
    np.testing.assert_array_equal(again.data_matrix, X.data_matrix)
    ProbabilisticSleepModel(2).fit_transform(X)


def test_equalising_reads_no_scoring_of_the_night(nights):
    step = ARFeatures(equalise=True).fit(nights)
    scored, unscored = (step.transform([x]) for x in (nights[0], nights[0].replace(hypnogram=None)))
    np.testing.assert_array_equal(scored.data_matrix[:, :, :10], unscored.data_matrix[:, :, :10])


@pytest.mark.parametrize("design", [GENTLE, STEEP, HIGH_PASS])
def test_equalising_undoes_a_filter_at_every_site(nights, design):
    step = ARFeatures(["C3", "O1"], order=[10, 5], equalise=True).fit(nights)
    assert step.reference_.shape == (2, 151)
    assert shift(step.transform([through(nights[0], design)]), step.transform(nights[:1])) < 0.15


def test_a_fallback_is_equalised_by_its_own_spectrum(nights):
    signals = nights[0].signals.copy()
    signals[0, 300 * RATE :] = np.nan
    step = ARFeatures(equalise=True).fit([rebuilt(nights[0], signals)])
    expected = step.transform([rebuilt(nights[0], signals)])
    signals[1] = filtered(signals[1], STEEP)
    assert shift(step.transform([rebuilt(nights[0], signals)]), expected) < 0.15


@pytest.mark.parametrize("equalise", [True, "auto"])
def test_fit_transform_seeks_artefacts_once_and_equals_fit_then_transform(
    nights, equalise, monkeypatch
):
    signals = nights[0].signals.copy()
    signals[0, 300 * RATE :] = 0
    unmarked = [Recording(x, RATE, ["C3", "C4", "O1"]) for x in (signals, nights[1].signals)]
    step = ARFeatures([("C3", "C4"), "O1"], equalise=equalise)
    expected = step.fit(unmarked).transform(unmarked)
    detector = Mock(wraps=_extraction.find_artefacts)
    monkeypatch.setattr(_extraction, "find_artefacts", detector)
    np.testing.assert_array_equal(step.fit_transform(unmarked).data_matrix, expected.data_matrix)
    assert detector.call_count == 6


def test_a_night_depends_on_neither_the_others_nor_the_backend(nights):
    step = ARFeatures(equalise=True).fit(nights[:2])
    alone = step.transform(nights[2:3]).data_matrix[0]
    with parallel_config("threading", n_jobs=2):
        again = pickle.loads(pickle.dumps(ARFeatures(equalise=True).fit(nights[:2])))
        together = again.transform([through(nights[3], STEEP), nights[2]]).data_matrix[1]
    np.testing.assert_array_equal(together[: len(alone)], alone)


@pytest.mark.filterwarnings("ignore::skl_sleep.exceptions.FitWarning")
def test_each_fold_learns_its_own_reference(nights):
    mixed = [through(night, STEEP) if n % 2 else night for n, night in enumerate(nights)]
    pipeline = make_pipeline(ARFeatures(equalise=True), ProbabilisticSleepModel(3, random_state=0))
    found = cross_validate(pipeline, mixed, cv=2, return_estimator=True, error_score="raise")
    assert np.isfinite(found["test_score"]).all()
    expected = ARFeatures(equalise=True).fit(mixed[2:]).reference_
    np.testing.assert_array_equal(found["estimator"][0][0].reference_, expected)


def test_equalising_needs_a_fit_on_whole_nights_with_these_settings(nights, refused):
    step = ARFeatures(equalise=True)
    with pytest.raises(NotFittedError, match="equalise=True, fit"):
        step.transform(nights)
    with pytest.raises(ValueError, match="whole nights"):
        step.fit(np.ones((3, 300)))
    with refused("channels", "'EEG'"):
        step.fit([Recording(np.zeros(3000), 100)])
    with pytest.raises(ValueError, match="fit again"):
        step.fit(nights).set_params(sfreq=90).transform(nights)
    assert not hasattr(step.set_params(equalise=False).fit(nights), "reference_")


def test_a_model_tells_plain_features_and_other_references_from_its_own(nights, refused):
    X, plain = (ARFeatures(equalise=flag).fit_transform(nights[:1]) for flag in (True, False))
    assert Coordinates.from_title(X.dataset_name) == Record.of(X).coordinates
    for trained, given in (X, plain), (plain, X):
        with pytest.raises(ValueError, match="equalise=True"):
            ProbabilisticSleepModel(1).fit(trained).transform(given)
    with refused("equalise", "not equalised as"):
        ProbabilisticSleepModel(1).fit(X).transform(ARFeatures(equalise=True).fit_transform(nights))


def test_the_title_of_scaled_powers_keeps_their_reference(nights):
    X = NightScaler().fit_transform(BandPowerFeatures().transform(nights[:1]))
    assert Coordinates.from_title(X.dataset_name).reference == Record.of(X).coordinates.reference
    assert Record.of(X).coordinates.reference


def test_what_equalising_cannot_mend_is_refused(nights, refused):
    with refused("band", "sub-01.*low-passed"):
        ARFeatures().fit(nights).transform([through(nights[0], (8, 20, "low"))])


@pytest.mark.parametrize(("design", "kind"), [(GENTLE, "low"), (HIGH_PASS, "high")])
def test_mixed_filters_are_named(nights, design, kind, refused):
    mixed = [through(night, design) if n % 2 else night for n, night in enumerate(nights)]
    with pytest.warns(MismatchWarning, match=f"^In sub-02[^,]*, sub-04[^,]*, .* {kind}-") as caught:
        ARFeatures(equalise=False).transform(mixed)
    assert [warning.message.argument for warning in caught] == ["equalise"]
    with refused("equalise", "^In sub-02"):
        ARFeatures().transform(mixed)
    problems = quality_summary(mixed)["problems"]
    assert problems.str.contains(f"stronger {kind}-pass").tolist() == [0, 1, 0, 1]
    assert not problems.str.contains("equalise").any()
    ARFeatures().fit_transform(mixed)
    ARFeatures().transform(mixed[1::2])


def test_the_one_unfiltered_night_is_named(nights):
    with pytest.warns(MismatchWarning, match="^In sub-01[^,]*, the .* weaker low-pass"):
        ARFeatures(equalise=False).transform(
            [nights[0], *(through(night, GENTLE) for night in nights[1:])]
        )


@pytest.mark.filterwarnings("ignore::skl_sleep.exceptions.FitWarning")
def test_a_model_names_a_night_filtered_unlike_its_training_nights(nights):
    odd = [through(nights[3], HIGH_PASS)]
    for features in ARFeatures(equalise=False), BandPowerFeatures():
        pipeline = make_pipeline(features, ProbabilisticSleepModel(2, random_state=0))
        pipeline.fit(nights[:3]).transform(nights[3:])
        with pytest.warns(MismatchWarning) as caught:
            pipeline.transform(odd)
        assert "stronger high-pass filter than in the model's" in str(caught[0].message)
    make_pipeline(features, NightScaler(), pipeline[1]).fit(nights[:3]).transform(odd)


def test_features_of_two_amplifiers_cannot_be_joined_for_training(nights, refused):
    other = [through(night, GENTLE) for night in nights[2:]]
    first, second = (ARFeatures().fit_transform(x).restrict((0, 900)) for x in (nights[:2], other))
    with refused("equalise", "sub-03.*low-pass"):
        ProbabilisticSleepModel(2).fit(first.concatenate(second))


def test_mixed_montages_are_refused_unless_the_user_names_them(nights, refused):
    labels = ["EEG C3-A2", "C4", "EEG Fpz-Cz", "EEG"]
    mixed = [rebuilt(n, n.signals[:1], [label]) for n, label in zip(nights, labels, strict=True)]
    with refused("channels", "^In sub-03[^,]*, .*'EEG Fpz-Cz', but .*'EEG C3-A2'"):
        ARFeatures().fit_transform(mixed)
    ProbabilisticSleepModel(2).fit(ARFeatures([tuple(labels)]).fit_transform(mixed))
    model = ProbabilisticSleepModel(2).fit(ARFeatures().fit_transform(mixed[:2]))
    with refused("channels", "meets EEG Fpz-Cz"):
        model.transform(ARFeatures().transform(mixed[2:3]))
    with pytest.warns(MismatchWarning, match="meets EEG Fpz-Cz"):
        model.transform(ARFeatures("Fpz-Cz").transform(mixed[2:3]))
    assert quality_summary(mixed)["problems"].str.contains("montage").tolist() == [0, 0, 1, 0]


def test_different_people_are_no_mix(data_dir, validation):
    ARFeatures().transform(validation("_eeg").ucddb(data_dir))
    ARFeatures().transform(make_recordings(40, 1, duration=600, patient_share=0.5, random_state=0))
