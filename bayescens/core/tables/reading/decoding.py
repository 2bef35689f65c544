"""From the bytes of a text file to its characters."""

import codecs
import re

from bayescens.core.support.errors import DataError

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_REMEDY = "Save it as UTF-8, or name its encoding, as in encoding='cp1250' or --encoding cp1250."


def decode(data: bytes, encoding: str | None, notes: list[str]) -> str:
    """Return the text, with every line ended by a line feed."""
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    encoding = marked or encoding or _unmarked_utf16(data)
    if encoding is None and b"\0" in data:
        if re.search(rb"[\x01-\x08\x0e-\x19]", data[:2000]):
            raise DataError(
                "It is not text, nor in a binary format that is read. Export the table as CSV."
            )
        line = data.count(b"\n", 0, data.index(b"\0")) + 1
        raise DataError(f"Its text holds zero bytes, the first in line {line}. Remove them.")
    try:
        text = data.decode(encoding or "utf-8")
    except (LookupError, TypeError):
        raise DataError(f"There is no text encoding called {encoding!r}.") from None
    except UnicodeError as error:
        if encoding:
            raise DataError(f"It is not valid {encoding} ({error}). {_REMEDY}") from None
        text = _windows_text(data, notes)
    if "\0" in text:
        raise DataError(f"Read as {encoding}, it holds zero bytes. {_REMEDY}")
    if "\r" in text:
        # Windows programs that translate line ends twice write the first kind.
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.lstrip("\ufeff").removesuffix("\x1a")


def _unmarked_utf16(data: bytes) -> str | None:
    start = data[:2000]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if abs(even - odd) * 4 <= len(start):
        return None
    return "utf-16-le" if odd > even else "utf-16-be"


def _windows_text(data: bytes, notes: list[str]) -> str:
    # In a file joined from two encodings, one level would be read as two.
    if not data.decode("utf-8", errors="ignore").isascii():
        raise DataError(f"Only part of it is valid UTF-8. {_REMEDY}")
    try:
        text = data.decode("cp1252")
    except UnicodeError:
        raise DataError(f"It is neither UTF-8 nor Western European text. {_REMEDY}") from None
    sample = next(re.finditer(r"[ -~]{0,12}[^\x00-\x7f][^\r\n]{0,11}", text))[0]
    notes.append(guessed_encoding(sample))
    return text


def guessed_encoding(sample: str) -> str:
    """Say that text was taken for Western European, and show some of it."""
    return (
        "It is not UTF-8, so it was read as Western European (cp1252). If "
        f"{sample!r} looks wrong, give read_table the right encoding=, or use --encoding."
    )
