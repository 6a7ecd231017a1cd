"""The outbox's SQLite file. Readings and entries stay until they are confirmed, and 30 days more.

Those of a device with no clinic are saved as confirmed, since nothing waits for them.
"""

import sqlite3
import uuid
from collections.abc import Collection, Iterable, Iterator
from contextlib import closing, suppress
from dataclasses import replace
from itertools import islice
from pathlib import Path

from lungwatch.errors import InputError, printable
from lungwatch.files.documents import check_version
from lungwatch.protocol.messages import READING, Entry, Moment, Reading
from lungwatch.protocol.topics import IDENTIFIER
from lungwatch_device.config.device import STANDALONE
from lungwatch_device.storage.entry_table import EntryTable

_FORMAT = 1
_PLAUSIBLE_FORMATS = range(32)
_KEEP_CONFIRMED_S = 30 * 86400
_TRIMMED_AT_ONCE = 10
_SCHEMA = """
    CREATE TABLE stream (id TEXT NOT NULL, last_sequence INTEGER NOT NULL);
    CREATE TABLE measurements (key TEXT PRIMARY KEY) WITHOUT ROWID;
    CREATE TABLE readings (
        sequence INTEGER PRIMARY KEY,
        id TEXT NOT NULL UNIQUE,
        message BLOB NOT NULL,
        confirmed INTEGER NOT NULL DEFAULT 0,
        keep_until_s REAL
    );
    CREATE INDEX unconfirmed ON readings (sequence) WHERE NOT confirmed;
    CREATE INDEX expiry ON readings (keep_until_s) WHERE confirmed;
"""


