"""Plots. Each function returns a Matplotlib figure."""

from bayescens.plots.estimates import forest

__all__ = ["forest"]
