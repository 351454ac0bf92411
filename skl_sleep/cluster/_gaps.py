"""Telling clusters that a gap divides from cuts through one population.

Tight clusters prove nothing, since any spread of heights or timings can be cut into tight parts.
What one population lacks is a thinly settled stretch between two denser ones.
"""

from itertools import combinations

import numpy as np
from scipy.cluster.hierarchy import linkage
from scipy.special import betainc

from .._utils.types import Floats, Ints
from ._rounds import costs_as_outsiders

FEWEST_MEMBERS = 3  # two outlying nights may well be one person's
TRIMMINGS = (0, 0.1, 0.25)  # shares left out at each end of a cluster, to find its dense core
# No core counts as narrower than this share of the curves' variance. Otherwise nearly identical
# curves would be divided by what their alignment leaves over.
LEAST_WIDTH = 0.01


def chance_of_gap(costs: Floats, labels: Ints) -> float:
    """Give the chance, among evenly spread nights, of the clearest gap that divides the clusters.

    Two clusters are compared on the difference of their members' two costs. A gap divides the
    clusters if it lies between each of some and each of the rest. This is no exact p-value, since
    the clusters were fitted to these nights.
    """
    clusters = np.flatnonzero(np.bincount(labels) >= FEWEST_MEMBERS)
    if len(clusters) < 2:
        return 1.0
    costs = costs_as_outsiders(costs, labels)
    chances = []
    for first, second in combinations(clusters, 2):
        leanings = costs[:, first] - costs[:, second]
        lower, upper = np.sort(leanings[labels == first]), np.sort(leanings[labels == second])
        chances.append(min(_chance_between(lower, upper, share) for share in TRIMMINGS))
    # Single linkage joins the clusters across the least clear gaps first, and the clearest last.
    return float(1 - linkage(1 - np.array(chances), "single")[-1, 2])


def _chance_between(lower: Floats, upper: Floats, trimming: float) -> float:
    """Give the chance of so few values between the cores of two sorted samples.

    Under an even density, a core's share of itself and the gap has a beta distribution. The gap
    must be thinner than both cores, or else it is only the tail of one.
    """
    cores = [x[int(trimming * len(x)) : len(x) - int(trimming * len(x))] for x in (lower, upper)]
    start, stop = cores[0][-1], cores[1][0]
    if stop <= start:
        return 1.0
    n_between = sum(np.count_nonzero((x > start) & (x < stop)) for x in (lower, upper))
    widths = np.array([np.ptp(core) for core in cores]) + LEAST_WIDTH
    n_steps = np.array([len(core) - 1 for core in cores])
    return float(betainc(n_steps, n_between + 1, widths / (widths + stop - start)).max())
