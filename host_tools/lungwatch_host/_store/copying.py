"""Copying a whole database, within an engine or from one to the other."""

import sqlalchemy as sa

from lungwatch_host._store import tables
from lungwatch_host._store.bulk import is_postgres

# A restore must not bring back a login or a token that has since been ended.
_PASSING = (tables.workers, tables.passes, tables.failed_logins)
_TABLES = [each for each in tables.metadata.sorted_tables if each not in _PASSING]
_ROWS_AT_ONCE = 200


def holds_data(db: sa.Connection) -> bool:
    return any(db.scalar(sa.select(1).select_from(each).limit(1)) for each in _TABLES)


def copy_all(source: sa.Connection, target: sa.Connection) -> dict[str, int]:
    """In place of what the target holds. Returns the number of rows in each table."""
    for table in (*_PASSING, *reversed(_TABLES)):
        target.execute(table.delete())
    counts = dict.fromkeys((each.name for each in _TABLES), 0)
    for table in _TABLES:
        found = source.execute(table.select().execution_options(yield_per=_ROWS_AT_ONCE))
        for rows in found.mappings().partitions():
            target.execute(table.insert(), [dict(row) for row in rows])
            counts[table.name] += len(rows)
        if is_postgres(target) and (column := table.autoincrement_column) is not None:
            sequence = sa.func.pg_get_serial_sequence(table.name, column.name)
            target.execute(sa.select(sa.func.setval(sequence, sa.func.max(column))))
    return counts
