"""The classic statistics on real nights: how many are NaN, and how programs agree with people.

python validation/classic_statistics.py DATA [unknown] [programs] [stage_sets]
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import yasa
from _cohorts import read_public
from _eeg import ucddb
from _powers import STAGE_NAMES, sleep_edf_powers
from sklearn.model_selection import GroupKFold

from skl_sleep import AutoScorer, Hypnogram, ProbabilisticSleepModel, Recording
from skl_sleep.curves import night_table
from skl_sleep.io import read_hypnogram
from skl_sleep.markers import sleep_statistics

SHOWN = ["SOL", "SPT", "WASO", "SME", "TST", "REM_latency", "awakenings"]


def unknown(folder):
    for cohort in "challenge2018", "sleep_edfx", "boas", "dreem_dod":
        table = sleep_statistics(read_public(folder / cohort)[0])
        missing = table[["TIB", "SE", "SOL", "TST", "WASO", "REM_latency"]].isna().sum().to_dict()
        print(f"{cohort}, {len(table)} nights, {(table['REM'] == 0).sum()} without REM: {missing}")


def compare(title, by_people, by_program):
    """Print the errors of a second scoring, if it is marked as a program's and if it is not."""
    truth = sleep_statistics(by_people)[SHOWN].reset_index(drop=True)
    rows = {"the first scoring's median": truth.median()}
    rows["error of that median"] = (truth - truth.median()).abs().median()
    for name, is_marked in ("unmarked", False), ("model-labelled", True):
        nights = [Hypnogram(one.stages, model_labelled=is_marked) for one in by_program]
        found = sleep_statistics(nights)[SHOWN].reset_index(drop=True)
        errors = (found - truth).abs()
        rows[f"{name}: median"] = found.median()
        rows[f"{name}: median error"] = errors.median()
        rows[f"{name}: % over 30"] = 100 * (errors > 30).sum() / errors.count()
        rows[f"{name}: nights"] = errors.count()
    print(f"\n{title}\n{pd.DataFrame(rows).T.round(1).to_string()}")


def held_out_hypnograms(X):
    found = {}
    for train, test in GroupKFold(5).split(np.arange(len(X)), groups=night_table(X)["subject"]):
        model = ProbabilisticSleepModel(random_state=0).fit(X[train])
        found |= dict(zip(test, model.hypnograms(X[test]), strict=True))
    codes = np.nan_to_num(X.data_matrix[:, :, -1], nan=-1).astype(int)
    scored = [Hypnogram(STAGE_NAMES[codes[i, : len(one)]]) for i, one in found.items()]
    return scored, list(found.values())


def programs(folder):
    compare("The model, cassette nights", *held_out_hypnograms(sleep_edf_powers(folder)))
    telemetry = sleep_edf_powers(folder, "wavelet_powers", "ST")
    compare("The model, telemetry nights", *held_out_hypnograms(telemetry))
    paths = sorted(folder.glob("boas/hypnograms/*.tsv"))
    columns = (
        [read_hypnogram(path, column=column, coding="boas") for path in paths]
        for column in ("stage_hum", "stage_ai")
    )
    compare("Bitbrain's stager", *columns)
    scorers = (
        [read_hypnogram(path, coding="dreem") for path in sorted(folder.glob(pattern))]
        for pattern in ("dreem_dod/*/scorer_1/*.json", "dreem_dod/*/scorer_2/*.json")
    )
    compare("A second person, Dreem", *scorers)
    nights = ucddb(folder)
    taught = AutoScorer().transform([night.replace(hypnogram=None) for night in nights])
    print(f"\nThe scorer, then AutoScorer\n{sleep_statistics([*nights, *taught])[SHOWN].round(1)}")


def stage_sets(folder):
    """Compare with YASA, which merges the stages itself. Unscored ends are cut off for both."""
    cohorts = "challenge2018", "sleep_edfx", "boas", "dreem_dod"
    scorings = [x.hypnogram for name in cohorts for x in read_public(folder / name)[0]]
    for i, scoring in enumerate(scorings):
        first, last = np.flatnonzero(scoring.codes >= 0)[[0, -1]]
        scorings[i] = Hypnogram(scoring.stages[first : last + 1])
    for n_stages in 4, 3, 2:
        merged = [Recording(hypnogram=scoring.merge_stages(n_stages)) for scoring in scorings]
        ours = sleep_statistics([x.replace(lights_off=0, lights_on=x.duration) for x in merged])
        ours = ours.assign(WAKE=ours["W"], Lat_REM=ours["SOL"] + ours.get("REM_latency", np.nan))
        theirs = pd.DataFrame(
            yasa.Hypnogram([stage or "UNS" for stage in scoring.stages])
            .consolidate_stages(n_stages)
            .sleep_statistics()
            for scoring in scorings
        ).drop(columns="UNS")
        ours = ours[theirs.columns].reset_index(drop=True)
        equal = np.isclose(ours, theirs, rtol=0, atol=1e-4, equal_nan=True)
        has_gaps = np.array([None in scoring.stages for scoring in scorings])
        print(f"\n{n_stages} stages, {ours.shape[1]} statistics")
        for kind, rows in ("without", ~has_gaps), ("with", has_gaps):
            withheld = ours.isna()[rows] & ~equal[rows]
            differ = (~equal[rows] & ~withheld).sum().loc[lambda counts: counts > 0].to_dict()
            print(
                f"{rows.sum()} nights {kind} gaps: {equal[rows].all(axis=1).sum()} are equal, and "
                f"{withheld.any(axis=1).sum()} have NaN. Other values: {differ}"
            )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for part in unknown, programs, stage_sets:
        if part.__name__ in sys.argv[2:] or not sys.argv[2:]:
            part(Path(sys.argv[1]))
