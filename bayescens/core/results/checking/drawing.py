"""The plot of `Fit.check_imputations`."""

from typing import Any

import numpy as np

from bayescens.core.plan.submodel import SELECTION
from bayescens.core.results.checking.forecast import Forecast
from bayescens.core.results.checking.measures import Assessment, Spread, Trend
from bayescens.core.support.canvas import BLACK, BLUE, GREY, ORANGE, legend, panels, plain

_BARS = 24


def draw(assessments: list[Assessment]) -> Any:
    """Return a figure with a row of panels for each assessment."""
    across = 4 if any(x.spread for x in assessments) else 3
    figure, grid = panels(across * len(assessments), (2.5, 2.3), across)
    for first, found in zip(range(0, len(grid), across), assessments, strict=True):
        row, forecast = grid[first : first + across], found.forecast
        name = "" if forecast.submodel.role == SELECTION else forecast.submodel.variable
        title = f"{forecast.submodel.key or 'analysis model'} ({forecast.submodel.family})"
        is_wrong = bool(found.error or found.shape)
        row[0].set_title(
            plain(title + ": misfits" * is_wrong, 60),
            loc="left",
            fontsize=10,
            fontweight="bold",
            color=ORANGE if is_wrong else BLACK,
        ).set_in_layout(True)
        _trend(row[0], found.calibration, name, "Predicted mean")
        if found.beside is None:
            row[1].set_axis_off()
        else:
            _trend(row[1], found.beside, name, found.beside.along)
        if found.spread is not None:
            _distribution(row[2], forecast)
            _coverage(row[3], found.spread)
        else:
            _chances(row[2], forecast, found.calibration.level)
            for spare in row[3:]:
                spare.set_axis_off()
    for axes in grid:
        axes.tick_params(labelsize=8)
    legend(figure, *grid)
    return figure


def _trend(axes: Any, trend: Trend, name: str, across: str) -> None:
    means, style = trend.means, "-" if trend.labels is None else "_"
    axes.plot(means["place"], means["predicted"], style, color=ORANGE, ms=14, mew=2)
    axes.plot([], [], color=ORANGE, label="predicted")
    axes.errorbar(
        means["place"],
        means["known"],
        1.96 * means["se"],
        fmt="o",
        color=BLUE,
        markersize=3.5,
        linewidth=1,
        label="known, with 95% interval",
    )
    what = f"Mean of {name}" if trend.level is None else f"Share {trend.level}"
    axes.set(xlabel=plain(across, 28), ylabel=plain(what, 24))
    if trend.labels is not None:
        labels = [plain(str(label)[:12]) for label in trend.labels]
        axes.set_xticks(range(len(labels)), labels, rotation=90 * (len("".join(labels)) > 24))
        axes.margins(x=0.15)


def _distribution(axes: Any, forecast: Forecast) -> None:
    weights = forecast.weights / forecast.weights.sum()
    candidates, masses = forecast.candidates.ravel(), (forecast.chances * weights).ravel()
    order = np.argsort(candidates)
    ends = candidates[order[np.searchsorted(np.cumsum(masses[order]), [0.005, 0.995])]]
    known = np.quantile(forecast.known, [0.005, 0.995])
    low, high = min(ends[0], known[0]), max(ends[1], known[1])
    width, origin = (high - low) / _BARS or 1.0, forecast.known.min()
    if not (forecast.known % 1).any():
        width, origin = np.ceil(width), origin - 0.5
    edges = origin + width * np.arange((low - origin) // width, (high - origin) // width + 2)
    axes.stairs(
        np.histogram(forecast.known, edges, weights=weights)[0],
        edges,
        fill=True,
        color=BLUE,
        alpha=0.4,
    )
    axes.stairs(
        np.histogram(candidates, edges, weights=masses)[0], edges, color=ORANGE, linewidth=1.5
    )
    axes.set(xlabel=plain(forecast.submodel.variable, 28), ylabel="Share of the values")


def _coverage(axes: Any, spread: Spread) -> None:
    nominal = np.linspace(0, 1, 21)
    axes.plot([0, 1], [0, 1], color=ORANGE)
    axes.plot(nominal[1:-1], spread.coverage(nominal[1:-1]), "o", color=BLUE, markersize=3)
    axes.set(xlabel="Probability of the interval", ylabel="Known values within it")


def _chances(axes: Any, forecast: Forecast, level: Any) -> None:
    """Show how far the predictions tell the rows that have a level from those that do not."""
    code = (forecast.levels or ()).index(level)
    chance, has = (
        (forecast.chances * (forecast.candidates == code)).sum(axis=0),
        forecast.known == code,
    )
    edges = np.linspace(0, 1, _BARS + 1)
    for rows, sign, colour in ((has, 1, BLUE), (~has, -1, GREY)):
        counts = np.histogram(np.clip(chance[rows], 0, 1), edges)[0]
        axes.stairs(sign * counts, edges, fill=True, color=colour, alpha=0.5)
    axes.yaxis.set_major_formatter(lambda value, _: f"{abs(value):g}")
    axes.set(xlabel=plain(f"Predicted chance of {level}", 28), ylabel="Rows without | with it")
