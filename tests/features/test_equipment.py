"""Equalising, and the warnings of mixed filters and montages."""

import pickle
from unittest.mock import Mock

import numpy as np
import pytest
from joblib import parallel_config
from scipy.signal import butter, sosfiltfilt, welch
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import cross_validate
from sklearn.pipeline import make_pipeline

from skl_sleep import ARFeatures, BandPowerFeatures, NightScaler, ProbabilisticSleepModel
from skl_sleep._core.record import Coordinates, Record
from skl_sleep.datasets import make_recordings
from skl_sleep.exceptions import DataQualityWarning, MismatchWarning
from skl_sleep.features import _extraction, quality_summary
from skl_sleep.features._signal.spectra import apply_taps
from skl_sleep.io import Recording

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


def test_the_reference_is_the_mean_of_the_median_spectra_in_decibels(make_eeg):
    signals = [make_eeg(rate=100), 1e3 * np.random.default_rng(1).normal(size=20_000)]
    step = ARFeatures(equalise=True, artefacts=None).fit([Recording(x, 100) for x in signals])
    spectra = [
        welch(x[: len(x) // 300 * 300].reshape(-1, 300), 100, nperseg=300, return_onesided=False)[1]
        for x in signals
    ]
    levels = [10 * np.log10(np.quantile(s, 0.5, axis=0, method="higher")[:151]) for s in spectra]
    np.testing.assert_allclose(step.reference_[0], np.mean(levels, 0) - np.mean(levels), atol=1e-8)
    np.testing.assert_allclose(step.frequencies_, np.arange(151) / 3)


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


def test_fit_transform_seeks_artefacts_once_and_equals_fit_then_transform(nights, monkeypatch):
    signals = nights[0].signals.copy()
    signals[0, 300 * RATE :] = 0
    unmarked = [Recording(x, RATE, ["C3", "C4", "O1"]) for x in (signals, nights[1].signals)]
    step = ARFeatures([("C3", "C4"), "O1"], equalise=True)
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


def test_a_model_tells_plain_features_and_other_references_from_its_own(nights):
    X, plain = (ARFeatures(equalise=flag).fit_transform(nights[:1]) for flag in (True, False))
    assert Coordinates.from_title(X.dataset_name) == Record.of(X).coordinates
    for trained, given in (X, plain), (plain, X):
        with pytest.raises(ValueError, match="equalise=True"):
            ProbabilisticSleepModel(1).fit(trained).transform(given)
    with pytest.warns(MismatchWarning, match="another reference"):
        ProbabilisticSleepModel(1).fit(X).transform(ARFeatures(equalise=True).fit_transform(nights))


def test_what_equalising_cannot_mend_still_warns(nights):
    step = ARFeatures(equalise=True).fit(nights)
    with pytest.warns(DataQualityWarning, match="sub-01.*low-passed") as caught:
        step.transform([through(nights[0], (8, 20, "low"))])
    assert [warning.message.argument for warning in caught] == ["band"]


@pytest.mark.parametrize(("design", "kind"), [(GENTLE, "low"), (HIGH_PASS, "high")])
def test_mixed_filters_are_named(nights, design, kind):
    mixed = [through(night, design) if n % 2 else night for n, night in enumerate(nights)]
    with pytest.warns(MismatchWarning, match=f"^In sub-02[^,]*, sub-04[^,]*, .* {kind}-") as caught:
        ARFeatures().transform(mixed)
    assert [warning.message.argument for warning in caught] == ["equalise"]
    problems = quality_summary(mixed)["problems"]
    assert problems.str.contains(f"stronger {kind}-pass").tolist() == [0, 1, 0, 1]
    assert not problems.str.contains("equalise").any()
    ARFeatures(equalise=True).fit_transform(mixed)
    ARFeatures().transform(mixed[1::2])


def test_the_one_unfiltered_night_is_named(nights):
    with pytest.warns(MismatchWarning, match="^In sub-01[^,]*, the .* weaker low-pass"):
        ARFeatures().transform([nights[0], *(through(night, GENTLE) for night in nights[1:])])


@pytest.mark.filterwarnings("ignore::skl_sleep.exceptions.FitWarning")
def test_a_model_names_a_night_filtered_unlike_its_training_nights(nights):
    odd = [through(nights[3], HIGH_PASS)]
    for features in ARFeatures(), BandPowerFeatures():
        pipeline = make_pipeline(features, ProbabilisticSleepModel(2, random_state=0))
        pipeline.fit(nights[:3]).transform(nights[3:])
        with pytest.warns(MismatchWarning) as caught:
            pipeline.transform(odd)
        assert "stronger high-pass filter than in the model's" in str(caught[0].message)
    make_pipeline(features, NightScaler(), pipeline[1]).fit(nights[:3]).transform(odd)


@pytest.mark.parametrize("equalise", [False, True])
def test_mixed_montages_are_named(nights, equalise):
    labels = ["EEG C3-A2", "C4", "EEG Fpz-Cz", "EEG"]
    mixed = [rebuilt(n, n.signals[:1], [label]) for n, label in zip(nights, labels, strict=True)]
    with pytest.warns(MismatchWarning, match="^In sub-03[^,]*, .*'EEG Fpz-Cz', but .*'EEG C3-A2'"):
        ARFeatures(equalise=equalise).fit_transform(mixed)
    assert quality_summary(mixed)["problems"].str.contains("montage").tolist() == [0, 0, 1, 0]


def test_different_people_are_no_mix(data_dir, validation):
    ARFeatures().transform(validation("_eeg").ucddb(data_dir))
    ARFeatures().transform(make_recordings(40, 1, duration=600, patient_share=0.5, random_state=0))
