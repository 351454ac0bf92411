"""The grid of curves, its record, and the base of the estimators."""
