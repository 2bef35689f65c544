"""Regressions, Newton's method, quadrature and enumeration."""
