"""One cell of text, read as a number under either decimal mark."""

import re
import unicodedata

_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060"))
# Full-width forms and typographic minus signs. NFKC is no use here: it reads "10²" as 102.
_TO_ASCII = {ord(wide): ord(wide) - 0xFEE0 for wide in "０１２３４５６７８９＋－．，"}
_TO_ASCII |= {ord("−"): ord("-"), ord("–"): ord("-"), ord("’"): ord("'")}
_TO_ASCII |= dict.fromkeys(map(ord, "\u00a0\u2009\u202f"), ord(" "))

_PLAIN = {
    mark: re.compile(rf"[-+]?(?:[0-9]+(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eE][-+]?[0-9]+)?")
    for mark in ".,"
}
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9][0-9]{{0,2}}([{other} '])[0-9]{{3}}(?:\1[0-9]{{3}})*"
                     rf"(?:[{mark}][0-9]+)?")
    for mark, other in (".,", ",.")
}  # fmt: skip


def tidy(cell: str) -> str:
    """Strip a cell, and remove the differences that cannot be seen."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", cell.translate(_INVISIBLE)).replace("\u00a0", " ")
    return cell.strip()


def read_numeral(cell: str, mark: str) -> str:
    """Spell a tidy cell as Python would, or return "" if it is no number with this decimal mark."""
    if not cell.isascii():
        cell = cell.translate(_TO_ASCII)
    if _PLAIN[mark].fullmatch(cell):
        return cell.replace(mark, ".")
    if match := _GROUPED[mark].fullmatch(cell):
        return cell.replace(match[1], "").replace(mark, ".")
    return ""


def is_numeral(cell: str) -> bool:
    """Whether a tidy cell is a number with either decimal mark."""
    return bool(read_numeral(cell, ".") or read_numeral(cell, ","))
