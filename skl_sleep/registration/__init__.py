"""Aligning curves in time, so that their sleep cycles coincide."""

from ._smtw import SMTWRegistration

__all__ = ["SMTWRegistration"]
