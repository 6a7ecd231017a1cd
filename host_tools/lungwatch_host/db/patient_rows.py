"""Every row that the database holds of one patient, to export or to erase."""

from collections.abc import Iterable, Iterator
from typing import Any

import sqlalchemy as sa

from lungwatch_host.db import tables


def by_table(db: sa.Connection, patient_id: str) -> Iterator[tuple[str, Iterable[sa.RowMapping]]]:
    """Each table's name and their rows in it, the audit trail last. Read each before the next.

    The key of their page is left out.
    """
    merged_ids = db.scalars(sa.select(tables.merged_patients.c.id).filter_by(patient_id=patient_id))
    audit_trail = (tables.audit, tables.audit.c.subject.in_([patient_id, *merged_ids]))
    for table, is_theirs in [*rows_of_patient(patient_id), audit_trail]:
        columns = (each for each in table.c if not each.info.get("is_secret"))
        query = sa.select(*columns).where(is_theirs).order_by(*table.primary_key)
        yield table.name, db.execute(query.execution_options(yield_per=50)).mappings()


def rows_of_patient(patient_id: str) -> list[tuple[sa.Table, sa.ColumnElement[bool]]]:
    """Each table that can hold rows of theirs, after those it refers to, and how to select them.

    The tables are found by the names of their columns, so that no new one is missed.
    """
    assignments = sa.select(tables.assignments.c.id).filter_by(patient_id=patient_id)
    is_their_stream = tables.streams.c.assignment_id.in_(assignments)
    streams = sa.select(tables.streams.c.number).where(is_their_stream)
    is_their_reading = tables.readings.c.stream_number.in_(streams)
    theirs: dict[str, Any] = {
        "patient_id": [patient_id],
        "assignment_id": assignments,
        "stream_number": streams,
        "reading_number": sa.select(tables.readings.c.number).where(is_their_reading),
    }
    found = [(tables.patients, tables.patients.c.id == patient_id)]
    for table in tables.metadata.sorted_tables:
        for column, values in theirs.items():
            if column in table.c:
                found.append((table, table.c[column].in_(values)))
                break
    return found