class OutboxDatabase:
    def __init__(self, path: Path) -> None:
        self._db = sqlite3.connect(path)
        try:
            self._prepare()
        except BaseException:
            self._db.close()
            raise

    def _prepare(self) -> None:
        # EXTRA also syncs the folder when the journal is deleted, which is the commit.
        self._db.execute("PRAGMA synchronous = EXTRA")
        self._db.execute("PRAGMA secure_delete = ON")
        (version,) = self._db.execute("PRAGMA user_version").fetchone()
        if version not in _PLAUSIBLE_FORMATS:
            raise sqlite3.DatabaseError(f"its format reads {version}")
        if version:
            check_version("outbox", version, _FORMAT)
        else:
            self._db.executescript(
                f"BEGIN; {_SCHEMA} INSERT INTO stream VALUES ('{uuid.uuid4()}', 0);"
                f"PRAGMA user_version = {_FORMAT}; COMMIT;"
            )
        self._load_stream()
        self.entries = EntryTable(self._db)

    def _load_stream(self) -> None:
        """Held in memory, so that a reading gets its number even if the disk stops answering."""
        match self._db.execute("SELECT id, last_sequence FROM stream").fetchall():
            case [(str(stream_id), int(last))] if IDENTIFIER.match(stream_id):
                self._stream_id, self._last_sequence = stream_id, last
            case _:
                raise sqlite3.DatabaseError("it has lost its stream")

    def close(self) -> None:
        self._db.close()

    @property
    def stream_id(self) -> str:
        return self._stream_id

    @property
    def last_sequence(self) -> int:
        return self._last_sequence

    def is_saved(self, measurement_key: str) -> bool:
        query = "SELECT 1 FROM measurements WHERE key = ?"
        return bool(self._db.execute(query, (measurement_key,)).fetchall())

    def is_intact(self) -> bool:
        return self._db.execute("PRAGMA integrity_check(1)").fetchall() == [("ok",)]

    def numbered(self, reading: Reading, after: int = 0) -> Reading:
        """The reading with this stream's id and next sequence number, which is over `after`."""
        sequence = max(self._last_sequence, after) + 1
        return replace(reading, stream_id=self._stream_id, sequence=sequence)

    def save(self, reading: Reading, measurement_key: str | None = None) -> None:
        """One transaction, so a power cut can neither lose a measurement nor double it."""
        is_confirmed = reading.assignment_id == STANDALONE
        with self._db:
            if measurement_key:
                self._db.execute(
                    "INSERT OR IGNORE INTO measurements VALUES (?)", (measurement_key,)
                )
            self._db.execute("UPDATE stream SET last_sequence = ?", (reading.sequence,))
            # A commit that reported an error may have gone through.
            self._db.execute(
                "INSERT OR REPLACE INTO readings (sequence, id, message, confirmed) "
                "VALUES (?, ?, ?, ?)",
                (reading.sequence, reading.id, READING.encode(reading), is_confirmed),
            )
        self._last_sequence = reading.sequence

    def copy_in(self, keys: Iterable[str], readings: Iterable[tuple[Reading, bool]]) -> int:
        """Another outbox's readings, with whether each is confirmed. Returns their count."""
        with self._db:
            self._db.executemany(
                "INSERT OR IGNORE INTO measurements VALUES (?)", ((key,) for key in keys)
            )
            count = self._db.executemany(
                "INSERT OR IGNORE INTO readings (sequence, id, message, confirmed) "
                "VALUES (?, ?, ?, ?)",
                ((r.sequence, r.id, READING.encode(r), confirmed) for r, confirmed in readings),
            ).rowcount
            self._db.execute(
                "UPDATE stream SET last_sequence = (SELECT ifnull(max(sequence), 0) FROM readings)"
            )
        self._load_stream()
        return max(count, 0)

    def copy_entries_in(self, entries: Iterable[tuple[Entry, bool]]) -> None:
        """A later reading must come after them, even if the readings before them were lost."""
        for entry, is_confirmed in entries:
            self.entries.save(entry, is_confirmed)
            with self._db:
                query = "UPDATE stream SET last_sequence = max(last_sequence, ?)"
                self._db.execute(query, (entry.after_reading,))
        self._load_stream()

    def newest(self, count: int) -> list[str]:
        query = "SELECT id FROM readings ORDER BY sequence DESC LIMIT ?"
        return [id_ for (id_,) in self._db.execute(query, (count,))]

    def is_unconfirmed(self, reading_id: str) -> bool:
        query = "SELECT 1 FROM readings WHERE id = ? AND NOT confirmed"
        return bool(self._db.execute(query, (reading_id,)).fetchall())

    def is_confirmed(self, reading_id: str) -> bool:
        query = "SELECT 1 FROM readings WHERE id = ? AND confirmed"
        return bool(self._db.execute(query, (reading_id,)).fetchall())

    def oldest_unconfirmed(self, count: int, excluding: Collection[str] = ()) -> list[str]:
        query = "SELECT id FROM readings WHERE NOT confirmed ORDER BY sequence"
        with closing(self._db.execute(query)) as rows:
            return list(islice((id_ for (id_,) in rows if id_ not in excluding), count))

    def count_unconfirmed(self) -> int:
        ((count,),) = self._db.execute("SELECT count(*) FROM readings WHERE NOT confirmed")
        return int(count)

    def reading(self, reading_id: str) -> Reading:
        query = "SELECT CAST(message AS BLOB) FROM readings WHERE id = ?"
        row = self._db.execute(query, (reading_id,)).fetchone()
        if row is None or row[0] is None:
            raise InputError("the reading is missing from the outbox")
        return READING.decode(row[0])

    def confirm(self, reading_ids: Iterable[str]) -> None:
        with self._db:
            self._db.executemany(
                "UPDATE readings SET confirmed = 1 WHERE id = ? AND NOT confirmed",
                [(id_,) for id_ in reading_ids],
            )

    def unconfirm_all(self) -> None:
        with self._db:
            self._db.execute("UPDATE readings SET confirmed = 0, keep_until_s = NULL")

    def erase(self, assignment_id: str) -> None:
        pattern = f'"assignment_id":"{assignment_id}"'.encode()
        with self._db:
            self._db.execute(
                "DELETE FROM readings WHERE instr(CAST(message AS BLOB), ?)", (pattern,)
            )

    def drop_oldest_confirmed(self, count: int, sparing: Collection[str] = ()) -> bool:
        """Their pages are used again, though the file does not shrink."""
        query = "SELECT id FROM readings WHERE confirmed ORDER BY sequence"
        with closing(self._db.execute(query)) as rows:
            oldest = list(islice((row for row in rows if row[0] not in sparing), count))
        with self._db:
            return self._db.executemany("DELETE FROM readings WHERE id = ?", oldest).rowcount > 0

    @property
    def spare_bytes(self) -> int:
        """The room inside the file that deleted readings have left."""
        return self._bytes_of("freelist_count")

    def trim(self, most_bytes: int, sparing: Collection[str]) -> None:
        """Deletes the oldest confirmed readings until the rest fit."""
        while self._bytes_of("page_count") - self.spare_bytes > most_bytes:
            if not self.drop_oldest_confirmed(_TRIMMED_AT_ONCE, sparing):
                return

    def _bytes_of(self, count: str) -> int:
        ((pages,),) = self._db.execute(f"PRAGMA {count}")
        ((page_bytes,),) = self._db.execute("PRAGMA page_size")
        return int(pages * page_bytes)

    def prune(self, now: Moment) -> None:
        """The 30 days are counted on a trusted clock alone."""
        if not now.clock_trusted:
            return
        with self._db:
            self._db.execute(
                "UPDATE readings SET keep_until_s = ? WHERE confirmed AND keep_until_s IS NULL",
                (now.unix_time_s + _KEEP_CONFIRMED_S,),
            )
            query = "DELETE FROM readings WHERE confirmed AND keep_until_s < ?"
            self._db.execute(query, (now.unix_time_s,))
        self.entries.prune(now.unix_time_s, now.unix_time_s + _KEEP_CONFIRMED_S)


def stored_readings(path: Path, count: int) -> Iterator[Reading]:
    """The latest, oldest first. It changes nothing, and holds no lock between two readings."""
    if not path.exists():
        return
    newest = "SELECT sequence FROM readings ORDER BY sequence DESC LIMIT ?"
    one = "SELECT CAST(message AS BLOB) FROM readings WHERE sequence = ?"
    try:
        with closing(sqlite3.connect(f"{path.absolute().as_uri()}?mode=ro", uri=True)) as db:
            for sequence in db.execute(newest, (count,)).fetchall()[::-1]:
                for (message,) in db.execute(one, sequence).fetchall():
                    with suppress(InputError):
                        yield READING.decode(message or b"")
    except (sqlite3.Error, UnicodeDecodeError) as error:
        raise InputError(f"{printable(path)}: {printable(error)}") from None
