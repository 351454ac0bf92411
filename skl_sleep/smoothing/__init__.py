"""Smoothers that turn nights with holes and unequal lengths into complete curves on one grid."""

from ._fpca import FPCASmoother
from ._positive import PositiveSplineSmoother

__all__ = ["FPCASmoother", "PositiveSplineSmoother"]
