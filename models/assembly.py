"""Choosing the components of the joint model from what is missing."""

from collections.abc import Mapping, Sequence
from typing import Any

from bayescens.core.arrays import Mask
from bayescens.core.design import FLAGS, Design
from bayescens.core.errors import listing
from bayescens.core.options import one_of
from bayescens.models.hazard import FractionComponent, HazardComponent
from bayescens.models.joint import Joint
from bayescens.models.parts import Component
from bayescens.models.priors import PriorChoices
from bayescens.models.regression_component import RegressionComponent


def assemble(design: Design, given: Mapping[str, Any]) -> Joint:
    """Build the joint model. ``given`` holds every option of ``"bayes"``."""
    choices, response = PriorChoices(given["priors"]), design.response
    latent = one_of("latent", given["latent"] or "sum", ("sum", "sample"))
    options, notes = {**given, "priors": choices.given, "latent": latent}, []
    components: list[Component] = [
        RegressionComponent(design.regression, design.table, choices, needs=(response.column,))
    ]
    discrete: dict[str, tuple[Mask, Sequence[Any]]] = {}
    if given["censoring"] is not None and not response.flag:
        raise ValueError("censoring= needs a model with censored= or uncensored=.")
    # With every flag known the hazard factors out, so it is fitted only if asked for.
    if FLAGS in design.gaps or given["censoring"] is not None:
        hazard = HazardComponent(design, given["censoring"], choices)
        components.append(hazard)
        options["censoring"] = hazard.formula
    if FLAGS in design.gaps:
        discrete[str(response.flag)] = (design.lost_flags, (0.0, 1.0))
        if design.fractional.any():
            components.append(FractionComponent(response, choices))
        if design.auxiliary:
            notes.append(
                f"The joint model does not use the auxiliary {listing(design.auxiliary)} for the "
                "flags. If their loss depends on it, prefer the methods with an imputation model."
            )
    choices.check_all_used()
    return Joint(design, components, discrete, [], options, notes)
