"""A joint model: its components, what it sums out, what it samples, and its coordinates."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayescens.core.arrays import Column, Floats, Ints, Mask
from bayescens.core.design import Design
from bayescens.core.enumeration import first_rows
from bayescens.core.errors import DataError, listing
from bayescens.models.blocks import Block, variable_name
from bayescens.models.density import Packed, evaluate
from bayescens.models.expansion import Expansion, Latent
from bayescens.models.packing import pack
from bayescens.models.parts import Component


def latent_name(column: str) -> str:
    """Return the posterior's name for the missing values of a column."""
    return variable_name(f"{column}_missing")


class Joint:
    """The model that ``"bayes"`` samples. The first component is the analysis model.

    A *point* is a vector of all coordinates: the blocks' first, then the latent values'.

    Attributes
    ----------
    discrete
        For each column that is summed out, the rows that lack it and its levels.
    options
        The options that give this model again, with the defaults written out.
    """

    def __init__(
        self,
        design: Design,
        components: Sequence[Component],
        discrete: Mapping[str, tuple[Mask, Sequence[Any]]],
        latents: Sequence[Latent],
        options: dict[str, Any],
        notes: list[str],
    ) -> None:
        self.design, self.components, self.discrete = design, components, discrete
        self.options, self.notes = options, notes
        blocks = [block for component in components for block in component.blocks]
        names = [block.name for block in blocks] + [latent_name(x.column) for x in latents]
        if repeated := {name for name in names if names.count(name) > 1}:
            raise DataError(f"Two variables would be named {listing(repeated)}. Rename a column.")
        self.blocks = _consecutive(blocks, 0)
        self.parameters = sum(map(len, blocks))
        self.latents = _consecutive(latents, self.parameters)
        self.size = self.parameters + sum(map(len, latents))
        self.rows = self.expand(np.arange(len(design)))
        self.parts = [component.part(self.rows) for component in components]

    def expand(self, subjects: Ints) -> Expansion:
        """Return the rows of some subjects."""
        return Expansion(self.design.table, subjects, self.discrete, self.latents)

    def pack_subjects(self, subjects: Ints) -> Packed:
        """Return the model on some subjects, ready to evaluate."""
        rows = self.expand(subjects)
        return pack([component.part(rows) for component in self.components], rows, self.blocks)

    @cached_property
    def packed(self) -> Packed:
        """The whole model, ready to evaluate."""
        return pack(self.parts, self.rows, self.blocks)

    def start(self) -> Floats:
        """Return a plausible point."""
        return np.concatenate([group.start for group in (*self.blocks, *self.latents)])

    def user_values(self, points: Floats) -> dict[Block, Floats]:
        """Return each block's parameters on the user's scale."""
        return {block: block.to_user(points[..., at]) for block, at in self.blocks.items()}

    def analysis_parameters(self, points: Floats) -> Floats:
        """Return the analysis model's parameters, in the order of ``params``."""
        blocks = self.components[0].blocks
        return np.concatenate([b.to_user(points[..., self.blocks[b]]) for b in blocks], axis=-1)

    def prior_table(self) -> pd.Series:
        """Return each parameter's prior, by its name in ``priors=``."""
        table = {}
        for block in self.blocks:
            table |= dict(zip(block.keys, map(repr, block.priors), strict=True))
            if block.centre is not None and block.centre.any():
                table[block.keys[0]] += " at the covariates' means"
        return pd.Series(table, name="prior", dtype=object)

    def to_dataset(self, points: Floats) -> xr.Dataset:
        """Name points (chains, draws, coordinates), on the user's scale."""
        sample = ("chain", "draw")
        coords: dict[str, Any] = {name: np.arange(points.shape[i]) for i, name in enumerate(sample)}
        variables: dict[str, Any] = {}
        for block, values in self.user_values(points).items():
            if block.labels is None:
                variables[block.name] = (sample, values[..., 0])
            else:
                variables[block.name] = ((*sample, block.dimension), values)
                coords[block.dimension] = block.labels
        if points.shape[-1] == self.size:
            for latent, at in self.latents.items():
                name = latent_name(latent.column)
                variables[name] = ((*sample, f"{name}_row"), latent.to_user(points[..., at]))
                coords[f"{name}_row"] = latent.rows
        return xr.Dataset(variables, coords)

    def from_dataset(self, posterior: xr.Dataset) -> Floats:
        """Undo `to_dataset`, and join the chains."""
        draws = posterior.sizes["chain"] * posterior.sizes["draw"]
        named: list[tuple[str, Any]] = [(block.name, block) for block in self.blocks]
        named += [(latent_name(latent.column), latent) for latent in self.latents]
        return np.hstack(
            [
                group.from_user(posterior[name].to_numpy().reshape(draws, -1))
                for name, group in named
            ]
        )

    def row_probabilities(self, point: Floats) -> Floats:
        """Return each row's probability among the rows of its subject."""
        return evaluate(self.packed, point)[3]

    def complete(self, point: Floats, rng: np.random.Generator) -> dict[str, Column]:
        """Draw what was summed out, and return every incomplete flag and covariate, completed."""
        cumulative = np.cumsum(self.row_probabilities(point))
        first = first_rows(self.rows.subject)
        # Each subject's probabilities add up to one, so subject i owns the stretch (i, i + 1).
        chosen = np.searchsorted(cumulative, np.arange(len(first)) + rng.random(len(first)))
        chosen = np.clip(chosen, first, np.r_[first[1:], len(cumulative)] - 1)
        columns = {name: self.rows.table[name][chosen] for name in self.discrete}
        for latent, at in self.latents.items():
            columns[latent.column] = self.design.table[latent.column].copy()
            columns[latent.column][latent.rows] = latent.to_user(point[at])
        return columns


def _consecutive(groups: Sequence[Any], start: int) -> dict[Any, slice]:
    places = {}
    for group in groups:
        places[group] = slice(start, start := start + len(group))
    return places
