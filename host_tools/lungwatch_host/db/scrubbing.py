"""Clearing what was deleted out of the database engine's own files."""

import time
from collections.abc import Callable

import sqlalchemy as sa

from lungwatch.errors import printable
from lungwatch_host.db import tables
from lungwatch_host.db.bulk import is_postgres
from lungwatch_host.db.database import Database
from lungwatch_host.db.patient_rows import rows_of_patient

_PERSONAL = [tables.devices, tables.held_readings, *(table for table, _ in rows_of_patient(""))]
# Too large to write anew while the clinic waits, and they hold no text that anyone typed.
_BULKY = (tables.readings, tables.entries, tables.revisions, tables.audio, tables.baselines)
_REWRITTEN = [each.name for each in dict.fromkeys(_PERSONAL) if each not in _BULKY]
_LOCK_WAIT_MS, _RETRY_AFTER_S = 500, 0.2
_READ_IS_OPEN = "another program is still reading the database"

_OLDER_TRANSACTIONS = sa.text("""
    SELECT count(*) FROM pg_stat_activity
    WHERE datname = current_database() AND pid <> pg_backend_pid()
        AND backend_type IS DISTINCT FROM 'autovacuum worker'
        AND greatest(age(backend_xmin), age(backend_xid)) >= age(CAST(:since AS xid))
""")
_COLUMNS_WITH_STATISTICS = sa.text("""
    SELECT quote_ident(a.attname), format_type(a.atttypid, a.atttypmod)
    FROM pg_stats s JOIN pg_attribute a ON a.attname = s.attname
    WHERE a.attrelid = to_regclass(:name) AND s.schemaname = current_schema()
        AND s.tablename = :name
""")


def scrub(database: Database, timeout_s: float) -> str | None:
    """Returns why it could not finish. An open read keeps the old rows, so it is waited for."""
    deadline_s = time.monotonic() + timeout_s

    try:
        with database.outside_transaction() as db:
            if is_postgres(db):
                is_done = _scrub_postgres(db, deadline_s)
            else:
                is_done = _scrub_sqlite(db, deadline_s, may_wait=timeout_s > 0)
    except sa.exc.DBAPIError as error:
        return printable(str(error.orig).partition("\n")[0])
    return None if is_done else _READ_IS_OPEN


def _scrub_postgres(db: sa.Connection, deadline_s: float) -> bool:
    db.exec_driver_sql(f"SET lock_timeout = {_LOCK_WAIT_MS}")
    are_statistics_new = _retry(lambda: _unless_locked(db, _refresh_statistics), deadline_s)
    since = db.exec_driver_sql("SELECT mod(txid_current(), 4294967296)::text").scalar()
    have_ended = _retry(lambda: not db.scalar(_OLDER_TRANSACTIONS, {"since": since}), deadline_s)
    if not (are_statistics_new and have_ended):
        return False
    return _retry(lambda: _unless_locked(db, _vacuum), deadline_s)


def _scrub_sqlite(db: sa.Connection, deadline_s: float, may_wait: bool) -> bool:
    # While a read is open, each rewrite would only make the log grow.
    if not may_wait and not _truncate_log(db):
        return False
    if not _retry(lambda: _unless_locked(db, _rewrite_tables), deadline_s):
        return False
    return _retry(lambda: _truncate_log(db), deadline_s)


def _retry(attempt: Callable[[], bool], deadline_s: float) -> bool:
    """Returns whether it succeeded in time."""
    while not attempt():
        if time.monotonic() >= deadline_s:
            return False
        time.sleep(_RETRY_AFTER_S)
    return True


def _unless_locked(db: sa.Connection, step: Callable[[sa.Connection], None]) -> bool:
    """Runs the step, and returns False if a lock was in its way."""
    try:
        step(db)
    except sa.exc.OperationalError as error:
        code = getattr(error.orig, "sqlstate", None) or getattr(error.orig, "sqlite_errorname", "")
        if code not in ("55P03", "SQLITE_BUSY"):
            raise
        return False
    return True


def _rewrite_tables(db: sa.Connection) -> None:
    """`secure_delete` misses the copies that SQLite leaves when it moves rows between pages."""
    for statement in ("PRAGMA foreign_keys = OFF", "PRAGMA temp_store = MEMORY", "BEGIN IMMEDIATE"):
        db.exec_driver_sql(statement)
    for name in _REWRITTEN:
        db.exec_driver_sql(f"CREATE TEMP TABLE kept AS SELECT * FROM {name}")
        db.exec_driver_sql(f"DELETE FROM {name}")
        db.exec_driver_sql(f"INSERT INTO {name} SELECT * FROM kept")
        db.exec_driver_sql("DROP TABLE kept")
    db.exec_driver_sql("COMMIT")


def _truncate_log(db: sa.Connection) -> bool:
    # Writers wait while this does.
    db.exec_driver_sql(f"PRAGMA busy_timeout = {_LOCK_WAIT_MS}")
    return not db.exec_driver_sql("PRAGMA wal_checkpoint(TRUNCATE)").scalar()


def _refresh_statistics(db: sa.Connection) -> None:
    """The planner keeps sample values of each column, which `pg_stats` shows."""
    names = [each.name for each in dict.fromkeys(_PERSONAL)]
    db.exec_driver_sql(f"ANALYZE {', '.join(names)}")
    for name in names:
        if db.exec_driver_sql(f"SELECT 1 FROM {name} LIMIT 1").first():
            continue
        # ANALYZE leaves those of an empty table alone. Giving a column its own type drops them.
        if columns := db.execute(_COLUMNS_WITH_STATISTICS, {"name": name}).all():
            changes = ", ".join(f"ALTER {column} TYPE {kind}" for column, kind in columns)
            db.exec_driver_sql(f"ALTER TABLE {name} {changes}")


def _vacuum(db: sa.Connection) -> None:
    """Only FULL writes new files. A plain one leaves the bytes in free space."""
    db.exec_driver_sql(f"VACUUM FULL {', '.join(_REWRITTEN)}, pg_statistic")
    db.exec_driver_sql(f"VACUUM (SKIP_LOCKED) {', '.join(each.name for each in _BULKY)}")
