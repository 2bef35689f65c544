"""Plots of estimates with their intervals."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from bayescens.core.errors import suggestion
from bayescens.plots.canvas import BLACK, BLUE, GREY, ORANGE, panels, plain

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
    wanted, labels = chosen_terms(table, terms), list(dict.fromkeys(table[by]))
    figure, grid = panels(len(wanted), (2.5, 0.7 + 0.25 * len(labels)), sharey=True)
    for axes, term in zip(grid, wanted, strict=True):
        for _, row in table[table["term"] == term].iterrows():
            height, colour = labels.index(row[by]), _COLOURS.get(row[by], BLACK)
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
        low, high = axes.get_xlim()
        if low < 0 < high:
            axes.axvline(0, color=GREY, linewidth=0.8, linestyle=":", zorder=0)
        axes.set_title(plain(term, 28), fontsize=10)
        axes.set_yticks(range(len(labels)), [plain(label, 24) for label in labels])
        axes.set_ylim(len(labels) - 0.5, -0.5)
        axes.locator_params(axis="x", nbins=4)
        axes.tick_params(labelsize=9)
        axes.grid(axis="y", color="#EEEEEE")
    figure.supxlabel("Estimate with 95% interval", fontsize=10)
    return figure
