"""What the simulations share: random numbers, and who is recorded how often."""

from collections.abc import Sequence

import numpy as np
from scipy.signal import lfilter
from sklearn.utils import check_random_state

from .._utils.checks import check_integer
from .._utils.types import Floats, Seed
from ..exceptions import InputError

_MOST_NIGHTS = 10**6


def draw_seed(random_state: Seed) -> int:
    """Draw the one number from which a whole simulation follows."""
    return int(check_random_state(random_state).randint(2**32, dtype=np.int64))


def correlated_noise(
    rng: np.random.Generator, shape: tuple[int, ...], correlation: float
) -> Floats:
    """Draw stationary AR(1) noise of variance 1, running along the last axis."""
    shocks = rng.standard_normal(shape)
    shocks[..., 1:] *= np.sqrt(1 - correlation**2)
    return lfilter([1.0], [1.0, -correlation], shocks)


def visits_per_subject(
    n_subjects: int | None,
    n_visits: int | Sequence[int],
    default_n_subjects: int,
    most_nights: int = _MOST_NIGHTS,
) -> dict[str, int]:
    """Label the subjects ``01``, ``02`` and so on, and count the nights of each."""
    listed = np.ravel(n_visits).tolist()
    if n_subjects is None:
        n_subjects = len(listed) if np.ndim(n_visits) else default_n_subjects
    n_subjects = check_integer("n_subjects", n_subjects, at_most=_MOST_NIGHTS)
    counts = listed if np.ndim(n_visits) else listed * n_subjects
    if len(counts) != n_subjects:
        raise ValueError(
            f"n_visits must be one number, or one for each of the {n_subjects} subjects; "
            f"got {len(counts)} numbers."
        )
    visits = {f"{i:02d}": check_integer("n_visits", count) for i, count in enumerate(counts, 1)}
    if (n_nights := sum(visits.values())) > most_nights:
        raise InputError(
            f"n_subjects and n_visits give {n_nights:,} nights, and {most_nights:,} is the limit.",
            argument="n_visits" if n_subjects <= most_nights else "n_subjects",
        )
    return visits
