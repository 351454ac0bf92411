"""Pairing curves with warps: whether they fit, which warp is whose, and where their times 0 lie.

A warping's record lists the steps that warped time, the last of which found these warps.
"""

import numpy as np
import pandas as pd

from .._core.record import CYCLE_STEP, NightFacts
from .._core.unwrap import Curves
from .._stages import REM, WAKE
from .._utils.messages import first_few
from ..exceptions import InputError

INVERSE = ("inverse warp",)  # the coordinate of warps that lead back to a night's own time
_LEAST_AGREEMENT = 0.9  # of two copies of a night's scoring, which may differ in their epochs


def are_of_cycles(warps: Curves) -> bool:
    """Tell whether ``CycleRegistration`` found these warps, or their inverse."""
    return warps.record.warping[-1:] == (CYCLE_STEP,)


def check_steps(curves: Curves, warps: Curves) -> None:
    """Refuse curves that are not in the time from which the warps start."""
    if not (steps := warps.record.warping) or not curves.is_grid:
        return
    expected = steps if warps.states == INVERSE else steps[:-1]
    if curves.record.warping != expected:
        found, wanted = (
            f"warped by {', '.join(names)}" if names else "not warped"
            for names in (curves.record.warping, expected)
        )
        raise InputError(
            f"X is {found}, but these warps are for curves that are {wanted}.",
            advice="Apply the warps of each step once, in the order of the pipeline.",
            argument="warping",
        )
    if not are_of_cycles(warps) and curves.record.periods != warps.record.periods:
        raise InputError(
            "X and the warps are on two different axes of cycles.",
            advice="Bring both sets of curves into cycle time by the same warps.",
            argument="warping",
        )


def matching_warps(curves: Curves, warps: Curves) -> Curves:
    """Pick each night's warp."""
    are_unnamed = None in curves.names or None in warps.names
    if curves.names == warps.names or (are_unnamed and len(curves) == len(warps)):
        return warps
    known = pd.Series(range(len(warps)), pd.Index(warps.names, dtype=object))
    known = known[~known.index.duplicated(keep=False) & known.index.notna()]
    if unmatched := [curves.night(i) for i, name in enumerate(curves.names) if name not in known]:
        raise InputError(
            f"Among the {len(warps)} warps, there is not exactly one for {first_few(unmatched)}.",
            advice="Nights are matched by name. For new nights, use compute_warping.",
            argument="warping",
        )
    return warps.take(known[list(curves.names)].tolist())


def time_shift(curves: Curves, warps: Curves, night: int) -> float:
    """Return the time in a night's curves at which the curves of its warp had their time 0."""
    own, other = curves.facts[night], warps.facts[night]
    if np.isnan(own.offset + other.offset):
        # Warps of cycles that were rebuilt from a table no longer say what their time 0 was.
        has_own_origin = warps.origin or are_of_cycles(warps)
        if curves.origin and has_own_origin and curves.origin != warps.origin:
            raise InputError(
                f"X starts at {curves.origin} and the warps at "
                f"{warps.origin or 'an unknown origin'}, and the time between the two is unknown.",
                source=curves.night(night),
                advice="Make both sets of curves with the same origin, and use the warps as the "
                "registration gave them.",
            )
        return 0.0
    if own.has_recording == other.has_recording:
        return other.offset - own.offset
    shift = _since_first_window(other) - _since_first_window(own)
    if not _scorings_agree(own, other, shift):
        raise InputError(
            "the hypnograms behind its curves and its warps do not line up.",
            source=curves.night(night),
            advice="The features of stack_nights must begin at lights-off or, in a night without "
            "that mark, at the recording's start.",
        )
    return shift


def _since_first_window(facts: NightFacts) -> float:
    """Count the seconds to time 0 from where the features of ``stack_nights`` would begin."""
    return -facts.scoring.start if facts.scoring and facts.bounds[0] == "lights" else facts.offset


def _scorings_agree(own: NightFacts, other: NightFacts, shift: float) -> bool:
    """Tell whether wake and REM coincide, as far as a person's scoring lies behind both."""
    first, second = own.scoring, other.scoring
    if not (first and second) or first.model_labelled or second.model_labelled:
        return True
    codes = np.array([first.codes, second.codes_at(first.edges[:-1] + first.epoch / 2 - shift)])
    codes = codes[:, ~np.isnan(codes).any(axis=0)]
    kinds = (codes > WAKE) * 1 + (codes == REM)  # 0 for wake, 1 for NREM and 2 for REM
    return bool(codes.size and np.mean(kinds[0] == kinds[1]) >= _LEAST_AGREEMENT)
