"""From what the user typed to a specification that means the same without the rest of the data."""

from dataclasses import replace

from bayescens.core.design.specification import Specification
from bayescens.core.families.records import ALIASES
from bayescens.core.formula.expression import Expression, quote
from bayescens.core.formula.parsing import fill_dot, parse, shown
from bayescens.core.support.errors import DataError, listing
from bayescens.core.tables.flags import read_flags
from bayescens.core.tables.table import Table


def settle(spec: Specification, table: Table) -> Specification:
    """Write out each dot of the formulas, and give the family its own name."""
    formula = parse(spec.formula)
    if formula.response is None:
        raise DataError(f"The formula {shown(spec.formula)} needs an outcome, as in 'y ~ x'.")
    outcome: tuple[str, ...] = (formula.response,)
    if formula.transformed:
        outcome = Expression(formula.response, False, table).variables
        if table.as_released:  # it read y^2 and y - z as plain y
            spec = replace(spec, formula=f"{quote(outcome[0])} ~{spec.formula.split('~', 1)[1]}")
    offsets = [
        name for text in formula.offsets for name in Expression(text, False, table).variables
    ]
    taken = {*outcome, *offsets, *formula.groups, *spec.columns}
    family = ALIASES.get(spec.family, spec.family)
    if family == "binomial" and spec.trials is None:
        family = "bernoulli" if formula.transformed or _is_yes_no(table, outcome[0]) else family
    return replace(
        spec,
        formula=_without_dot(spec.formula, table, taken),
        inflation=spec.inflation and _without_dot(spec.inflation, table, taken),
        family=family,
    )


def _is_yes_no(table: Table, name: str) -> bool:
    """Whether a column is yes/no, or holds two words that the user has yet to recode as such."""
    series = table.raw(name)
    try:
        read_flags(table, name)
    except DataError:
        return series.dtype.kind not in "iuf" and series.nunique() == 2
    return True


def _without_dot(text: str, table: Table, taken: set[str]) -> str:
    if not parse(text).has_dot:
        return text
    columns = list(table.frame.columns)
    if unnamed := [name for name in columns if not isinstance(name, str)]:
        raise DataError(
            f"A formula's '.' needs columns whose names are text, and {listing(unnamed)} is not. "
            "Give data.rename(columns=str)."
        )
    return fill_dot(text, [name for name in columns if name not in taken], columns)
