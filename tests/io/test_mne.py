"""Nights that come through MNE: from its objects, and from the formats that only it opens."""

import pickle
import sys

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat

from skl_sleep import ARFeatures
from skl_sleep.curves import describe_nights
from skl_sleep.exceptions import DataQualityWarning, ReadingWarning
from skl_sleep.io import Hypnogram, Recording, read_cohort, read_recording

RAMP = np.arange(600)


def open_raw(path, **options):
    return mne.io.read_raw(path, verbose="error", **options)


@pytest.fixture
def write_brainvision(write):
    def write_files(stem="night", unit="µV", markers=()):
        name = stem.rpartition("/")[2]
        common = f"[Common Infos]\nCodepage=UTF-8\nDataFile={name}.eeg\n"
        write(RAMP.astype("<f4").tobytes(), f"{stem}.eeg")
        marks = "".join(f"Mk{n}={marker},0\n" for n, marker in enumerate(markers, 1))
        title = "Brain Vision Data Exchange {} Version 1.0\n"
        write(f"{title.format('Marker File,')}{common}[Marker Infos]\n{marks}", f"{stem}.vmrk")
        return write(
            f"{title.format('Header File')}{common}MarkerFile={name}.vmrk\nDataFormat=BINARY\n"
            "DataOrientation=MULTIPLEXED\nNumberOfChannels=1\nSamplingInterval=100000\n"
            f"[Binary Infos]\nBinaryFormat=IEEE_FLOAT_32\n[Channel Infos]\nCh1=C3,,1,{unit}\n",
            f"{stem}.vhdr",
        )

    return write_files


@pytest.mark.parametrize("preload", [False, True])
def test_every_spelling_of_a_unit(write_edf, preload):
    factors = {"uV": 1, "UV": 1, "uv": 1, "µV": 1, "µV".encode(): 1, "μV".encode(): 1, "uVolt": 1}
    factors |= {"mV": 1e3, "MV": 1e3, "mv": 1e3, "nV": 1e-3, "V": 1e6, "Volt": 1e6, "a.u.": 7}
    path = write_edf({f"C{i}": {"samples": RAMP, "unit": unit} for i, unit in enumerate(factors)})
    expected = np.outer(list(factors.values()), RAMP / 10)
    assert_allclose(read_recording(path, scale=7).signals, expected, atol=1e-6)
    raw = open_raw(path, preload=preload, exclude=["C0"])
    raw.reorder_channels(raw.ch_names[::-1]).rename_channels({"C1": "Fz"})
    assert_allclose(Recording.from_mne(raw, scale=7).signals, expected[:0:-1], atol=1e-6)


def test_what_the_user_did_to_channels_that_mne_left_unscaled(write_edf):
    signals = {"C3": {"samples": RAMP, "unit": "UV"}, "M2": {"samples": 0 * RAMP, "unit": "UV"}}
    raw = open_raw(write_edf(signals), preload=True)
    bipolar = mne.set_bipolar_reference(raw, "C3", "M2", verbose="error")
    in_volts = raw.copy().apply_function(lambda samples: samples * 1e-6)
    for changed in (bipolar, in_volts):
        assert_allclose(Recording.from_mne(changed).signals[0], RAMP / 10, atol=1e-9)


@pytest.mark.parametrize(("unit", "factor"), [("µV", 1), ("μV", 1), ("UV", 1), ("mV", 1e3)])
def test_units_in_brainvision(write_brainvision, unit, factor):
    assert_allclose(read_recording(write_brainvision(unit=unit)).signals[0], RAMP * factor, 1e-6)


def test_pauses_that_mne_closes_are_refused(write_edf):
    raw = open_raw(write_edf(stamps=np.r_[0:30, 90:120], kind="EDF+D"))
    with pytest.raises(ValueError, match="a pause from 30 to 90 s.*read_recording"):
        Recording.from_mne(raw)
    assert Recording.from_mne(raw.crop(0, 29.9)).duration == 30


@pytest.mark.parametrize("start", [None, 0, 1_700_000_000])
def test_a_cropped_raw_may_be_given_its_own_annotations(start):
    raw = mne.io.RawArray(np.zeros((1, 1200)), mne.create_info(["C3"], 10, "eeg"), verbose=False)
    raw.set_meas_date(start)
    raw.set_annotations(mne.Annotations([0, 30, 60, 90], [30] * 4, ["W", "N1", "N2", "REM"]))
    night = Recording.from_mne(raw.crop(30), hypnogram=raw.annotations.copy())
    assert night.hypnogram == Hypnogram(["N1", "N2", "REM"])
    other = mne.Annotations([0, 60], [60, 30], ["N3", "W"])
    assert Recording.from_mne(raw, hypnogram=other).hypnogram == Hypnogram(["N3", "N3", "W"])


