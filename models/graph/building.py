"""A joint model as a ``pymc.Model``."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayescens.core.design.sample import FLAGS
from bayescens.core.numerics.enumeration import first_rows
from bayescens.core.support.arrays import Floats, Ints, Mask
from bayescens.models.components.blocks import Block
from bayescens.models.components.effects import Effects
from bayescens.models.components.parts import Baseline, Part, Predictor
from bayescens.models.engine import tape
from bayescens.models.graph.ops import KernelOp
from bayescens.models.joint.joint import Joint

# Pads the subjects that have fewer rows than others. Minus infinity would make gradients NaN.
_IMPOSSIBLE = -1e300


@dataclass(frozen=True)
class Graph:
    """A PyMC model, and where each continuous variable lies in a point of the `Joint`.

    With explicit flags, ``flag_log_odds`` is their conditional log odds of being censored.
    """

    model: pm.Model
    places: dict[Any, Ints]
    flags: Any = None
    flag_log_odds: Any = None

    def values(self, point: Floats) -> dict[str, Floats]:
        """Return a point as the values of PyMC's transformed variables."""
        values = {self.model.rvs_to_values[rv]: at for rv, at in self.places.items()}
        return {v.name: point[at] if v.ndim else point[at[0]] for v, at in values.items()}


def build_graph(joint: Joint, latent: str) -> Graph:
    """Build the model, with lost flags summed out (``"sum"``) or explicit (``"sample"``)."""
    places: dict[Any, Ints] = {}
    parts = joint.parts  # building them fills the tape
    with pm.Model() as model:
        coordinates: dict[Any, Any] = {b: _block(b, at, places) for b, at in joint.blocks.items()}
        coordinates |= {x: _effects(x, at, coordinates, places) for x, at in joint.effects.items()}
        nodes = _replay(joint, _latent_values(joint, places))
        by_row = sum(_part(part, joint, coordinates, nodes) for part in parts)
        subject = joint.rows.subject
        if latent == "sum" or FLAGS not in joint.design.gaps:
            pm.Potential("likelihood", _sum_out(by_row, subject, np.ones(len(subject), dtype=bool)))
            return Graph(model, places)

        response, lost = joint.design.response, joint.design.lost_flags
        censored = response.censored(joint.rows.table) == 1
        exact, bound = (_sum_out(by_row, subject, (censored == c) | ~lost[subject]) for c in (0, 1))
        name, rows = joint.flags_name, np.flatnonzero(lost)
        model.add_coord(f"{name}_row", rows)
        flags = pm.Bernoulli(name, 0.5, dims=f"{name}_row")
        # The flags' real distribution is in the likelihood, so the 1/2 above is cancelled.
        chosen = pt.switch(flags, bound[rows], exact[rows]) + np.log(2)
        pm.Potential("likelihood", pt.set_subtensor(exact[rows], chosen))
        return Graph(model, places, flags, bound[rows] - exact[rows])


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


def _effects(
    effects: Effects, at: slice, coordinates: dict[Any, Any], places: dict[Any, Ints]
) -> Any:
    pm.modelcontext(None).add_coord(effects.dimension, effects.labels)
    variable = pm.Normal(
        effects.name, 0, pt.exp(coordinates[effects.sd][0]), dims=effects.dimension
    )
    places[variable] = np.arange(at.start, at.stop)
    return variable


def _latent_values(joint: Joint, places: dict[Any, Ints]) -> list[Any]:
    """Create the latent coordinates. They are flat: their models are parts of the likelihood."""
    variables = []
    for latent, at in joint.latents.items():
        name = joint.latent_names[latent]
        pm.modelcontext(None).add_coord(f"{name}_row", latent.rows)
        variables.append(pm.Flat(f"{name}_standardised", dims=f"{name}_row"))
        pm.Deterministic(name, latent.to_user(variables[-1]), dims=f"{name}_row")
        places[variables[-1]] = np.arange(at.start, at.stop)
    return variables


