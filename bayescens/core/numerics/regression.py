"""A family, an outcome and formulas: the analysis model, and every parametric working model."""

from collections import Counter

import numpy as np
import pandas as pd
from scipy.linalg import block_diag, solve_triangular

from bayescens.core.families.records import Family
from bayescens.core.formula.parsing import parse
from bayescens.core.formula.terms import INTERCEPT, Terms
from bayescens.core.numerics.likelihood import Rows
from bayescens.core.numerics.response import Response
from bayescens.core.support.arrays import Floats, Mask, chunks, qr_triangle
from bayescens.core.support.errors import DataError, counted, listing
from bayescens.core.tables.table import Table

_COLLINEAR = 1e-10
_MOST_CELLS = 500_000_000


class Regression:
    """A regression whose coefficients are identified by the ``usable`` rows of ``table``.

    Inside, each design matrix is rotated to orthonormal columns, so that a calendar year or an
    income in millions is as well conditioned as any other covariate.

    Attributes
    ----------
    terms
        One right side for each linear predictor.
    names
        The parameters, as they are reported.
    positive
        Marks the parameters that are fitted on the log scale.
    unit
        The natural scale of the first predictor: 1, unless the link is the identity.
    basis
        Turns the rotated coefficients into the user's.
    """

    def __init__(
        self,
        family: Family,
        response: Response,
        terms: Terms,
        table: Table,
        usable: Mask,
        inflation: Terms | None = None,
        title: str = "the model",
        dispersion: Terms | None = None,
    ) -> None:
        self.family, self.response, self.title = family, response, title
        constant = Terms(parse("~ 1"), table)
        formulas = {"inflation": inflation or constant, "level": terms}
        if dispersion is not None:
            formulas[str(family.dispersion)] = dispersion
        self.terms = (terms, *(formulas.get(other, constant) for other in family.others))
        self.variables = tuple(dict.fromkeys(v for part in self.terms for v in part.variables))
        further = [self._labels(k) for k in range(1, len(self.terms))]
        self.terms = (terms.avoiding(label for own in further for label in own), *self.terms[1:])
        self.labels = [self._labels(0), *further]
        self.names = [label for labels in self.labels for label in labels]
        scalars = [False, *(other not in formulas for other in family.others)]
        self.positive = np.repeat(scalars, [len(labels) for labels in self.labels])
        if repeated := [name for name, count in Counter(self.names).items() if count > 1]:
            raise DataError(
                f"Two parameters would be named {listing(repeated)}. Rename the column."
            )

        if len(table) * len(self.names) > _MOST_CELLS:
            raise DataError(
                f"{len(table):,} rows by {len(self.names):,} parameters in {title} is past the "
                f"limit of {_MOST_CELLS:,} cells. Merge levels, or use fewer terms."
            )
        known = table.take(usable)
        if len(known) < len(self.names):
            raise DataError(
                f"There are {len(self.names)} parameters in {title} ({listing(self.names)}) but "
                f"only {counted(len(known), 'complete row')}. Use fewer terms."
            )
        spread = float(response.values(known).std()) if family.link == "identity" else 1.0
        self.unit = spread or 1.0
        self._rotations = [self._rotation(part, known) for part in self.terms]
        self._rotations[0] *= self.unit
        self.basis = block_diag(*self._rotations)

    def rows(self, table: Table, check: bool = True) -> Rows:
        """Prepare the rows of ``table`` for the kernel."""
        matrices = tuple(part.matrix(table, check) for part in self.terms)
        for matrix, rotation in zip(matrices, self._rotations, strict=True):
            for rows in chunks(len(table)):
                matrix.T[:, rows] = rotation.T @ matrix.T[:, rows]
        data, offset = self.response.data(table), self.response.offset(table)
        return Rows(self.family, data, matrices, offset)

    def eta(self, table: Table, coefficients: Floats) -> Floats:
        """Return the predictors (k, ..., rows) for coefficients (..., p) on the user's scale."""
        ends = np.cumsum([len(labels) for labels in self.labels])[:-1]
        pairs = zip(self.terms, np.split(coefficients, ends, axis=-1), strict=True)
        eta = np.array([values @ part.matrix(table).T for part, values in pairs])
        eta[0] += self.response.offset(table)
        return eta

    def to_natural(self, coefficients: Floats) -> Floats:
        """Undo the logarithm of the positive parameters."""
        natural = np.array(coefficients)
        natural[..., self.positive] = np.exp(natural[..., self.positive])
        return natural

    def from_natural(self, parameters: Floats) -> Floats:
        """Take the logarithm of the positive parameters."""
        coefficients = np.array(parameters)
        coefficients[..., self.positive] = np.log(coefficients[..., self.positive])
        return coefficients

    def estimates(self, point: Floats, covariance: Floats) -> tuple[pd.Series, pd.Series]:
        """Return rotated coefficients and their covariance as the user's estimates and SEs."""
        values = self.to_natural(self.basis @ point)
        errors = np.sqrt(np.abs(np.diag(self.basis @ covariance @ self.basis.T)))
        errors *= np.where(self.positive, values, 1.0)
        return pd.Series(values, index=self.names), pd.Series(errors, index=self.names)

    def _labels(self, k: int) -> list[str]:
        names, levels = self.terms[k].names, self.response.levels
        if "level" in self.family.others and levels is not None:
            return [f"{levels[k + 1]}: {name}" for name in names]
        if k == 0:
            return list(names)
        other = self.family.others[k - 1]
        if other == "inflation":
            return [f"inflate_{name}" for name in names]
        return [other] if len(names) == 1 else [f"log({other}): {name}" for name in names]

    def _rotation(self, terms: Terms, known: Table) -> Floats:
        triangle = qr_triangle(terms.matrix(known))
        norms = np.linalg.norm(triangle, axis=0)
        if empty := [name for name, norm in zip(terms.names, norms, strict=True) if norm == 0]:
            raise DataError(
                f"In {self.title}, {listing(empty)} is zero in every complete row, so its effect "
                "cannot be estimated. Merge the level with another, or leave the term out."
            )
        triangle = triangle / norms
        for j in np.flatnonzero(np.abs(np.diag(triangle)) < _COLLINEAR)[:1]:
            weights = solve_triangular(triangle[:j, :j], triangle[:j, j])
            involved = [terms.names[i] for i in [*np.flatnonzero(np.abs(weights) > 1e-7), j]]
            raise DataError(
                f"In {self.title}, the columns {listing(involved)} are collinear among the "
                f"{counted(len(known), 'complete row')}.{_absent_levels(terms, known)} "
                "Leave one out, or merge levels."
            )
        inverse = solve_triangular(triangle, np.eye(len(norms)))
        return inverse / norms[:, None] * np.sqrt(len(known))

    def listed(self, marked: Mask) -> str:
        """Name the marked parameters, for a message."""
        return listing(np.array(self.names)[marked].tolist())

    def moved_by(self, direction: Floats) -> Mask:
        """Mark the parameters that change along a direction of the rotated coefficients."""
        # A change counts when it is large beside the most that a unit step could cause.
        reach = np.linalg.norm(self.basis, axis=1)
        is_intercept = np.array([name.endswith(INTERCEPT) for name in self.names])
        reach[is_intercept] = 1.0
        return np.abs(self.basis @ direction) > 1e-3 * reach * np.linalg.norm(direction)


def _absent_levels(terms: Terms, known: Table) -> str:
    for factor in terms.factors:
        if factor.levels is not None:
            absent = factor.levels[~factor.columns(known, reduced=False).any(axis=1)]
            if len(absent):
                return f" No complete row has the level {listing(absent)} of {factor.text!r}."
    return ""
