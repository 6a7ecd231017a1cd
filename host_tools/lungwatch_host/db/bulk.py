"""Statements on many rows at once, each in the way that is fastest on its engine."""

import json
from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import chain
from typing import Any

import sqlalchemy as sa
from sqlalchemy.dialects import postgresql, sqlite

NOW_S = sa.bindparam("now_s", type_=sa.Double)  # for conditions that are built once

_MAX_SQLITE_PARAMETERS = 999
_COPY_TYPES = {str: "text", int: "int4", float: "float8", bytes: "bytea", bool: "bool"}


def is_postgres(db: sa.Connection) -> bool:
    return db.dialect.name == "postgresql"


def among(
    db: sa.Connection, column: sa.ColumnElement[Any], values: Collection[Any]
) -> sa.ColumnElement[bool]:
    """`column IN values`, with one parameter however many values there are."""
    if is_postgres(db):
        return column == sa.any_(_array(column, values))
    return column.in_(sa.select(sa.func.json_each(json.dumps(list(values))).table_valued("value")))


def insert_or_skip(db: sa.Connection, table: sa.Table) -> sa.Insert:
    if is_postgres(db):
        return postgresql.insert(table).on_conflict_do_nothing()
    return sqlite.insert(table).on_conflict_do_nothing()


def insert_rows(
    db: sa.Connection, table: sa.Table, columns: Sequence[str], rows: Sequence[tuple[Any, ...]]
) -> None:
    """Bypasses SQLAlchemy's conversions, so the values must be of the driver's own types."""
    if not rows:
        return
    into = f"{table.name} ({', '.join(columns)})"
    if not is_postgres(db):
        for clause, parameters in _values_clauses(rows):
            db.exec_driver_sql(f"INSERT INTO {into} {clause}", parameters)
        return
    driver: Any = db.connection.driver_connection
    with driver.cursor() as cursor, cursor.copy(f"COPY {into} FROM STDIN BINARY") as copy:
        copy.set_types([_COPY_TYPES[table.c[name].type.python_type] for name in columns])
        for row in rows:
            copy.write_row(row)


def update_column(db: sa.Connection, column: sa.Column[Any], by_id: Mapping[str, Any]) -> None:
    """Gives each row, by its `id`, a value of its own."""
    update_rows(db, [column], list(by_id.items()))


def update_rows(
    db: sa.Connection, columns: Sequence[sa.Column[Any]], rows: Sequence[tuple[Any, ...]]
) -> None:
    """Each row is an `id`, and then a value for each column."""
    if not rows:
        return
    table = columns[0].table
    if is_postgres(db):
        keyed = (table.c.id, *columns)
        arrays = map(_array, keyed, zip(*rows, strict=True))
        new = sa.func.unnest(*arrays).table_valued(*(each.name for each in keyed)).render_derived()
        values = {each: new.c[each.name] for each in columns}
        db.execute(table.update().where(table.c.id == new.c.id).values(values))
        return
    # SQLite names the columns of a VALUES clause column1, column2 and so on.
    changes = ", ".join(f"{each.name} = column{n}" for n, each in enumerate(columns, 2))
    for clause, parameters in _values_clauses(rows):
        statement = f"UPDATE {table.name} SET {changes} FROM ({clause}) WHERE id = column1"
        db.exec_driver_sql(statement, parameters)


def _values_clauses(rows: Sequence[tuple[Any, ...]]) -> Iterator[tuple[str, tuple[Any, ...]]]:
    """SQLite's VALUES clauses for the rows, each with its parameters.

    They are as few as can be, since after each statement another thread may hold the interpreter.
    """
    width = len(rows[0])
    placeholders = f"({', '.join(['?'] * width)})"
    rows_per_clause = _MAX_SQLITE_PARAMETERS // width
    for start in range(0, len(rows), rows_per_clause):
        chunk = rows[start : start + rows_per_clause]
        yield f"VALUES {', '.join([placeholders] * len(chunk))}", tuple(chain.from_iterable(chunk))


def _array(column: sa.ColumnElement[Any], values: Collection[Any]) -> sa.ColumnElement[Any]:
    # Cast to a column's own length, a longer text would be cut, and might match.
    kind = sa.Text() if isinstance(column.type, sa.String) else column.type
    return sa.bindparam(None, list(values), type_=postgresql.ARRAY(kind))
