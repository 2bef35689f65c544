"""The sandwich with each residual restored to its full variance: HC2, or CR2 for clusters."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.special import ndtri, stdtr, stdtrit

from bayescens.core.design.design import Design
from bayescens.core.support.arrays import Floats, Mask, sum_by
from bayescens.frequentist.equations import Solution, WeightedScores
from bayescens.frequentist.variance.leverage import Geometry, Modes, Standing, geometries
from bayescens.frequentist.variance.plain import invert
from bayescens.frequentist.variance.satterthwaite import Satterthwaite

# What the working models add to a score does not vanish with its residual, and must not be
# magnified as if it did.
_SATURATED_BESIDE_WORKING_MODELS = 0.02
_TIED = 1e-8
# A table with fewer rows to spare shows next to nothing of its variance, which its family knows.
_FEWEST_RESIDUALS = 5
# A rotated coefficient with more variance than this is running off to infinity.
_ENDLESS = 1e3
# The share of a term's variance that may rest on one row or cluster without a word.
_ALONE = 0.2


class Sandwich:
    """The plain and the adjusted sandwich of one estimate.

    The leverages are those of the complete rows, since an incomplete row's residual is either
    left out or imputed from theirs.

    Parameters
    ----------
    functions
        Each subject's unweighted estimating function. It is overwritten.
    imputes
        Whether other rows than the complete ones add to the information.
    robust
        If not, a small table keeps its residuals, and a survey's complete cases are a domain.
    """

    def __init__(
        self,
        design: Design,
        point: Floats,
        information: Floats,
        functions: Floats,
        standing: Standing = Standing(),  # noqa: B008
        imputes: bool = False,
        robust: bool = True,
    ) -> None:
        self.design, self.point, self.information = design, point, information
        self.imputes, self._sampling, self._complete = imputes, design.sampling, design.complete
        self._functions, self._bread = functions, invert(information)
        is_domain = not (robust or imputes) and standing.weights is None
        self._answered = 1.0 if is_domain else _response_rate(self._complete, standing.weights)
        self.is_small_table = (
            robust
            and self._complete.sum() - len(point) < _FEWEST_RESIDUALS
            and self._sampling.clusters is None
            and not design.regression.positive.any()
        )
        self._floor = standing.floor
        self.standing = replace(standing, floor=np.inf) if self.is_small_table else standing

    @classmethod
    def of(cls, solution: Solution, robust: bool) -> "Sandwich":
        """Return the sandwich that allows for the estimation of the working models."""
        functions, (standing, imputes) = solution.corrected_functions(), _standing(solution)
        design, information = solution.design, solution.information
        return cls(design, solution.centre, information, functions, standing, imputes, robust)

    def _meat(self, totals: Floats) -> Floats:
        return self._sampling.meat(totals, self._bread, self._answered)

    @cached_property
    def plain(self) -> Floats:
        """The usual sandwich."""
        return self._meat(self._sampling.totals(self._functions))

    @cached_property
    def parts(self) -> list[Geometry]:
        """Each linear predictor's geometry."""
        return geometries(self.design, self.point, self.standing)

    def _maps(self, part: Geometry) -> tuple[Floats, Floats]:
        """Return what takes a function to the complete rows' whitened score, and back."""
        if not self.imputes:
            return part.whitening, part.root
        block = self.information[part.where, part.where]
        return np.linalg.solve(block, part.root.T), part.whitening.T @ block

    @cached_property
    def _residuals(self) -> list[Floats]:
        rows = slice(None) if self._complete.all() else self._complete
        weights = self.design.weights[rows]
        return [
            weights
            * part.residuals((self._maps(part)[0].T @ self._functions[:, part.where].T).T[rows])
            for part in self.parts
        ]

    @cached_property
    def modes(self) -> list[Modes]:
        """Each linear predictor's residuals, split into modes."""
        return [part.modes(own) for part, own in zip(self.parts, self._residuals, strict=True)]

    @cached_property
    def _dispersions(self) -> list[float]:
        """Pearson's statistic over its mean, where the residuals exceed the model's variance."""
        found = []
        for part, residuals in zip(self.parts, self._residuals, strict=True):
            weights = part.curvature * (part.kept * part.shown > self._floor)
            expected = max(float(weights @ (part.kept * part.shown)), 1e-300)
            found.append(max(1.0, float(weights @ residuals**2) / expected))
        return found

    @cached_property
    def doubt(self) -> float:
        """One over the degrees of freedom of the model's variance, as it is scaled here."""
        if self._sampling.clusters is not None:
            return 1 / max(self._sampling.count(self._complete) - 2, 1)
        residual_df = max(
            float(np.count_nonzero(self.parts[0].curvature) - len(self.parts[0].spread)), 1
        )
        is_fitted = self.design.regression.positive.any()
        return (1.0 if is_fitted else (1 - 1 / self._dispersions[0]) ** 2) / residual_df

    @cached_property
    def freedom(self) -> Satterthwaite:
        """The degrees of freedom of `adjusted`."""
        return Satterthwaite(self.parts, self.modes, self.doubt)

    @cached_property
    def adjusted(self) -> Floats:
        """The adjusted sandwich, with the model's variance where no residual shows one."""
        _ = self.plain  # before the functions change
        sampling, modelled = self._sampling, []
        totals, places = sampling.totals(self._functions), np.flatnonzero(self._complete)
        for part, modes, dispersion in zip(self.parts, self.modes, self._dispersions, strict=True):
            back = self._maps(part)[1]
            change = (back.T @ modes.pull.T * (modes.restored - modes.residual)).T
            if sampling.clusters is not None:
                totals[:, part.where] += sum_by(modes.unit, change, len(totals))
            else:
                totals[slice(None) if len(places) == len(totals) else places, part.where] += change
            modelled.append(self._unseen(part, modes, dispersion) @ back @ self._bread[part.where])
        influence = np.vstack(modelled)
        influence = influence[(influence**2).sum(axis=1) < _ENDLESS]
        unsampled = 1 - self._answered * sampling.fractions.min()
        # A survey's meat has a factor for its strata's means, which the adjustment repeats.
        repeated = 1 - sampling.is_survey / sampling.count()
        return repeated * self._meat(totals) + unsampled * influence.T @ influence

    def _unseen(self, part: Geometry, modes: Modes, dispersion: float) -> Floats:
        """Return the whitened errors, one a row, of which the residuals show nothing."""
        lost, units = modes.kept == 0, len(modes.unit)
        shown: Floats = modes.pull * modes.restored[:, None]
        if self._sampling.clusters is not None:
            shown = sum_by(modes.unit, shown, int(modes.unit.max()) + 1)
            units = self._sampling.count(self._complete)
        meat, unseen = shown.T @ shown, modes.pull[lost]
        if self._sampling.clusters is not None and lost.any():
            # A cluster's correlation is unknown here, so take the worst that the others show.
            effects = _relative_sizes(meat, modes.pull[~lost].T @ modes.pull[~lost])[0]
            dispersion = max(dispersion, effects.max(initial=1))
        if units > len(meat):  # equal outcomes throughout a cell leave residuals of exactly 0
            sizes, errors = _relative_sizes(meat + unseen.T @ unseen, part.spread)
            unseen = np.vstack([unseen, errors[sizes < _TIED]])
        return unseen * np.sqrt(dispersion)

    def rests_on_one_unit(self) -> Mask:
        """Mark the parameters that owe much of their variance to units of leverage 1."""
        basis = self.design.regression.basis
        if all(own.kept.all() for own in self.modes):
            return np.zeros(len(basis), dtype=bool)
        return self.freedom.shares(basis.T, [1.0 * (m.kept == 0) for m in self.modes]) > _ALONE

    def coverage(
        self, factors: Sequence[Floats], df: float | None, stratified: float = 1.0
    ) -> Floats:
        """Predict how often each 95% interval covers, were the model right.

        Its variance is taken to hold each mode at this share of its true variance, and its quantile
        to have ``df`` degrees of freedom.
        """
        contrasts = self.design.regression.basis.T
        quantile = ndtri(0.975) if df is None else stdtrit(df, 0.975)
        reach = quantile * np.sqrt(self.freedom.shares(contrasts, factors))
        return 2 * stdtr(np.maximum(stratified * self.freedom.each(contrasts), 1), reach) - 1


