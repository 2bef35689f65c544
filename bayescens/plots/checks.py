"""Plots that check a fit against its data."""

from typing import Any

import numpy as np
from scipy.special import betaincinv, ndtri

from bayescens.core.results.fit import Fit
from bayescens.core.results.residuals import count_frequencies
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
)
from bayescens.core.support.checks import whole_number

_MOST_BARS = 60
_MOST_POINTS = 5000


def rootogram(fit: Fit, highest: int | None = None) -> Any:
    """Hang the observed frequency of each count from the expected one, on a square-root scale.

    A bar that ends below zero is a count that the model expects too seldom. A censored row is
    shared out over its range as the model implies, and what is missing is imputed once.

    Parameters
    ----------
    fit : Fit
    highest : int, optional
        The last count shown; by default the 99th percentile, and at most 60.

    Returns
    -------
    matplotlib.figure.Figure
    """
    design = fit._design
    if not design.family.discrete:
        raise ValueError("A rootogram is for counts. Use plots.residuals.")
    table = fit._completed_table(fit._generator(None))
    if highest is None:
        highest = min(int(np.quantile(design.response.values(table), 0.99)), _MOST_BARS)
    counts = np.arange(whole_number("highest", highest, 0) + 1.0)
    found = count_frequencies(design, table, fit._central_predictors(table), counts)
    expected, whole = np.sqrt(found["expected"]), np.sqrt(found["exact"] + found["censored"])
    figure, (axes,) = panels(1, (6, 3.2))
    axes.use_sticky_edges = False  # or the tallest bar's top would be cut off
    if found["censored"].any():
        axes.bar(
            counts,
            -whole,
            0.85,
            expected,
            color=LIGHT,
            edgecolor=GREY,
            lw=0.4,
            label="censored, shared out",
        )
    axes.bar(
        counts, -np.sqrt(found["exact"]), 0.85, expected, color=BLUE, alpha=0.6, label="observed"
    )
    axes.plot(counts, expected, "o-", color=ORANGE, markersize=3, label="expected")
    axes.axhline(0, color=BLACK, linewidth=0.8)
    axes.set(xlabel=plain(design.response.column), ylabel="Square root of frequency")
    axes.xaxis.get_major_locator().set_params(integer=True)
    axes.set_title(design.family.name, fontsize=10)
    legend(figure, axes)
    return figure


def residuals(fit: Fit, seed: int | None = None) -> Any:
    """Draw `Fit.quantile_residuals` against normal quantiles, and against the linear predictor.

    Parameters
    ----------
    fit : Fit
    seed : int, optional

    Returns
    -------
    matplotlib.figure.Figure
    """
    values = fit.quantile_residuals(seed).to_numpy()
    predictor = fit._central_predictors(fit._completed_table(fit._generator(seed)))[0]
    figure, (left, right) = panels(2, (3.4, 3))
    rank = np.unique(np.linspace(1, len(values), _MOST_POINTS).round()).astype(int)
    normal = ndtri((rank - 0.5) / len(values))
    band = (ndtri(betaincinv(rank, len(values) + 1 - rank, level)) for level in (0.025, 0.975))
    left.fill_between(normal, *band, color=LIGHT)
    left.plot(normal, np.sort(values)[rank - 1], ".", color=BLUE, markersize=3)
    left.set(xlabel="Normal quantile (95% pointwise band)", ylabel="Quantile residual")
    right.plot(predictor[rank - 1], values[rank - 1], ".", color=BLUE, alpha=0.4, markersize=3)
    right.axhline(0, color=BLACK, linewidth=0.8)
    right.set(xlabel="Linear predictor", ylabel="Quantile residual")
    return figure


def predictive(fit: Any, draws: int | None = None) -> Any:
    """Draw the recorded outcomes against the posterior predictive distribution.

    Only the rows with an outcome are compared. Where the model has no censoring hazard, so that
    it cannot censor its own draws, use `rootogram`.

    Parameters
    ----------
    fit : Fit
        Of ``"bayes"``.
    draws : int, optional
        By default 500, or all if there are fewer.

    Returns
    -------
    matplotlib.figure.Figure
    """
    design = fit._design
    if not hasattr(fit, "posterior_predictive"):
        raise ValueError(
            "This plot needs a sampled 'bayes' fit. Use plots.rootogram or plots.residuals."
        )
    if design.response.censorable and "censoring" not in fit.working_models:
        raise ValueError(
            "This fit has no censoring hazard. Use plots.rootogram, or fit with censoring=."
        )
    seen = design.response.values(design.table)[~design.missing_outcomes]
    group = fit.posterior_predictive(draws)["posterior_predictive"]
    simulated = next(iter(group.data_vars.values())).to_numpy()[0][:, ~design.missing_outcomes]
    low, high = np.quantile(seen, [0.002, 0.998], method="nearest")
    edges = np.linspace(low, high + (high == low), 31)
    if design.family.discrete:
        width = max(1, np.ceil((high + 1) / _MOST_BARS))
        edges = np.arange(0, high + width + 1, width) - 0.5
    middles, frequencies = (
        (edges[1:] + edges[:-1]) / 2,
        np.array([np.histogram(row, edges)[0] for row in simulated]),
    )
    bottom, centre, top = np.quantile(frequencies, [0.025, 0.5, 0.975], axis=0)
    figure, (axes,) = panels(1, (6, 3.2))
    axes.bar(
        middles,
        np.histogram(seen, edges)[0],
        0.85 * np.diff(edges),
        color=BLUE,
        alpha=0.4,
        label="observed",
    )
    axes.errorbar(
        middles,
        centre,
        [centre - bottom, top - centre],
        fmt="o",
        color=ORANGE,
        markersize=3,
        lw=1,
        clip_on=False,
        label="predicted, with 95% interval",
    )
    axes.set_yscale("function", functions=(lambda x: np.sqrt(np.maximum(x, 0)), np.square))
    axes.set(
        xlabel=plain(design.response.column), ylabel="Rows (square-root scale)", ylim=(0, None)
    )
    roots = axes.yaxis.get_major_locator().tick_values(0, np.sqrt(axes.get_ylim()[1]))
    axes.set_yticks([root**2 for root in np.unique(roots.round()) if root**2 <= axes.get_ylim()[1]])
    if design.family.discrete:
        axes.xaxis.get_major_locator().set_params(integer=True)
    axes.set_xlim(edges[0], edges[-1])
    axes.set_title(design.family.name, fontsize=10)
    legend(figure, axes)
    return figure


def traces(fit: Any) -> Any:
    """Draw each chain's draws of the analysis model's parameters, up to the first sixteen.

    Parameters
    ----------
    fit : Fit
        Of ``"bayes"`` or ``"cut"``.

    Returns
    -------
    matplotlib.figure.Figure
    """
    if not hasattr(fit, "draws"):
        raise ValueError("This plot needs a posterior.")
    names = fit.params.index[:16]
    figure, grid = panels(len(names), (2.5, 1.5))
    for axes, name, chains in zip(grid, names, fit._parameters.transpose(2, 1, 0), strict=False):
        axes.set_prop_cycle(color=SERIES)
        axes.plot(chains, linewidth=0.4, alpha=0.6)
        axes.set_title(plain(name, 28), fontsize=9)
        axes.tick_params(labelsize=8)
    return figure
