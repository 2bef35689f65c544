"""What fits, comparisons, sensitivity analyses and studies share: a table, and ways to keep it."""

from abc import abstractmethod
from collections.abc import Callable
from os import PathLike
from typing import Any, ClassVar

import pandas as pd

from bayescens.core.results import exports
from bayescens.core.support.display import Displayed
from bayescens.core.support.files import write_text

Path = str | PathLike[str]


class Tabulated(Displayed):
    """A result with a tidy ``table``."""

    @property
    @abstractmethod
    def table(self) -> pd.DataFrame:
        """The numbers, as a tidy frame."""

    def _export(self, writer: Callable[[pd.DataFrame], str], path: Path | None) -> str:
        text = writer(self.table)
        if path is not None:
            write_text(path, text)
        return text

    def to_csv(self, path: Path | None = None) -> str:
        """Return `table` as CSV, in which no label can run as a spreadsheet's formula.

        Parameters
        ----------
        path : str or path, optional
            Where to write it as well.
        """
        return self._export(exports.to_csv, path)

    def to_markdown(self, path: Path | None = None) -> str:
        """Return `table` as Markdown.

        Parameters
        ----------
        path : str or path, optional
            Where to write it as well.
        """
        return self._export(exports.to_markdown, path)

    def to_latex(self, path: Path | None = None) -> str:
        """Return `table` as a LaTeX tabular.

        Parameters
        ----------
        path : str or path, optional
            Where to write it as well.
        """
        return self._export(exports.to_latex, path)


class Saved(Tabulated):
    """A result that `bayescens.load` can open again."""

    _KIND: ClassVar[str]

    @abstractmethod
    def _record(self) -> dict[str, Any]: ...

    def save(self, path: Path) -> None:
        """Write it to one netCDF file, which `bayescens.load` opens.

        The file holds every row of the columns that were used, and the index.

        Parameters
        ----------
        path : str or path
        """
        from bayescens.core.results.storage import write

        write(path, self._record())
