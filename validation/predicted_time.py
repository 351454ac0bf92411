"""Measure how time that a smoother predicted moves multilevel components and templates.

python validation/predicted_time.py DATA

Complete nights are cut short or given gaps, smoothed, and compared with their complete selves.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from _cohorts import read_public
from wearable_nights import read as read_fitbit

from skl_sleep import FPCASmoother, MultilevelFPCA, SMTWRegistration, StageCurves
from skl_sleep.curves import describe_nights, drop_short_nights, night_table
from skl_sleep.datasets import make_multilevel_curves

DURATION, STEP = 7 * 3600, 180
N_DRAWS, N_COMPONENTS = 5, 3


def complete_nights(nights, states):
    """Return the nights that were observed for `DURATION`, and all lengths over their median."""
    X = drop_short_nights(StageCurves(states).transform(nights))
    lengths = describe_nights(X)["length"].to_numpy()
    inside = X.grid_points[0] < DURATION
    X = X.copy(data_matrix=X.data_matrix[:, inside], grid_points=X.grid_points[0][inside])
    return X[np.isnan(X.data_matrix).mean(axis=(1, 2)) < 0.01], lengths / np.median(lengths)


def losses(X, lengths, rng):
    """Mark the time that each night loses, in several ways."""
    time, size = np.linspace(0, 1, len(X.grid_points[0])), (len(X), 1)
    people = pd.factorize(night_table(X)["subject"])[0]
    ends = rng.choice(lengths, size)
    return {
        "ends as in the cohort": time > ends,
        "the same, by person": time > ends[people],
        "a gap of 30 minutes": np.abs(time - rng.uniform(0, 1, size)) < 900 / DURATION,
        "half lose up to 45%": time > rng.uniform(0.55, 1.45, size),
    }


def fit(smooth):
    return MultilevelFPCA(10_000).fit(smooth), SMTWRegistration().fit(smooth).template_


def compare(whole, model, template, true_model, true_template):
    """Give the changes from the true model and template: in percent, except those of the ICC.

    The first components are judged by how much of the true variance they hold.
    """
    changes = {}
    for level in ("between", "within"):
        variances, true_variances = (getattr(m, f"{level}_variance_") for m in (model, true_model))
        components, true_components = (
            getattr(m, f"{level}_components_").data_matrix for m in (model, true_model)
        )
        first = components[:N_COMPONENTS] / np.linalg.norm(components[0])
        overlaps = np.tensordot(first, true_components, ((1, 2), (1, 2)))
        held = (overlaps**2 @ (true_variances / np.sum(true_components**2, axis=(1, 2)))).sum()
        changes[level] = 100 * (variances.sum() / true_variances.sum() - 1)
        changes[f"in first {level}"] = 100 * (held / true_variances[:N_COMPONENTS].sum() - 1)
    shifts = model.icc_ - true_model.icc_
    changes |= {
        f"ICC {state}": shift for state, shift in zip(whole.coordinate_names, shifts, strict=True)
    }
    error = template.data_matrix - true_template.data_matrix
    spread = whole.data_matrix.std(axis=0)
    return changes | {"template": 100 * np.sqrt(np.mean(error**2) / np.mean(spread**2))}


def measure(X, lengths, smoother):
    rng, whole = np.random.default_rng(0), smoother.fit_transform(X)
    truth, rows = fit(whole), []
    people = night_table(X)["subject"].to_numpy()
    for _ in range(N_DRAWS):
        for case, lost in losses(X, lengths, rng).items():
            values = np.where(lost[:, :, None], np.nan, X.data_matrix)
            smooth = smoother.fit_transform(X.copy(data_matrix=values))
            rows.append(
                {"case": case, "lost": 100 * lost.mean()} | compare(whole, *fit(smooth), *truth)
            )
    table = pd.DataFrame(rows).groupby("case", sort=False).mean()
    # Half of the people differ from all by about as much as all differ from their population.
    halves = (rng.permutation(np.unique(people))[::2] for _ in range(2 * N_DRAWS))
    errors = pd.DataFrame(compare(whole, *fit(whole[np.isin(people, h)]), *truth) for h in halves)
    table.loc["sampling error"] = (errors**2).mean() ** 0.5
    print(f"{len(X)} nights of {len(set(people))} people, ICC {truth[0].icc_.round(2)}")
    print(table.round(3).to_string(), end="\n\n")


def main(data):
    smoother = FPCASmoother(step=STEP, duration=DURATION)
    X, lengths = complete_nights(read_public(data / "sleep_edfx")[0], ["W", "N2", "N3", "REM"])
    measure(X, lengths, smoother)
    measure(*complete_nights(read_fitbit(data / "fitbit2016"), ["W"]), smoother)
    simulated = make_multilevel_curves(100, 2, random_state=0).copy(coordinate_names=["x"])
    measure(simulated, lengths, FPCASmoother(duration=1.01))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
