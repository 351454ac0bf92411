"""Telling when a learned mean is one person's sleep, which a shared model file must not hold."""

from typing import Any

import numpy as np

from .labels import name_index, number_subjects
from .types import Ints


def people_of(nights: Any) -> Ints:
    """Give each night its person's number. A night that names no subject is another person's."""
    return number_subjects(name_index(nights))


def is_one_person(people: Ints) -> bool:
    """Tell whether all these nights are of the same person."""
    return len(np.unique(people)) == 1


def has_group_of_one_person(people: Ints, groups: Ints) -> bool:
    """Tell whether all nights of some group, such as a cluster, are of the same person."""
    return any(is_one_person(people[groups == group]) for group in np.unique(groups))
