"""Choosing each incomplete column's model, and the steps of the chain."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from bayescens.core.design.building import make_design
from bayescens.core.design.design import Design
from bayescens.core.design.specification import Specification
from bayescens.core.families.empirical import EMPIRICAL
from bayescens.core.formula.expression import quote
from bayescens.core.formula.parsing import joined, terms_of
from bayescens.core.plan.column_defaults import default_model
from bayescens.core.plan.columns import OF_LEVELS, checked_family, column_regression
from bayescens.core.plan.covariates import read_choices
from bayescens.core.plan.default_formulas import tamed
from bayescens.core.plan.fit_checks import Candidate, Examiner, Trial
from bayescens.core.plan.identification import Support, identified_formula
from bayescens.core.plan.working import GLM
from bayescens.core.support.arrays import Mask
from bayescens.core.support.errors import DataError, listing, suggestion
from bayescens.core.support.remarks import gathering, remark
from bayescens.core.tables.table import is_categorical
from bayescens.imputing.chain import MANY_LEVELS, Completion, Step
from bayescens.imputing.relations import Screen, find_bands, is_exact, is_tight
from bayescens.imputing.ridge import is_crowded
from bayescens.imputing.splits import turning_point
from bayescens.imputing.variables import Variable

_NO_OUTCOME = "<no outcome>"
_MOST_PATTERNS, _FEWEST_KNOWN, _VALUES_TO_TURN = 20, 5, 10


@dataclass(frozen=True)
class ColumnModel:
    """A column's family, the terms of its mean and dispersion, and any value where it is split."""

    family: str
    terms: list[str]
    spread: list[str] = field(default_factory=list)
    turn: float | None = None


def design_of(variables: list[Variable]) -> Design:
    """Hold the variables as a design, whose outcome is a constant that nothing reads."""
    columns = {x.name: x.column for x in variables} | {_NO_OUTCOME: 1.0}
    design = make_design(
        Specification(f"{quote(_NO_OUTCOME)} ~ 1", "normal"), pd.DataFrame(columns)
    )
    return design.with_table(design.table.replace({x.name: x.column for x in variables}))


