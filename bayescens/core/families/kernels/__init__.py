"""Numba kernels: each log-likelihood is written once, with its derivatives, for both schools."""
