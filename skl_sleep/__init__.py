"""Continuous sleep microstate curves from EEG, as scikit-learn estimators."""

__version__ = "0.1.0"
