"""R's serialisation, as the rdata package parses it, with the parts that the package lacks.

A workspace must be parsed to its end, so one ``glm`` or ``mice`` result that the parser cannot
pass would hide the data frame beside it. The parsers are private to rdata, hence its narrow pin.
"""

import re
from typing import Any

import numpy as np
from rdata.parser import DEFAULT_ALTREP_MAP, RObject, RObjectInfo, RObjectType
from rdata.parser._ascii import ParserASCII
from rdata.parser._binary import ParserBinary
from rdata.parser._xdr import ParserXDR

from bayescens.core.tables.reading import compression

_HEADER = re.compile(rb"(?:RD[XAB][23]\r?\n)?([XAB])\r?\n")
# The type codes of the format.
_PAIRLIST, _CALL, _STRING, _BYTECODE, _WEAK_REFERENCE, _RAW = 2, 6, 9, 21, 23, 24
_ATTRIBUTED_CELLS, _REPEATED_CELL, _SHARED_CELL = (239, 240), 243, 244
_NAMED_ENVIRONMENTS, _MARKERS = (247, 248), (250, 252)
_HAS_ATTRIBUTES, _HAS_TAG = 1 << 9, 1 << 10


def _info(kind: Any, flags: int = 0) -> Any:
    return RObjectInfo(kind, object=False, attributes=False, tag=False, gp=flags, reference=0)


def _node(kind: Any, value: Any = None, flags: int = 0) -> Any:
    return RObject(_info(kind, flags), value, None)


class _Completed:
    """What is added to each of rdata's parsers."""

    file: Any
    parse_string: Any
    parse_all: Any

    def __init__(self, data: memoryview) -> None:
        self._unread: int | None = None
        self._strings: dict[tuple[int, bytes | None], Any] = {}
        super().__init__(data, expand_altrep=True, altrep_constructor_dict=_EXPANSIONS)  # type: ignore[call-arg]

    def parse_int(self) -> int:
        value, self._unread = self._unread, None
        return self._read_int() if value is None else value

    def _read_int(self) -> int:
        return super().parse_int()  # type: ignore[misc]

    def _skip_bytes(self, count: int) -> None:
        self.file.read(count)

    def parse_R_object(self, references: list[Any] | None = None, *_: Any, **__: Any) -> Any:
        references = [] if references is None else references
        flags = self.parse_int()
        kind = flags & 0xFF
        if kind == _STRING:
            return self._string(flags)
        if kind == _PAIRLIST:
            return self._pairlist(flags, references)
        if kind in (_BYTECODE, _WEAK_REFERENCE, _RAW, *_NAMED_ENVIRONMENTS, *_MARKERS):
            return self._skipped(flags, references)
        self._unread = flags
        return super().parse_R_object(references)  # type: ignore[misc]

    def _string(self, flags: int) -> Any:
        """Share one node between equal strings, of which a column may hold millions."""
        length = self._read_int()
        key = flags, None if length < 0 else self.parse_string(length)
        if key not in self._strings:
            self._strings[key] = _node(RObjectType.CHAR, key[1], flags >> 12)
        return self._strings[key]

    def _pairlist(self, flags: int, references: list[Any]) -> Any:
        """Walk the list in a loop. By recursion, a thousand objects would be too many."""
        cells = []
        while flags & 0xFF == _PAIRLIST:
            cell = _node(RObjectType.LIST)
            cell.attributes = self.parse_R_object(references) if flags & _HAS_ATTRIBUTES else None
            cell.tag = self.parse_R_object(references) if flags & _HAS_TAG else None
            cells.append((cell, self.parse_R_object(references)))
            flags = self.parse_int()
        self._unread = flags
        rest = self.parse_R_object(references)
        for cell, head in reversed(cells):
            cell.value, rest = (head, rest), cell
        return rest

    def _skipped(self, flags: int, references: list[Any]) -> Any:
        """Pass over an object that can hold no table."""
        kind = flags & 0xFF
        node = _node(RObjectType.RAW if kind == _RAW else RObjectType.NILVALUE)
        if kind == _RAW:
            self._skip_bytes(self.parse_int())
        elif kind == _BYTECODE:
            self.parse_int()
            self._skip_code(references)
        elif kind in _NAMED_ENVIRONMENTS:
            self.parse_int()
            for _ in range(self.parse_int()):
                self.parse_R_object(references)
        if kind in (_WEAK_REFERENCE, *_NAMED_ENVIRONMENTS):
            references.append(node)
        if flags & _HAS_ATTRIBUTES:
            node.attributes = self.parse_R_object(references)
        return node

    def _skip_code(self, references: list[Any]) -> None:
        self.parse_R_object(references)
        for _ in range(self.parse_int()):
            if (kind := self.parse_int()) == _BYTECODE:
                self._skip_code(references)
            else:
                self._skip_constant(kind, references)

    def _skip_constant(self, kind: int, references: list[Any]) -> None:
        while kind in (_PAIRLIST, _CALL, _SHARED_CELL, *_ATTRIBUTED_CELLS):
            if kind == _SHARED_CELL:
                _, kind = self.parse_int(), self.parse_int()
            for _ in range(1 + (kind in _ATTRIBUTED_CELLS)):  # the attributes, and the tag
                self.parse_R_object(references)
            self._skip_constant(self.parse_int(), references)
            kind = self.parse_int()
        if kind == _REPEATED_CELL:
            self.parse_int()
        else:
            self.parse_R_object(references)


