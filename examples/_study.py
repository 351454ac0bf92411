"""What the study examples share: their command line, their cohorts and their printing."""

import argparse
import warnings
from pathlib import Path

import pandas as pd

from skl_sleep import ARFeatures, Hypnogram, ProbabilisticSleepModel, Recording, StageCurves
from skl_sleep.curves import drop_short_nights, night_table
from skl_sleep.datasets import make_recordings
from skl_sleep.io import read_cohort, read_hypnogram


def command_line(description):
    """Start a parser with the arguments that choose a cohort."""
    parser = argparse.ArgumentParser(description=description.partition("\n")[0])
    parser.add_argument("study", nargs="?", type=Path, help="a folder, or a table of nights")
    parser.add_argument("--participants", type=Path, help="a table with a row per subject or night")
    parser.add_argument("--coding", help="the preset that names integer stage codes, such as aasm")
    parser.add_argument("--channel", help="the EEG channel, such as C3")
    parser.add_argument("--only", metavar="COLUMN=VALUE", help="keep the nights with this value")
    parser.add_argument("--figure", help="where to save a figure of the result")
    return parser


def load(arguments, *, needs=(), **simulation):
    """Return the nights and a table with a row for each: the user's study, or a simulated one."""
    if arguments.study is None:
        print("The cohort is simulated.")
        nights, people = make_recordings(return_participants=True, random_state=0, **simulation)
    elif public := read_public(arguments.study):
        nights, people = public
    else:
        nights, people = read_cohort(arguments.study, coding=arguments.coding), None
    table = night_table(nights, arguments.participants or people)
    column, _, value = (arguments.only or "").partition("=")
    if absent := [name for name in (*needs, column) if name and name not in table]:
        raise SystemExit(f"This needs --participants with {absent}; the columns are {list(table)}.")
    if column:
        kept = table[column].astype(str) == value
        nights, table = (
            [night for night, keep in zip(nights, kept, strict=True) if keep],
            table[kept],
        )
    print(f"{len(nights)} nights of {table['subject'].nunique()} subjects.")
    return nights, table


def without_short_nights(nights, table, duration="auto"):
    """Leave the nights that a smoother would mostly predict out of both the list and the table."""
    nights, kept = drop_short_nights(nights, duration=duration, return_mask=True)
    if not kept.all():
        print(f"Left out as too short to smooth: {', '.join(table.index[~kept])}.")
    return nights, table[kept]


def read_public(folder):
    """Return the nights and participants of a public cohort, or None for any other folder."""
    return next((read(folder) for mark, read in _PUBLIC.items() if (folder / mark).exists()), None)


def curve_steps(nights, channel, *, origin="onset", **model):
    """List the steps from nights to curves: the sleep model, or without EEG the hypnograms."""
    if not all(night.channels for night in nights):
        return [StageCurves(origin=origin)]
    return [ARFeatures(channel), ProbabilisticSleepModel(origin=origin, random_state=0, **model)]


def show(title, table, *, index=False):
    print(f"\n{title}\n{table.to_string(index=index, float_format='{:.3g}'.format)}")


def in_hours(stretches):
    return ", ".join(f"{start / 3600:.3g}-{stop / 3600:.3g}" for start, stop in stretches)


def _sleep_edf(folder):
    """Read the cassette and the telemetry study, which number their subjects and sexes apart."""
    files = pd.read_csv(folder / "recordings.csv")
    files = files.assign(subject=files["night"].str[:5], visit=files["night"].str[5].astype(int))
    cassette = pd.read_csv(folder / "SC-subjects.csv").rename(columns={"night": "visit"})
    cassette["subject"] = cassette["subject"].map("SC4{:02}".format)
    telemetry = pd.read_csv(folder / "ST-subjects.csv")
    telemetry["subject"] = telemetry["subject"].map("ST7{:02}".format)
    telemetry["sex"] = telemetry["sex (M=1)"].map({1: "M", 2: "F"})
    people = pd.concat(
        [
            cassette.assign(study="cassette", sex=cassette["sex (F=1)"].map({1: "F", 2: "M"})),
            *(
                telemetry.assign(study="telemetry", drug=drug, visit=telemetry[f"{drug}_night"])
                for drug in ("placebo", "temazepam")
            ),
        ]
    )
    files["hypnogram"] = [folder / "hypnograms_bids" / name for name in files["events_file"]]
    # No cassette night has a lights-on mark, so each ends with its main sleep.
    warnings.filterwarnings("ignore", message=".*cut to its main sleep")
    nights = read_cohort(files[["hypnogram", "subject", "visit", "lights_off_s"]])
    return nights, people[["subject", "visit", "study", "age", "sex", "drug"]]


def _boas(folder):
    """Read the Bitbrain nights, where ``participant_id`` is a night and ``pid`` the person."""
    people = pd.read_csv(folder / "participants.tsv", sep="\t").rename(columns={"pid": "subject"})
    files = [
        folder / "hypnograms" / f"{night}_task-Sleep_acq-psg_events.tsv"
        for night in people.pop("participant_id")
    ]
    nights = read_cohort(
        people[["subject"]].assign(hypnogram=files), column="stage_hum", coding="boas"
    )
    return nights, people.set_index(night_table(nights).index)


def _challenge(folder):
    """Read the patients of the 2018 Challenge. Apnoea is an index of 15 events an hour or more."""
    people = pd.read_csv(folder / "participants.tsv", sep="\t")
    return read_cohort(folder / "hypnograms"), people.assign(apnoea=people["ahi"] >= 15)


def _dreem(folder):
    """Read the healthy sleepers and the patients with apnoea, by the consensus of five scorers."""
    nights, groups = [], {}
    for group, name in {"control": "dodh", "apnoea": "dodo"}.items():
        for first in sorted((folder / name / "scorer_1").glob("*.json")):
            files = sorted((folder / name).glob(f"scorer_*/{first.name}"))
            scoring = Hypnogram.consensus([read_hypnogram(file, coding="dreem") for file in files])
            nights.append(Recording(hypnogram=scoring, subject=first.stem))
            groups[first.stem] = group
    return nights, pd.DataFrame({"subject": list(groups), "group": list(groups.values())})


def _all_with_ages(folder):
    """Read the cohorts that have ages as one study, without the nights on temazepam."""
    nights, tables = [], []
    for name in ("sleep_edfx", "boas", "challenge2018"):
        own, people = read_public(folder / name)
        table = night_table(own, people)
        kept = table.reindex(columns=["drug"])["drug"] != "temazepam"
        nights += [night for night, keep in zip(own, kept, strict=True) if keep]
        tables.append(table.assign(cohort=table.get("study", name))[kept])
    return nights, pd.concat(tables)[["cohort", "age", "sex"]]


# The public cohorts of docs/studies.md, each known by a file or folder that it holds.
_PUBLIC = {
    "hypnograms_bids": _sleep_edf,
    "hypnograms/sub-1_task-Sleep_acq-psg_events.tsv": _boas,
    "hypnograms/sub-tr030005_ses-training_task-sleep_events.tsv": _challenge,
    "dodh": _dreem,
    "challenge2018": _all_with_ages,
}
