"""Helpers for curves: naming nights, picking states, and fitting each state on its own."""
