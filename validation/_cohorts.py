"""Read the public cohorts of hypnograms, as docs/validation.md lays them out."""

import warnings

import pandas as pd

from skl_sleep import Hypnogram, Recording
from skl_sleep.curves import night_table
from skl_sleep.io import read_cohort, read_hypnogram


def read_public(folder):
    """Return the nights of a public cohort, and a table of its participants.

    `folder` is one cohort's folder. The folder above them gives all the cohorts that have ages.
    """
    for known_file, read in _READERS.items():
        if (folder / known_file).exists():
            return read(folder)
    raise ValueError(f"{folder} is none of the public cohorts of docs/validation.md.")


def _sleep_edf(folder):
    """Read the cassette and the telemetry study, whose codes for subjects and sexes differ."""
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


# Each cohort is recognised by a file or folder that it holds.
_READERS = {
    "hypnograms_bids": _sleep_edf,
    "hypnograms/sub-1_task-Sleep_acq-psg_events.tsv": _boas,
    "hypnograms/sub-tr030005_ses-training_task-sleep_events.tsv": _challenge,
    "dodh": _dreem,
    "challenge2018": _all_with_ages,
}
