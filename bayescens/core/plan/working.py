"""The working models that ``imputation=`` and ``selection=`` take, beside a plain formula."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from bayescens.core.families.empirical import EMPIRICAL
from bayescens.core.families.records import ALIASES, FAMILIES, LINKS
from bayescens.core.formula.parsing import parse
from bayescens.core.support.checks import one_of, whole_number
from bayescens.core.support.errors import UnsupportedError


@dataclass(frozen=True)
class _FromFormula:
    formula: str | None = None

    def __post_init__(self) -> None:
        if self.formula is not None:
            parse(self.formula)


@dataclass(frozen=True)
class GLM(_FromFormula):
    """A parametric regression. A plain formula stands for this, with its defaults.

    Parameters
    ----------
    formula : str, optional
        By default, the terms of the default working model.
    family : str, optional
        For a missing covariate: ``"empirical"``, ``"categorical"``, or any family that its values
        can have. For a missing outcome: any family with the outcome's support.
    link : {"logit", "probit", "cloglog"}
        For a yes/no event: being censored, being complete, or a binary outcome.
    """

    family: str | None = None
    link: str = "logit"

    def __post_init__(self) -> None:
        super().__post_init__()
        one_of("link", self.link, list(LINKS))
        if self.family is not None:
            object.__setattr__(self, "family", ALIASES.get(self.family, self.family))
            one_of("family", self.family, [*FAMILIES, "categorical", EMPIRICAL])


@dataclass(frozen=True)
class Additive(_FromFormula):
    """An additive model: each numeric term gets a penalised cubic spline.

    The smoothness is chosen by approximate restricted maximum likelihood.

    Parameters
    ----------
    formula : str, optional
        By default, the terms of the default working model.
    """


@dataclass(frozen=True)
class SingleIndex(_FromFormula):
    """A yes/no event whose log odds are a smooth function of one combination of the terms.

    Parameters
    ----------
    formula : str, optional
        By default, the terms of the default working model.
    """


@dataclass(frozen=True)
class Stepwise(_FromFormula):
    """A regression whose terms are dropped and added, one at a time, while the AIC falls.

    Parameters
    ----------
    formula : str, optional
        The largest model, where the search begins; by default, the default working model.
    """


@dataclass(frozen=True)
class Classifier:
    """A scikit-learn classifier of a yes/no event, cross-fitted.

    Parameters
    ----------
    estimator : classifier
        With ``fit`` and ``predict_proba``. It is cloned, and never modified. A saved fit keeps
        its description and its probabilities, but not the estimator.
    formula : str, optional
        The features; by default, the terms of the default working model.
    folds : int
        Each row's probability comes from a fit to the other folds.
    """

    estimator: Any
    formula: str | None = None
    folds: int = 5

    def __post_init__(self) -> None:
        whole_number("folds", self.folds, 2)


@dataclass(frozen=True, init=False)
class Strata:
    """Cells of one or more columns, within which the complete rows stand for the others.

    Parameters
    ----------
    *columns : str
        Always observed.
    bins : int, optional
        Cuts each numeric column with more values than this at its quantiles.
    merge : str, optional
        One of the columns. A cell with no complete row then joins the nearest cell along that
        column, and the fit says so. Without it, such a cell is an error.
    """

    columns: tuple[str, ...]
    bins: int | None
    merge: str | None

    def __init__(self, *columns: str, bins: int | None = None, merge: str | None = None) -> None:
        if not columns or not all(isinstance(name, str) for name in columns):
            raise TypeError("Strata takes the names of columns, as in Strata('a', 'z').")
        object.__setattr__(self, "columns", tuple(dict.fromkeys(columns)))
        object.__setattr__(self, "bins", None if bins is None else whole_number("bins", bins, 2))
        object.__setattr__(
            self, "merge", None if merge is None else one_of("merge", merge, columns)
        )

    def _describe(self) -> str:
        """Name the cells."""
        bins = f", in {self.bins} quantile bins" if self.bins else ""
        return f"by {', '.join(self.columns)}{bins}"


@dataclass(frozen=True)
class Known:
    """Probabilities that are known by design, and so are not estimated.

    Parameters
    ----------
    column : str
        Holds each row's probability: of being complete, when it is given as ``selection=``.
    """

    column: str


WORKING_MODELS = (GLM, Additive, SingleIndex, Stepwise, Classifier, Strata, Known)


def as_working_model(option: Any, role: str, allowed: tuple[type, ...], user: str) -> Any:
    """Turn an option into one of the ``allowed`` classes. ``user`` names what it is for."""
    model = GLM(option) if option is None or isinstance(option, str) else option
    if not isinstance(model, WORKING_MODELS):
        raise TypeError(
            f"{role}= takes a formula, or a working model such as bc.Strata('a'), not "
            f"{type(option).__name__}."
        )
    if not isinstance(model, allowed):
        names = ", ".join(f"bc.{kind.__name__}" for kind in allowed)
        raise UnsupportedError(
            f"For {user}, {role}= takes a formula or {names}, and not bc.{type(model).__name__}."
        )
    return model


def with_formula(model: Any, default: Callable[[], str]) -> Any:
    """Return the model with its formula written out."""
    return model if model.formula is not None else replace(model, formula=default())


def as_event_model(option: Any, role: str, target: str, default: Callable[[], str]) -> Any:
    """Turn an option into the model of a yes/no event, with its formula written out."""
    model = as_working_model(option, role, WORKING_MODELS, target)
    if getattr(model, "family", None) not in (None, "bernoulli"):
        raise UnsupportedError(f"{target} is a yes/no event, so its model takes no family=.")
    return model if isinstance(model, Strata | Known) else with_formula(model, default)


def simplest(model: Any) -> Any:
    """Return a plain formula in place of a `GLM` that says no more than one."""
    return model.formula if isinstance(model, GLM) and model == GLM(model.formula) else model
