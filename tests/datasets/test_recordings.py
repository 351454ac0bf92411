import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats
from sklearn.metrics import cohen_kappa_score

from skl_sleep import ARFeatures, ProbabilisticSleepModel
from skl_sleep.datasets import make_recordings

W, N1, N2, N3, REM = range(5)


def band_power(night, low, high, channel=0):
    """Each epoch's mean spectral density in a band, in dB."""
    samples, sfreq = night.read_channel(channel)
    frequencies, density = signal.welch(
        samples.reshape(-1, int(30 * sfreq)), sfreq, nperseg=2 * sfreq
    )
    in_band = (frequencies >= low) & (frequencies <= high)
    return 10 * np.log10(density[:, in_band].mean(axis=1) + 1e-9)


def architecture(codes):
    first, last = np.flatnonzero(codes > N1)[[0, -1]]
    codes = codes[first : last + 1]
    early = np.arange(len(codes)) < len(codes) / 2
    return {
        **{
            name: np.mean(codes == code) for code, name in enumerate(["W", "N1", "N2", "N3", "REM"])
        },
        "changes": np.mean(np.diff(codes) != 0),
        "REM latency": np.argmax(codes == REM),
        "early N3": np.sum(early & (codes == N3)) / max(1, np.sum(codes == N3)),
        "early REM": np.sum(early & (codes == REM)) / max(1, np.sum(codes == REM)),
    }


@pytest.fixture(scope="module")
def study():
    nights, table = make_recordings(
        200, channels=None, patient_share=0.5, return_participants=True, random_state=0
    )
    return table.join(pd.DataFrame([architecture(night.hypnogram.codes) for night in nights]))


@pytest.fixture(scope="module")
def night():
    channels = ["C3", "EEG Fp1", "O1", "EMG chin"]
    return make_recordings(1, 1, duration=4 * 3600, channels=channels, marks=True, random_state=0)[
        0
    ]


def test_median_night_lies_within_the_middle_half_of_real_ones(study, edfx_stages):
    real = pd.DataFrame([architecture(codes) for codes in edfx_stages.values()])
    ranks = (real < study.loc[study["group"] == "control", real.columns].median()).mean()
    assert ranks.between(0.25, 0.75).all(), ranks


def test_planted_effects_of_age_illness_and_a_first_night(study):
    assert study["age"].corr(study["N3"]) < -0.4
    assert study["age"].corr(study["W"]) > 0.15
    by_group, by_visit = (
        study.groupby(key)[["W", "N3", "REM"]].mean() for key in ("group", "visit")
    )
    assert (np.sign(by_group.diff().loc["patient"]) == [1, -1, -1]).all()
    assert by_group.loc["patient", "N3"] < 0.7 * by_group.loc["control", "N3"]
    assert by_visit.loc[1, "W"] > 1.1 * by_visit.loc[2, "W"]
    assert by_visit.loc[1, "REM"] < 0.9 * by_visit.loc[2, "REM"]


def test_daytime_measures_follow_sleep_except_grip_strength(study):
    def beyond_age(measure, stage):
        known = study[["age", measure, stage]].dropna()
        residuals = [
            known[name] - np.polyval(np.polyfit(known["age"], known[name], 2), known["age"])
            for name in (measure, stage)
        ]
        return stats.pearsonr(*residuals).statistic

    assert beyond_age("memory", "N3") > 0.5
    assert beyond_age("sleep_quality", "W") < -0.5
    assert abs(beyond_age("grip_strength", "N3")) < 0.2
    assert study.loc[:, "sleep_quality":"grip_strength"].isna().mean().between(0.03, 0.14).all()


@pytest.mark.parametrize(
    ("low", "high", "stage"), [(0.5, 4, N3), (8, 12, W), (13, 14.5, N2), (25, 40, W)]
)
def test_each_band_is_strongest_in_its_stage(night, low, high, stage):
    power = pd.Series(band_power(night, low, high))
    assert power.groupby(night.hypnogram.codes).median().idxmax() == stage


