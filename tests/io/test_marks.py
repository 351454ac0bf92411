"""What files say about their channels reaches the features: artefacts, kinds and units."""

import mne
import numpy as np
import pandas as pd
import pytest

from skl_sleep import ARFeatures, BandPowerFeatures
from skl_sleep.io import Recording, read_cohort, read_hypnogram, read_recording

NOISE = np.random.default_rng(0).integers(-900, 900, size=(3, 6000))
STAGES = [(0, 30, "W"), (30, 30, "N2")]


def blank_windows(night, channel):
    features = ARFeatures([channel], artefacts=None, spindles=None).fit_transform([night])
    return np.flatnonzero(np.isnan(features.data_matrix[0, :, 0])).tolist()


@pytest.fixture
def raw():
    info = mne.create_info(["C3", "C4", "M2"], 100, "eeg")
    annotations = mne.Annotations(
        [0, 30, 7, 31, 46],
        [30, 30, 4, 1, 1],
        ["W", "N2", "BAD_pop", "Artifact", "BAD_movement"],
        ch_names=[[], [], ["C3"], ["M2"], []],
    )
    return mne.io.RawArray(1e-7 * NOISE, info, verbose=False).set_annotations(annotations)


@pytest.mark.parametrize(
    "label",
    [
        *("Artifact", "ARTEFACT", "Artefakt", "Artéfact", "Artifacts", "EEG artifact"),
        *("SIGNAL-ARTIFACT", "Bewegungsartefakt", "Artefact de mouvement", "Artifact (C3-M2)"),
    ],
)
def test_events_named_artefact_are_marks(write, write_edf, label):
    rows = [*STAGES, (7, 4, label)]
    table = "onset,duration,event\n" + "".join("{},{},{}\n".format(*row) for row in rows)
    for night in (
        read_recording(write_edf(annotations=rows)),
        read_recording(write_edf(name="plain.edf"), write(table)),
    ):
        assert night.hypnogram.stages == ("W", "N2")
        assert night.artefacts.tolist() == [[7, 4]]
        assert night.artefacts_from_file


@pytest.mark.parametrize(
    "label",
    ["SpO2 artifact|SpO2 artifact", "Respiratory artifact", "No artifact", "Artifact@@SpO2"],
)
def test_the_artefacts_of_other_sensors_are_no_marks(write_edf, label):
    assert read_recording(write_edf(annotations=[*STAGES, (7, 4, label)])).artefacts is None


def test_an_epoch_scored_as_artefact_is_marked_whole_or_not_at_all():
    table = pd.DataFrame({"onset": [0, 30, 60], "stage": ["W", "Artefact", "N2"]})
    assert Recording(hypnogram=table).artefacts is None
    assert Recording(hypnogram=table.assign(duration=30)).artefacts.tolist() == [[30, 30]]


def test_a_mark_on_one_channel_spares_the_others(raw):
    night = Recording.from_mne(raw)
    assert night.artefacts.tolist() == [[46, 1]]
    assert blank_windows(night, "C3") == [2, 3, 15]
    assert blank_windows(night, "C4") == [15]
    assert blank_windows(night, "C4-M2") == [10, 15]
    assert blank_windows(night, ("C3", "C4")) == [15]
    chosen = night.replace(channels=["C4", "C3-M2"], lights_off=3)
    assert chosen.artefacts_in("C3-M2").tolist() == [[7, 4], [31, 1], [46, 1]]
    for aside in (night.replace(artefacts=None), Recording.from_mne(raw, artefacts=None)):
        assert not len(aside.artefacts_in("C3"))
    assert len(night.artefacts_in("C3")) == 2


def test_marks_keep_their_channels_in_every_file(raw, tmp_path, write, write_edf):
    mne.export.export_raw(tmp_path / "exported.edf", raw, verbose="error")
    write_edf(dict(zip(raw.ch_names, NOISE, strict=True)), name="bids/sub-1_task-sleep_eeg.edf")
    rows = "0 30 W n/a\n30 30 N2 n/a\n7 4 BAD_pop C3\n46 1 Artifact n/a\n"
    header = "onset duration trial_type channel\n"
    write((header + rows).replace(" ", "\t"), "bids/sub-1_task-sleep_events.tsv")
    for night in (
        Recording.from_mne(raw, hypnogram=raw.annotations),
        read_recording(tmp_path / "exported.edf"),
        *read_cohort(tmp_path / "bids"),
    ):
        assert night.artefacts_in("C3").tolist() == [[7, 4], [46, 1]]
        assert night.artefacts_in("C4").tolist() == [[46, 1]]
    # A hypnogram has no channels, so on its own it must not lose the mark.
    alone = Recording(hypnogram=read_hypnogram(raw.annotations))
    assert alone.artefacts.tolist() == [[7, 4], [31, 1], [46, 1]]


@pytest.mark.parametrize("label", ["ECG", "EKG II", "EOG Fp1", "E1-M2", "Chin1", "SpO2", "Thorax"])
def test_a_lone_channel_that_is_no_eeg_must_be_named(refused, label):
    night = Recording(NOISE[0], 100, label)
    with refused("channels", label):
        ARFeatures().fit([night])
    assert blank_windows(night, label) == []


@pytest.mark.parametrize("label", ["ch1", "Signal", "EEG temporal", "C3-A2", "Fp1-LOC", "ear"])
def test_any_other_lone_channel_is_eeg(label):
    ARFeatures().fit([Recording(NOISE[0], 100, label)])


def test_an_unknown_unit_matters_only_to_band_powers(write_edf, refused):
    path = write_edf({"C3": {"samples": NOISE[0], "unit": "a.u."}, "C4": NOISE[1]})
    night = read_recording(path)
    assert blank_windows(night, "C3") == []
    for channels in (None, "C4-C3"):
        with refused("scale", "a.u."):
            BandPowerFeatures(channels).transform([night])
    BandPowerFeatures("C4").fit([night])
    BandPowerFeatures().fit([read_recording(path, scale=1)])
