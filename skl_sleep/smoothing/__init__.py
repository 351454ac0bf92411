"""Smoothers that turn nights with holes and unequal lengths into complete curves on one grid."""

from ._fpca import FPCASmoother

__all__ = ["FPCASmoother"]
