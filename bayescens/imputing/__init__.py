"""Completing a whole frame by chained regressions, with no analysis model."""