def test_sites_differ(night):
    awake = night.hypnogram.codes == W
    slow, alpha = (
        {name: np.median(band_power(night, *band, name)[awake]) for name in night.channels}
        for band in [(0.5, 2), (8, 12)]
    )
    assert slow["EEG Fp1"] > slow["C3"] > slow["O1"] > slow["EMG chin"] + 20
    assert alpha["O1"] > alpha["EEG Fp1"]


def test_marks_are_where_the_events_are(night):
    samples, sfreq = night.read_channel("C3")

    def inside(marks):
        mask = np.zeros(len(samples), bool)
        for onset, duration in marks:
            mask[int(onset * sfreq) : int((onset + duration) * sfreq) + 1] = True
        return mask

    sigma = signal.sosfiltfilt(
        signal.butter(4, [11, 16], "bandpass", fs=sfreq, output="sos"), samples
    )
    clean = ~inside(night.artefacts)
    assert sigma[inside(night.spindles) & clean].std() > 2 * sigma[clean].std()
    assert np.mean(clean[np.abs(samples) > 400]) < 0.1
    assert 0.9 < clean.mean() < 0.995
    assert 10 < samples[clean].std() < 60  # µV


def test_a_subject_keeps_their_spectrum():
    nights = make_recordings(8, duration=3600, random_state=0)
    spectra = []
    for night in nights:
        epochs = night.signals.reshape(-1, 3000)[night.hypnogram.codes == N2]
        spectra.append(np.log(np.median(signal.welch(epochs, nperseg=100)[1], axis=0)))
    distances = np.linalg.norm(np.array(spectra[::2])[:, None] - spectra[1::2], axis=2)
    assert np.diag(distances).mean() < 0.65 * distances[~np.eye(8, dtype=bool)].mean()


@pytest.mark.slow
def test_staging_new_people_is_neither_hopeless_nor_trivial():
    nights = make_recordings(10, 1, random_state=0)
    features = ARFeatures().fit_transform(nights)
    model = ProbabilisticSleepModel(random_state=0).fit(features[:5])
    truth = np.concatenate([night.hypnogram.codes for night in nights[5:]])
    found = np.concatenate(
        [
            hypnogram.codes_at(30 * np.arange(len(night.hypnogram)))
            for hypnogram, night in zip(model.hypnograms(features[5:]), nights[5:], strict=True)
        ]
    )
    assert 0.6 < cohen_kappa_score(truth, np.nan_to_num(found, nan=-1)) < 0.85


def test_signals_repeat_and_pickle_small(night):
    stored = pickle.dumps(make_recordings(1, 1, random_state=0)[0])
    assert len(stored) < 5000
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(night)).signals, night.signals)


def test_a_night_stays_when_the_study_grows():
    small = make_recordings(2, 1, duration=600, random_state=3)
    large = make_recordings(3, 2, duration=600, channels=["O1", "C3"], random_state=3)
    np.testing.assert_array_equal(small[1].read_channel("C3")[0], large[2].read_channel("C3")[0])
    assert len({night.duration for night in large}) > 1


def test_the_spectrum_does_not_depend_on_the_rate():
    slow, fast = (
        make_recordings(1, 1, duration=1800, sfreq=f, random_state=0)[0] for f in (100, 256)
    )
    assert np.median(band_power(slow, 2, 30) - band_power(fast, 2, 30)) == pytest.approx(0, abs=0.3)


@pytest.mark.slow
@pytest.mark.parametrize("sfreq", [50, 100.3, 199.7])
def test_the_shortest_nights_at_odd_rates(sfreq):
    for night in make_recordings(20, duration=60, sfreq=sfreq, random_state=0):
        assert night.signals.shape == (1, round(night.hypnogram.duration * sfreq))
        assert np.isfinite(night.signals).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"duration": 8}, "in seconds"),
        ({"sfreq": 0}, "sfreq"),
        ({"channels": ["C3", "C3"]}, "channels"),
        ({"channels": 2}, "channels"),
        ({"channels": []}, "channels"),
        ({"patient_share": 50}, "patient_share"),
        ({"n_visits": 0}, "n_visits"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        make_recordings(**options)
