"""Whether microstates are found again in other people, and what NightScaler does to the stages.

python validation/microstates.py DATA_FOLDER
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from _eeg import ucddb
from _powers import cassette_ages, sleep_edf_powers
from artefacts import show
from sklearn.model_selection import GroupKFold
from sklearn.pipeline import make_pipeline

from skl_sleep import ARFeatures, NightScaler, ProbabilisticSleepModel
from skl_sleep.curves import night_table, select_states
from skl_sleep.exceptions import MismatchWarning
from skl_sleep.features import stack_nights
from skl_sleep.psm import match_microstates

N_SPLITS = 5
STAGES = ["W", "N1", "N2", "N3", "REM"]


def unscored(X):
    return select_states(X, [name for name in X.coordinate_names if name != "stage"])


def only(X, kept):
    return X.copy(data_matrix=np.where(kept[..., None], X.data_matrix, np.nan))


def count_matches(halves, X, *, scaled=False, **options):
    """Fit every step on each half, and count the microstates that match at 0.8 over all of X."""
    models = [
        make_pipeline(*[NightScaler()] * scaled, ProbabilisticSleepModel(**options)).fit(half)
        for half in halves
    ]
    return int((match_microstates(*models, X)["correlation"] >= 0.8).sum())


def halves_of_people(X, **options):
    people, counts = pd.factorize(night_table(X)["subject"])[0], []
    for seed in range(N_SPLITS):
        first = (np.random.default_rng(seed).permutation(people.max() + 1) % 2 == 0)[people]
        counts.append(count_matches([X[first], X[~first]], X, random_state=seed, **options))
    return f"{np.mean(counts):.1f} ({min(counts)} to {max(counts)})"


def repeatability(folder):
    powers, eeg = sleep_edf_powers(folder), ARFeatures().fit_transform(ucddb(folder))
    noise = np.random.default_rng(0).normal(size=powers.data_matrix.shape)
    rows = {}
    for name, prepare in {"scored": lambda X: X, "unscored": unscored}.items():
        X, ar = prepare(powers), prepare(eeg)
        blocks = [only(ar, ar.grid_points[0] // 600 % 2 == parity) for parity in (0, 1)]
        for method in "anchored", "em":
            options = {"method": method, "random_state": 0}
            rows[name, method] = {
                "scaled powers": halves_of_people(X, scaled=True, method=method),
                "ucddb, alternate blocks": count_matches(blocks, ar, **options),
                "ucddb, two people": count_matches([ar[0], ar[1]], ar, **options),
            }
        rows[name, "anchored"]["unscaled powers"] = halves_of_people(X)
    show("Microstates of 20 that match between two halves", rows)
    nothing = stack_nights(noise[:, :, :10], 30, names=powers.sample_names)
    print("The same in white noise:", halves_of_people(nothing))
    first, second = (ProbabilisticSleepModel(random_state=seed).fit(powers) for seed in (0, 1))
    print("Another seed gives the same means:", np.array_equal(first.means_, second.means_))


def mix_of_stages(folder):
    """Stage new people's nights, whole and without a stage, in five folds."""
    X = sleep_edf_powers(folder)
    codes, ages = X.data_matrix[:, :, -1], cassette_ages(folder, X)
    parts = {
        "whole": codes >= 0,
        "wake cut out": codes > 0,
        "N3 cut out": (codes >= 0) & (codes != 3),
    }
    counts = (codes[:, :, None] == np.arange(5)).sum(axis=1)
    shares = {"scorer": counts / counts.sum(axis=1, keepdims=True)}
    curves = {name: np.empty((*codes.shape, 5)) for name in ("unscaled", *parts)}
    for train, test in GroupKFold(5).split(ages, groups=night_table(X)["subject"]):
        model = ProbabilisticSleepModel(origin="start", allow_misfits=True)
        curves["unscaled"][test] = model.fit(X[train]).transform(X[test]).data_matrix
        steps = make_pipeline(NightScaler(), model).fit(X[train])
        for name, kept in parts.items():
            curves[name][test] = steps.transform(only(X[test], kept[test])).data_matrix
    for name, kept in list(parts.items())[1:]:
        changed = curves[name].argmax(axis=2) != curves["whole"].argmax(axis=2)
        print(f"{name}: {changed[kept & (codes > 0)].mean():.1%} of the sleep changes stage")
    shares["unscaled"] = np.nanmean(curves["unscaled"], axis=1)
    shares["NightScaler"] = np.nanmean(curves["whole"], axis=1)
    effects = {
        name: dict(zip(STAGES, (1000 * np.polyfit(ages, table, 1)[0]).round(1), strict=True))
        for name, table in shares.items()
    }
    show("Percentage points of the night per decade of age", effects)


def little_n2(folder):
    """Count the stages that scaling gets wrong in parts of nights, by the N2 that a part holds."""
    X = sleep_edf_powers(folder)
    model = ProbabilisticSleepModel(origin="start", allow_misfits=True)
    steps, X = make_pipeline(NightScaler(), model).fit(X[:57]), X[57:]
    codes, hours = X.data_matrix[:, :, -1], X.grid_points[0] / 3600
    parts = [(hours >= t) & (hours < t + n) for t in (0, 0.5, 3.5) for n in (1, 2, 3)]
    parts += [(codes <= 1) | ((codes == 2).cumsum(axis=1) <= 2 * n) for n in (0, 5, 15, 25, 45)]
    is_wrong, tables = steps.transform(X).data_matrix.argmax(axis=2) != codes, []
    for kept in (part & (codes >= 0) for part in parts):
        found = steps.transform(only(X, kept)).data_matrix.argmax(axis=2)
        added = np.mean(1.0 * (found != codes) - is_wrong, axis=1, where=kept)
        minutes = ((codes == 2) & kept).sum(axis=1) / 2
        tables.append(pd.DataFrame({"N2": minutes, "added": added, "over 0.2": added > 0.2}))
    table = pd.concat(tables)
    classes = pd.cut(table.pop("N2"), [0, 10, 30, 60, np.inf], right=False)
    print("\nErrors beyond those in the whole night, by minutes of N2")
    print(table.groupby(classes, observed=True).mean().round(2))


if __name__ == "__main__":
    warnings.simplefilter("ignore", MismatchWarning)  # of the nights that are cut short on purpose
    mix_of_stages(Path(sys.argv[1]))
    little_n2(Path(sys.argv[1]))
    repeatability(Path(sys.argv[1]))
