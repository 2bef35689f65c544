"""The figure, colours and labels that all plots share."""

import math
import sys
import textwrap
from typing import Any

# From the Okabe-Ito palette, which colour-blind readers can tell apart.
BLUE, ORANGE, GREY, BLACK = "#0072B2", "#D55E00", "#8C8C8C", "#222222"


def plain(label: object, width: int = 34) -> str:
    """Wrap a label, and keep Matplotlib from reading it as mathematics."""
    return textwrap.fill(str(label), width).replace("$", r"\$")


def panels(
    count: int, size: tuple[float, float], across: int = 4, **options: Any
) -> tuple[Any, list[Any]]:
    """Return a figure with ``count`` panels of ``size`` inches, in rows of about equal length."""
    import matplotlib.pyplot as plt

    rows = math.ceil(count / across)
    columns = math.ceil(count / rows)
    figure, grid = plt.subplots(
        rows,
        columns,
        figsize=(size[0] * columns + 1, size[1] * rows + 0.3),
        layout="constrained",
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
