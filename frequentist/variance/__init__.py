"""Variances and degrees of freedom."""
