"""Variation between subjects, and between the nights of one subject."""

from ._cluster import cluster_subjects
from ._design import Design as Design
from ._design import Groups as Groups
from ._design import choose_visits as choose_visits
from ._fpca import MultilevelFPCA
from ._moments import intraclass_correlation as intraclass_correlation

# The other names above are for the library's own subpackages, and are not public.
__all__ = ["MultilevelFPCA", "cluster_subjects"]
