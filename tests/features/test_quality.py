import edfio
import numpy as np
import pandas as pd
import pytest

from skl_sleep.exceptions import InputError
from skl_sleep.features import ARFeatures, quality_summary
from skl_sleep.io import Hypnogram, Recording, read_recording


def test_a_row_for_every_night_however_poor(make_eeg):
    signals = np.array([make_eeg(seed=1), make_eeg()])
    signals[1, 60 * 128 : 87 * 128] = 0
    scoring = Hypnogram(["W", "N1", "?", "?", "?"] + ["N2"] * 7)
    nights = [
        Recording(signals, 128, ["EOG", "EEG C3-A2"], scoring, lights_off=30, subject=1, visit=1),
        scoring,
        Recording(make_eeg(rate=64), 64),
        Recording(make_eeg(2), 128),
    ]
    summary = quality_summary(nights)
    assert summary.index[0] == "sub-1_ses-1"
    assert summary.iloc[0].to_dict() == {
        "start": 30,
        "duration": 270,
        "channels": "EEG C3-A2",
        "sfreq": 128,
        "unscored_share": 1 / 3,
        "rejected_share": 0.1,
        "absent_stages": "W, N3, REM",
        "mismatch": 60,
        "problems": "the scoring runs 60 s past the end of the signals",
    }
    np.testing.assert_array_equal(summary["unscored_share"][1:], [0.25, 1, 1])
    np.testing.assert_array_equal(summary["rejected_share"][1:], [np.nan, 0, np.nan])
    assert "recorded at 64 Hz" in summary["problems"].iloc[2]
    assert "shorter than one window" in summary["problems"].iloc[3]
    pd.testing.assert_frame_equal(quality_summary(nights, n_jobs=2), summary)


def test_problems_hold_neither_advice_nor_folders(tmp_path, make_eeg):
    signal = edfio.EdfSignal(make_eeg(), 128, label="C3", physical_dimension="uV")
    edfio.Edf([signal]).write(path := tmp_path / "night.edf")
    night = read_recording(path)
    with pytest.raises(InputError, match="'O1'") as caught:
        ARFeatures("O1").fit([night])
    assert quality_summary([night], channels="O1")["problems"].tolist() == [caught.value.problem]
    path.unlink()
    (problem,) = quality_summary([night])["problems"]
    assert problem.startswith("night.edf: ")
    assert tmp_path.name not in problem