@pytest.fixture
def noisy_raw():
    samples = np.random.default_rng(0).normal(scale=20e-6, size=(2, 30_000))
    samples[:, 5000:5600] *= 40
    return mne.io.RawArray(samples, mne.create_info(["C3", "C4"], 100, "eeg"), verbose=False)


def rejected(night):
    features = ARFeatures(channels="C3").fit_transform([night])
    return set(np.flatnonzero(np.isnan(features.data_matrix[0, :, 0])))


def test_marks_from_mne_add_to_the_detector_and_the_users_replace_it(noisy_raw):
    detected = rejected(Recording.from_mne(noisy_raw))
    halves = [noisy_raw.copy().crop(0, 150, include_tmax=False), noisy_raw.copy().crop(150)]
    night = Recording.from_mne(mne.concatenate_raws(halves, verbose="error"))
    assert {17, 18} <= detected
    assert rejected(night) == rejected(night.replace(subject="a")) == detected | {50}
    assert rejected(night.replace(artefacts=[(0, 1)])) == {0}


def test_a_bad_channel_gives_way_to_its_fallback_or_to_nan(noisy_raw):
    noisy_raw.info["bads"] = ["C3"]
    night = Recording.from_mne(noisy_raw)
    assert list(describe_nights(ARFeatures().fit_transform([night]))["channel"]) == ["C4"]
    with pytest.warns(DataQualityWarning, match="'C3' are NaN.* marked as bad"):
        assert rejected(night) == set(range(100))


def test_brainvision_in_a_study_is_lazy_and_scored_by_its_markers(tmp_path, write_brainvision):
    markers = [
        "New Segment,,1,1",
        "Comment,W,1,300",
        "SleepStage,N2,301,300",
        "Bad Interval,,51,20",
    ]
    write_brainvision("sub-1/eeg/sub-1_task-sleep_eeg", markers=markers)
    (night,) = read_cohort(tmp_path)
    assert (night.hypnogram.stages, night.artefacts.tolist()) == (("W", "N2"), [[5, 2]])
    assert b"mne.io" not in pickle.dumps(night)
    assert_allclose(night.read_channel("C3")[0], RAMP, 1e-6)
    (tmp_path / "sub-1/eeg/sub-1_task-sleep_eeg.eeg").write_bytes(b"0000")
    with pytest.raises(ValueError, match="eeg.eeg: the file has changed"):
        night.read_channel("C3")


def test_a_second_segment_is_reported(write_brainvision):
    path = write_brainvision(markers=["New Segment,,1,1", "New Segment,,201,1"])
    with pytest.warns(ReadingWarning, match="not continuous.* at 20 s"):
        assert read_recording(path).artefacts.tolist() == [[20, 0]]


@pytest.mark.parametrize("layout", ["one file", "two files", "struct"])
def test_eeglab_keeps_no_samples(tmp_path, layout):
    samples = np.arange(60_000, dtype="<f4").reshape(-1, 2)
    samples.tofile(tmp_path / "a.fdt")
    fields = {"nbchan": 2, "pnts": 30_000, "trials": 1, "srate": 100.0, "xmin": 0.0, "event": []}
    fields["chanlocs"] = np.rec.fromarrays([["C3", "C4"]], names=["labels"])
    fields["data"] = "a.fdt" if layout == "two files" else samples.T
    savemat(tmp_path / "a.set", {"EEG": fields} if layout == "struct" else fields)
    night = read_recording(tmp_path / "a.set")
    assert_allclose(night.signals, samples.T, 1e-6)
    assert len(pickle.dumps(night)) < 2000


def test_without_mne_the_error_gives_the_install_command(tmp_path, write_brainvision, monkeypatch):
    path = write_brainvision()
    monkeypatch.setitem(sys.modules, "mne", None)
    with pytest.raises(ImportError, match=r"night.vhdr.*pip install \"skl_sleep\[mne\]"):
        read_recording(path)
    with pytest.raises(ValueError, match="pip install"):
        read_cohort(tmp_path)


def test_channels_with_one_label_are_named_as_in_mne(make_edf, write):
    path = write(make_edf({"EEG": RAMP, "EEX": -RAMP}).replace(b"EEX", b"EEG"), "a.edf")
    night = read_recording(path)
    assert night.channels == tuple(open_raw(path).ch_names) == ("EEG-0", "EEG-1")
    assert_array_equal(night.read_channel("EEG-1")[0], -night.read_channel("EEG-0")[0])
    with pytest.raises(ValueError, match="ambiguous"):
        night.read_channel("EEG")
