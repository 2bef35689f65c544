"""Plots. Each function returns a Matplotlib figure."""

from bayescens.plots.checks import predictive, residuals, rootogram, traces
from bayescens.plots.data import imputations, missingness
from bayescens.plots.estimates import forest
from bayescens.plots.working import calibration, selection, weights

__all__ = [
    "calibration",
    "forest",
    "imputations",
    "missingness",
    "predictive",
    "residuals",
    "rootogram",
    "selection",
    "traces",
    "weights",
]