def _replay(joint: Joint, variables: list[Any]) -> list[Any]:
    """Return the tape's steps as tensors."""
    recorded, starts = joint.rows.tape, [at.start for at in joint.latents.values()]
    functions = {
        tape.LOG: pt.log,
        tape.EXP: pt.exp,
        tape.ABS: pt.abs,
        tape.SIN: pt.sin,
        tape.COS: pt.cos,
        tape.TANH: pt.tanh,
        tape.ASINH: pt.arcsinh,
    }
    nodes: list[Any] = []
    for (operation, a, b, slope, shift), known in zip(recorded.steps, recorded.known, strict=True):
        value = pt.as_tensor_variable(np.array(known))
        if operation == tape.LATENT:
            rows = np.flatnonzero(recorded.slots[a] >= 0)
            value = pt.set_subtensor(value[rows], variables[a][recorded.slots[a][rows] - starts[a]])
        elif operation == tape.AFFINE:
            value = nodes[a] * np.float64(slope) + np.float64(shift)
        elif operation == tape.POWER:
            value = nodes[a] ** np.float64(slope)
        elif operation in (tape.ADD, tape.MULTIPLY):
            value = nodes[a] + nodes[b] if operation == tape.ADD else nodes[a] * nodes[b]
        elif operation != tape.KNOWN:
            value = functions[operation](nodes[a])
        nodes.append(value)
    return nodes


def _predictor(
    predictor: Predictor, joint: Joint, coordinates: dict[Any, Any], nodes: list[Any]
) -> Any:
    eta = pt.as_tensor_variable(np.zeros(len(joint.rows)) + predictor.offset)
    traced = [] if predictor.traced_offset is None else [nodes[predictor.traced_offset.index]]
    for effects in predictor.effects:
        eta += coordinates[effects][effects.codes[joint.rows.table.origin]]
    for piece in predictor.pieces:
        vector = coordinates[piece.block]
        eta += pt.dot(np.ascontiguousarray(piece.columns.T), vector)
        traced += [vector[j] * nodes[node.index] for j, node in piece.traced.items()]
    return pt.inc_subtensor(eta[joint.rows.open_rows], sum(traced)) if traced else eta


def _baseline(baseline: Baseline, coordinates: dict[Any, Any]) -> list[Any]:
    rate = pt.softplus(
        pt.dot(baseline.basis, coordinates[baseline.smooth]) + coordinates[baseline.spikes]
    )
    below = pt.concatenate([[0.0], pt.cumsum(rate * baseline.widths)])
    return [rate[baseline.cell], below[baseline.cell] + baseline.within * rate[baseline.cell]]


def _part(part: Part, joint: Joint, coordinates: dict[Any, Any], nodes: list[Any]) -> Any:
    """Return a part's log-likelihood in every row."""
    predictors = [_predictor(p, joint, coordinates, nodes) for p in part.predictors]
    if part.baseline is not None:
        predictors += _baseline(part.baseline, coordinates)
    data, total = (
        pt.as_tensor_variable(part.data),
        pt.as_tensor_variable(np.where(part.active, part.constant, 0.0)),
    )
    if part.outcome is not None:
        data = pt.set_subtensor(data[joint.rows.open_rows, 0], nodes[part.outcome.index])
    if part.jacobian is not None:
        total = pt.inc_subtensor(total[joint.rows.open_rows], nodes[part.jacobian.index])
    rows = slice(None) if part.active.all() else np.flatnonzero(part.active)
    values = KernelOp(part.kernel)(data[rows], pt.stack(predictors)[:, rows])[0]
    return pt.inc_subtensor(total[rows], values)


def _sum_out(by_row: Any, subject: Ints, included: Mask) -> Any:
    """Return each subject's log-likelihood, summed over its ``included`` rows."""
    rows = np.flatnonzero(included)
    owner = subject[rows]
    rank = np.arange(len(rows)) - first_rows(owner)[owner]
    if not rank.any():
        return by_row[rows]
    index = np.full((owner[-1] + 1, rank.max() + 1), len(subject))
    index[owner, rank] = rows
    padded = pt.concatenate([by_row, [_IMPOSSIBLE]])
    return pt.logsumexp(padded[index.ravel()].reshape(index.shape), axis=1)
