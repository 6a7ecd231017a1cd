"""What differs between SQLite and PostgreSQL in connecting and locking."""

import sqlite3
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import sqlalchemy as sa

from lungwatch.errors import InputError, printable

_OLDEST_SQLITE = (3, 33)  # for UPDATE ... FROM
_ADVISORY_LOCK = 0x4C756E67  # "Lung"
# So that neither a stalled worker nor a server that has vanished holds the others for long.
_POSTGRES_TIMEOUTS = {"connect_timeout": "10", "tcp_user_timeout": "20000", "keepalives_idle": "10"}
# synchronous_commit is turned on, because a confirmation promises that the reading is on disk.
_POSTGRES_SESSION = """SELECT set_config('lock_timeout', '20s', false),
    set_config('jit', 'off', false),
    set_config('synchronous_commit',
        replace(current_setting('synchronous_commit'), 'off', 'on'), false)
"""
_IDLE_TIMEOUT = "set_config('idle_in_transaction_session_timeout', '{}s', true)"


@dataclass(frozen=True)
class Engine:
    pool: sa.Engine
    name: str  # with no password
    # The statements that begin each kind of transaction.
    to_read: tuple[str, ...]
    to_write: tuple[str, ...]
    to_ingest: tuple[str, ...]


def sqlite_engine(path: Path) -> Engine:
    _check_sqlite()
    pool = sa.create_engine(sa.URL.create("sqlite", database=str(path.absolute())))
    sa.event.listen(pool, "connect", _prepare_sqlite)
    exclusive = ("BEGIN IMMEDIATE",)
    return Engine(pool, printable(path), ("BEGIN",), exclusive, exclusive)


def postgres_engine(text: str) -> Engine:
    try:
        url = sa.make_url(text.strip())
    except (sa.exc.ArgumentError, ValueError):
        url = None
    if url is None or url.drivername.partition("+")[0] not in ("postgresql", "postgres"):
        raise InputError("a database URL reads postgresql://user:password@host:port/database")
    name = printable(url.set(query={}).render_as_string(hide_password=True))
    options = {**_POSTGRES_TIMEOUTS, **url.query, "client_encoding": "utf8"}
    try:
        pool = sa.create_engine(
            url.set(drivername="postgresql+psycopg", query=options),
            pool_pre_ping=True,
        )
    except ModuleNotFoundError:
        raise InputError(
            "PostgreSQL needs the 'postgres' extra: install lungwatch[postgres]"
        ) from None
    sa.event.listen(pool, "connect", _prepare_postgres)
    return Engine(
        pool,
        name,
        ("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ READ ONLY",),
        (f"SELECT pg_advisory_xact_lock({_ADVISORY_LOCK}), {_IDLE_TIMEOUT.format(60)}",),
        (f"SELECT pg_advisory_xact_lock_shared({_ADVISORY_LOCK}), {_IDLE_TIMEOUT.format(10)}",),
    )


def _check_sqlite() -> None:
    """With too old a SQLite the clinic would start, and fail only on some readings."""
    remedy = "use a Python with a newer SQLite, or PostgreSQL"
    if sqlite3.sqlite_version_info < _OLDEST_SQLITE:
        oldest, found = ".".join(map(str, _OLDEST_SQLITE)), sqlite3.sqlite_version
        raise InputError(f"a clinic needs SQLite {oldest} or later, and this is {found}; {remedy}")
    with closing(sqlite3.connect(":memory:")) as probe:
        try:
            probe.execute("SELECT * FROM json_each('[]')")
        except sqlite3.OperationalError:
            raise InputError(f"this SQLite was built without JSON functions; {remedy}") from None


def _prepare_sqlite(connection: sqlite3.Connection, _: object) -> None:
    # Left to itself the driver would run a migration's statements outside its transaction.
    connection.isolation_level = None
    _switch_to_wal(connection)
    # A confirmation promises that the reading is on disk, hence FULL.
    for pragma in (
        "synchronous = FULL",
        "foreign_keys = ON",
        "secure_delete = ON",
    ):
        connection.execute(f"PRAGMA {pragma}")


def _switch_to_wal(connection: sqlite3.Connection) -> None:
    try:
        connection.execute("PRAGMA journal_mode = WAL")
    except sqlite3.OperationalError as error:
        if error.sqlite_errorname != "SQLITE_BUSY":
            raise
        # The switch does not wait for another process that is making it too. BEGIN does.
        connection.executescript("BEGIN IMMEDIATE; COMMIT; PRAGMA journal_mode = WAL")


def _prepare_postgres(connection: Any, _: object) -> None:
    from psycopg.types.array import ListBinaryDumper

    # As text, each item of an array is quoted by a regular expression.
    connection.adapters.register_dumper(list, ListBinaryDumper)
    connection.execute(_POSTGRES_SESSION)
    connection.commit()
