"""Aligning curves in time, so that their sleep cycles coincide."""
