"""Whether clusters describe people, or only single nights."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._labels.per_night import checked_people, name_index, per_night_or_in_order
from ..curves import night_table
from ..exceptions import InputError


def cluster_repeatability(
    labels: ArrayLike, nights: Any, *, subjects: ArrayLike | None = None
) -> float:
    """Compute Cohen's kappa between the clusters of a person's earlier and later nights.

    Any curves can be cut into clusters, but only clusters that describe people hold a person's
    nights together. The figure is too high if the sleep model was fitted on these same people, or
    if their nights were aligned to each other. It also rises as the clusters get fewer.

    Parameters
    ----------
    labels : array-like of shape (n_nights,)
        Each night's cluster, as numbers or names. A Series indexed by night is matched by name.
        A night with a missing label is left out.
    nights : FDataGrid, list of Recording or of names, or table indexed by night
        The nights, whose names give their subjects and visits.
    subjects : array-like of shape (n_nights,), optional
        Whose night each is, if the names do not say.

    Returns
    -------
    kappa : float
        1 if each person stays in one cluster, and 0 at the level of chance. Everyone with several
        nights counts once, by the mean over their pairs of nights. NaN if all these nights are in
        one cluster.

    Examples
    --------
    >>> names = [f"sub-{person}_ses-{visit}" for person in "abcd" for visit in (1, 2)]
    >>> cluster_repeatability([0, 0, 0, 1, 1, 1, 1, 1], names)
    0.5
    """
    is_list = isinstance(nights, list | tuple | np.ndarray)
    if isinstance(nights, pd.Index) or (is_list and all(isinstance(x, str) for x in nights)):
        nights = pd.DataFrame(index=pd.Index(nights))
    index = name_index(nights)
    table = pd.DataFrame(
        {
            "cluster": pd.factorize(per_night_or_in_order(index, labels, "labels"))[0],
            "person": checked_people(nights, subjects),
            "visit": night_table(index)["visit"].array,
            "night": index,
        }
    )
    # A night that is there twice, as in a bootstrap sample, would agree with itself.
    table = table[table["cluster"] >= 0].drop_duplicates(["person", "night"])
    table = table[table.duplicated("person", keep=False)].sort_values("visit", kind="stable")
    if table.empty:
        raise InputError(
            "Nobody has two nights with a cluster, so there is nothing to repeat.",
            advice="Give subjects, or name the nights 'sub-<subject>_ses-<visit>'.",
            argument="subjects",
        )
    pairs = np.zeros((table["cluster"].max() + 1,) * 2)
    for _, clusters in table.groupby("person")["cluster"]:
        earlier, later = clusters.to_numpy()[np.array(np.triu_indices(len(clusters), 1))]
        np.add.at(pairs, (earlier, later), 1 / len(earlier))
    shares = pairs / pairs.sum()
    chance = shares.sum(axis=0) @ shares.sum(axis=1)
    return float((shares.trace() - chance) / (1 - chance)) if chance < 1 else np.nan
