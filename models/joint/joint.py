"""A joint model: its components, what it sums out, what it samples, and its coordinates."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayescens.core.design.design import Design
from bayescens.core.numerics.enumeration import first_rows
from bayescens.core.plan.options import Options
from bayescens.core.support.arrays import Column, Floats, Ints, Mask
from bayescens.core.tables.table import Table, is_categorical
from bayescens.models.components.blocks import distinct, variable_name
from bayescens.models.components.expansion import Expansion
from bayescens.models.components.latent import Latent
from bayescens.models.components.parts import Component, Part
from bayescens.models.engine.compiled import Density
from bayescens.models.joint.packing import pack

_SAMPLE = ("chain", "draw")


def by_draw(
    variables: Mapping[str, tuple[tuple[str, ...], np.ndarray]], **coords: Any
) -> xr.Dataset:
    """Build a dataset from arrays whose first two axes are the chain and the draw."""
    dataset = xr.Dataset(
        {name: ((*_SAMPLE, *dims), x) for name, (dims, x) in variables.items()}, coords
    )
    return dataset.assign_coords(
        {d: np.arange(n) for d, n in dataset.sizes.items() if d not in coords}
    )


class Joint:
    """A model for NUTS. Its first component models the design's outcome.

    A *point* is a vector of all coordinates: the blocks', the random intercepts', and the latent
    values'.

    Attributes
    ----------
    discrete
        For each column that is summed out, the rows that lack it and its levels.
    latent_names, flags_name
        The posterior's names for each column's missing values, and for explicit flags.
    options
        The options that give this model again, with the defaults written out.
    """

    def __init__(
        self,
        design: Design,
        components: Sequence[Component],
        options: Options,
        discrete: Mapping[str, tuple[Mask, Sequence[Any]]] | None = None,
        latents: Sequence[Latent] = (),
    ) -> None:
        self.design, self.components, self.discrete = design, components, discrete or {}
        self.options, self.outcome = options, components[0]
        blocks = [block for component in components for block in component.blocks]
        effects = [x for component in components for x in component.effects]
        self.blocks = _consecutive(blocks, 0)
        self.first_effect = sum(map(len, blocks))
        self.effects = _consecutive(effects, self.first_effect)
        self.first_latent = self.first_effect + sum(map(len, effects))
        self.latents = _consecutive(latents, self.first_latent)
        self.size = self.first_latent + sum(map(len, latents))
        named: list[Any] = [*effects, *blocks]
        wanted = [*(x.name for x in named), *(f"{x.column}_missing" for x in latents)]
        *names, self.flags_name = distinct(map(variable_name, [*wanted, "censored_missing"]))
        for group, name in zip(named, names, strict=False):
            group.name = name
        self.latent_names = dict(zip(latents, names[len(named) :], strict=True))

    def with_table(self, table: Table) -> "Joint":
        """Return the same model on other values of the data."""
        design = self.design.with_table(table)
        return Joint(design, self.components, self.options, self.discrete, list(self.latents))

    @cached_property
    def rows(self) -> Expansion:
        """Every subject's rows."""
        return Expansion(
            self.design.table, np.arange(len(self.design)), self.discrete, self.latents
        )

    @cached_property
    def parts(self) -> list[Part]:
        """Each component's factor on `rows`."""
        return [component.part(self.rows) for component in self.components]

    @cached_property
    def density(self) -> Density:
        """The whole model, subject by subject."""
        return Density(
            pack(self.parts, self.rows, self.blocks, self.effects, np.ones(len(self.design))),
            self.size,
        )

    def density_of(self, subjects: Ints, repeats: Floats | None = None) -> Density:
        """Return the model on some subjects."""
        rows = Expansion(self.design.table, subjects, self.discrete, self.latents)
        parts = [component.part(rows) for component in self.components]
        repeats = np.ones(len(subjects)) if repeats is None else repeats
        return Density(pack(parts, rows, self.blocks, self.effects, repeats), self.size)

    @cached_property
    def collapsed(self) -> Density:
        """The same density, with identical subjects evaluated once."""
        design = self.design
        names = {
            *design.response.variables,
            *design.covariates,
            *(v for c in self.components for v in c.variables),
        }
        columns = [
            c.codes if is_categorical(c := design.table[name]) else c for name in sorted(names)
        ]
        columns += [effects.codes[design.table.origin] for effects in self.effects]
        columns.append(
            np.arange(1, len(design) + 1) * design.table.missing(x.column for x in self.latents)
        )
        kind = np.zeros(len(design), dtype=np.int64)
        for column in columns:
            codes, seen = pd.factorize(column, use_na_sentinel=False)
            kind = pd.factorize(kind * len(seen) + codes)[0]
        _, subjects, repeats = np.unique(kind, return_index=True, return_counts=True)
        return (
            self.density
            if len(subjects) > 0.9 * len(design)
            else self.density_of(subjects, repeats.astype(float))
        )

    def start(self) -> Floats:
        """Return a plausible point."""
        return np.concatenate(
            [group.start for group in (*self.blocks, *self.effects, *self.latents)]
        )

    def user_values(self, points: Floats) -> dict[Any, Floats]:
        """Return each block's parameters on the user's scale, and the random intercepts."""
        values: dict[Any, Floats] = {x: points[..., at] for x, at in self.effects.items()}
        return {block: block.to_user(points[..., at]) for block, at in self.blocks.items()} | values

    def reported(self, points: Floats) -> Floats:
        """Return the parameters that the design names, in the order of ``params``."""
        values = [block.to_user(points[..., self.blocks[block]]) for block in self.outcome.blocks]
        return np.concatenate(values, axis=-1)[..., : len(self.design.names)]

    def prior_table(self) -> pd.Series:
        """Return each parameter's prior, by its name in ``priors=``."""
        table: dict[str, str] = {}
        for block in self.blocks:
            table |= dict(zip(block.keys, map(repr, block.priors), strict=True))
            if block.centre is not None and block.centre.any():
                table[block.keys[0]] += " at the covariates' means"
        return pd.Series(table, name="prior", dtype=object)

    def to_dataset(self, parameter_points: Floats) -> xr.Dataset:
        """Name the parameters (chains, draws, coordinates), on the user's scale."""
        variables: dict[str, Any] = {}
        coords = {}
        for group, values in self.user_values(parameter_points).items():
            if group.labels is None:
                variables[group.name] = ((), values[..., 0])
            else:
                variables[group.name], coords[group.dimension] = (
                    ((group.dimension,), values),
                    group.labels,
                )
        return by_draw(variables, **coords)

    def latent_dataset(self, coordinates: Floats) -> xr.Dataset:
        """Name the latent values (chains, draws, coordinates), on the user's scale."""
        variables, coords = {}, {}
        for latent, at in self.latents.items():
            name = self.latent_names[latent]
            own = coordinates[..., at.start - self.first_latent : at.stop - self.first_latent]
            variables[name] = (f"{name}_row",), latent.to_user(own)
            coords[f"{name}_row"] = latent.rows
            if latent.scores is not None:  # many scores give one value
                variables[f"{name}_standardised"] = (f"{name}_row",), own
        return by_draw(variables, **coords)

    def from_dataset(self, posterior: xr.Dataset, latents: bool = True) -> Floats:
        """Undo `to_dataset` and, if asked, `latent_dataset`; and join the chains."""

        def read(name: str) -> Floats:
            return (
                posterior[name]
                .to_numpy()
                .reshape(posterior.sizes["chain"] * posterior.sizes["draw"], -1)
            )

        pieces = [block.from_user(read(block.name)) for block in self.blocks]
        pieces += [read(effects.name) for effects in self.effects]
        pieces += [
            x.from_user(read(name)) if x.scores is None else read(f"{name}_standardised")
            for x, name in self.latent_names.items()
            if latents
        ]
        return np.hstack(pieces)

    def complete(self, point: Floats, rng: np.random.Generator) -> dict[str, Column]:
        """Draw what was summed out, and return every incomplete flag and covariate, completed."""
        columns = {}
        if self.discrete:
            cumulative, first = np.cumsum(self.density(point).rows), first_rows(self.rows.subject)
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