class Planner:
    """Finds how the known values are related, and from that the models and the steps."""

    def __init__(self, state: Completion, option: Any) -> None:
        self._state, self._variables = state, list(state.variables.values())
        self._incomplete = [x for x in self._variables if x.gaps.any()]
        self._choices = self._read(option)
        self._screen = Screen(self._variables)
        self._relations = {
            x.name: self._screen.explain(x, self._reads(self._plain_terms(x)))
            for x in self._incomplete
        }
        self._remark_on_support()

    def _read(self, option: Any) -> dict[str, GLM]:
        names = tuple(x.name for x in self._incomplete)
        if option is not None and not isinstance(option, Mapping):
            option = dict.fromkeys(names, option) if len(names) == 1 else None
            if option is None:
                raise TypeError(f"imputation= takes a dict by column ({listing(names)}).")
        given = {str(name): value for name, value in (option or {}).items()}
        for name in given.keys() - set(names):
            raise ValueError(
                f"imputation= names {name!r}, which is not a column that is imputed. "
                f"{suggestion(name, names)}"
            )
        choices = read_choices(replace(self._state.design, incomplete_covariates=names), given)
        for name, choice in choices.items():
            if name in self._reads(terms_of(choice.formula)):
                raise DataError(f"The model of {name!r} cannot read {name!r} itself.")
            if choice.family is not None:
                choices[name] = replace(choice, family=self._checked(name, choice.family))
        return choices

    def _checked(self, name: str, family: str) -> str:
        variable = self._state.variables[name]
        if is_categorical(variable.column) and family == OF_LEVELS[0]:
            return family  # here it may have more levels than in a fit
        family = checked_family(self._state.design, name, family)
        if variable.only_known and family not in (*OF_LEVELS, EMPIRICAL):
            raise DataError(
                f"{name!r} does not hold plain numbers, so its model cannot be {family}."
            )
        return family

    def _reads(self, terms: list[str]) -> set[str]:
        return {name for term in terms for name in self._state.terms(term).variables}

    def _plain_terms(self, variable: Variable) -> list[str]:
        if (formula := self._choices[variable.name].formula) is not None:
            return terms_of(formula)
        return [quote(x.name) for x in self._variables if x is not variable]

    def _leading(self, variable: Variable) -> list[str]:
        return found.names if (found := self._relations[variable.name]) else []

    def _remark_on_support(self) -> None:
        if scarce := [x.name for x in self._incomplete if (~x.gaps).sum() < _FEWEST_KNOWN]:
            remark(
                f"{listing(scarce)} has fewer than {_FEWEST_KNOWN} known values, so its "
                "imputations understate how little is known. Name it in exclude=.",
                serious=True,
            )
        pairs = combinations([x for x in self._incomplete if x.name not in scarce], 2)
        if apart := [f"{a.name} and {b.name}" for a, b in pairs if (a.gaps | b.gaps).all()]:
            remark(
                f"No row has both {'; nor '.join(apart[:5])}. So the data cannot say how they are "
                "related, given the other columns. Do not analyse them together.",
                serious=True,
            )

    def first_models(self) -> dict[str, ColumnModel]:
        """Return plain models, which serve until the other columns are filled in."""
        models = {}
        for x in self._incomplete:
            is_level = len(x.distinct) == 2 or (is_categorical(x.column) and not x.column.ordered)
            models[x.name] = ColumnModel(
                OF_LEVELS[0] if is_level else EMPIRICAL, self._plain_terms(x)
            )
        return models

    def models(self) -> dict[str, ColumnModel]:
        """Choose as a fit does, with each column's own gaps and all the others' filled."""
        state = self._state
        targets = {f"<known {x.name}>": x.column for x in self._incomplete}
        examiner = Examiner(state.design.with_table(state.table.replace(targets)))
        examiner.families |= {k: x.family for k, x in self._choices.items() if x.family}
        pairs = zip(self._incomplete, targets, strict=True)
        models = {x.name: self._model(examiner, x, target) for x, target in pairs}
        if crowded := [x.name for x in self._incomplete if self._is_crowded(x)]:
            remark(
                f"There are too few known values of {listing(crowded)} for so many predictors. "
                "None is dropped, but all except the clearest are shrunk, which weakens their "
                "relations in the imputed rows. exclude= leaves out those that do not matter."
            )
        return models

    def _is_crowded(self, variable: Variable) -> bool:
        widths = (self._state.block(term).shape[1] for term in self._plain_terms(variable))
        return is_crowded(sum(x for x in widths if x < MANY_LEVELS), (~variable.gaps).sum())

    def _model(self, examiner: Examiner, variable: Variable, target: str) -> ColumnModel:
        choice, terms, known = (
            self._choices[variable.name],
            self._plain_terms(variable),
            ~variable.gaps,
        )
        family, is_levels = choice.family, is_categorical(variable.column)
        if is_levels and len(variable.distinct) >= MANY_LEVELS:
            return ColumnModel(family or self.first_models()[variable.name].family, terms)
        is_crowded, turn = self._is_crowded(variable), None
        if not is_levels and len(variable.distinct) > _VALUES_TO_TURN:
            turn = self._turn(variable, terms) if choice == GLM() else None
            if family is None and (variable.only_known or is_crowded or turn is not None):
                family = EMPIRICAL
        tried = [
            term
            for term in terms
            if self._reads([term]) <= {*self._leading(variable)}
            or not (is_crowded or self._state.block(term).shape[1] >= MANY_LEVELS)
        ]
        with gathering():  # these terms only serve to find the curves, so none is lost
            formula = identified_formula(examiner.design, Support("", known, known), tried)
        if choice.formula is None and (swaps := self._tamer(examiner, variable, target, formula)):
            formula = joined([swaps.get(x, x) for x in terms_of(formula)])
            terms = [swaps.get(x, x) for x in terms]
        found = default_model(examiner, target, formula, family, choice.formula is None, True)
        before, after = terms_of(formula), terms_of(found.formula)
        terms = [x for x in terms if x in after or x not in before]
        terms += [x for x in after if x not in before]
        if turn is not None:  # each side has a spread of its own
            return ColumnModel(found.family, terms, turn=turn)
        return ColumnModel(found.family, terms, terms_of(found.dispersion))

    def _tamer(
        self, examiner: Examiner, variable: Variable, target: str, formula: str
    ) -> dict[str, str]:
        """Return the long-tailed predictors that fit better with their tails drawn in, so written.

        That costs no parameter, and keeps a far value from forcing an extreme imputation.
        """
        terms, family = terms_of(formula), self.first_models()[variable.name].family
        named = (x.name for x in self._variables if quote(x.name) in terms)
        swaps = {quote(x): tame for x in named if (tame := tamed(examiner.design, x))}
        if not swaps:
            return {}
        build, other = partial(column_regression, name=target), [swaps.get(x, x) for x in terms]
        trials = [examiner.trial(build, Candidate(family, x)) for x in (formula, joined(other))]

        def lack(trial: Trial | None, term: str) -> float:
            columns = examiner.matrix(term)
            return (
                np.nan
                if trial is None or columns is None
                else trial.score_test(columns[trial.subjects])[0]
            )

        return {k: v for k, v in swaps.items() if lack(trials[0], v) > lack(trials[1], k)}

    def _turn(self, variable: Variable, terms: list[str]) -> float | None:
        """Return the value at which another column turns in it, if both sides can be modelled."""
        known, blocks = ~variable.gaps, map(self._state.block, terms)
        # A factor's first level is given by its others.
        narrow = [x[known, int(x.shape[1] > 1) :] for x in blocks if x.shape[1] < MANY_LEVELS]
        turn = turning_point(variable.values[known], np.hstack(narrow)) if narrow else None
        below = 0 if turn is None else int((variable.distinct <= turn).sum())
        return turn if min(below, len(variable.distinct) - below) > 2 else None

    def steps(self, models: Mapping[str, ColumnModel]) -> list[Step]:
        """Return a sweep's steps. Within a block, none reads a value that is yet to be drawn."""
        return [
            self._step(variable, rows, models[variable.name], omitted)
            for block in self._blocks()
            for variable, omitted, rows in _patterns(block)
        ]

    def _blocks(self) -> list[list[Variable]]:
        """Tie the incomplete columns that all but give each other. The best observed come first."""
        block_of = {x.name: {x.name} for x in self._incomplete}
        tight = {name: x for name, x in self._relations.items() if x and is_tight(x)}
        for name, relation in tight.items():
            tied = set().union(*(block_of.get(x, ()) for x in (name, *relation.names)))
            block_of |= dict.fromkeys(tied, tied)
        totals = {
            name for name, relation in tight.items() if relation.is_total and is_exact(relation)
        }
        ordered = sorted(self._incomplete, key=lambda x: (x.name in totals, x.gaps.sum()))
        blocks = {frozenset(block_of[x.name]): None for x in ordered}
        return [[x for x in ordered if x.name in names] for names in blocks]

    def _step(self, variable: Variable, rows: Mask, model: ColumnModel, omitted: set[str]) -> Step:
        terms, spread = (
            [x for x in own if not self._reads([x]) & omitted]
            for own in (model.terms, model.spread)
        )
        relation, reads = self._relations[variable.name], self._reads(terms)
        if relation and omitted & {*relation.names}:
            relation = self._screen.explain(variable, reads)
        leading = relation.names if relation else []
        step = Step(variable, rows, model.family, terms, spread, leading, model.turn)
        if self._choices[variable.name] == GLM():
            step.rule = relation if is_exact(relation) else None
            others = (self._state.variables[name] for name in sorted(reads))
            step.bands = {x.name: found for x in others if (found := find_bands(x, variable))}
        return step


def _patterns(block: list[Variable]) -> Iterator[tuple[Variable, set[str], Mask]]:
    """Yield each variable's gaps in sets of rows, with the later variables that those lack too."""
    gaps = np.column_stack([x.gaps for x in block])
    patterns, number, counts = np.unique(gaps, axis=0, return_inverse=True, return_counts=True)
    # Each pattern costs a regression. The rows of a rare one are drawn one value at a time.
    kept = np.argsort(-counts * (patterns.sum(axis=1) > 1), kind="stable")[:_MOST_PATTERNS]
    for place, variable in enumerate(block):
        found: dict[frozenset[str], list[int]] = {}
        for j in np.flatnonzero(patterns[:, place]).tolist():
            later = (
                x.name for x, lacks in zip(block, patterns[j], strict=True) if lacks and j in kept
            )
            names = frozenset(later) & {x.name for x in block[place + 1 :]}
            found.setdefault(names, []).append(j)
        for names, own in found.items():
            yield variable, set(names), np.isin(number.ravel(), own)
