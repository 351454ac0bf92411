"""Time regress_curves beside the same resampling with statsmodels at each time, in CPU time.

    python benchmarks/regression.py

The nights are simulated, with a correlation between a subject's two. statsmodels gets the easier
job: least squares without a random intercept, for all states of a 5-minute bin at once, for as long
as half of the nights last. It is timed on a few resamples, and is spared the binning and the bands.
"""

import time
from timeit import repeat

import numpy as np
import pandas as pd
from formulaic import model_matrix
from skfda import FDataGrid
from statsmodels.api import OLS
from threadpoolctl import threadpool_limits

from skl_sleep.stats import regress_curves

N_NIGHTS, N_STATES, N_RESAMPLES, N_TIMED = 500, 20, 2000, 5
FORMULA = "group + age + sex"


def study():
    """Simulate two nights per subject, of 6 to 9 h in epochs of 30 s."""
    rng, subject = np.random.default_rng(0), np.arange(N_NIGHTS) // 2
    names = [f"sub-{s}_ses-{night % 2 + 1}" for night, s in enumerate(subject)]
    age = rng.uniform(20, 80, N_NIGHTS)[subject]
    table = pd.DataFrame({"group": subject % 3 == 0, "age": age, "sex": subject % 2}, names)
    values = rng.dirichlet(np.ones(N_STATES), (N_NIGHTS, 1080))
    values += rng.normal(size=(N_NIGHTS, 1, N_STATES))[subject] * np.linspace(0, 0.004, N_STATES)
    values[np.arange(1080) >= 10 * rng.integers(72, 109, (N_NIGHTS, 1))] = np.nan
    return FDataGrid(values, 30.0 * np.arange(1080), sample_names=names), table, subject


def reduced_fits(binned, design, term):
    """Fit each bin without one term. Returns its observed nights, fitted values and residuals."""
    fits = []
    for values in binned:
        seen = ~np.isnan(values[:, 0])
        fit = OLS(values[seen], np.delete(design[seen], term, axis=1)).fit()
        fits.append((seen, fit.fittedvalues, fit.resid))
    return fits


def explained(fits, design, term, signs):
    """Refit each bin with the residuals' signs flipped, and sum the term's squares over time."""
    squares = 0
    for seen, fitted, residuals in fits:
        fit = OLS(fitted + signs[seen, None] * residuals, design[seen]).fit()
        squares += fit.params[term] ** 2 / fit.normalized_cov_params[term, term]
    return squares


def cpu_time(job):
    return min(repeat(job, timer=time.process_time, number=1, repeat=3))


def main():
    X, table, subject = study()
    options = {"n_resamples": N_RESAMPLES, "return_bands": True, "random_state": 0}
    ours = cpu_time(lambda: regress_curves(X, FORMULA, table, **options))

    design = model_matrix(FORMULA, table).to_numpy(float)
    binned = X.data_matrix.reshape(N_NIGHTS, -1, 10, N_STATES).mean(axis=2).swapaxes(0, 1)
    binned = binned[np.isnan(binned[:, :, 0]).mean(axis=1) <= 0.5]
    n_bins = len(binned)
    signs, peer = np.random.default_rng(0).choice([-1, 1], (N_TIMED, N_NIGHTS))[:, subject], 0
    for term in range(1, design.shape[1]):
        fits = reduced_fits(binned, design, term)
        start = time.process_time()
        for flips in signs:
            explained(fits, design, term, flips)
        peer += (time.process_time() - start) * N_RESAMPLES / N_TIMED
    print(f"{N_NIGHTS} nights, {N_STATES} states, {n_bins} bins, 3 terms, {N_RESAMPLES} resamples")
    print(f"  skl_sleep {ours:.2f} s; statsmodels {peer:.0f} s, {peer / ours:.0f} times as long")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
