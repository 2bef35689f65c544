"""`impute`: from a frame with gaps to completed frames."""

import warnings
from collections.abc import Iterable, Mapping
from math import ceil, log
from typing import Any

import numpy as np
import pandas as pd

from bayescens.core.formula.parsing import joined
from bayescens.core.plan.columns import OF_LEVELS
from bayescens.core.support.arrays import Floats
from bayescens.core.support.checks import settle_seed, whole_number
from bayescens.core.support.display import Displayed, Summary
from bayescens.core.support.errors import BayescensWarning, ConvergenceWarning, listing, suggestion
from bayescens.core.support.interrupts import interruptible
from bayescens.core.support.progress import track
from bayescens.core.support.remarks import gathering
from bayescens.core.tables.frames import as_frame
from bayescens.core.tables.table import Table, is_categorical
from bayescens.imputing.chain import Completion, Step, sweeps
from bayescens.imputing.frames import completed_pandas, completed_polars
from bayescens.imputing.planning import ColumnModel, Planner, design_of
from bayescens.imputing.variables import Variable, read_variables, with_text_names

_PILOT, _BURN_IN = 5, 16
_THINNEST, _THICKEST = 3, 20
# How much of one imputation may linger in the next; and how much is worth a warning.
_FORGOTTEN, _LINGERING, _GAPS_TO_TELL = 0.1, 0.3, 10


class Imputed(Displayed, list[Any]):
    """The result of `impute`: a list of completed frames, which prints how they were made.

    Attributes
    ----------
    models : pandas.DataFrame
        For each imputed column: its number of ``gaps``, its ``family`` and its ``formula``.
    seed, thin : int
        Those that were used.
    notes : list of str
    warnings : list of Warning
    """

    models: pd.DataFrame
    seed: int
    thin: int
    notes: list[str]
    warnings: list[BayescensWarning]

    def summary(self) -> Summary:
        """Describe each column's model."""
        facts = [("Imputations", f"{len(self)}, seed {self.seed}, thin {self.thin}")]
        lines = [(str(name), text) for name, text in self.models["formula"].items()]
        lines += [("Note", x) for x in self.notes] + [("Warning", str(x)) for x in self.warnings]
        table = self.models.drop(columns="formula") if len(self.models) else None
        return Summary("Completed by chained regressions", facts, table, lines)


def impute(
    data: Any,
    m: int = 20,
    seed: int | None = None,
    *,
    imputation: Any = None,
    exclude: Iterable[Any] | str = (),
    missing: Any = None,
    thin: int | None = None,
    progressbar: bool = True,
) -> Imputed:
    """Complete a whole frame several times, with no analysis model.

    Each column is drawn from a regression on all the others, whose family and curves follow its
    known values. Analyse every completed frame, and combine the results with `pool`. For an
    analysis with an interaction in an incomplete column, `Fit.imputations` is the better choice.

    Parameters
    ----------
    data : pandas.DataFrame, polars.DataFrame or path
        It should hold every column of the later analyses, the outcome too. It is never modified.
    m : int
        How many completed frames.
    seed : int, optional
        If none is given, one is drawn and kept in the result.
    imputation : dict, optional
        By column: a family such as ``"empirical"``, a formula, or a `GLM` with both.
    exclude : sequence of str, optional
        Columns that are to stay as they are, and to predict nothing.
    missing : number, str, list or dict, optional
        Codes that mark a gap, as for `Model`.
    thin : int, optional
        The sweeps between imputations. By default, enough for the chain to forget the last.
    progressbar : bool
        It is shown only in a terminal or a notebook.

    Returns
    -------
    Imputed
        A list of frames, with the index, the columns and the types of ``data``. They are polars
        frames if it is one. A column that cannot be imputed, such as free text, keeps its gaps,
        with a warning.

    Examples
    --------
    >>> import bayescens as bc
    >>> data = bc.simulate.censored_uniform(200, seed=1)[["y", "x2", "censored"]]
    >>> frames = bc.impute(data, m=5, seed=1)
    >>> len(frames), int(frames[0].isna().sum().sum())
    (5, 0)
    """
    result, m = Imputed(), whole_number("m", m)
    result.seed, thin = settle_seed(seed), None if thin is None else whole_number("thin", thin)
    frame = as_frame(data, missing, keep_zeros=True)
    table = Table(with_text_names(frame))
    with interruptible(), gathering() as remarks:
        chosen = set(map(str, imputation)) if isinstance(imputation, Mapping) else set()
        variables = read_variables(table, _excluded(frame, table, exclude), chosen)
        doubts = table.doubts(x.name for x in variables if not x.only_known)
        chain = _Chain(variables, imputation, np.random.default_rng(result.seed))
        result.thin = thin or chain.enough_sweeps()
        for drawn in track(chain.draws(m, result.thin), m, "Imputing", progressbar):
            is_polars = hasattr(data, "get_columns") and not isinstance(data, pd.DataFrame)
            result.append(
                completed_polars(data, drawn) if is_polars else completed_pandas(frame, drawn)
            )
    result.models = chain.table()
    result.notes = remarks.notes + ["Nothing was imputed."] * result.models.empty
    result.warnings = [*doubts, *remarks.warnings, *chain.doubts(result.thin)]
    for doubt in table.unsaid(result.warnings):
        warnings.warn(doubt, stacklevel=2)
    return result