class _Portable(_Completed, ParserXDR):
    def _read_int(self) -> int:
        if len(data := self.file.read(4)) < 4:
            raise EOFError("it ends inside an object")
        return int.from_bytes(data, signed=True)


class _Native(_Completed, ParserBinary):
    pass


class _Text(_Completed, ParserASCII):
    def _skip_bytes(self, count: int) -> None:
        for _ in range(count):
            int(self.file.readline(), 16)


def parse_stream(data: bytes) -> tuple[Any, str | None]:
    """Return the object in the unpacked bytes of a file, and the encoding of its writer."""
    header = _HEADER.match(data)
    assert header is not None
    kind = {b"X": _Portable, b"B": _Native, b"A": _Text}[header[1]]
    parser = kind(memoryview(data)[header.end() :])
    parsed = parser.parse_all()
    if parser.file.read(1):
        raise ValueError("more follows its first object")
    return parsed.object, parsed.extra.encoding


def _sequence(state: Any, kind: Any) -> tuple[Any, Any]:
    """Write out what R keeps of ``a:b``."""
    length, start, step = state.value
    compression.check_size(8 * int(length))
    values = start + step * np.arange(int(length))
    return _info(kind), values.astype(np.int32 if kind.name == "INT" else float)


def _deferred_strings(state: Any) -> tuple[Any, Any]:
    """Write out what R keeps of ``as.character(numbers)``."""
    numbers, penalty = state.value[0].value.tolist(), int(state.value[1].value[0])
    return _info(RObjectType.STR), [
        _node(RObjectType.CHAR, _as_character(number, penalty)) for number in numbers
    ]


def _as_character(number: float | None, penalty: int) -> bytes | None:
    if number is None or np.isnan(number):
        return None
    if isinstance(number, int) or np.isinf(number):
        return str(number).replace("inf", "Inf").encode()
    rounded = float(f"{number:.15g}")
    fixed = np.format_float_positional(rounded, trim="-")
    scientific = np.format_float_scientific(rounded, trim="-")
    return (fixed if len(fixed) <= len(scientific) + penalty else scientific).encode()


# rdata's own expansions cut a falling sequence short, and fail on an NA among deferred strings.
_EXPANSIONS = {
    **DEFAULT_ALTREP_MAP,
    b"compact_intseq": lambda state: _sequence(state, RObjectType.INT),
    b"compact_realseq": lambda state: _sequence(state, RObjectType.REAL),
    b"deferred_string": _deferred_strings,
    b"wrap_list": DEFAULT_ALTREP_MAP[b"wrap_real"],
}
