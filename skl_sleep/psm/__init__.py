"""The probabilistic sleep model, and its files."""

from ._model import ProbabilisticSleepModel

__all__ = ["ProbabilisticSleepModel"]
