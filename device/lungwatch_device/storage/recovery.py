"""Putting a new outbox in the place of a damaged one, with all that can still be read."""

import itertools
import logging
import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import TypeVar

from lungwatch.errors import InputError
from lungwatch.files.documents import Format
from lungwatch.files.durable import sync_folder
from lungwatch.protocol.messages import ENTRY, READING
from lungwatch_device.storage.database import OutboxDatabase

_log = logging.getLogger(__name__)

# The driver cannot decode an error that quotes a damaged schema.
ERRORS = (sqlite3.Error, UnicodeDecodeError)
_DAMAGE = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR)
# A larger one would keep the patient waiting. Its damage shows when that part is read.
_MOST_CHECKED_BYTES = 64 << 20
# Bytes 18 and 19 of the header. With others, SQLite opens the file and refuses every write.
_WRITABLE = (b"\1\1", b"\2\2")
_LAST_SEQUENCE = 1 << 31

_Message = TypeVar("_Message")


def is_damage(error: Exception) -> bool:
    """Whether the file is corrupt, as against a disk that is full, failing or locked."""
    # The driver's own errors, such as text that does not decode, have no code.
    return getattr(error, "sqlite_errorcode", sqlite3.SQLITE_CORRUPT) & 0xFF in _DAMAGE


def damaged_copies(path: Path) -> list[Path]:
    return sorted(path.parent.glob(f"{path.stem}.damaged-*.db"))


def is_intact(path: Path) -> bool:
    """A new outbox is put in place by a rename, so even an empty file is a damaged one."""
    with path.open("rb") as file:
        if file.read(20)[18:] not in _WRITABLE:
            return False
    try:
        with closing(OutboxDatabase(path)) as outbox:
            return path.stat().st_size > _MOST_CHECKED_BYTES or outbox.is_intact()
    except ERRORS as error:
        if not is_damage(error):
            raise
        return False


def open_outbox(path: Path) -> OutboxDatabase:
    if path.exists() and is_intact(path):
        return OutboxDatabase(path)
    return rebuild_outbox(path)


def rebuild_outbox(path: Path) -> OutboxDatabase:
    """At every instant `path` is the old outbox or the new. The old one is kept beside it."""
    draft = path.with_suffix(".new")
    for leftover in (draft, _journal_of(draft)):
        leftover.unlink(missing_ok=True)
    with closing(OutboxDatabase(draft)) as new:
        if path.exists():
            with closing(sqlite3.connect(path)) as old:
                # Or SQLite refuses a file that is shorter than its header says.
                old.execute("PRAGMA writable_schema = ON")
                count = new.copy_in(_keys(old), _messages(old, "readings", READING))
                new.copy_entries_in(_messages(old, "entries", ENTRY))
            aside = _set_aside(path)
            _log.error("The outbox was damaged. It is %s; %d readings were rescued", aside, count)
    # SQLite would play it back into the new file.
    _journal_of(path).unlink(missing_ok=True)
    draft.replace(path)
    sync_folder(path.parent)
    return OutboxDatabase(path)


def _set_aside(path: Path) -> str:
    names = (path.with_name(f"{path.stem}.damaged-{n}.db") for n in itertools.count(1))
    aside = next(name for name in names if not name.exists() or name.samefile(path))
    with suppress(FileExistsError):
        os.link(path, aside)
    with suppress(FileNotFoundError):
        _journal_of(path).rename(_journal_of(aside))
    return aside.name


def _journal_of(path: Path) -> Path:
    return path.with_name(f"{path.name}-journal")


def _keys(old: sqlite3.Connection) -> Iterator[str]:
    for order in ("ASC", "DESC"):
        with suppress(*ERRORS):
            yield from (
                key for (key,) in old.execute(f"SELECT key FROM measurements ORDER BY 1 {order}")
            )


def _messages(
    old: sqlite3.Connection, table: str, form: Format[_Message]
) -> Iterator[tuple[_Message, bool]]:
    """A row at a time, so that a bad page costs only the rows on it."""
    query = (
        f"SELECT rowid, CAST(message AS BLOB), confirmed IS 1 FROM {table} "
        "WHERE rowid >= ? ORDER BY rowid LIMIT 1"
    )
    sequence = misses = 0
    while sequence < _LAST_SEQUENCE:
        try:
            row = old.execute(query, (sequence,)).fetchone()
        except ERRORS:
            # Ever longer strides, since all of the rest may be gone.
            sequence, misses = sequence + 2 ** (misses // 100), misses + 1
            continue
        if row is None:
            return
        sequence, misses = max(sequence, row[0]) + 1, 0
        with suppress(InputError):
            yield form.decode(row[1] or b""), bool(row[2])
