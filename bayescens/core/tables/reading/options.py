"""What the user says about a file, checked."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

from bayescens.core.support.errors import DataError, suggestion
from bayescens.core.tables.reading.numerals import read_numeral, tidy


@dataclass(frozen=True)
class Codes:
    """The declared missing codes of one column."""

    texts: frozenset[str]
    numbers: tuple[float, ...]

    def matches(self, text: str) -> bool:
        """Whether a text is one of the codes, or spells one of the numbers."""
        text = tidy(text)
        plain = "," not in text and read_numeral(text, ".")
        return text in self.texts or bool(plain and float(plain) in self.numbers)


@dataclass
class Options:
    """The keyword arguments of `read_table`; and whether codes such as 007 are to stay text."""

    missing: Any = None
    sheet: str | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    header_row: int | None = None
    keep_zeros: bool = False

    def __post_init__(self) -> None:
        if isinstance(self.missing, Iterator):
            self.missing = list(self.missing)
        if self.decimal not in (None, ".", ","):
            raise DataError(f"decimal must be '.' or ',', not {self.decimal!r}.")
        mark = self.separator
        if mark is not None and (not isinstance(mark, str) or len(mark) != 1 or mark in '"\r\n'):
            raise DataError(f"separator must be one character, such as ';', not {mark!r}.")
        row = self.header_row
        if row is not None and (isinstance(row, bool) or not isinstance(row, Integral) or row < 1):
            raise DataError(f"header_row counts the file's rows from 1, so it cannot be {row!r}.")

    @property
    def has_codes(self) -> bool:
        """Whether any missing code is declared."""
        return bool(
            self.missing if isinstance(self.missing, Mapping) else _codes(self.missing).texts
        )

    def refuse(self, kind: str, *names: str) -> None:
        """Raise if any of the named options is set, since it would have no effect."""
        for name in names:
            if getattr(self, name) is not None:
                raise DataError(f"{name}= does not apply to {kind} files. Leave it out.")

    def codes(self, names: list[str]) -> list[Codes]:
        """Return the missing codes of each column."""
        return codes_by_column(self.missing, names)


def codes_by_column(missing: Any, names: list[Any]) -> list[Codes]:
    """Return the codes that ``missing=`` declares for each of these columns."""
    if not isinstance(missing, Mapping):
        return [_codes(missing)] * len(names)
    for name in missing:
        if name not in names:
            raise DataError(f"missing= names no column {name!r}. {suggestion(name, names)}")
    return [_codes(missing.get(name)) for name in names]


def declared_codes(missing: Any, names: list[Any], codes: list[Codes]) -> dict[str, list[str]]:
    """List the codes of each column that ``missing=`` spoke of, if only to say that it has none."""
    return {
        name: sorted(own.texts)
        for name, own in zip(names, codes, strict=True)
        if isinstance(name, str)
        and (name in missing if isinstance(missing, Mapping) else own.texts)
    }


def _codes(declared: Any) -> Codes:
    if declared is None:
        declared = ()
    elif isinstance(declared, str | bytes) or not isinstance(declared, Iterable):
        declared = (declared,)
    texts, numbers = set(), []
    for code in declared:
        if isinstance(code, bool) or not isinstance(code, str | Real):
            raise DataError(f"A missing code must be a number or a string, not {code!r}.")
        text = tidy(str(code))
        texts.add(text)
        # The command line gives -99 as a string. A comma in a code is only matched as text.
        if "," not in text and (plain := read_numeral(text, ".")):
            numbers.append(float(plain))
    return Codes(frozenset(texts), tuple(numbers))
