"""The file in which a study keeps its finished replicates.

It is SQLite, whose transactions and primary key see to it that a killed study loses no finished
replicate and counts none twice.
"""

import json
import sqlite3
from collections import Counter
from collections.abc import Iterable, Mapping
from os import PathLike
from typing import Any

from bayescens.core.support.errors import DataError, listing
from bayescens.core.support.files import writable
from bayescens.core.support.version import __version__
from bayescens.core.tables.reading.kinds import SQLITE, head_of, what_it_is

FORMAT_VERSION = 1
_APPLICATION = 0x62636E73


class Ledger:
    """The replicates of one study; in memory if there is no path."""

    def __init__(self, path: str | PathLike[str] | None) -> None:
        self._name = ":memory:" if path is None else str(writable(path))
        self._database = sqlite3.connect(self._name, timeout=60)
        try:
            self._open()
        except BaseException as error:
            self.close()
            if isinstance(error, sqlite3.DatabaseError):
                raise DataError(self._fault(error)) from None
            raise

    def _fault(self, error: sqlite3.DatabaseError) -> str:
        if (head := head_of(self._name)) and not head.startswith(SQLITE):
            return f"{self._name!r} is not the file of a study. {what_it_is(head)}"
        return f"{self._name!r} cannot be opened as the file of a study ({error})."

    def _open(self) -> None:
        def ask(query: str) -> Any:
            return self._database.execute(query).fetchone()[0]

        if not ask("SELECT count(*) FROM sqlite_master"):
            self._database.executescript(
                f"BEGIN; PRAGMA application_id = {_APPLICATION};"
                f"PRAGMA user_version = {FORMAT_VERSION};"
                "CREATE TABLE settings (name TEXT PRIMARY KEY, value TEXT);"
                "CREATE TABLE replicates (number INTEGER PRIMARY KEY, results TEXT); COMMIT;"
            )
        if ask("PRAGMA application_id") != _APPLICATION:
            raise DataError(f"{self._name!r} is not the file of a study.")
        if ask("PRAGMA user_version") > FORMAT_VERSION:
            raise DataError(f"{self._name!r} has a newer format. Upgrade bayescens.")

    def close(self) -> None:
        """Release the file."""
        self._database.close()

    def settings(self) -> dict[str, str]:
        """Return the settings that the study began with; none if it is new."""
        return dict(self._database.execute("SELECT name, value FROM settings"))

    def begin(self, settings: Mapping[str, str], own_design: bool) -> None:
        """Record the settings, or refuse if the replicates in the file were made under others.

        ``own_design`` says that the design is one of ours, whose source changes between versions.
        """
        with self._database:
            if not self._database.execute("SELECT count(*) FROM replicates").fetchone()[0]:
                self._database.executemany(
                    "INSERT OR REPLACE INTO settings VALUES (?, ?)",
                    {**settings, "version": __version__}.items(),
                )
        stored = self.settings()
        if own_design and stored.get("version") != __version__:
            stored["design"] = settings["design"]
        if changed := [name for name in settings if stored.get(name) != settings[name]]:
            raise ValueError(
                f"{self._name!r} holds a study with other settings: it differs in "
                f"{listing(changed)}. Restore them, or give another path."
            )

    def add(self, finished: Mapping[int, Any]) -> None:
        """Keep some replicates, all or none."""
        with self._database:
            self._database.execute(
                "CREATE TABLE IF NOT EXISTS versions (number INTEGER PRIMARY KEY, version TEXT)"
            )
            for number, results in finished.items():
                if self._database.execute(
                    "INSERT OR IGNORE INTO replicates VALUES (?, ?)", (number, json.dumps(results))
                ).rowcount:
                    self._database.execute(
                        "INSERT OR REPLACE INTO versions VALUES (?, ?)", (number, __version__)
                    )

    def versions(self, numbers: Iterable[int]) -> Counter[str]:
        """Count these replicates by the version of bayescens that made them."""
        made: dict[int, str] = {}
        if self._database.execute("SELECT 1 FROM sqlite_master WHERE name = 'versions'").fetchone():
            made.update(self._database.execute("SELECT * FROM versions"))
        first = self.settings()["version"]  # 0.1.0 recorded only this
        return Counter(made.get(number, first) for number in numbers)

    def replicates(self, count: int) -> dict[int, Any]:
        """Return those of the first ``count`` that are finished, in order."""
        rows = self._database.execute(
            "SELECT * FROM replicates WHERE number < ? ORDER BY number", (count,)
        )
        return {number: json.loads(results) for number, results in rows}
