"""One description of a result, shown as text in a terminal and as HTML in a notebook."""

import textwrap
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape

import numpy as np
import pandas as pd

_WIDTH = 100


def format_number(value: object) -> str:
    """Write a table's cell: four decimals, or more where they are needed."""
    if not isinstance(value, float):
        return str(value)
    if np.isfinite(value) and value != 0 and not 1e-3 <= abs(value) < 1e6:
        return f"{value:.2e}"
    return f"{value:.4f}"


def _format_size(size: float) -> str:
    return "inf" if size > 1e9 else f"{size:.1f}" if size < 10 else f"{size:.0f}"


@dataclass(frozen=True, repr=False)
class Summary:
    """A printable summary.

    Attributes
    ----------
    title : str
    facts : sequence of (str, str)
        Labelled lines above the table.
    table : pandas.DataFrame or None
        The numbers, unrounded.
    notes : sequence of (str, str)
        Labelled lines below the table.
    """

    title: str
    facts: Sequence[tuple[str, str]]
    table: pd.DataFrame | None = None
    notes: Sequence[tuple[str, str]] = ()

    def _cells(self) -> pd.DataFrame:
        assert self.table is not None
        cells = self.table.astype(object).map(format_number)
        # In a table of text the columns are the user's terms, which may have any of these names.
        numeric = self.table.select_dtypes("number").columns
        for name, pattern in (
            ("z", "{:.2f}"),
            ("t", "{:.2f}"),
            ("r_hat", "{:.3f}"),
            ("missing_information", "{:.2f}"),
        ):
            if name in numeric:
                cells[name] = self.table[name].map(pattern.format)
        for name in ("ess_bulk", "ess_tail", "df"):
            if name in numeric:
                cells[name] = self.table[name].map(_format_size)
        return cells.rename_axis(index=[None] * cells.index.nlevels, columns=None)

    def __repr__(self) -> str:
        indent = max((len(label) for label, _ in [*self.facts, *self.notes]), default=0) + 2

        def lines(pairs: Sequence[tuple[str, str]]) -> str:
            return "\n".join(
                textwrap.fill(
                    text,
                    _WIDTH,
                    initial_indent=label.ljust(indent),
                    subsequent_indent=" " * indent,
                    break_on_hyphens=False,
                )
                for label, text in pairs
            )

        table = "" if self.table is None else self._cells().to_string(line_width=_WIDTH)
        head = f"{self.title}\n{'=' * len(self.title)}\n{lines(self.facts)}".rstrip()
        table = "\n".join(line.rstrip(" \\") for line in table.splitlines())
        return "\n\n".join(part for part in (head, table, lines(self.notes)) if part)

    def _repr_html_(self) -> str:
        def lines(pairs: Sequence[tuple[str, str]]) -> str:
            cells = "".join(
                f"<b>{escape(label)}</b><span>{escape(text)}</span>" for label, text in pairs
            )
            layout = "display:grid;grid-template-columns:max-content auto;gap:0 1em;margin:.6em 0"
            return f'<div style="{layout}">{cells}</div>' if pairs else ""

        table = "" if self.table is None else self._cells().to_html(border=0)
        heading = f"<h4>{escape(self.title)}</h4>" if self.title else ""
        # The classes keep MathJax from reading a column's name as mathematics.
        return (
            f'<div class="tex2jax_ignore mathjax_ignore">{heading}'
            f"{lines(self.facts)}{table}{lines(self.notes)}</div>"
        )


class Displayed(ABC):
    """Gives a class with a ``summary()`` its text and notebook displays."""

    @abstractmethod
    def summary(self) -> Summary:
        """Describe the object."""

    def __repr__(self) -> str:
        return repr(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()
