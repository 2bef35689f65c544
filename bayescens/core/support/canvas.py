"""The figure, colours and labels that all plots share."""

import math
import sys
import textwrap
from typing import Any

import numpy as np

from bayescens.core.support.arrays import Floats

# From the Okabe-Ito palette, which colour-blind readers can tell apart.
BLUE, ORANGE, GREY, BLACK = "#0072B2", "#D55E00", "#8C8C8C", "#222222"
LIGHT = "#E3E3E3"
SERIES = (BLUE, ORANGE, "#009E73", "#CC79A7", "#E69F00", "#56B4E9", BLACK, GREY)


def plain(label: object, width: int = 34) -> str:
    """Wrap a label, and keep Matplotlib from reading it as mathematics."""
    return textwrap.fill(str(label), width).replace("$", r"\$")


def panels(
    count: int, size: tuple[float, float], across: int = 4, **options: Any
) -> tuple[Any, list[Any]]:
    """Return a figure with ``count`` panels of ``size`` inches, in rows of about equal length."""
    import matplotlib.pyplot as plt
    from matplotlib.layout_engine import ConstrainedLayoutEngine

    rows = math.ceil(count / across)
    columns = math.ceil(count / rows)
    figure, grid = plt.subplots(
        rows,
        columns,
        figsize=(size[0] * columns + 1, size[1] * rows + 0.3),
        layout=ConstrainedLayoutEngine(hspace=0.07, wspace=0.04),
        squeeze=False,
        **options,
    )
    for spare in grid.flat[count:]:
        spare.remove()
    for axes in grid.flat[:count]:
        axes.spines[["top", "right"]].set_visible(False)
    if "ipykernel" in sys.modules and "inline" in plt.get_backend():
        plt.close(figure)  # a notebook shows the returned figure, and would show an open one again
    return figure, list(grid.flat[:count])


def legend(figure: Any, *grid: Any) -> None:
    """Put one entry for each label in the panels ``grid`` above the figure."""
    unique = {
        label: handle
        for axes in grid
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    figure.legend(
        unique.values(),
        unique,
        loc="outside upper center",
        ncols=min(len(unique), 4),
        frameon=False,
        fontsize=9,
    )


def wilson(share: Floats, size: Floats) -> tuple[Floats, Floats]:
    """Return the 95% score interval of a proportion."""
    pull = 1.96**2 / size
    margin = np.sqrt(pull * share * (1 - share) + pull**2 / 4)
    return (share + pull / 2 - margin) / (1 + pull), (share + pull / 2 + margin) / (1 + pull)
