"""The right side of a formula as a design matrix in which a gap stays a gap."""

from collections.abc import Callable, Iterator
from itertools import product
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from bayescens.core.arrays import Column, Floats
from bayescens.core.errors import DataError, listing
from bayescens.core.expression import Expression
from bayescens.core.formula import Formula, full_rank_products, written
from bayescens.core.table import Table, is_categorical
from bayescens.core.transforms import CONTRASTS, Levels

INTERCEPT = "Intercept"
MOST_LEVELS = 500
MOST_COLUMNS = 2000


def as_levels(column: Column) -> pd.Categorical:
    """Treat a column as categories. Whole numbers are labelled 1, not 1.0."""
    if is_categorical(column):
        return column
    levels = pd.Categorical(column)
    return levels.rename_categories(
        pd.Index([_plain(level) for level in levels.categories], dtype=object)
    )


def _plain(level: Any) -> Any:
    return int(level) if isinstance(level, float) and level.is_integer() else level


class Factor:
    """An expression with the constants, levels and contrasts of its observed values."""

    def __init__(self, expression: Expression, table: Table) -> None:
        self.expression, self.text = expression, expression.text
        self.variables = expression.variables
        self.written = written(self.text, expression.is_column)
        observed = table.take(~table.missing(self.variables))
        if not len(observed):
            raise DataError(f"{self.text!r} is missing in every row. Leave it out of the formula.")
        value = self._evaluate(observed)
        self.levels: pd.Index | None = None
        self._names = {False: [self.text]}
        self._coding: dict[bool, Floats] = {}
        if isinstance(value, Levels):
            self._learn_levels(value)
        elif isinstance(value, dict):
            self._names = {False: [f"{self.text}[{key}]" for key in value]}

    def names(self, reduced: bool) -> list[str]:
        """Name its columns; ``reduced`` leaves out what an intercept already spans."""
        return self._names[reduced]

    def columns(self, table: Table, reduced: bool, check: bool = True) -> Floats:
        """Return its columns (columns, rows), with NaN in the rows where a variable is missing."""
        missing = table.missing(self.variables)
        if missing.any():
            block = np.full((len(self.names(reduced)), len(table)), np.nan)
            if not missing.all():
                block[:, ~missing] = self.columns(table.take(~missing), reduced, check)
            return block
        value = self._evaluate(table)
        if self.levels is not None:
            values = value.values if isinstance(value, Levels) else value
            return self._coding[reduced][:, self._codes(values, table)]
        if isinstance(value, Levels):
            raise DataError(f"{self.text!r} held numbers when the model was built, but not here.")
        block = np.array(list(value.values()), float) if isinstance(value, dict) else value[None]
        if check:
            table.refuse(
                self.text,
                ~np.isfinite(block).all(axis=0),
                "is infinite or undefined",
                f"Change the transform, or correct {listing(self.variables)}.",
            )
        return block

    def _evaluate(self, table: Table) -> Any:
        try:
            value = self.expression.evaluate(table.__getitem__)
            if is_categorical(value):
                return Levels(value)
            if not isinstance(value, Levels | dict):
                return np.asarray(value, dtype=float).reshape(len(table))
        except DataError:
            raise
        except (TypeError, ValueError, ArithmeticError, LookupError, AttributeError) as error:
            raise DataError(f"Cannot compute {self.text!r}: {error}") from None
        return value

    def _learn_levels(self, value: Levels) -> None:
        found = as_levels(value.values).remove_unused_categories().categories
        levels = list(found if value.levels is None else value.levels)
        if len(levels) > MOST_LEVELS:
            raise DataError(
                f"{self.text!r} has {len(levels):,} levels; the limit is {MOST_LEVELS}. "
                "Is it an identifier? Leave it out, or use cluster= or (1 | group)."
            )
        if len(levels) < 2:
            raise DataError(f"{self.text!r} has only the level {listing(levels)}. Leave it out.")
        self.levels = pd.Index(levels, dtype=object)
        contrasts = value.contrasts or CONTRASTS["contr.treatment"]()
        try:
            for reduced in (False, True):
                coding = contrasts.get_coding_matrix(levels, reduced_rank=reduced)
                pattern = contrasts.get_factor_format(levels, reduced_rank=reduced)
                self._coding[reduced] = coding.to_numpy(dtype=float).T
                self._names[reduced] = [pattern.format(name=self.text, field=f) for f in coding]
        except (AttributeError, TypeError, ValueError) as error:
            raise DataError(f"Cannot apply the contrasts in {self.text!r}: {error}") from None

    def _codes(self, values: Column, table: Table) -> np.ndarray:
        assert self.levels is not None
        found = as_levels(values)
        place = {level: code for code, level in enumerate(self.levels)}
        codes = np.array([*(place.get(level, -1) for level in found.categories), -1])[found.codes]
        if (codes < 0).any():
            table.refuse(
                self.text,
                codes < 0,
                f"has the level {listing(found[codes < 0].unique())}, unknown to the model",
                f"The model's levels are {listing(self.levels)}.",
            )
        return codes


class Terms:
    """A formula's right side, tied to the data from which its constants were learnt.

    Attributes
    ----------
    names
        The columns of the design matrix, named and ordered as formulaic does it.
    variables
        The data's columns that it reads.
    """

    def __init__(self, formula: Formula, table: Table) -> None:
        self.formula = formula.right_side
        texts = list(dict.fromkeys(text for term in formula.terms for text in term))
        self.factors = [Factor(Expression(*text), table) for text in texts]
        self.variables = tuple(dict.fromkeys(v for f in self.factors for v in f.variables))
        self._products = full_rank_products(
            tuple(tuple(texts.index(text) for text in term) for term in formula.terms),
            tuple(factor.levels is not None for factor in self.factors),
        )
        size = sum(prod(len(self.factors[i].names(r)) for i, r in p) for p in self._products)
        if size > MOST_COLUMNS:
            raise DataError(
                f"The formula {self.formula!r} has {size:,} coefficients; the limit is "
                f"{MOST_COLUMNS:,}. Merge levels, or leave out an interaction."
            )
        self.names = [":".join(parts) or INTERCEPT for parts in self.expand(Factor.names)]

    def expand(self, columns: Callable[[Factor, bool], Any]) -> Iterator[tuple[Any, ...]]:
        """For each column of the matrix, yield the factors' columns whose product it is."""
        blocks: dict[tuple[int, bool], Any] = {}
        for factors in self._products:
            for index, reduced in set(factors) - set(blocks):
                blocks[index, reduced] = columns(self.factors[index], reduced)
            for choice in product(*(blocks[key] for key in reversed(factors))):
                yield choice[::-1]

    def matrix(self, table: Table, check: bool = True) -> Floats:
        """Return the design matrix (rows, columns); without ``check`` it may hold infinities."""
        matrix = np.empty((len(self.names), len(table)))
        columns = self.expand(lambda factor, reduced: factor.columns(table, reduced, check))
        for column, parts in zip(matrix, columns, strict=True):
            column[:] = parts[0] if parts else 1.0
            for part in parts[1:]:
                column *= part
        return matrix.T
