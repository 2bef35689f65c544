"""The plan of a fit: one submodel for each thing that is modelled, in order."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from bayescens.core.design.design import Design
from bayescens.core.families.empirical import dispersion_of
from bayescens.core.families.records import FAMILIES
from bayescens.core.formula.parsing import parse
from bayescens.core.plan.methods import METHODS
from bayescens.core.plan.options import Options
from bayescens.core.plan.routing import DESCRIPTIONS, Route
from bayescens.core.plan.tilt import Size, Tilt
from bayescens.core.plan.working import GLM, Known, Strata, simplest
from bayescens.core.support.display import Displayed, Summary
from bayescens.core.support.errors import BayescensWarning

COVARIATE, OUTCOME, AUXILIARY = "covariate", "outcome", "auxiliary"
IMPUTATION, CENSORING, SELECTION, TILT = "imputation", "censoring", "selection", "tilt"
# The key of an outcome's model that has more in it than the analysis model.
FOR_IMPUTING = "outcome, for imputing"
_STATES = ("exact", "range", "missing", "flag lost")


@dataclass(frozen=True)
class Submodel:
    """The model of one variable.

    Attributes
    ----------
    variable : str
    role : str
        ``"covariate"``, ``"outcome"`` or ``"auxiliary"``, for the factors of a joint model;
        ``"imputation"``, for a missing flag or outcome given all that is observed, or the rate
        of false events; ``"censoring"``; ``"selection"``, for being observed; or ``"tilt"``, for
        an outcome's model that serves only to turn a tilt into weights.
    key : str
        Its key in `Fit.working_models`; empty for the analysis model.
    family : str
    model : GLM or another working model
        With its formula written out.
    predictors : dict of str to str
        The right side for each parameter of the family.
    level : str
        What one observation is.
    observation : dict of str to int
        How many values are exact, known only as a range, missing, or have lost their flag.
    sampled : bool
        Whether an ``"empirical"`` variable has too many values to sum over, so that its normal
        score is sampled or integrated out.
    open_tail : bool
        Whether such a variable may be imputed above its largest observed value.
    completed : bool
        Whether a posterior holds the outcome's missing values, because an auxiliary reads them.
    """

    variable: str
    role: str
    key: str
    family: str
    model: Any
    predictors: dict[str, str]
    level: str
    observation: dict[str, int]
    sampled: bool = False
    open_tail: bool = False
    completed: bool = False

    @classmethod
    def of(
        cls, design: Design, variable: str, role: str, family: str, model: Any, key: str = ""
    ) -> "Submodel":
        """Describe ``model``. The key is the role, unless it is given or the role has several."""
        if isinstance(model, Strata | Known):
            first = f"= {model.column}" if isinstance(model, Known) else model._describe()
        else:
            first = model.formula
        others = FAMILIES[family].others if family in FAMILIES else ()
        predictors = {"mean": first} | {x: first if x == "inflation" else "~ 1" for x in others}
        if role == OUTCOME:
            own = zip(design.family.others, design.regression.terms[1:], strict=True)
            predictors |= {name: terms.formula for name, terms in own if name in others}
        usual = {COVARIATE: f"imputation of {variable}", AUXILIARY: f"auxiliary {variable}"}
        key = key or (usual | {OUTCOME: ""}).get(role, role)
        level = "group's totals" if design.aggregated else "row"
        return cls(
            variable, role, key, family, model, predictors, level, _count(design, variable, role)
        )

    @property
    def formula(self) -> str:
        """The right side of the first parameter."""
        return self.predictors["mean"]

    def _with_dispersion(self, formula: str | None) -> "Submodel":
        if formula is None:
            return self
        name = str(dispersion_of(self.family))
        return replace(self, predictors=self.predictors | {name: formula})

    @property
    def _dispersion(self) -> str | None:
        formula = self.predictors.get(str(dispersion_of(self.family)))
        return None if formula == "~ 1" else formula

    @property
    def discrete(self) -> bool:
        """Whether its values are counts or levels, few enough to sum over."""
        return FAMILIES[self.family].discrete if self.family in FAMILIES else not self.sampled

    @property
    def positive(self) -> bool:
        """Whether its values are continuous and above zero, and so handled as logarithms."""
        return self.family in FAMILIES and FAMILIES[self.family].support == "positive"


def _count(design: Design, variable: str, role: str) -> dict[str, int]:
    if role in (SELECTION, CENSORING) or design.aggregated:
        return {}
    counts = dict.fromkeys(_STATES, 0)
    if variable in (gaps := design.missing_by_column()):
        counts["missing"] = int(gaps[variable].sum())
    elif role == AUXILIARY:
        counts["missing"] = int(design.table.missing([variable]).sum())
    if variable == design.response.column and design.response.censorable:
        censored = design.response.censored(design.table)[~design.missing_outcomes]
        counts["range"], counts["flag lost"] = (
            int(np.nansum(censored)),
            int(np.isnan(censored).sum()),
        )
    return counts | {"exact": len(design) - sum(counts.values())}


@dataclass(frozen=True, repr=False)
class Plan(Displayed):
    """The models that a method fits. Print it for a table; iterate over it for the submodels.

    Attributes
    ----------
    method : str
    route : str
        A short name for how the gaps are dealt with.
    submodels : tuple of Submodel
        In a joint model, each is conditional on those before it.
    notes : list of str
    warnings : list of Warning
        What the default models had to give up.
    """

    method: str
    route: str
    submodels: tuple[Submodel, ...]
    tilts: tuple[Tilt, ...] = ()
    notes: list[str] = field(default_factory=list)
    warnings: list[BayescensWarning] = field(default_factory=list)
    # The fit behind log(S/f), which choosing the flags' formula took. A result does not keep it.
    _pilot: Any = field(default=None, compare=False)
    # Whether it was read from a file of format 1, whose seed must still give its imputations.
    _recovered: bool = False

    def __iter__(self) -> Iterator[Submodel]:
        return iter(self.submodels)

    def _all(self, *roles: str) -> list[Submodel]:
        return [submodel for submodel in self.submodels if submodel.role in roles]

    def _one(self, role: str) -> Submodel:
        return self._all(role)[0]

    def _tilt(self, column: str | None) -> Size:
        return next((tilt.size for tilt in self.tilts if tilt.column == column), 0.0)

    def _fixed_tilt(self, column: str | None) -> float:
        size = self._tilt(column)
        assert isinstance(size, float), "routing gives a prior only to the Bayesian methods"
        return size

    @property
    def table(self) -> pd.DataFrame:
        """One row for each submodel, with its formula and its counts of values."""
        rows = [
            {"variable": x.variable, "role": x.role, "family": x.family, "formula": x.formula}
            | {state: x.observation.get(state) for state in _STATES}
            | {"unknown values": self._treatment(x)}
            for x in self.submodels
        ]
        return pd.DataFrame(rows).astype(dict.fromkeys(_STATES, "Int64"))

    def _treatment(self, submodel: Submodel) -> str:
        unknown = submodel.observation.get("missing") or submodel.observation.get("flag lost")
        if not unknown or self.route == Route.NONE or submodel.role == AUXILIARY:
            return "left out" if unknown and self.method != "naive" else ""
        is_integrated = self.route in (Route.INTEGRATION, Route.WHOLE_ROWS)
        if not is_integrated and self.route not in (Route.JOINT, Route.SUSPECTED):
            return "drawn" if METHODS[self.method].imputes else "averaged over"
        is_read = submodel.observation["flag lost"] or self.route == Route.SUSPECTED
        if submodel.role == OUTCOME and not (is_read or submodel.completed):
            return "left out"
        if submodel.discrete:
            return "summed out"
        return "integrated out" if is_integrated else "sampled"

    def summary(self) -> Summary:
        """Describe the route and the submodels."""
        table = self.table.drop(columns="formula").set_index("variable")
        table = table.drop(columns=[state for state in _STATES if not table[state].any()])
        formulas = [
            (x.key.capitalize() if x.key == x.role else x.variable, _written(x)) for x in self
        ]
        is_weighted = METHODS[self.method].weights and bool(self._all(SELECTION))
        weighted = "; the complete rows are weighted by their chance of being seen" * is_weighted
        notes = [("Note", x) for x in self.notes] + [("Warning", str(x)) for x in self.warnings]
        return Summary(
            f"Plan of {self.method!r}",
            [("Gaps", DESCRIPTIONS[Route(self.route)] + weighted)],
            table.astype("string").fillna("").astype(object),
            formulas + notes,
        )


def _written(submodel: Submodel) -> str:
    parts = [f"{name} {text}" for name, text in submodel.predictors.items() if text != "~ 1"]
    form = type(submodel.model).__name__
    text = "; ".join(parts).removeprefix("mean ") or "~ 1"
    return "observed " * (submodel.role == SELECTION) + text + f"  ({form})" * (form != "GLM")


def _as_asked(covariates: list[Submodel], option: Any) -> dict[str, Any]:
    """Keep the outcome's entry, and a formula whose outside columns the plan moved."""
    if not isinstance(option, Mapping):
        option = {x.variable: option for x in covariates}
    found = dict(option)
    for x in covariates:
        given = getattr(own := option.get(x.variable), "formula", own)
        is_moved = "~" in (given or "") and parse(given).terms != parse(x.formula).terms
        found[x.variable] = GLM(given if is_moved else x.formula, None if x.open_tail else x.family)
    return found


def written_out(plan: Plan, options: Options) -> Options:
    """Return the options that give this plan again, whatever the defaults."""
    changes: dict[str, Any] = {}
    if (covariates := plan._all(COVARIATE)) or plan.route == Route.CHAIN:
        changes["imputation"] = _as_asked(covariates, options.imputation)
    roles = (IMPUTATION, CENSORING) + (SELECTION,) * METHODS[plan.method].weights
    for submodel in plan._all(*roles):
        if submodel.key in METHODS[plan.method].options:
            changes[submodel.key] = simplest(submodel.model)
    return replace(options, **changes)
