"""Merged cells of a sheet, and column names that stand in several rows."""

from collections import Counter
from typing import NamedTuple

from bayescens.core.tables.reading.numerals import is_numeral

_MOST_TIERS = 4


class Area(NamedTuple):
    """A merged range. Its rows and columns count from 0, and its first cell holds the value."""

    rows: range
    columns: range


def join_tiers(rows: list[list[str]], areas: list[Area], header_row: int | None) -> range:
    """Write names that are merged over several rows into one. Return the rows that they took."""
    for area in sorted(areas, key=lambda area: (area.rows.start, -len(area.rows))):
        band = area.rows
        if not 1 < len(band) <= _MOST_TIERS or band.stop >= len(rows):
            continue
        used = {at for row in rows[band.stop :][:20] for at, cell in enumerate(row) if cell}
        if header_row is None:
            # Below the names, merged cells are data.
            if any(2 * sum(map(bool, row)) > max(len(used), 2) for row in rows[: band.start]):
                break
        elif header_row - 1 not in band:
            continue
        if names := _names(rows, band, areas, used):
            for at in band:
                rows[at] = names
            return band
    return range(0)


def _names(rows: list[list[str]], band: range, areas: list[Area], used: set[int]) -> list[str]:
    """Name each column by its lowest tier, and by those above where that is not enough."""
    cells = [list(rows[at]) for at in band]
    for area in areas:
        if area.rows.start in band:
            tier = cells[area.rows.start - band.start]
            for column in area.columns:
                if column < len(tier):
                    tier[column] = tier[area.columns.start]
    grouped = {at for a in areas if a.rows.start in band and len(a.columns) > 1 for at in a.columns}
    tiers = [[cell for cell in column if cell] for column in zip(*cells, strict=True)]
    for at, parts in enumerate(tiers):
        # Under a name of its own, a number is a record's value.
        if parts and (is_numeral(parts[0]) or (is_numeral(parts[-1]) and at not in grouped)):
            return []
    uses = Counter(parts[-1] for parts in tiers if parts)
    names = []
    for at, parts in enumerate(tiers):
        # What stands under a name of its own is a unit, or the name's second line.
        is_enough = at in grouped and parts and uses[parts[-1]] == 1 and not is_numeral(parts[-1])
        names.append(parts[-1] if is_enough else " ".join(parts))
    distinct = {name for at, name in enumerate(names) if name and at in used}
    return names if 2 * len(distinct) > len(used) and len(distinct) >= min(2, len(used)) else []
