"""A Markov chain over the microstates: forward-backward, and the fit of its transitions."""

import math

import numpy as np

from .._compute.compiling import kernel
from .._compute.parallel import map_tasks
from .._utils.types import Floats, Ints

_PRIOR_COUNT = 1e-3  # transitions added to each row, so that none is impossible in a new night


def evidence(posteriors: Floats, rows: Ints, weights: Floats) -> Floats:
    """Turn the posteriors of a night's observed `rows` into ``p(window | microstate) / p(window)``.

    A window that is not observed favours no microstate, so the chain runs on through a gap.
    """
    ratios = np.ones((rows.max(initial=0) + 1, len(weights)))
    ratios[rows] = posteriors / weights
    return ratios


def smooth(ratios: Floats, weights: Floats, transitions: Floats) -> tuple[Floats, Floats, Floats]:
    """Run the chain over one night's :func:`evidence`, starting from the weights.

    Returns the posteriors given the whole night, the expected number of each transition, and
    each window's gain in log-likelihood over independent windows.
    """
    posteriors, pairs = np.zeros(ratios.shape), np.zeros(transitions.shape)
    posteriors[0] = weights
    gains = np.empty(len(ratios))
    _forward(ratios, np.array(transitions, order="C"), posteriors, gains)
    room = np.ones((2, len(weights)))
    _backward(ratios, np.array(transitions.T, order="C"), room, posteriors, pairs)
    return posteriors, pairs.T * transitions, gains


def chain_step(
    transitions: Floats, nights: list[Floats], *, weights: Floats, n_jobs: int | None
) -> tuple[Floats, float]:
    """Make one EM iteration. Return the new transitions, and the old ones' gain per window."""
    results = map_tasks(
        lambda night: smooth(night, weights, transitions)[1:], nights, n_jobs=n_jobs
    )
    counts, gains = zip(*results, strict=True)
    total = sum(counts) + _PRIOR_COUNT * weights
    return total / total.sum(axis=1, keepdims=True), float(np.concatenate(gains).mean())


@kernel("contract", "reassoc")
def _forward(ratios: Floats, transitions: Floats, filtered: Floats, gains: Floats) -> None:
    """Fill `filtered`, which comes as the start and then zeros, with p(microstate | past)."""
    n_windows, n_states = ratios.shape
    for t in range(n_windows):
        total = 0.0
        for j in range(n_states):
            filtered[t, j] *= ratios[t, j]
            total += filtered[t, j]
        gains[t] = math.log(total)
        for j in range(n_states):
            filtered[t, j] /= total
        if t + 1 < n_windows:
            for i in range(n_states):
                share = filtered[t, i]
                for j in range(n_states):
                    filtered[t + 1, j] += share * transitions[i, j]


@kernel("contract", "reassoc")
def _backward(
    ratios: Floats, arrivals: Floats, room: Floats, posteriors: Floats, pairs: Floats
) -> None:
    """Smooth the filtered posteriors. `arrivals` and `pairs` are indexed [to, from]."""
    n_windows, n_states = ratios.shape
    future, ahead = room[0], room[1]  # both start as ones
    for t in range(n_windows - 2, -1, -1):
        for j in range(n_states):
            ahead[j], future[j] = future[j] * ratios[t + 1, j], 0.0
        for j in range(n_states):
            share = ahead[j]
            for i in range(n_states):
                future[i] += share * arrivals[j, i]
        total = 0.0
        for i in range(n_states):
            total += posteriors[t, i] * future[i]
        scale = 1 / total
        for j in range(n_states):
            share = ahead[j] * scale
            for i in range(n_states):
                pairs[j, i] += share * posteriors[t, i]
        for i in range(n_states):
            future[i] *= scale
            posteriors[t, i] *= future[i]
