"""The analysis model on its sample, and the formulas that can be built beside it."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bayescens.core.design.sample import Sample
from bayescens.core.formula.expression import quote
from bayescens.core.formula.parsing import formula_doubts, parse
from bayescens.core.formula.terms import Factor, Terms
from bayescens.core.numerics.regression import Regression
from bayescens.core.support.errors import DataError, DataWarning, counted
from bayescens.core.tables.table import Table


@dataclass(frozen=True, eq=False, kw_only=True)
class Design(Sample):
    """A sample with its analysis model.

    Attributes
    ----------
    typed
        The formulas, as the user wrote them.
    """

    regression: Regression
    typed: tuple[str | None, ...]

    @property
    def names(self) -> list[str]:
        """The parameters that a fit reports."""
        return [*self.regression.names, *(f"sd_{name}" for name in self.groups)]

    @property
    def doubts(self) -> list[DataWarning]:
        """What may be amiss with the formulas, and with the columns that they read."""
        return formula_doubts(self.typed) + self.table.doubts(self.variables)

    def describe(self) -> list[tuple[str, str]]:
        """Describe the model and its gaps, as labelled lines."""
        spec = self.specification
        lines = [("Model", f"{spec.formula}  ({self.family.name})")]
        if self.transformed:
            lines.append(("Outcome", self.transformed.describe()))
        for label in ("inflation", "trials", "exposure", "suspected", "cluster", "weights"):
            if (value := getattr(spec, label)) is not None:
                lines.append((label.capitalize(), str(value)))
        if self.auxiliary:
            gaps = {name: counted(self.table.missing([name]).sum(), "gap") for name in self.filled}
            named = (f"{name} ({gaps[name]})" if name in gaps else name for name in self.auxiliary)
            lines.append(("Auxiliary", ", ".join(named)))
        return [*lines, *self.sampling.describe(), *self._describe_rows()]

    def _describe_rows(self) -> list[tuple[str, str]]:
        lines = [("Rows", f"{len(self):,}, of which {self.complete.sum():,} complete")]
        if self.response.censorable:
            censored = self.response.censored(self.table)[~self.missing_outcomes]
            known = counted(int((~np.isnan(censored)).sum()), "known flag")
            bound = "Y <= y" if self.response.side == "left" else "Y >= y"
            among = (
                f"of {known}, meaning {bound}" if self.response.flag else "known only as a range"
            )
            lines.append(("Censored", f"{int(np.nansum(censored)):,} {among}"))
        roles = {self.response.column: "outcome", self.response.flag: "flag"}
        missing = [
            f"{roles.get(name, 'covariate')} {name} in {counted(rows.sum(), 'row')} "
            f"({rows.mean():.1%})"
            for name, rows in self.missing_by_column().items()
        ]
        return [*lines, ("Missing", "; ".join(missing) or "nothing")]

    def terms(self, text: str, role: str) -> Terms:
        """Build a formula that has no outcome. ``role`` names the argument that it came from."""
        return right_side(text, role, self.table)

    def factors_of(self, name: str) -> list[Factor]:
        """Return the factors of the analysis model that read a column."""
        return [f for terms in self.regression.terms for f in terms.factors if name in f.variables]

    def observed_terms(self, text: str, role: str) -> Terms:
        """Build a formula whose variables must be known in every row."""
        terms = self.terms(text, role)
        for name in terms.variables:
            self.require_observed(name, role)
        return terms

    def main_effects(self, names: Iterable[str], exposure: bool = True) -> list[str]:
        """Write columns as terms of a default working model, as the analysis model has them.

        A column keeps each transform that it has there, so a code in ``C()`` stays a category.
        """
        wanted = list(names)
        written = []
        for name in wanted:
            own = [f.written for f in self.factors_of(name) if set(f.variables) <= set(wanted)]
            written += own or [quote(name)]
        if self.response.exposure and exposure:
            written.append(f"log({quote(self.response.exposure)})")
        written += [offset.written for offset in self.response.offsets]
        return list(dict.fromkeys(written))

    def with_table(self, table: Table) -> Self:
        """Return the design on other rows or values, with its coefficients meaning the same."""
        return replace(self, table=table)


def right_side(text: str, role: str, table: Table) -> Terms:
    """See `Design.terms`."""
    formula = parse(text)
    if formula.response is not None:
        raise DataError(f"{role} takes a formula with no left side: {formula.right_side!r}.")
    if formula.groups:
        raise DataError(f"Only the analysis model has random intercepts, and {role} cannot.")
    if formula.offsets:
        raise DataError(
            f"Only the analysis model has an offset, which the model of a missing outcome "
            f"shares. In {role}, write {formula.offsets[0]} as a term."
        )
    if formula.has_dot:
        raise DataError(f"{role} cannot hold a '.'. Name the columns that it is to use.")
    return Terms(formula, table)
