"""The objects in R's .rds and .RData files. Nothing in them is evaluated."""

import codecs
import warnings
from collections.abc import Iterator
from typing import Any

from bayescens.core.support.errors import DataError

_LATIN1, _UTF8 = 4, 8


class Strings:
    """Decodes R's strings, which are marked with an encoding or else are in the writer's own."""

    def __init__(self, given: str | None, native: str | None) -> None:
        if given and not _is_encoding(given):
            raise DataError(f"There is no text encoding called {given!r}.")
        self.given = given
        self.native = given or (native if native and _is_encoding(native) else "utf-8")
        self.guessed: str | None = None

    def decode(self, item: Any) -> str | None:
        """Return one string, or None for NA."""
        data, flags = item.value, item.info.gp
        if data is None or data.isascii():
            return data if data is None else data.decode()
        if flags & _LATIN1:
            return _western(data)
        # R in the C locale names ASCII as its encoding, and passes UTF-8 through.
        for encoding in ("utf-8",) if flags & _UTF8 else (self.native, "utf-8"):
            try:
                return data.decode(encoding)
            except UnicodeError:
                if self.given and not flags & _UTF8:
                    raise DataError(f"Its text is not valid {self.given}.") from None
        self.guessed = _western(data)
        return self.guessed


def _is_encoding(name: str) -> bool:
    try:
        codecs.lookup(name)
    except (LookupError, TypeError):
        return False
    return True


def _western(data: bytes) -> str:
    try:
        return data.decode("cp1252")
    except UnicodeError:
        return data.decode("latin-1")


class RValue:
    """A parsed object, with its attributes by name."""

    def __init__(self, node: Any, strings: Strings) -> None:
        self._node, self.strings = _followed(node), strings
        self.type: str = self._node.info.type.name

    @property
    def data(self) -> Any:
        """The array of a logical or numeric vector. It is masked where an integer is NA."""
        return self._node.value

    @property
    def classes(self) -> list[Any]:
        """What R's ``oldClass`` gives."""
        return self.texts_of("class")

    def attribute(self, name: str) -> "RValue | None":
        """Return an attribute, if it has it."""
        pairs = _pairs(self._node.attributes, self.strings)
        return next((value for tag, value in pairs if tag == name), None)

    def texts(self) -> list[Any]:
        """Return the strings of a character vector, with None for NA."""
        return [self.strings.decode(item) for item in self._node.value]

    def texts_of(self, name: str) -> list[Any]:
        """Return the strings of an attribute, or none."""
        value = self.attribute(name)
        return value.texts() if value and value.type == "STR" else []

    def members(self) -> list[tuple[str, "RValue"]]:
        """Return the names and the elements of a list, or the objects of a workspace."""
        if self.type != "VEC":
            return list(_pairs(self._node, self.strings))
        items = [RValue(item, self.strings) for item in self._node.value]
        names = self.texts_of("names") or [""] * len(items)
        return [(name or "", item) for name, item in zip(names, items, strict=True)]


def _followed(node: Any) -> Any:
    while node.referenced_object is not None:
        node = node.referenced_object
    return node


def _pairs(node: Any, strings: Strings) -> Iterator[tuple[str, RValue]]:
    while node is not None and node.info.type.name == "LIST":
        tag = strings.decode(_followed(node.tag).value) if node.tag else None
        yield tag or "", RValue(node.value[0], strings)
        node = node.value[1]


def parse(data: bytes, encoding: str | None) -> RValue:
    """Parse the unpacked bytes of a file."""
    from bayescens.core.tables.reading.r_stream import parse_stream  # rdata takes a while to import

    with warnings.catch_warnings(action="ignore", category=UserWarning):
        node, native = parse_stream(data)
    return RValue(node, Strings(encoding, native))
