"""The working regression of a missing outcome on all that is always observed."""

from dataclasses import replace
from typing import Any

from bayescens.core.default_formulas import outcome_formula
from bayescens.core.design import SUSPECTED, Design
from bayescens.core.errors import UnsupportedError
from bayescens.core.families import FAMILIES, binary, get_family
from bayescens.core.response import Response
from bayescens.core.working import with_formula
from bayescens.core.working_fit import Problem


def outcome_problem(design: Design, model: Any) -> tuple[Problem, Any]:
    """Pose the imputation model, and return it with ``model``, its formula written out.

    With ``suspected=``, the true events are binomial among the suspected ones.
    """
    family, response, known = design.family, design.response, ~design.missing_outcomes
    if design.specification.suspected:
        family, response = get_family("binomial"), Response(response.column, trials=SUSPECTED)
        known = known & (design.suspected > 0)
    supports = {"real": ("real", "positive")}.get(family.support, (family.support,))
    if (name := getattr(model, "family", None)) is not None:
        if name not in FAMILIES or FAMILIES[name].support not in supports:
            suited = ", ".join(n for n, other in FAMILIES.items() if other.support in supports)
            raise UnsupportedError(
                f"This outcome cannot be imputed as {name!r}. Choose from {suited}."
            )
        family = FAMILIES[name]
    if family.support == "positive":
        outcome = design.table[response.column]
        design.table.refuse(
            response.column, outcome <= 0, f"must be positive for a {family.name} model"
        )
    if (link := getattr(model, "link", "logit")) != "logit":
        if family.support != "binary":
            raise UnsupportedError(
                f"link={link!r} is for a yes/no event, and this outcome is not one."
            )
        family = binary(link)
    if family.link != "log":
        response = replace(response, exposure=None)
    if family.link != design.family.link:
        response = replace(response, offsets=())
    problem = Problem(design, family, response, design.table, known, design.weights, "imputation")
    return problem, with_formula(model, lambda: outcome_formula(design, known))
