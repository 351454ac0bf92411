"""What the artefact detector catches and rejects, and what both detectors do to the model.

Usage: python validation/artefacts.py DATA_FOLDER
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from _eeg import add_artefacts, caught, dreams, dynamo, ucddb

from skl_sleep.datasets import make_recordings
from skl_sleep.features import ARFeatures
from skl_sleep.metrics import stage_agreement
from skl_sleep.psm import ProbabilisticSleepModel


def rejected(night):
    return np.isnan(ARFeatures().transform([night]).data_matrix[0, :, 0])


def catch_rates(nights, size):
    spoiled = [add_artefacts(night, size, seed=1) for night in nights]
    hits = pd.concat([caught(events, rejected(night)) for night, events in spoiled])
    return hits.groupby("kind").mean().to_dict() | {"all": hits.mean()}


def rejected_shares(night):
    windows = ARFeatures(spindles=None).transform([night]).data_matrix[0]
    lost, stage = pd.Series(np.isnan(windows[:, 0])), windows[:, -1]
    groups = {"wake": stage == 0, "sleep": stage > 0, "N3": stage == 3}
    return {name: lost[group].mean() for name, group in groups.items()} | {
        "N3 windows": groups["N3"].sum()
    }


def kappa_on_blocks(nights, X):
    """Train on every other 10 minutes and test on the rest, both ways round."""
    kappas = []
    for parity in 0, 1:
        held_out = (X.grid_points[0] // 600 % 2 == parity)[:, None]
        train, test = (
            X.copy(data_matrix=np.where(hide, np.nan, X.data_matrix))
            for hide in (held_out, ~held_out)
        )
        predicted = ProbabilisticSleepModel().fit(train).hypnograms(test)
        kappas.append(stage_agreement([night.hypnogram for night in nights], predicted).kappa)
    return np.mean(kappas)


def leave_one_out(X):
    for i in range(len(X)):
        others = X[np.delete(np.arange(len(X)), i)]
        yield ProbabilisticSleepModel().fit(others).hypnograms(X[i])[0]


def kappa_per_person(nights, X):
    pairs = zip(nights, leave_one_out(X), strict=True)
    return np.mean([stage_agreement(night.hypnogram, found).kappa for night, found in pairs])


def kappa_pooled(nights, X):
    return stage_agreement([n.hypnogram for n in nights], list(leave_one_out(X))).kappa


def kappas(nights, measure):
    row = {}
    for name, artefacts, spindles in [
        ("neither", None, None),
        ("artefacts", "auto", None),
        ("spindles", None, "auto"),
        ("both", "auto", "auto"),
    ]:
        X = ARFeatures(artefacts=artefacts, spindles=spindles).fit_transform(nights)
        row[name] = measure(nights, X)
    return row


def show(title, rows):
    print(f"\n{title}\n{pd.DataFrame(rows).T.round(3).to_string()}")


def main(folder):
    whole = ucddb(folder)
    short = {f"dreams {n}": dreams(folder, n) for n in (1, 2, 4, 5, 8)} | {"dynamo": dynamo(folder)}
    simulated = make_recordings(4, 1, duration=4 * 3600, random_state=0)

    show("Share caught, by size in SD", {size: catch_rates(whole, size) for size in (3, 5, 8)})
    every_night = dict(zip(["ucddb018", "ucddb022"], whole, strict=True)) | short
    show("Share of windows rejected", {name: rejected_shares(n) for name, n in every_night.items()})
    show(
        "Kappa, by the detectors that are on",
        {
            "ucddb, alternate blocks": kappas(whole, kappa_on_blocks),
            "ucddb, other person": kappas(whole, kappa_per_person),
            "DREAMS and dynamo, each left out": kappas(list(short.values()), kappa_pooled),
            "simulated, each left out": kappas(simulated, kappa_pooled),
        },
    )


if __name__ == "__main__":
    main(Path(sys.argv[1]))
