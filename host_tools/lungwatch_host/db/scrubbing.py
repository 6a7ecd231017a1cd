"""Clearing what was deleted out of the database engine's own files."""

import time
from collections.abc import Callable

import sqlalchemy as sa

from lungwatch.errors import printable
from lungwatch_host.db import tables
from lungwatch_host.db.bulk import is_postgres
from lungwatch_host.db.database import Database
from lungwatch_host.db.erasure import rows_of_patient

_PERSONAL = [tables.devices, tables.held_readings, *(table for table, _ in rows_of_patient(""))]
# Too large to write anew while the clinic waits, and they hold nothing that anyone typed.
_BULKY = (tables.readings, tables.audio, tables.baselines)
_REWRITTEN = [each.name for each in dict.fromkeys(_PERSONAL) if each not in _BULKY]
_LOCK_WAIT_MS, _PAUSE_S = 500, 0.2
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


def scrub(database: Database, patience_s: float) -> str | None:
    """Returns why it could not finish. An open read keeps the old rows, so it is waited for."""
    deadline_s = time.monotonic() + patience_s

    def wait_for(is_done: Callable[[], bool]) -> bool:
        while not is_done():
            if time.monotonic() >= deadline_s:
                return False
            time.sleep(_PAUSE_S)
        return True

    try:
        with database.outside_transaction() as db:
            if is_postgres(db):
                db.exec_driver_sql(f"SET lock_timeout = {_LOCK_WAIT_MS}")
                is_done = wait_for(lambda: _unless_locked(db, _renew_statistics))
                since = db.exec_driver_sql("SELECT mod(txid_current(), 4294967296)::text").scalar()
                is_done &= wait_for(lambda: not db.scalar(_OLDER_TRANSACTIONS, {"since": since}))
                is_done = is_done and wait_for(lambda: _unless_locked(db, _vacuum))
            else:
                # Without patience, a read that is open would only make the log grow at each try.
                is_done = patience_s > 0 or _empty_log(db)
                is_done = is_done and wait_for(lambda: _unless_locked(db, _rewrite_tables))
                is_done = is_done and wait_for(lambda: _empty_log(db))
    except sa.exc.DBAPIError as error:
        return printable(str(error.orig).partition("\n")[0])
    return None if is_done else _READ_IS_OPEN


def _unless_locked(db: sa.Connection, step: Callable[[sa.Connection], None]) -> bool:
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


def _empty_log(db: sa.Connection) -> bool:
    # Writers wait while this does.
    db.exec_driver_sql(f"PRAGMA busy_timeout = {_LOCK_WAIT_MS}")
    return not db.exec_driver_sql("PRAGMA wal_checkpoint(TRUNCATE)").scalar()


def _renew_statistics(db: sa.Connection) -> None:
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
