"""Plots of estimates with their intervals."""

from collections.abc import Sequence
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from bayescens.core.support.canvas import (
    BLACK,
    BLUE,
    GREY,
    LIGHT,
    ORANGE,
    SERIES,
    legend,
    panels,
    plain,
    wilson,
)
from bayescens.core.support.errors import suggestion

_COLOURS = {
    **dict.fromkeys(("bayes", "cut"), ORANGE),
    **dict.fromkeys(("naive", "cc"), GREY),
    **dict.fromkeys(("rc", "mean_score", "mi", "ipw", "pseudoscore", "aipw"), BLUE),
}


def chosen_terms(table: pd.DataFrame, terms: Sequence[str] | str | None) -> list[str]:
    """Return the terms to draw; one that the table lacks is an error."""
    known = list(dict.fromkeys(table["term"]))
    wanted = known if terms is None else [terms] if isinstance(terms, str) else list(terms)
    for term in wanted:
        if term not in known:
            raise ValueError(f"There is no term {term!r}. {suggestion(term, known)}")
    return wanted


def forest(
    table: pd.DataFrame, by: str = "method", terms: Sequence[str] | str | None = None
) -> Any:
    """Draw one panel a term, with an interval for each value of the column ``by``.

    Parameters
    ----------
    table : pandas.DataFrame
        With the columns ``term``, ``estimate``, ``lower``, ``upper`` and ``by``.
    by : str
    terms : sequence of str, optional
        By default, all.

    Returns
    -------
    matplotlib.figure.Figure
    """
    figure, grid = _intervals(table, by, terms)
    for axes in grid:
        low, high = axes.get_xlim()
        if low < 0 < high:
            axes.axvline(0, color=GREY, linewidth=0.8, linestyle=":", zorder=0)
    figure.supxlabel("Estimate with 95% interval", fontsize=10)
    return figure


def _intervals(
    table: pd.DataFrame, by: str, terms: Sequence[str] | str | None
) -> tuple[Any, list[Any]]:
    wanted, labels = chosen_terms(table, terms), list(dict.fromkeys(table[by]))
    size = (4.5 if len(wanted) == 1 else 2.5, 0.7 + 0.25 * len(labels))
    figure, grid = panels(len(wanted), size, sharey=True)
    for axes, term in zip(grid, wanted, strict=True):
        for _, row in table[table["term"] == term].iterrows():
            method = str(row[by]).partition(",")[0]  # a label may go on, as in "rc, wrong model"
            height, colour = labels.index(row[by]), _COLOURS.get(method, BLACK)
            if pd.isna(row["lower"]):
                where = axes.get_yaxis_transform()
                axes.text(
                    0.5,
                    height,
                    "no finite interval",
                    transform=where,
                    ha="center",
                    va="center",
                    color=GREY,
                )
                continue
            axes.plot([row["lower"], row["upper"]], [height, height], color=colour, linewidth=1.6)
            axes.plot(row["estimate"], height, "o", color=colour, markersize=5)
        axes.set_title(plain(term, 28), fontsize=10)
        axes.set_yticks(range(len(labels)), [plain(label, 24) for label in labels])
        axes.set_ylim(len(labels) - 0.5, -0.5)
        axes.locator_params(axis="x", nbins=4)
        axes.tick_params(labelsize=9)
        axes.grid(axis="y", color="#EEEEEE")
    return figure, grid


def coverage(table: pd.DataFrame, terms: Sequence[str] | str | None) -> Any:
    """Draw a study's coverage, over the band from 92.5% to 97.5%."""
    lower, upper = wilson(table["coverage"], table["fitted"])
    figure, grid = _intervals(
        table.assign(estimate=table["coverage"], lower=lower, upper=upper), "method", terms
    )
    for axes in grid:
        axes.axvspan(0.925, 0.975, color=LIGHT, zorder=0)
        axes.axvline(0.95, color=GREY, linewidth=0.8, linestyle=":", zorder=1)
    figure.supxlabel("Coverage of 95% intervals, with its Monte Carlo interval", fontsize=10)
    return figure


def _series(table: pd.DataFrame, by: str) -> list[tuple[Any, pd.DataFrame, str]]:
    groups = table.groupby(by, sort=False)
    return [(label, rows, colour) for (label, rows), colour in zip(groups, cycle(SERIES))]


def standardised_errors(estimates: pd.DataFrame, terms: Sequence[str] | str | None) -> Any:
    """Draw a normal Q-Q plot of each term's errors over their standard errors, by method."""
    wanted = chosen_terms(estimates, terms)
    figure, grid = panels(len(wanted), (2.6, 2.5))
    for axes, term in zip(grid, wanted, strict=True):
        for label, rows, colour in _series(estimates, "method"):
            own = rows[rows["term"] == term]
            z = np.sort((own["estimate"] - own["truth"]) / own["se"])
            axes.plot(
                ndtri((np.arange(len(z)) + 0.5) / len(z)),
                z,
                color=colour,
                lw=1.2,
                label=plain(label),
            )
        axes.axline((0, 0), slope=1, color=GREY, linewidth=0.8, linestyle=":")
        axes.set_title(plain(term, 28), fontsize=10)
    figure.supxlabel("Normal quantile", fontsize=10)
    figure.supylabel("(estimate - truth) / se", fontsize=10)
    legend(figure, grid[0])
    return figure


def tilt_curves(
    table: pd.DataFrame, terms: Sequence[str] | str | None, extremes: pd.DataFrame | None
) -> Any:
    """Draw each term's estimate and interval against the tilt, for each ``label``."""
    wanted = chosen_terms(table, terms)
    figure, grid = panels(len(wanted), (4.5, 3.2) if len(wanted) == 1 else (2.8, 2.5))
    for axes, term in zip(grid, wanted, strict=True):
        for label, rows, colour in _series(table[table["term"] == term], "label"):
            axes.fill_between(
                rows["tilt"], rows["lower"], rows["upper"], color=colour, alpha=0.18, lw=0
            )
            axes.plot(
                rows["tilt"], rows["estimate"], "o-", color=colour, markersize=3, label=plain(label)
            )
        if extremes is not None:
            for row, style in zip(
                extremes[extremes["term"] == term].itertuples(), ("--", "-."), strict=False
            ):
                axes.axhline(
                    row.estimate, color=GREY, linewidth=1, linestyle=style, label=row.scenario
                )
        low, high = axes.get_ylim()
        if low < 0 < high:
            axes.axhline(0, color=BLACK, linewidth=0.8, linestyle=":")
        axes.set_title(plain(term, 28), fontsize=10)
        axes.tick_params(labelsize=9)
    figure.supxlabel("Tilt (0 is missing at random)", fontsize=10)
    figure.supylabel("Estimate with 95% interval", fontsize=10)
    legend(figure, grid[0])
    return figure
