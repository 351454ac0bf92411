"""Matching the clusters of many fits to each other, and counting the fits' votes.

E. Dimitriadou, A. Weingessel and K. Hornik, A combination scheme for fuzzy clustering, 2002.

`partitions` has the shape (fits, nights). A negative label means that a fit gives a night no
cluster. A fit's `matching` is an array that holds the common cluster of each of its own.
"""

import numpy as np
from scipy.optimize import linear_sum_assignment

from .._utils.types import Bools, Floats, Ints
from ._rounds import order_by_size

MOST_STARTS = 20
MOST_PASSES = 50


def match_clusters(partitions: Ints, n_labels: int) -> Ints:
    """Return the matchings, of shape (fits, n_labels), under which the fits agree most.

    There are as many common clusters as most fits have, less any that win no night. They are
    numbered from the largest.
    """
    counts = np.array([len(np.unique(labels[labels >= 0])) for labels in partitions])
    usual = np.bincount(counts[counts > 0]).argmax()
    starts = partitions[counts == usual][:MOST_STARTS]
    tries = [
        _improve(partitions, _one_hot(start, np.unique(start[start >= 0])), n_labels)
        for start in starts
    ]
    matchings = max(tries, key=lambda tried: np.square(vote_shares(partitions, tried)).sum())
    while True:  # a tied night goes to the lower number, so renumbering can change the sizes
        labels = winners(vote_shares(partitions, matchings))
        labels = labels[labels >= 0]
        order = order_by_size(labels, matchings.max() + 1)
        if np.array_equal(order, np.unique(labels)):
            return matchings
        numbers = np.where(np.isin(np.arange(len(order)), labels), np.argsort(order), -1)
        matchings = np.where(matchings >= 0, numbers[matchings], -1)


def vote_shares(partitions: Ints, matchings: Ints) -> Floats:
    """Return the share of each night's votes that each common cluster gets; 0 if it has none."""
    known = (partitions >= 0) & (partitions < matchings.shape[1])
    votes = np.where(known, np.take_along_axis(matchings, partitions * known, axis=1), -1)
    counts = _one_hot(votes, np.arange(matchings.max() + 1)).sum(axis=0)
    return counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)


def winners(shares: Floats) -> Ints:
    """Return the cluster with the most votes for each night, and -1 for a night with none."""
    return np.where(shares.any(axis=1), shares.argmax(axis=1), -1)


def mean_jaccard(partitions: Ints, labels: Ints, seen: Bools) -> Floats:
    """Return each cluster's Jaccard index with its closest match in a fit, averaged over fits.

    `seen` marks, for each fit, the nights that it could label.
    """
    clusters = np.arange(labels.max() + 1)
    totals, n_fits = np.zeros(len(clusters)), np.zeros(len(clusters))
    for own, nights in zip(partitions, seen, strict=True):
        ours = _one_hot(labels[nights], clusters)
        theirs = _one_hot(own[nights], np.unique(own[own >= 0]))
        both = theirs.T @ ours
        either = theirs.sum(axis=0)[:, None] + ours.sum(axis=0) - both
        totals += (both / np.maximum(either, 1)).max(axis=0, initial=0)
        n_fits += ours.any(axis=0)
    return totals / n_fits


def _improve(partitions: Ints, shares: Floats, n_labels: int) -> Ints:
    """Match every fit to the vote shares and count again, until the matchings settle."""
    matchings = np.empty((0, 0), dtype=np.int64)
    for _ in range(MOST_PASSES):
        before = matchings
        matchings = np.array([_match(labels, shares, n_labels) for labels in partitions])
        if np.array_equal(before, matchings):
            break
        shares = vote_shares(partitions, matchings)
    return matchings


def _match(labels: Ints, shares: Floats, n_labels: int) -> Ints:
    """Pair a fit's clusters with the common ones. Any left over join the one they overlap most."""
    own = np.unique(labels[labels >= 0])
    overlaps = _one_hot(labels, own).T @ shares
    matching = np.full(n_labels, -1)
    matching[own] = overlaps.argmax(axis=1)
    rows, columns = linear_sum_assignment(overlaps, maximize=True)
    matching[own[rows]] = columns
    return matching


def _one_hot(labels: Ints, clusters: Ints) -> Floats:
    return 1.0 * (labels[..., None] == clusters)
