"""The right side of a formula as a design matrix in which a gap stays a gap."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from copy import copy
from itertools import product
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from bayescens.core.formula.expression import Expression
from bayescens.core.formula.notation import backticked
from bayescens.core.formula.parsing import Formula, shown, written
from bayescens.core.formula.transforms import CONTRASTS, Levels, as_levels
from bayescens.core.support.arrays import Column, Floats
from bayescens.core.support.errors import DataError, listing
from bayescens.core.tables.table import Table

INTERCEPT = "Intercept"
MOST_LEVELS = 500
MOST_COLUMNS = 2000

# Numbered factors, each with whether it is reduced: whether it drops its first level.
Product = tuple[tuple[int, bool], ...]


class Factor:
    """An expression with the constants, levels and contrasts of its observed values."""

    def __init__(self, expression: Expression, table: Table) -> None:
        self.expression, self.text = expression, expression.text
        self.variables = expression.variables
        self.written = written(self.text, expression.is_column)
        table = table.categorised(expression.categories)
        observed = table.take(~table.missing(self.variables))
        if not len(observed):
            raise DataError(f"{self.text!r} is missing in every row. Leave it out of the formula.")
        value = self.expression.on(observed)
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
        table = table.categorised(self.expression.categories)
        missing = table.missing(self.variables)
        if missing.any():
            block = np.full((len(self.names(reduced)), len(table)), np.nan)
            if not missing.all():
                block[:, ~missing] = self.columns(table.take(~missing), reduced, check)
            return block
        value = self.expression.on(table)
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
        if not self.levels.is_unique:
            raise DataError(f"{self.text!r} lists a level twice.")
        contrasts = value.contrasts or CONTRASTS["contr.treatment"]()
        try:
            for reduced in (False, True):
                coding = contrasts.get_coding_matrix(levels, reduced_rank=reduced)
                pattern = contrasts.get_factor_format(levels, reduced_rank=reduced)
                self._coding[reduced] = coding.to_numpy(dtype=float).T
                self._names[reduced] = [pattern.format(name=self.text, field=f) for f in coding]
        except (AttributeError, TypeError, ValueError):
            raise DataError(
                f"The contrasts in {self.text!r} do not fit its levels, {listing(levels)}."
            ) from None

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
        self._check_size(len(formula.terms), "at least ")
        texts = dict.fromkeys(text for term in formula.terms for text in term)
        place = {text: index for index, text in enumerate(texts)}
        self.factors = [Factor(Expression(*text, table), table) for text in texts]
        self.variables = tuple(dict.fromkeys(v for f in self.factors for v in f.variables))
        terms = tuple(tuple(place[text] for text in term) for term in formula.terms)
        widths = [len(factor.names(False)) for factor in self.factors]
        categorical = [factor.levels is not None for factor in self.factors]
        self._products: list[Product] = []
        spanned: set[frozenset[tuple[int, bool]]] = set()
        for term in terms:
            self._check_size(prod(widths[i] for i in term), "at least ")
            fresh = [p for p in _pieces(term, categorical) if frozenset(p) not in spanned]
            spanned.update(map(frozenset, fresh))
            self._check_size(len(spanned), "at least ")
            self._products += _merged(fresh)
        self._check_size(
            sum(prod(len(self.factors[i].names(r)) for i, r in p) for p in self._products)
        )
        self.names = [":".join(parts) or INTERCEPT for parts in self.expand(Factor.names)]
        if repeated := [name for name, count in Counter(self.names).items() if count > 1]:
            self.names = self.avoiding(repeated).names

    def _check_size(self, size: int, bound: str = "") -> None:
        if size > MOST_COLUMNS:
            raise DataError(
                f"The formula {shown(self.formula)} has {bound}{size:,} coefficients; the limit is "
                f"{MOST_COLUMNS:,}. Merge levels, or leave out an interaction."
            )

    def avoiding(self, taken: Iterable[str]) -> "Terms":
        """Return the terms with backticks round a column whose name another parameter has."""
        if not (clashes := set(taken).intersection(self.names)):
            return self

        def marked(factor: Factor, reduced: bool) -> list[str]:
            names, text = factor.names(reduced), factor.text
            if not factor.expression.is_column or (text not in clashes and text.isidentifier()):
                return names
            return [backticked(text) + name.removeprefix(text) for name in names]

        renamed = copy(self)
        renamed.names = [
            ":".join(parts) if parts and name in clashes else name
            for name, parts in zip(self.names, self.expand(marked), strict=True)
        ]
        return renamed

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


def _pieces(term: tuple[int, ...], categorical: list[bool]) -> Iterator[Product]:
    """Split what a term spans into products in which each category is reduced, or absent."""
    choices = [[((i, True),), ()] if categorical[i] else [((i, False),)] for i in term]
    return (sum(chosen, ()) for chosen in product(*choices))


def _merged(pieces: Iterable[Product]) -> list[Product]:
    """Join each product that has a reduced factor to the one without it, as the full factor."""
    kept: dict[frozenset[tuple[int, bool]], tuple[int, Product]] = {}
    for place, piece in enumerate(sorted(pieces, key=len)):
        while partners := [
            (kept[rest][0], rest, index)
            for index, reduced in piece
            if reduced and (rest := frozenset(piece) - {(index, True)}) in kept
        ]:
            _, rest, index = min(partners)
            del kept[rest]
            piece = tuple((i, reduced and i != index) for i, reduced in piece)
        kept[frozenset(piece)] = place, piece
    return [piece for _, piece in kept.values()]
