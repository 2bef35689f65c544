"""Plots of working models, and of the weights that they give."""

import textwrap
from typing import Any

import numpy as np
import pandas as pd

from bayescens.core.plan.working_result import WorkingModel, binned_rates
from bayescens.core.results.fit import Fit
from bayescens.core.support.canvas import BLACK, BLUE, GREY, ORANGE, legend, panels, plain, wilson
from bayescens.core.support.checks import whole_number
from bayescens.core.tables.table import is_categorical

_MOST_POINTS = 5000


def weights(fit: Any) -> Any:
    """Draw the inverse probability weights, and how much of their sum the largest hold.

    Parameters
    ----------
    fit : Fit
        Of ``"ipw"`` or ``"aipw"``.

    Returns
    -------
    matplotlib.figure.Figure
    """
    if getattr(fit, "weights", None) is None:
        raise ValueError(
            "This fit has no weights. Fit 'ipw' or 'aipw' to data with missing values."
        )
    used = np.sort(fit.weights[fit.weights > 0].to_numpy())[::-1]
    figure, (left, right) = panels(2, (3.4, 2.8))
    left.hist(used, 30, color=BLUE, alpha=0.7)
    left.plot(used[:10], np.zeros(len(used[:10])), "|", color=ORANGE, markersize=14, clip_on=False)
    left.set(xlabel="Weight (the ten largest marked)", ylabel="Complete rows")
    right.plot(
        np.arange(len(used) + 1) / len(used), np.r_[0, used.cumsum()] / used.sum(), color=BLUE
    )
    right.plot([0, 1], [0, 1], ":", color=GREY)
    right.set(xlabel="Share of the rows, largest weights first", ylabel="Share of the total weight")
    figure.suptitle(fit._weight_health.capitalize(), fontsize=10)
    return figure


def _rates(axes: Any, places: Any, groups: pd.DataFrame) -> None:
    low, high = wilson(groups["observed"].to_numpy(), groups["rows"].to_numpy())
    axes.vlines(places, low, high, color=BLACK, linewidth=1)
    axes.plot(
        places,
        groups["observed"],
        "o",
        color=BLACK,
        markersize=4,
        label="observed rate, with 95% interval",
    )


def calibration(model: WorkingModel, bins: int = 10) -> Any:
    """Draw how often an event happened against its fitted probability.

    Parameters
    ----------
    model : WorkingModel
        Of a yes/no event, from ``fit.working_models``.
    bins : int

    Returns
    -------
    matplotlib.figure.Figure
    """
    groups, figures = model.calibration(bins), model.fit_statistics()
    figure, (axes,) = panels(1, (3.4, 3.4))
    axes.plot([0, 1], [0, 1], ":", color=GREY)
    _rates(axes, groups["fitted"], groups)
    axes.set(xlabel=plain(f"Fitted {model.target}"), ylabel="Observed rate, with 95% interval")
    test = f", Hosmer-Lemeshow p = {figures['p']:.2g}" * bool(np.isfinite(figures["p"]))
    name = plain(textwrap.shorten(f"{model.kind} {model.formula}", 90, placeholder=" ..."), 48)
    axes.set_title(f"{name}\nBrier score {figures['brier']:.3f}{test}", fontsize=10)
    return figure


def selection(fit: Fit, by: str, bins: int = 10) -> Any:
    """Draw the fitted probability of being observed over the observed rates, along one column.

    Parameters
    ----------
    fit : Fit
        Of ``"ipw"`` or ``"aipw"``.
    by : str
        A column that is always observed. A skewed positive one gets a logarithmic axis.
    bins : int

    Returns
    -------
    matplotlib.figure.Figure
    """
    design, model = fit._design, fit.working_models.get("selection")
    if model is None or model.fitted is None or design.aggregated:
        raise ValueError("This plot needs an 'ipw' or 'aipw' fit to subjects with missing values.")
    design.require_observed(by, "this plot")
    column, known = design.table[by], model._known()
    known["x"] = (column.codes if is_categorical(column) else column)[known.index].astype(float)
    groups = binned_rates(
        known,
        known["x"],
        known["x"].nunique() if is_categorical(column) else whole_number("bins", bins, 2),
    )
    figure, (axes,) = panels(1, (5, 3.4))
    shown = known[:: 1 + len(known) // _MOST_POINTS]
    axes.plot(
        shown["x"],
        shown["fitted"],
        ".",
        color=BLUE,
        alpha=0.35,
        markersize=4,
        label="fitted, for each row",
    )
    axes.plot(
        groups["x"],
        groups["fitted"],
        "_",
        color=ORANGE,
        markersize=14,
        markeredgewidth=2,
        label="fitted mean",
    )
    _rates(axes, groups["x"], groups)
    if is_categorical(column):
        axes.set_xticks(
            range(len(column.categories)), [plain(level, 12) for level in column.categories]
        )
    elif column.min() > 0 and column.max() > 10 * np.median(column):
        axes.set_xscale("log")
    axes.set(xlabel=plain(by), ylabel="Probability of being observed", ylim=(-0.02, 1.02))
    legend(figure, axes)
    return figure
