"""The patient's entries, in a table of the outbox's file.

The table is made with the first entry. So a file without it opens even on a full disk, and a
release that knows no entries can still use a file that has it.
"""

import sqlite3
from collections.abc import Collection, Iterable
from contextlib import closing
from itertools import islice

from lungwatch.errors import InputError
from lungwatch.protocol.messages import ENTRY, Entry
from lungwatch_device.config.device import STANDALONE

# AUTOINCREMENT remembers the last sequence when its row has been deleted.
_SCHEMA = (
    """CREATE TABLE IF NOT EXISTS entries (
        sequence INTEGER PRIMARY KEY AUTOINCREMENT,
        id TEXT NOT NULL UNIQUE,
        assignment_id TEXT NOT NULL,
        confirmed INTEGER NOT NULL,
        keep_until_s REAL,
        message BLOB NOT NULL
    )""",
    "CREATE INDEX IF NOT EXISTS unconfirmed_entries ON entries (sequence) WHERE NOT confirmed",
)


class EntryTable:
    def __init__(self, db: sqlite3.Connection) -> None:
        self._db = db
        query = "SELECT 1 FROM sqlite_master WHERE name = 'entries'"
        self._exists = bool(db.execute(query).fetchall())
        last = self._column("SELECT seq FROM sqlite_sequence WHERE name = 'entries'")
        self.last_sequence = int(last[0]) if last else 0

    def save(self, entry: Entry, is_confirmed: bool = False) -> None:
        is_confirmed = is_confirmed or entry.assignment_id == STANDALONE
        row = entry.sequence, entry.id, entry.assignment_id, is_confirmed, ENTRY.encode(entry)
        with self._db:
            for statement in _SCHEMA:
                self._db.execute(statement)
            # A commit that reported an error may have gone through.
            self._db.execute("INSERT OR REPLACE INTO entries VALUES (?, ?, ?, ?, NULL, ?)", row)
        self._exists, self.last_sequence = True, max(self.last_sequence, entry.sequence)

    def entry(self, entry_id: str) -> Entry:
        query = "SELECT CAST(message AS BLOB) FROM entries WHERE id = ?"
        row = self._db.execute(query, (entry_id,)).fetchone() if self._exists else None
        if row is None or row[0] is None:
            raise InputError("the entry is missing from the outbox")
        return ENTRY.decode(row[0])

    def newest(self, count: int) -> list[str]:
        return self._column("SELECT id FROM entries ORDER BY sequence DESC LIMIT ?", count)

    def is_confirmed(self, entry_id: str) -> bool | None:
        """None if there is no such entry."""
        found = self._column("SELECT confirmed FROM entries WHERE id = ?", entry_id)
        return bool(found[0]) if found else None

    def oldest_unconfirmed(self, count: int, excluding: Collection[str]) -> list[str]:
        if not self._exists:
            return []
        query = "SELECT id FROM entries WHERE NOT confirmed ORDER BY sequence"
        with closing(self._db.execute(query)) as rows:
            return list(islice((id_ for (id_,) in rows if id_ not in excluding), count))

    def count_unconfirmed(self) -> int:
        return sum(map(int, self._column("SELECT count(*) FROM entries WHERE NOT confirmed")))

    def confirm(self, entry_ids: Iterable[str]) -> None:
        self._change("UPDATE entries SET confirmed = 1 WHERE id = ?", *entry_ids)

    def unconfirm_all(self) -> None:
        query = "UPDATE entries SET confirmed = 0, keep_until_s = NULL WHERE assignment_id != ?"
        self._change(query, STANDALONE)

    def erase(self, assignment_id: str) -> None:
        self._change("DELETE FROM entries WHERE assignment_id = ?", assignment_id)

    def prune(self, now_s: float, keep_until_s: float) -> None:
        query = "UPDATE entries SET keep_until_s = ? WHERE confirmed AND keep_until_s IS NULL"
        self._change(query, keep_until_s)
        self._change("DELETE FROM entries WHERE confirmed AND keep_until_s < ?", now_s)

    def _column(self, query: str, *parameters: object) -> list[str]:
        return [row[0] for row in self._db.execute(query, parameters)] if self._exists else []

    def _change(self, statement: str, *values: object) -> None:
        """Runs it once for each value, in one transaction."""
        if self._exists:
            with self._db:
                self._db.executemany(statement, [(each,) for each in values])
