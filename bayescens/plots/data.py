"""Plots of what is missing, and of what was imputed."""

from typing import Any

import numpy as np
import pandas as pd

from bayescens.core.design.design import Design
from bayescens.core.plan.methods import METHODS
from bayescens.core.results.fit import Fit
from bayescens.core.support.canvas import BLUE, LIGHT, ORANGE, legend, panels, plain
from bayescens.core.support.checks import whole_number
from bayescens.core.tables.table import is_categorical

_MOST_PATTERNS = 15
_MOST_BARS = 12
# With fewer gaps than this, the histogram of one imputation is only noise.
_FEWEST_FOR_A_CURVE = 30


def missingness(model: Any) -> Any:
    """Draw which columns are missing together, and in how many rows.

    Parameters
    ----------
    model : Model or Fit

    Returns
    -------
    matplotlib.figure.Figure
    """
    return pattern_plot(model._design)


def pattern_plot(design: Design) -> Any:
    """Draw the commonest patterns of gaps."""
    from matplotlib.colors import ListedColormap

    gaps = pd.DataFrame(design.missing_by_column())
    if gaps.empty:
        raise ValueError("Nothing is missing.")
    counts = gaps.value_counts()
    shown = counts[:_MOST_PATTERNS]
    figure, (axes,) = panels(1, (3.2 + 0.9 * gaps.shape[1], 1.1 + 0.3 * len(shown)))
    cells = shown.index.to_frame().to_numpy(dtype=float)
    axes.pcolormesh(cells, cmap=ListedColormap([LIGHT, ORANGE]), vmin=0, vmax=1, edgecolors="white")
    axes.set_xticks(
        np.arange(gaps.shape[1]) + 0.5, [f"{plain(n, 12)}\n{gaps[n].mean():.1%}" for n in gaps]
    )
    axes.set_yticks(
        np.arange(len(shown)) + 0.5, [f"{n:,} rows ({n / len(gaps):.1%})" for n in shown]
    )
    axes.invert_yaxis()
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
    rest = f"; {len(counts) - len(shown)} rarer patterns not shown" * (len(counts) > len(shown))
    axes.set_title(f"Missing values, in orange{rest}", fontsize=10)
    return figure


def imputations(fit: Fit, m: int = 20) -> Any:
    """Draw each incomplete column's imputed values against its observed ones.

    They need not agree: under missing at random they differ as the observed variables do.

    Parameters
    ----------
    fit : Fit
        Of ``"bayes"``, ``"cut"`` or ``"mi"``.
    m : int
        The number of imputations drawn.

    Returns
    -------
    matplotlib.figure.Figure
    """
    design, gaps = fit._design, fit._design.missing_by_column()
    if not METHODS[fit.method].imputes or not gaps or design.aggregated:
        raise ValueError(
            "This plot needs a 'bayes', 'cut' or 'mi' fit to subjects with missing values."
        )
    draws = list(fit._imputed_columns(whole_number("m", m), fit._generator(None)))
    figure, grid = panels(len(gaps), (3.4, 2.7), across=3)
    for axes, (name, rows) in zip(grid, gaps.items(), strict=True):
        seen = pd.Series(design.table[name][~rows]).dropna()
        drawn = [pd.Series(draw[name][rows]) for draw in draws]
        pooled = pd.concat([seen, *drawn])
        if is_categorical(design.table[name]) or pooled.nunique() <= _MOST_BARS:
            levels = pooled.value_counts(sort=False).sort_index().index
            shares = [
                values.value_counts(normalize=True).reindex(levels, fill_value=0)
                for values in (seen, *drawn)
            ]
            places = np.arange(len(levels))
            axes.bar(places, shares[0], 0.7, color=BLUE, alpha=0.35, label="observed")
            for jitter, share in zip(np.linspace(-0.2, 0.2, len(drawn)), shares[1:], strict=True):
                axes.plot(places + jitter, share, ".", color=ORANGE, label="each imputation")
            axes.set_xticks(
                places, [plain(f"{x:g}" if isinstance(x, float) else x, 10) for x in levels]
            )
            axes.set_ylabel("Share")
        else:
            edges = np.linspace(pooled.quantile(0.001), pooled.quantile(0.999), 22)
            axes.hist(seen, edges, density=True, color=BLUE, alpha=0.35, label="observed")
            few = rows.sum() < _FEWEST_FOR_A_CURVE
            for values in [pd.concat(drawn)] if few else drawn:
                density = np.histogram(values, edges)[0] / len(values) / np.diff(edges)
                axes.plot(
                    (edges[1:] + edges[:-1]) / 2,
                    density,
                    color=ORANGE,
                    alpha=1 if few else 0.4,
                    lw=1.5 if few else 0.8,
                    label="all imputations" if few else "each imputation",
                )
            axes.set_ylabel("Density")
        axes.set_xlabel(plain(name))
    legend(figure, *grid)
    return figure
