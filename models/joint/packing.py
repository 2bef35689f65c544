"""Laying a joint model's parts out as the flat arrays that the compiled density reads."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayescens.core.families.kernels.base import OUTCOME, kernel_data
from bayescens.core.support.arrays import Floats, Ints
from bayescens.models.components.blocks import Block
from bayescens.models.components.effects import Effects
from bayescens.models.components.expansion import Expansion
from bayescens.models.components.parts import Baseline, Part, Predictor
from bayescens.models.engine import prior_density
from bayescens.models.engine.baseline import Hazard
from bayescens.models.engine.density import Packed
from bayescens.models.engine.layout import filled


def _hazard(base: Baseline, line: int, places: Mapping[Block, slice]) -> Hazard:
    count, cells, nodes = base.surfaces.shape
    starts = [0 if x is None else places[x].start for x in (base.smooth, base.spikes, base.varying)]
    surfaces = base.surfaces.reshape(count, cells * nodes)
    return Hazard(
        np.array([line, *starts, nodes]), base.basis, surfaces, base.widths, base.cell, base.within
    )


def pack(
    parts: list[Part],
    rows: Expansion,
    places: Mapping[Block, slice],
    effects: Mapping[Effects, slice],
    repeats: Floats,
) -> Packed:
    """Pack ``parts``; ``places`` and ``effects`` say where things lie among the coordinates."""
    n, tape = len(rows), rows.tape
    offsets: list[Any] = []
    columns: list[Floats] = []
    column_places: dict[int, list[int]] = {}
    terms: list[tuple[int, int, int]] = []
    traced: list[tuple[int, int, int]] = []
    members: list[Ints] = []
    headers, data = [], []
    hazard: tuple[Any, ...] = ((),) * len(Hazard._fields)

    def place_of(column: Floats) -> int:
        # Several predictors often share a covariate; one copy keeps more of the data in cache.
        candidates = column_places.setdefault(hash(column.tobytes()), [])
        for place in candidates:
            if np.array_equal(columns[place], column):
                return place
        columns.append(column)
        candidates.append(len(columns) - 1)
        return len(columns) - 1

    def add_line(predictor: Predictor) -> None:
        e = len(offsets)
        offsets.append(np.broadcast_to(predictor.offset, n))
        if predictor.traced_offset is not None:
            traced.append((e, -1, predictor.traced_offset.index))
        loadings = {x: places[block].start for x, block in predictor.loadings.items()}
        for x, loading in (dict.fromkeys(predictor.effects, -1) | loadings).items():
            members.append(np.r_[effects[x].start + x.codes[rows.table.origin], e, loading])
        for piece in predictor.pieces:
            start = places[piece.block].start
            terms.extend((e, start + j, place_of(x)) for j, x in enumerate(piece.columns))
            traced.extend((e, start + j, node.index) for j, node in piece.traced.items())

    for part in parts:
        first = len(offsets)
        for predictor in part.predictors:
            add_line(predictor)
        k, outcome = len(offsets) - first, -1
        if (base := part.baseline) is not None:
            hazard, k = _hazard(base, len(offsets), places), k + 2
            for predictor in (Predictor([]), Predictor([]), base.place):
                add_line(predictor)
        if part.outcome is not None:
            probe = part.kernel(kernel_data([0.5]), np.zeros((k, 1)), by_outcome=True)
            if np.isnan(probe.by_outcome[0]) and np.isfinite(probe.value[0]):
                raise TypeError(f"The kernel {part.kernel.name!r} does not set out[BY_OUTCOME].")
            outcome = len(offsets)
            offsets.append(part.data[:, OUTCOME].copy())
            offsets[-1][rows.open_rows] = 0.0
            traced.append((outcome, -1, part.outcome.index))
        headers.append((*part.kernel.addresses, first, k, outcome))
        data += list(part.kernel.lines(part.data, part.active, k))
    traced += [(len(offsets), -1, x.jacobian.index) for x in parts if x.jacobian is not None]
    scales = [
        (j, places[x.sd].start) for x, at in effects.items() for j in range(at.start, at.stop)
    ]

    return filled(
        Packed,
        subject=rows.subject,
        repeats=repeats,
        offsets=[*offsets, sum(np.where(part.active, part.constant, 0.0) for part in parts)],
        columns=columns,
        terms=terms,
        members=members,
        effects=np.reshape(scales, (-1, 2)),
        parts=headers,
        data=data,
        varies=[(line != line[0]).any() for line in data],
        open_rows=rows.open_rows,
        steps=tape.encoded(),
        slots=tape.slots,
        known=tape.known,
        traced_terms=traced,
        hazard=hazard,
        priors=[prior_density.encode(prior) for block in places for prior in block.priors],
    )