def _excluded(frame: pd.DataFrame, table: Table, exclude: Iterable[Any] | str) -> set[str]:
    labels = list(frame.columns)
    wanted = (
        [exclude] if isinstance(exclude, str) or not isinstance(exclude, Iterable) else [*exclude]
    )
    for label in wanted:
        if label not in labels:
            raise ValueError(
                f"exclude= names {label!r}, which is no column. {suggestion(label, labels)}"
            )
    return {
        name for name, label in zip(table.frame.columns, labels, strict=True) if label in wanted
    }


class _Chain:
    """A chain that has chosen its models and been burnt in."""

    def __init__(self, variables: list[Variable], option: Any, rng: np.random.Generator) -> None:
        self._constants = [x for x in variables if len(x.distinct) == 1]
        self._variables, self._rng = [x for x in variables if len(x.distinct) > 1], rng
        self._models: dict[str, ColumnModel] = {}
        self._steps: list[Step] = []
        self._memory: dict[str, float] = {}
        incomplete = [x for x in self._variables if x.gaps.any()]
        if not (incomplete or option):
            return
        self._state = state = Completion(design_of(self._variables), self._variables, rng)
        planner, is_chained = Planner(state, option), len(incomplete) > 1
        list(sweeps(state, planner.steps(planner.first_models()), _PILOT * is_chained, rng))
        self._models = planner.models()
        self._steps = planner.steps(self._models)
        if is_chained:
            history = list(sweeps(state, self._steps, _BURN_IN, rng))
            shares = sorted(x.gaps.mean() for x in incomplete)
            # Coefficients are learnt from imputed predictors, which lingers even if no value does.
            self._memory = {
                x.name: max(
                    _memory(x, [drawn[x.name] for drawn in history]), shares[-2] * x.gaps.mean()
                )
                for x in incomplete
            }

    def enough_sweeps(self) -> int:
        if not self._memory:
            return 1
        slowest = np.clip(max(self._memory.values()), 1e-3, 0.99)
        return int(np.clip(ceil(log(_FORGOTTEN) / log(slowest)), _THINNEST, _THICKEST))

    def draws(self, m: int, thin: int) -> Iterable[dict[Variable, Floats]]:
        for _ in range(m):
            drawn = {x: x.distinct.repeat(x.gaps.sum()) for x in self._constants}
            if self._steps:
                *_, last = sweeps(self._state, self._steps, thin, self._rng)
                drawn |= {self._state.variables[name]: values for name, values in last.items()}
            yield drawn

    def doubts(self, thin: int) -> list[BayescensWarning]:
        if not (slow := [name for name, x in self._memory.items() if x**thin > _LINGERING]):
            return []
        return [
            ConvergenceWarning(
                f"Successive imputations of {listing(slow)} are correlated, so pooled standard "
                f"errors may be too small. Raise thin= from {thin}; or if a column is computed "
                "from others, exclude it, and compute it again in each completed frame."
            )
        ]

    def table(self) -> pd.DataFrame:
        rows = {x.name: (x.gaps.sum(), "constant", "~ 1") for x in self._constants}
        for name, model in self._models.items():
            variable, family, text = self._state.variables[name], model.family, joined(model.terms)
            if family in OF_LEVELS:
                family = OF_LEVELS[len(variable.distinct) == 2]
            if model.spread:
                text += f"; spread {joined(model.spread)}"
            if model.turn is not None:
                text += f"; apart on either side of {model.turn:.4g}"
            rules = (x.rule for x in self._steps if x.variable is variable and x.rule)
            if inputs := dict.fromkeys(name for rule in rules for name in rule.names):
                text += f"; computed from {listing(inputs)} where they settle it"
            rows[name] = (variable.gaps.sum(), family, text)
        return pd.DataFrame.from_dict(rows, "index", columns=["gaps", "family", "formula"])


def _memory(variable: Variable, history: list[Floats]) -> float:
    """Estimate the correlation of a gap's successive values, from how far they move."""
    values, far = np.array(history), len(history) // 2
    if values.shape[1] < _GAPS_TO_TELL:
        return 0.0
    if is_categorical(variable.column):
        near, distant = (np.mean(values[lag:] != values[:-lag]) for lag in (1, far))
    else:
        ranks = np.searchsorted(np.sort(variable.values[~variable.gaps]), values)
        near, distant = (np.mean((ranks[lag:] - ranks[:-lag]) ** 2) for lag in (1, far))
    return float(1 - near / distant) if distant * values.shape[1] > 1 else 0.0