def _standing(solution: Solution) -> tuple[Standing, bool]:
    """Return the complete rows' standing, and whether other rows add to the information."""
    selection, imputer = solution.selection, solution.imputer
    if selection is None and imputer is None:
        return Standing(), False
    reliance, imputes = None if imputer is None else imputer.reliance(), imputer is not None
    weights, leverage = (None, 0.0) if reliance is None else (1 + reliance.lent, reliance.leverage)
    if isinstance(solution, WeightedScores):
        imputes = (completions := solution.completions) is not None
        if selection is not None:
            weights, leverage = solution.own, np.maximum(leverage, selection.leverage())
        if completions is not None and (lent := completions.lent(solution.share)) is not None:
            weights, imputes = np.maximum(solution.own + lent, 0), False
    if weights is None:
        return Standing(floor=_SATURATED_BESIDE_WORKING_MODELS), imputes
    # What a row adds for the others passes through the working model, which is drawn towards it.
    shown = 1 - leverage * (1 - np.maximum(weights, 1) ** -2.0)
    weights = weights * solution.design.complete
    return Standing(weights, np.maximum(shown, _TIED), _SATURATED_BESIDE_WORKING_MODELS), imputes


def _response_rate(complete: Mask, weights: Floats | None) -> float:
    """Only what was seen of a finite population is free of sampling error."""
    return float(
        complete.mean() if weights is None else min(weights.sum() / (weights @ weights), 1)
    )


def _relative_sizes(matrix: Floats, reference: Floats) -> tuple[Floats, Floats]:
    """Return one variance's ratios to another, with rows whose squares add up to the other."""
    sizes, axes = np.linalg.eigh(reference)
    kept = sizes > 1e-10 * max(sizes[-1], 1.0)
    axes, roots = axes[:, kept], np.sqrt(sizes[kept])
    ratios, turns = np.linalg.eigh((axes / roots).T @ matrix @ (axes / roots))
    return ratios, ((axes * roots) @ turns).T
