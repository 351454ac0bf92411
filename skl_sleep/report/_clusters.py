"""Clusters of nights, where they are more than cuts through a continuum or were asked for."""

import re

import numpy as np
import pandas as pd
from skfda import FDataGrid

from .. import plot
from .._labels.per_night import people_of
from .._utils.messages import gathering_warnings, listed
from .._utils.types import Bools, Floats
from ..cluster import ConsensusClustering, TwoStepDTWClustering
from ..curves import drop_short_nights
from ..exceptions import InputError
from ..smoothing import FPCASmoother
from ._curves import FittedCurves
from ._design import Design, count_people
from ._draft import Draft
from ._screening import can_score
from ._study import Study

_PEOPLE_PER_CLUSTER = 4  # at least, on average
_USUAL_CLUSTERS = 3
_DEEPEST = ("N3", "DEEP", "NREM")  # what is clustered by default, in each set of stages
_STEP = 120.0  # seconds between the points of the smoothed curves
_MOST_SEARCHED = 80  # people, of whom one night each is searched for a gap
_N_DRAWS = 4  # of cohorts without clusters
_N_FITS, _NIGHTS_TIMES_FITS = (10, 30), 3000  # a large study gets fewer fits, to save minutes


def check_chosen_states(study: Study, states: list[str]) -> None:
    """Refuse states that this study's curves will not have."""
    stages = study.stages
    kinds = {bool(re.fullmatch("microstate1?[0-9]", str(name))) for name in states}
    if len(kinds) > 1:
        raise InputError("states takes stages, or microstate0 to microstate19, but not both.")
    if True in kinds and (len(stages) < 5 or not any(x.channels for x in study.nights)):
        raise InputError("states names microstates, which need EEG and no coarser scoring.")
    if False in kinds and (lacking := [x for x in states if x not in stages]):
        raise InputError(f"states names {lacking[0]!r}, but the stages are {', '.join(stages)}.")
    if False in kinds and not can_score() and not study.scored.nights:
        raise InputError("states names stages, which need hypnograms or the extra 'staging'.")


def add_clusters(
    draft: Draft,
    study: Study,
    curves: list[FittedCurves],
    design: Design,
    states: list[str],
    n_clusters: int | None,
) -> None:
    """Cluster the first of `curves` that has the states, and offer a pipeline that ends there."""
    if n_clusters == 1:
        return
    is_asked, names = bool(states or n_clusters), list(curves[0].X.coordinate_names)
    states = states or [next((x for x in _DEEPEST if x in names), names[-1])]
    source = next((x for x in curves if states[0] in x.X.coordinate_names), None)
    if source is None:
        draft.say(f"There are no clusters, because no night has a curve of {states[0]}.")
        return
    chosen, named = source.of_states(states), listed(states)
    kept = _long_enough(chosen.X)
    X = chosen.X[kept]
    people = count_people(study.only(X.sample_names).table)
    most = people // _PEOPLE_PER_CLUSTER
    if most < (n_clusters or 2):
        draft.say(
            f"Judging {n_clusters or 2} clusters takes at least "
            f"{(n_clusters or 2) * _PEOPLE_PER_CLUSTER} people with a whole night, and this study "
            f"has {people}."
        )
        return
    if not np.nanmax(X.data_matrix) > 0:
        draft.say(f"There are no clusters, because no night has any {named}.")
        return
    smoother = FPCASmoother(step=_STEP)
    smooth = smoother.fit_transform(X)
    n_clusters = n_clusters or min(most, _USUAL_CLUSTERS if is_asked else _count(smooth, study))
    if n_clusters == 1:
        draft.say(f"The nights show no distinct patterns of {named}, so there are no clusters.")
        return
    n_fits = int(np.clip(_NIGHTS_TIMES_FITS // len(X), *_N_FITS))
    consensus = ConsensusClustering(
        TwoStepDTWClustering(n_clusters), n_fits, random_state=study.seed, **study.running
    ).fit(smooth)
    real, chance = consensus.stability_.mean(), consensus.chance_stability(smooth, n_draws=_N_DRAWS)
    verdict = "They are no more stable than by chance, so do not take them for kinds of sleep."
    # Chance too can reach a stability of 1. A gap between the clusters then settles the tie.
    if beats_chance := real > chance.max() or (real == chance.max() and not is_asked):
        verdict = "The clusters may be real. Confirm them against something that did not make them."
    draft.say(
        f"The nights were put into {n_clusters} clusters by the course of {named}. The clusters' "
        f"mean stability is {real:.2f}, on a scale from 0 to 1. Simulated cohorts without clusters "
        f"reach {chance.min():.2f} to {chance.max():.2f}. {verdict}"
    )
    if not (is_asked or beats_chance):
        return

    draft.pipelines["clusters"] = chosen.pipeline(smoother, consensus)
    why = "Too little of it was observed to smooth its curves."
    draft.leave_out("the clusters", dict.fromkeys(np.array(chosen.X.sample_names)[~kept], why))
    draft.draw("clusters", "The clusters, smoothed and aligned.", plot.clusters(consensus))
    _add_tables(draft, design.of_nights(pd.Index(X.sample_names)), consensus, chance)
    draft.methods.append(
        f"The curves of {named} were smoothed by functional principal components, which predict "
        f"the end of shorter nights. They were put into {n_clusters} clusters by the two-step "
        f"method of Rošťáková and Rosipal, as the consensus of {n_fits} fits, each on "
        f"{consensus.subsample:.0%} of the people. So were {_N_DRAWS} cohorts that were drawn from "
        "one Gaussian with the same covariances."
    )


def _long_enough(X: FDataGrid) -> Bools:
    """Tell which nights a smoother accepts, which may be none."""
    try:
        return drop_short_nights(X, return_mask=True)[1]
    except ValueError:
        return np.zeros(len(X), dtype=bool)


def _count(X: FDataGrid, study: Study) -> int:
    """Count the clusters that a gap divides. One night per person keeps people from being such."""
    firsts = np.unique(people_of(X), return_index=True)[1]
    sample = np.sort(np.random.default_rng(study.seed).permutation(firsts)[:_MOST_SEARCHED])
    search = TwoStepDTWClustering("auto", random_state=study.seed, **study.running)
    with gathering_warnings():  # They would be about clusters that are never shown.
        return search.fit(X[sample]).n_clusters_


def _add_tables(
    draft: Draft, design: Design, consensus: ConsensusClustering, chance: Floats
) -> None:
    labels = design.data[["subject", "visit"]].assign(cluster=consensus.labels_)
    draft.keep("clusters", "The cluster of each night that was clustered.", labels)
    sizes = np.bincount(consensus.labels_, minlength=len(consensus.stability_))
    stability = pd.DataFrame(
        {"curves": "study", "cluster": range(len(sizes)), "nights": sizes}
        | {"stability": consensus.stability_}
    )
    draws = pd.DataFrame({"curves": [f"chance {x + 1}" for x in range(len(chance))]})
    description = "How well each cluster is found again in samples of the people, from 0 to 1."
    draft.keep(
        "cluster_stability", description, pd.concat([stability, draws.assign(stability=chance)])
    )
    shown = stability.drop(columns="curves").round(2)
    if design.group is not None:
        crossed = pd.crosstab(labels["cluster"], design.named_groups)
        crossed = crossed.reindex(shown["cluster"], fill_value=0).rename(columns=str)
        draft.keep("clusters_by_group", "The nights of each group in each cluster.", crossed)
        shown = pd.concat([shown, crossed.add_prefix("nights of ")], axis=1)
    draft.add("table", "", shown)
