"""Laying a joint model's parts out as the flat arrays that the compiled density reads."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayescens.core.numerics.enumeration import first_rows
from bayescens.core.support.arrays import Floats, Ints
from bayescens.models.components.blocks import Block
from bayescens.models.components.effects import Effects
from bayescens.models.components.expansion import Expansion
from bayescens.models.components.parts import Part
from bayescens.models.engine import prior_density
from bayescens.models.engine.density import Packed


def _integers(values: Any, width: int | None = None) -> Ints:
    array = np.array(values, dtype=np.int64)
    return array if width is None else array.reshape(len(array), width)


def _floats(values: Any, width: int) -> Floats:
    return np.array(values, dtype=float, order="C").reshape(len(values), width)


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
    terms, traced, headers, members = [], [], [], []
    hazard: tuple[Ints, Floats, Floats, Ints, Floats] = (
        _integers([]),
        np.empty((0, 0)),
        np.empty(0),
        _integers([]),
        np.empty(0),
    )

    def place_of(column: Floats) -> int:
        # Several predictors often share a covariate; one copy keeps more of the data in cache.
        candidates = column_places.setdefault(hash(column.tobytes()), [])
        for place in candidates:
            if np.array_equal(columns[place], column):
                return place
        columns.append(column)
        candidates.append(len(columns) - 1)
        return len(columns) - 1

    for part in parts:
        first = len(offsets)
        for predictor in part.predictors:
            e = len(offsets)
            offsets.append(np.broadcast_to(predictor.offset, n))
            if predictor.traced_offset is not None:
                traced.append((e, -1, predictor.traced_offset.index))
            members += [
                np.r_[effects[x].start + x.codes[rows.table.origin], e] for x in predictor.effects
            ]
            for piece in predictor.pieces:
                start = places[piece.block].start
                terms += [
                    (e, start + j, place_of(column)) for j, column in enumerate(piece.columns)
                ]
                traced += [(e, start + j, node.index) for j, node in piece.traced.items()]
        if (base := part.baseline) is not None:
            starts = [len(offsets), places[base.smooth].start, places[base.spikes].start]
            basis = np.ascontiguousarray(base.basis)
            hazard = (_integers(starts), basis, base.widths, _integers(base.cell), base.within)
            offsets += [np.zeros(n), np.zeros(n)]
        headers.append((part.kernel.address, first, len(offsets) - first))

    return Packed(
        np.r_[first_rows(rows.subject), n],
        repeats,
        np.sum([np.where(part.active, part.constant, 0.0) for part in parts], axis=0),
        _floats(offsets, n),
        _floats(columns, n),
        _integers(terms, 3),
        _integers(members, n + 1),
        _integers(
            [
                (j, places[x.sd].start)
                for x, at in effects.items()
                for j in range(at.start, at.stop)
            ],
            2,
        ),
        _integers(headers, 3),
        np.array([part.data for part in parts]),
        np.array([part.active for part in parts]),
        _integers(rows.open_rows),
        _floats(tape.steps, 5),
        _integers(tape.slots, tape.size),
        _floats(tape.known, tape.size),
        _integers(traced, 3),
        *hazard,
        _floats([prior_density.encode(prior) for block in places for prior in block.priors], 5),
    )
