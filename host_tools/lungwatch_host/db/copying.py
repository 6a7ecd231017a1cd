"""Copying a whole database, within an engine or from one to the other."""

import sqlite3
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import IO

import sqlalchemy as sa

from lungwatch.errors import InputError, naming, printable
from lungwatch_host.archive import scratch_folder
from lungwatch_host.db import tables
from lungwatch_host.db.bulk import is_postgres
from lungwatch_host.db.database import Database

# A restore must not bring back a login, token or recovery code that has since been ended.
_NOT_COPIED = (tables.workers, tables.sessions, tables.failed_logins, tables.recovery_codes)
_COPIED = [each for each in tables.metadata.sorted_tables if each not in _NOT_COPIED]
_ROWS_AT_ONCE = 200
_WRITE_FAILURES = ("SQLITE_FULL", "SQLITE_IOERR_WRITE")


def holds_data(db: sa.Connection) -> bool:
    return any(db.scalar(sa.select(1).select_from(each).limit(1)) for each in _COPIED)


def passes_integrity_check(db: sa.Connection) -> bool:
    """For SQLite only."""
    return bool(db.exec_driver_sql("PRAGMA quick_check(1)").scalar() == "ok")


def size_bytes(db: sa.Connection) -> int:
    query = (
        "SELECT pg_database_size(current_database())"
        if is_postgres(db)
        else "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size"
    )
    return int(db.exec_driver_sql(query).scalar_one())


@contextmanager
def snapshot(database: Database, within: Path) -> Iterator[tuple[IO[bytes], dict[str, int]]]:
    """A copy of one instant, and its counts of rows.

    The copy is a SQLite file that loses its name while still empty, so a kill leaves no data.
    """
    with ExitStack() as stack:
        with scratch_folder(within) as scratch:
            path = scratch / "empty.db"
            Database(path).close()
            connection = stack.enter_context(closing(sqlite3.connect(path)))
            # A journal would need a name, and a copy that fails is thrown away.
            for pragma in ("journal_mode = OFF", "synchronous = OFF", "locking_mode = EXCLUSIVE"):
                connection.execute(f"PRAGMA {pragma}")
            with naming(within):
                file = stack.enter_context(path.open("rb"))
        engine = sa.create_engine("sqlite://", creator=lambda: connection, poolclass=sa.StaticPool)
        with database.reading() as source:
            try:
                with engine.begin() as target:
                    counts = copy_all(source, target)
            except sa.exc.OperationalError as error:
                if getattr(error.orig, "sqlite_errorname", "") not in _WRITE_FAILURES:
                    raise
                raise InputError(f"{printable(within)}: {error.orig}") from None
        yield file, counts


def copy_all(source: sa.Connection, target: sa.Connection) -> dict[str, int]:
    """Replaces what the target holds. Returns the number of rows in each table."""
    for table in (*_NOT_COPIED, *reversed(_COPIED)):
        target.execute(table.delete())
    counts = dict.fromkeys((each.name for each in _COPIED), 0)
    for table in _COPIED:
        found = source.execute(table.select().execution_options(yield_per=_ROWS_AT_ONCE))
        for rows in found.mappings().partitions():
            target.execute(table.insert(), [dict(row) for row in rows])
            counts[table.name] += len(rows)
        column = table.autoincrement_column
        if is_postgres(target) and column is not None:
            sequence = sa.func.pg_get_serial_sequence(table.name, column.name)
            target.execute(sa.select(sa.func.setval(sequence, sa.func.max(column))))
    return counts
