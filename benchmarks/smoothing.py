"""Time the smoothers and MultilevelFPCA on a few hundred simulated nights.

    python benchmarks/smoothing.py [number of nights]

No other package fits these models, so the peers are their textbook forms in numpy and scipy.
"""

import sys
import time
import tracemalloc

import numpy as np
from _timing import best_time, report
from scipy.linalg import cho_factor, cho_solve, eigh, toeplitz
from scipy.signal import lfilter
from skfda import FDataGrid

from skl_sleep.multilevel import MultilevelFPCA
from skl_sleep.smoothing import FPCASmoother, PositiveSplineSmoother


def posteriors(n_nights):
    """Simulate 20 microstates in 3 s windows for up to 8 h, each night with holes of its own."""
    rng, values = np.random.default_rng(0), np.empty((n_nights, 9600, 20), dtype=np.float32)
    for night in values:
        slow = lfilter([0.3], [1, -0.98], rng.normal(size=(960, 20)), axis=0).repeat(10, axis=0)
        night[:] = np.exp(slow + rng.standard_normal(night.shape, dtype=np.float32))
        night /= night.sum(axis=1, keepdims=True)
        night[rng.random(9600) < 0.05] = night[rng.integers(8500, 11000) :] = np.nan
        for start in rng.integers(9600, size=5):
            night[start : start + rng.integers(200)] = np.nan
    names = [f"sub-{i // 2}_ses-{i % 2 + 1}" for i in range(n_nights)]
    return FDataGrid(values, 3.0 * np.arange(9600), sample_names=names)


def dense_smooth(smoother, X):
    """Krige each night with the fitted covariance, by factorising it at the observed points."""
    windows = X.data_matrix.reshape(len(X), 960, 10, 20).astype(float)
    binned, smooth = np.ma.masked_invalid(windows).mean(axis=2), np.empty((len(X), 960, 20))
    for state, model in enumerate(smoother._models):
        basis, noise = model.splines.matrix, model.noise
        covariance = basis @ np.linalg.solve(model.precision, basis.T)
        covariance += np.outer(noise.sd, noise.sd) * toeplitz(noise.correlation ** np.arange(960))
        for night, curve in enumerate(binned[:, :, state] - model.mean):
            seen = ~np.ma.getmaskarray(curve)
            factor = cho_factor(covariance[np.ix_(seen, seen)], check_finite=False)
            filled = covariance[:, seen] @ cho_solve(factor, curve.compressed())
            scores = model.components @ (filled * model.weights)
            smooth[night, :, state] = model.mean + scores @ model.components
    return summing_to_one(smooth.clip(0, 1))


def summing_to_one(states):
    """Take any excess over 1 from all states equally, and then divide the states by their sum."""
    largest_first = -np.sort(-states, axis=-1)
    excess = (largest_first.cumsum(axis=-1) - 1) / np.arange(1, states.shape[-1] + 1)
    lowered = (states - excess.max(axis=-1, keepdims=True).clip(min=0)).clip(min=0)
    return lowered / lowered.sum(axis=-1, keepdims=True)


def dense_multilevel(X):
    """Find the five largest variances of each level from its full covariance."""
    weights = np.trapezoid(np.eye(960), dx=30.0)
    root, last = np.tile(np.sqrt(weights), X.dim_codomain), X.dim_codomain * 960 - 1
    return [
        eigh(root[:, None] * level * root, subset_by_index=(last - 4, last))[0][::-1]
        for level in MultilevelFPCA().covariances(X)
    ]


def compare_with_dense(X):
    smoother, few = FPCASmoother(duration=8 * 3600).fit(X), X[:32]
    peer, expected = best_time(lambda: dense_smooth(smoother, few), repeats=1)
    ours, smooth = best_time(lambda: smoother.transform(few))
    on_two, _ = best_time(lambda: smoother.set_params(n_jobs=2).transform(few))
    np.testing.assert_allclose(smooth.data_matrix, expected, atol=1e-8)
    report("FPCASmoother.transform, 32 nights", {"dense kriging": peer}, ours, on_two)

    three = smoother.transform(X).coordinates[:3]
    peer, expected = best_time(lambda: dense_multilevel(three), repeats=1)
    ours, model = best_time(lambda: MultilevelFPCA(5).fit(three))
    np.testing.assert_allclose([model.between_variance_, model.within_variance_], expected, 1e-4)
    print(f"MultilevelFPCA.fit, {len(X)} nights of 3 states")
    print(f"  {ours * 1e3:,.1f} ms; full covariances take {peer / ours:.1f} times as long")


def time_step(step, X):
    start = time.perf_counter()
    step.fit_transform(X)
    seconds = time.perf_counter() - start
    tracemalloc.start()  # in a run of its own, since tracing is slow
    result, peak = step.fit_transform(X), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    print(f"  {step!r:<34}{seconds:>9.2f} s {peak / 1e6:>9,.0f} MB at the peak, with the result")
    return result


if __name__ == "__main__":
    nights = posteriors(int(sys.argv[1]) if len(sys.argv) > 1 else 292)
    compare_with_dense(nights[:292])
    print(f"fit_transform, {len(nights)} nights, {nights.data_matrix.nbytes / 1e6:,.0f} MB")
    for n_jobs in (None, 2):
        time_step(PositiveSplineSmoother(n_jobs=n_jobs), nights)
        curves = time_step(FPCASmoother(n_jobs=n_jobs), nights)
    time_step(MultilevelFPCA(), curves)
