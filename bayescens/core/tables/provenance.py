"""What is known about a frame beyond its values. It travels in the frame's ``attrs``."""

import json
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

_KEY = "bayescens"


@dataclass(frozen=True)
class Provenance:
    """How a frame was read.

    Attributes
    ----------
    notes
        The reader's doubts about the table as a whole.
    column_notes
        By column: a doubt, and the values that gave rise to it.
    faults
        By column: why it cannot be used.
    mixed
        Those of the faulty columns that mix words with numbers, and so can still be levels.
    value_labels
        By column: the number that each label stands for.
    missing
        By column: the codes that were declared missing.
    said
        The doubts that have been raised already.
    as_released
        Whether the first release saved the frame, so that its rules give the columns' meaning.
    """

    notes: list[str] = field(default_factory=list)
    column_notes: dict[str, tuple[str, list[float]]] = field(default_factory=dict)
    faults: dict[str, str] = field(default_factory=dict)
    mixed: list[str] = field(default_factory=list)
    value_labels: dict[str, dict[str, float]] = field(default_factory=dict)
    missing: dict[str, list[str]] = field(default_factory=dict)
    said: list[str] = field(default_factory=list)
    as_released: bool = False

    @classmethod
    def of(cls, data: pd.DataFrame | pd.Series) -> "Provenance":
        """Return that of a frame, or of one of its columns."""
        return cls.from_json(data.attrs[_KEY]) if _KEY in data.attrs else cls()

    @classmethod
    def from_json(cls, text: str) -> "Provenance":
        """Reverse `to_json`."""
        return cls(**json.loads(text))

    def to_json(self) -> str:
        """Write it as text, which pandas can copy at every step for nothing."""
        return json.dumps({name: value for name, value in vars(self).items() if value})

    def attach(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Put it on a frame, and return that frame."""
        others = {key: value for key, value in frame.attrs.items() if key != _KEY}
        frame.attrs = others if self == Provenance() else others | {_KEY: self.to_json()}
        return frame

    def meaning_of(self, names: Iterable[Any]) -> "Provenance":
        """Keep what gives these columns their meaning, and nothing about any other."""
        kept = set(names)
        return Provenance(
            value_labels={k: v for k, v in self.value_labels.items() if k in kept},
            missing={k: v for k, v in self.missing.items() if k in kept},
            as_released=self.as_released,
        )

    def notes_on(self, series: pd.Series) -> list[str]:
        """Return the reader's doubt about a column, unless its cause has been removed since."""
        if series.name not in self.column_notes:
            return []
        note, values = self.column_notes[series.name]
        return [note] if series.isin(values).any() else []

    def codes_of(self, series: pd.Series) -> dict[str, float]:
        """Return the number behind each label of a column, if every level has one."""
        codes = self.value_labels.get(series.name, {})
        if not codes or not isinstance(series.dtype, pd.CategoricalDtype):
            return {}
        seen = series.cat.remove_unused_categories().cat.categories
        return {label: codes[label] for label in seen} if set(seen) <= set(codes) else {}
