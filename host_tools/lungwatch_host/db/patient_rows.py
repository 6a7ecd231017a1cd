"""Every row that the database holds of one patient, to export or to erase."""

from collections.abc import Iterable, Iterator

import sqlalchemy as sa

from lungwatch_host.db import tables
from lungwatch_host.db.erasure import rows_of_patient


def by_table(db: sa.Connection, patient_id: str) -> Iterator[tuple[str, Iterable[sa.RowMapping]]]:
    """Each table's name and their rows in it, the audit trail last. Read each before the next."""
    audit_trail = (tables.audit, tables.audit.c.subject == patient_id)
    for table, is_theirs in [*rows_of_patient(patient_id), audit_trail]:
        query = table.select().where(is_theirs).order_by(*table.primary_key)
        yield table.name, db.execute(query.execution_options(yield_per=50)).mappings()
