"""Clusters of nights, and their stability beside that of sham curves."""

import warnings
from argparse import Namespace

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from skfda import FDataGrid

from .. import plot
from ..cluster import ConsensusClustering, TwoStepDTWClustering, sham_curves
from ..curves import drop_short_nights
from ..smoothing import FPCASmoother
from .content import SEED, Report, running
from .curves import FittedCurves
from .scoring import can_score
from .study import Study, count_people

_PEOPLE_PER_CLUSTER = 4  # at least, on average
_USUAL_CLUSTERS = 3
_DEEPEST = ("N3", "DEEP", "NREM")  # what is clustered by default, in each set of stages
_STEP = 120.0  # seconds between the points of the smoothed curves
_N_SHAMS = 3
_N_FITS, _NIGHTS_TIMES_FITS = (20, 50), 10_000  # a large study gets fewer fits, to save minutes
_CLEAR_LEAD = 0.1  # in stability, over the best of the shams


def check_chosen_states(study: Study, states: list[str] | None) -> None:
    """Refuse states that this study's curves will not have."""
    kinds = {name.startswith("microstate") for name in states or ()}
    if len(kinds) > 1:
        raise ValueError("--states takes stages or microstates, but not both.")
    if True in kinds and not study.has_microstates:
        raise ValueError("--states names microstates, which need EEG and no coarser scoring.")
    if False in kinds and (lacking := [x for x in states or () if x not in study.stages]):
        raise ValueError(
            f"--states names {lacking[0]}, but the stages are {', '.join(study.stages)}."
        )
    if False in kinds and not can_score() and all(x.hypnogram is None for x in study.nights):
        raise ValueError("--states names stages, which need hypnograms or the extra 'staging'.")


def add_clusters(report: Report, study: Study, curves: FittedCurves, options: Namespace) -> None:
    """Cluster the nights, if there are enough, and offer a pipeline that ends in the clusters."""
    kept = _long_enough(curves.X)
    people = count_people(study.table[kept])
    n_clusters = options.clusters or int(np.clip(people // _PEOPLE_PER_CLUSTER, 2, _USUAL_CLUSTERS))
    if n_clusters == 1:
        report.leave_out("One cluster was asked for.")
        return
    if people < (needed := n_clusters * _PEOPLE_PER_CLUSTER):
        report.leave_out(
            f"Judging {n_clusters} clusters takes at least {needed} people, and this study has "
            f"{people}{'' if kept.all() else ' with a night that is long enough to smooth'}."
        )
        return
    names = list(curves.X.coordinate_names)
    states = options.states or [next((x for x in _DEEPEST if x in names), names[-1])]
    chosen, listed = curves.of_states(states), " and ".join(states)
    X = chosen.X[kept]
    if np.nanmax(X.data_matrix) == 0:
        report.leave_out(f"No night has any {listed}. Choose other --states.")
        return
    smoother = FPCASmoother(step=_STEP)
    smooth = smoother.fit_transform(X)
    consensus = _fit(smooth, n_clusters)
    report.pipelines["clusters"] = chosen.pipeline(smoother, consensus)
    with warnings.catch_warnings(action="ignore"):  # they would be taken to be about real nights
        # Rotation can move a night's gaps into the hours that are smoothed.
        rotated = (drop_short_nights(sham_curves(X, random_state=x)) for x in range(_N_SHAMS))
        shams = [_fit(FPCASmoother(step=_STEP).fit_transform(x), n_clusters) for x in rotated]

    report.say(
        f"The nights were clustered by the shape of their {listed} curves. Any curves can be "
        "cut into clusters, and alignment makes them look tight. So the same was done to sham "
        "curves: each night rotated in time at random, which keeps its level and its bouts."
    )
    report.say(_verdict(consensus, shams))
    report.leave_out_nights("the clusters", _why_too_short(curves.X, kept))
    _add_tables(report, study.table[kept], consensus, shams)
    caption = "The clusters of the study's nights, smoothed and aligned."
    report.draw("clusters", caption, plot.clusters(consensus))
    caption = "The clusters of one set of sham curves, which hold no shared timing."
    report.draw("sham_clusters", caption, plot.clusters(shams[0]))
    hours = len(smooth.grid_points[0]) * _STEP / 3600
    report.methods.append(
        f"The {listed} curves were smoothed by functional principal components over "
        f"{hours:.1f} h, which predicts the end of shorter nights. Nights that would be mostly "
        f"predicted were left out ({np.sum(~kept)} of {len(kept)}). The rest "
        f"were put into {n_clusters} clusters by the two-step method of Rošťáková and "
        f"Rosipal, as the consensus of {consensus.n_resamples} fits, each on "
        f"{consensus.subsample:.0%} of the subjects. So were {_N_SHAMS} sets of sham curves."
    )


def _long_enough(X: FDataGrid) -> NDArray[np.bool_]:
    """Tell which nights a smoother accepts, which may be none."""
    try:
        return drop_short_nights(X, return_mask=True)[1]
    except ValueError:
        return np.zeros(len(X), dtype=bool)


def _why_too_short(X: FDataGrid, kept: NDArray[np.bool_]) -> dict[str, str]:
    minutes = (~np.isnan(X.data_matrix[:, :, 0])).sum(axis=1) * np.diff(X.grid_points[0])[0] / 60
    return {
        name: f"Only {round(observed, 1):g} min are observed, which is too little to smooth."
        for name, observed, keep in zip(X.sample_names, minutes, kept, strict=True)
        if not keep
    }


def _fit(X: FDataGrid, n_clusters: int) -> ConsensusClustering:
    clusterer = TwoStepDTWClustering(n_clusters)
    n_fits = int(np.clip(_NIGHTS_TIMES_FITS // len(X), *_N_FITS))
    return ConsensusClustering(clusterer, n_fits, random_state=SEED, **running()).fit(X)


def _verdict(consensus: ConsensusClustering, shams: list[ConsensusClustering]) -> str:
    real, sham = consensus.stability_.mean(), [one.stability_.mean() for one in shams]
    figures = (
        f"Mean stability is {real:.2f} for the study, and {min(sham):.2f} to {max(sham):.2f} "
        "for the sham curves."
    )
    if real < max(sham) + _CLEAR_LEAD:
        return f"{figures} That is no clear lead: do not take these clusters for kinds of sleep."
    return (
        f"{figures} The study's clusters are found again more reliably. That is no test: confirm "
        "them against something that took no part in making them."
    )


def _add_tables(
    report: Report,
    nights: pd.DataFrame,
    consensus: ConsensusClustering,
    shams: list[ConsensusClustering],
) -> None:
    fits = {"study": consensus} | {f"sham {x}": one for x, one in enumerate(shams, 1)}
    stability = pd.DataFrame(
        {"curves": name, "cluster": label, "nights": np.sum(fit.labels_ == label), "stability": x}
        for name, fit in fits.items()
        for label, x in enumerate(fit.stability_)
    )
    description = "How well each cluster is found again in samples of the subjects, from 0 to 1."
    report.keep("cluster_stability", description, stability)
    report.add("table", description, stability.round(2))
    labels = nights[["subject", "visit"]].assign(cluster=consensus.labels_)
    report.keep("clusters", "The cluster of each night that was clustered.", labels)
