"""A joint model as a ``pymc.Model``."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

from bayescens.core.support.arrays import Floats, Ints
from bayescens.models.components.blocks import Block
from bayescens.models.graph.variables import Variables
from bayescens.models.joint.joint import Joint


@dataclass(frozen=True)
class Graph:
    """A PyMC model, and where each continuous variable lies in a point of the `Joint`.

    ``likelihood`` is each subject's, and ``flags`` are the lost ones, if they are explicit.
    """

    model: pm.Model
    places: dict[Any, Ints]
    likelihood: Any
    flags: Any


class _Scaled(Transform):
    """Divides random intercepts by their conditional SD, as a `Whitening` does."""

    name, ndim_supp = "scaled", 0

    def __init__(self, information: Floats) -> None:
        self._information = information

    def forward(self, value: Any, *inputs: Any) -> Any:
        return value * pt.sqrt(self._information + inputs[-1] ** -2)

    def backward(self, value: Any, *inputs: Any) -> Any:
        return value / pt.sqrt(self._information + inputs[-1] ** -2)

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return -0.5 * pt.log(self._information + inputs[-1] ** -2)


def build_graph(joint: Joint, latent: str, for_a_fit: bool = False) -> Graph:
    """Build the model, with lost flags summed out (``"sum"``) or explicit (``"sample"``).

    A fit's model stays out of any that the user has open, and scales its random intercepts.
    """
    places: dict[Any, Ints] = {}
    with pm.Model(model=None) if for_a_fit else pm.Model() as model:
        coordinates: dict[Any, Any] = {b: _block(b, at, places) for b, at in joint.blocks.items()}
        for effects, at in joint.effects.items():
            model.add_coord(effects.dimension, effects.labels)
            coordinates[effects] = pm.Normal(
                effects.name,
                sigma=pt.exp(coordinates[effects.sd][0]),
                dims=effects.dimension,
                default_transform=_Scaled(effects.information) if for_a_fit else None,
            )
            places[coordinates[effects]] = np.arange(at.start, at.stop)
        model.add_coord("row_number", np.arange(len(joint.design)))
        variables = Variables(joint, coordinates, latent == "sample")
        for x, variable in variables.latents.items():
            places[variable] = np.arange(joint.size)[joint.latents[x]]
        likelihood = pm.Deterministic("likelihood", variables.likelihood, dims="row_number")
    return Graph(model, places, likelihood, variables.flags)


def _block(block: Block, at: slice, places: dict[Any, Ints]) -> Any:
    """Create a block's variables, and return its coordinates."""
    model, index = pm.modelcontext(None), np.arange(at.start, at.stop)
    if block.labels is None:
        prior = block.priors[0]
        variable = getattr(pm, prior.distribution)(block.name, **prior.parameters)
        places[variable] = index
        return (pt.log(variable) if block.positive else variable)[None]
    model.add_coord(block.dimension, block.labels)
    kinds = np.array([prior.distribution for prior in block.priors])
    direct = block.centre is None and len(set(kinds)) == 1
    pieces, order = [], []
    for kind in dict.fromkeys(kinds.tolist()):
        members = np.flatnonzero(kinds == kind)
        parameters = {
            name: np.array([block.priors[j].parameters[name] for j in members])
            for name in block.priors[members[0]].parameters
        }
        name = block.name if direct else f"{block.name}_{kind.lower()}"
        pieces.append(
            getattr(pm, kind)(name, **parameters, dims=block.dimension if direct else None)
        )
        places[pieces[-1]] = index[members]
        order += members.tolist()
    vector = pieces[0] if len(pieces) == 1 else pt.concatenate(pieces)[np.argsort(order)]
    if not direct:
        shift = (
            0.0 if block.centre is None else np.eye(len(block))[0] * (vector * block.centre).sum()
        )
        pm.Deterministic(block.name, vector - shift, dims=block.dimension)
    return vector
