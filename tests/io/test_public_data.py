"""The public data sets, against plain readings of the same files."""

import json

import mne
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skl_sleep.io import Hypnogram, Recording, read_cohort, read_hypnogram
from skl_sleep.io._cohort.sleep_edf import read_subject_sheet


def test_sleep_edf_tables(data_dir):
    folder = data_dir / "sleep_edfx" / "hypnograms_bids"
    nights = read_cohort(folder)
    assert (len(nights), len({night.subject for night in nights})) == (159, 80)
    codes = {"Wake": 0, "N1": 1, "N2": 2, "N3": 3, "REM": 4}
    for night, path in zip(nights, sorted(folder.iterdir()), strict=True):
        runs = pd.read_csv(path, sep="\t")
        expected = np.full(int(runs.iloc[-1, :2].sum()) // 30, np.nan)
        for onset, duration, stage, _ in runs.to_numpy():
            expected[int(onset) // 30 : int(onset + duration) // 30] = codes.get(stage, np.nan)
        assert (night.hypnogram.epoch, night.duration) == (30, 30 * len(expected))
        assert_array_equal(night.hypnogram.codes_at(30 * np.arange(len(expected))), expected)


def test_sleep_edf_annotations_equal_their_tables(data_dir):
    folder = data_dir / "sleep_edfx"
    table = pd.read_csv(folder / "recordings.csv", index_col="night")
    nights = read_cohort(folder, pattern="*.edf")
    assert len(nights) == 15
    for night in nights:
        row = table.loc[night.subject + night.visit]
        assert night.hypnogram == read_hypnogram(folder / "hypnograms_bids" / row.events_file)
        assert night.lights_off == row.lights_off_s


def test_sleep_edf_subject_sheets(data_dir):
    workbook = read_subject_sheet(data_dir / "sleep_edfx" / "ST-subjects.xls")
    assert workbook.equals(read_subject_sheet(data_dir / "sleep_edfx" / "ST-subjects.csv"))
    assert list(workbook.iloc[3]) == ["ST702", 1, 35, "F", "00:00:00", "temazepam"]


def test_boas_has_100_people_in_128_nights(data_dir):
    folder = data_dir / "boas"
    table = pd.read_csv(folder / "participants.tsv", sep="\t")
    files = f"{folder}/hypnograms/" + table.participant_id + "_task-Sleep_acq-psg_events.tsv"
    table = table.assign(subject=table.pid, hypnogram=files)
    nights = read_cohort(table, coding="boas", column="stage_hum")
    assert (len(nights), len({night.subject for night in nights})) == (128, 100)
    for night, path in zip(nights, files, strict=True):
        codes = pd.read_csv(path, sep="\t").stage_hum
        assert (night.hypnogram.epoch, night.hypnogram.start) == (30, 0)
        assert_array_equal(night.hypnogram.codes, codes.where(codes != 8))


def test_dreem_scorers_and_their_consensus(data_dir):
    firsts = sorted(data_dir.glob("dreem_dod/*/scorer_1/*.json"))
    assert len(firsts) == 80
    for first in firsts:
        paths = sorted(first.parents[1].glob(f"*/{first.name}"))
        votes = np.array([json.loads(path.read_text()) for path in paths])
        scorings = [read_hypnogram(path, "dreem") for path in paths]
        assert_array_equal([one.codes for one in scorings], np.where(votes < 0, np.nan, votes))
        median = np.median(votes, axis=0)
        clear = ((votes == median).sum(axis=0) >= 3) & (median >= 0)
        assert_array_equal(Hypnogram.consensus(scorings).codes[clear], median[clear])


def test_ucddb_signals_equal_mne(data_dir):
    nights = read_cohort(data_dir / "ucddb", coding="ucddb", scale=100)
    assert [len(night.hypnogram) for night in nights] == [822, 787]
    assert [night.hypnogram.stages.count("REM") for night in nights] == [19, 44]
    for night in nights:
        raw = mne.io.read_raw(data_dir / "ucddb" / f"{night.subject}.edf", verbose="error")
        assert_allclose(night.signals, 100 * raw.get_data(), atol=1e-9)
        with pytest.warns(UserWarning, match="scale"):
            assert_allclose(Recording.from_mne(raw).signals, raw.get_data())


def test_dreams_has_a_title_and_short_epochs(data_dir):
    paths = sorted(data_dir.glob("dreams_spindles/Hypnogram_*"))
    assert len(paths) == 6
    for path in paths:
        expected = np.array([3, 3, 2, 1, 4, 0])[np.loadtxt(path, int, skiprows=1)]
        assert_array_equal(read_hypnogram(path, "dreams", epoch=5).codes, expected)


def test_dynamo_has_changes_of_stage_off_the_start(data_dir):
    path = data_dir / "dynamo" / "segment_stages.csv"
    hypnogram, changes = read_hypnogram(path, "dynamo"), pd.read_csv(path)
    assert (hypnogram.start, hypnogram.epoch, len(hypnogram)) == (10.01, 30, 167)
    latest = np.searchsorted(changes.Time, 25 + 30 * np.arange(167)) - 1
    assert_array_equal(hypnogram.codes, np.array([-1, 3, 2, 1, 4, 0])[changes.Stage[latest]])
