"""The number of clusters: a vote of three rules, or one if no gap divides the winning clusters."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd

from .._utils.arrays import elbow
from .._utils.types import Ints

MOST_CLUSTERS = 20
MOST_CHANCE_OF_GAP = 0.025  # simulated sets from one population seldom go below it
# Higher silhouettes tie. Only nearly identical curves reach them, and splitting such a cluster by
# what alignment left over always gains a little more.
FULL_SILHOUETTE = 0.95
# Above the median of all counts, the best silhouette of real nights stands 0.02 to 0.07, and that
# of simulated clusters 0.17 to 0.30.
LEAST_PEAK = 0.1
STRONG_SILHOUETTE = 0.7  # Kaufman and Rousseeuw's limit for a strong structure


def candidates(n_curves: int) -> range:
    """List the numbers of clusters that take part in the vote."""
    if n_curves < 4:
        raise ValueError(
            f'n_clusters="auto" needs at least 4 curves, got n_samples={n_curves}: give a number.'
        )
    return range(2, min(MOST_CLUSTERS, n_curves // 2) + 1)


def vote(
    n_curves: int, l_criteria: Sequence[float], silhouettes: Sequence[float]
) -> tuple[int, pd.DataFrame]:
    """Let three rules choose; without a majority the silhouette decides. Also give the table."""
    counts = np.array(candidates(n_curves))
    choices = {
        "by_silhouette": counts[np.minimum(silhouettes, FULL_SILHOUETTE).argmax()],
        "by_elbow": counts[elbow(counts, l_criteria)],
        "by_size": counts[np.abs(counts - np.sqrt(n_curves / 2)).argmin()],
    }
    chosen = int(Counter(choices.values()).most_common(1)[0][0])  # a tie goes to the first
    table = pd.DataFrame(
        {"L": l_criteria, "silhouette": silhouettes}
        | {rule: counts == choice for rule, choice in choices.items()}
        | {"by_vote": counts == chosen},
        index=pd.Index(counts, name="n_clusters"),
    )
    return chosen, table


def with_verdict(votes: pd.DataFrame, chance_of_gap: float, l_of_one: float) -> pd.DataFrame:
    """Add to the table of votes a row for one cluster, and which number is chosen."""
    one = dict.fromkeys(votes, False) | {"L": l_of_one, "silhouette": np.nan}
    table = pd.concat([pd.DataFrame(one, index=[1]), votes]).rename_axis(votes.index.name)
    has_gap = chance_of_gap < MOST_CHANCE_OF_GAP
    return table.assign(
        chance_of_gap=np.where(table["by_vote"], chance_of_gap, np.nan),
        chosen=table["by_vote"] if has_gap else table.index == 1,
    )


def doubts(selection: pd.DataFrame, labels: Ints) -> list[str]:
    """Return a warning for each sign that the chosen number of clusters is arbitrary."""
    if selection.loc[1, "chosen"]:
        return []
    silhouettes, sizes = selection["silhouette"].dropna(), np.bincount(labels)
    chose = f'n_clusters="auto" chose {selection["chosen"].idxmax()}'
    best, usual, messages = silhouettes.max(), silhouettes.median(), []
    if len(silhouettes) > 2 and best < min(usual + LEAST_PEAK, STRONG_SILHOUETTE):
        messages.append(
            f"{chose}, but the silhouette is flat: {best:.2f} at best, and {usual:.2f} at the "
            f"median of 2 to {selection.index[-1]} clusters. The nights form groups, but their "
            "number is in doubt: search n_clusters by the clusterer's score."
        )
    if n_alone := np.sum(sizes == 1):
        messages.append(
            f"{chose}, with a single night in {n_alone} of the clusters. Look at those nights, "
            "which may be outliers, or choose fewer clusters yourself."
        )
    return messages
