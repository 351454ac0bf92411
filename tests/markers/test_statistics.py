import json

import numpy as np
import pandas as pd
import pytest
import yasa

from skl_sleep.io import Hypnogram, Recording
from skl_sleep.markers import sleep_statistics

AASM = dict(enumerate(["W", "N1", "N2", "N3", "REM"]))


def real_hypnograms(folder):
    """Yield the stages and the epoch length of every hypnogram, read without the library."""
    for path in folder.glob("sleep_edfx/hypnograms_bids/*.tsv"):
        runs = pd.read_csv(path, sep="\t")
        stages = runs["trial_type"].map({"Wake": "W"} | {s: s for s in AASM.values()})
        yield stages.repeat(runs["duration"] // 30), 30
    for path in folder.glob("boas/hypnograms/*.tsv"):
        yield pd.read_csv(path, sep="\t")["stage_hum"].map(AASM), 30
    for path in folder.glob("dreem_dod/*/*/*.json"):
        yield pd.Series(json.loads(path.read_text())).map(AASM), 30
    for path in folder.glob("ucddb/*_stage.txt"):
        yield (
            pd.Series(np.loadtxt(path)).map(dict(enumerate(["W", "REM", "N1", "N2", "N3", "N3"]))),
            30,
        )
    inverted = dict(enumerate(["N3", "N3", "N2", "N1", "REM", "W"]))
    for path in folder.glob("dreams_spindles/Hypnogram*"):
        yield pd.Series(np.loadtxt(path, skiprows=1)).map(inverted), 5
    runs = pd.read_csv(folder / "dynamo" / "segment_stages.csv")
    yield (
        runs["Stage"].map(inverted)[:-1].repeat(np.round(np.diff(runs["Time"]) / 30).astype(int)),
        30,
    )


def test_statistics_equal_yasa_on_all_real_hypnograms(data_dir):
    nights, rows = [], []
    for stages, epoch in real_hypnograms(data_dir):
        hypnogram = Hypnogram(stages, epoch=epoch)
        nights.append(Recording(hypnogram=hypnogram, lights_off=0, lights_on=hypnogram.duration))
        rows.append(yasa.Hypnogram(list(stages.fillna("UNS")), freq=f"{epoch}s").sleep_statistics())
    assert len(nights) == 159 + 128 + 400 + 2 + 6 + 1
    theirs = pd.DataFrame(rows).rename(columns={"WAKE": "W", "UNS": "unscored"})
    theirs["unscored"] = theirs["unscored"].fillna(0)
    theirs["REM_latency"] = theirs.pop("Lat_REM") - theirs["SOL"]
    ours = sleep_statistics(nights).reset_index()[theirs.columns]
    # YASA misses an awakening that follows an unscored epoch, and rounds to four decimals.
    for table in (ours, theirs):
        table["SFI"] = table["SFI"].where(theirs["unscored"] == 0)
    # YASA also gives a number where much unscored time leaves the value open.
    left_open = ours.isna().mul(theirs["unscored"] > 5, axis=0)
    assert (theirs["unscored"] == 0).sum() > 150
    np.testing.assert_allclose(ours, theirs.mask(left_open), atol=1e-4, rtol=0)


def test_what_yasa_lacks_equals_values_worked_by_hand():
    runs = [("W", 4), ("N1", 1), ("N2", 5), ("REM", 2), ("?", 1), ("W", 28), ("REM", 2)]
    runs += [("N2", 30), ("REM", 1), ("W", 1), ("N2", 1), ("W", 3)]
    row = sleep_statistics(Hypnogram([stage for stage, n in runs for _ in range(n)])).iloc[0]
    expected = {"N1_latency": 0, "N2_latency": 0.5, "N3_latency": np.nan, "REM_latency": 3}
    expected |= {"awakenings": 2, "stage_changes": 10, "REM_periods": 2, "SFI": 3 / (21 / 60)}
    assert row[list(expected)].to_dict() == pytest.approx(expected, nan_ok=True)


def test_the_night_runs_from_lights_off_to_lights_on():
    hypnogram = Hypnogram(["N2", "W", "W", "N2", "N2", "REM"], start=60)
    night = Recording(hypnogram=hypnogram, lights_off=105, lights_on=195, subject="a", visit=1)
    row = sleep_statistics([night]).loc["sub-a_ses-1"]
    assert row[["TIB", "SOL", "TST", "REM"]].tolist() == [1.5, 0.75, 0.75, 0]


def test_a_night_without_sleep_has_no_latencies():
    row = sleep_statistics(Hypnogram(["W"] * 4)).iloc[0]
    assert len(row) == 26
    assert row[["TST", "SPT", "SE", "awakenings", "REM_periods"]].tolist() == [0] * 5
    assert row[["SOL", "REM_latency", "WASO", "SME", "%N2", "SFI"]].isna().all()


@pytest.mark.parametrize(
    ("night", "message"),
    [
        (Recording(np.zeros(3000), sfreq=100, subject="a"), "'sub-a_run-1' has no hypnogram"),
        (Hypnogram(["?", "?"]), "no scored epoch"),
    ],
)
def test_unscored_nights_are_refused(night, message):
    with pytest.raises(ValueError, match=message):
        sleep_statistics([night])
