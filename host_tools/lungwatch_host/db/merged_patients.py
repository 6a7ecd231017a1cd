"""Moving one patient's rows to another, and what remains of the record that was merged."""

from collections.abc import Collection
from dataclasses import dataclass

import sqlalchemy as sa

from lungwatch.errors import InputError, printable
from lungwatch_host.db import tables
from lungwatch_host.db.bulk import among
from lungwatch_host.db.patients import Details
from lungwatch_host.db.tables import merged_patients, patients
from lungwatch_host.db.texts import search_terms, searchable_text


@dataclass(frozen=True)
class Merged:
    id: str
    patient_id: str  # whose record it is now part of
    details: Details
    last_consent_s: float  # every later decision on consent was made for the merged record


def find_merged(db: sa.Connection, **equal: str) -> list[Merged]:
    """All, or those whose `id` or `patient_id` is as given."""
    query = merged_patients.select().filter_by(**{key: printable(x) for key, x in equal.items()})
    return [
        Merged(x.id, x.patient_id, Details(x.name, x.born, x.reference, x.phone), x.last_consent_s)
        for x in db.execute(query.order_by(merged_patients.c.id))
    ]


def successors(db: sa.Connection, ids: Collection[str]) -> dict[str, str]:
    """For each of these that was merged, the patient whose record it is now part of."""
    query = merged_patients.select().where(among(db, merged_patients.c.id, ids))
    return {each.id: each.patient_id for each in db.execute(query)}


def patient_ids_matching(db: sa.Connection, search: str) -> list[str]:
    """Of patients into whom a record with that id, name or record number was merged."""
    words = [word for each in search_terms(search).values() for word in each]
    found = []
    for each in find_merged(db):
        text = searchable_text(each.details.name, each.details.reference)
        if each.id == search or (words and all(word in text for word in words)):
            found.append(each.patient_id)
    return found


def move_rows(db: sa.Connection, merged: Merged) -> None:
    """Gives `merged.patient_id` all that `merged.id` has, which is then no patient any more.

    The tables are found by their columns, so that no new one is missed. Rows that hang on an
    assignment or a reading follow it.
    """
    for table in tables.metadata.sorted_tables:
        if "patient_id" not in table.c:
            continue
        moving = table.update().filter_by(patient_id=merged.id)
        try:
            db.execute(moving.values(patient_id=merged.patient_id))
        except sa.exc.IntegrityError:
            raise InputError(f"both have a row in {table.name}, where a patient has one") from None
    old = db.execute(patients.select().filter_by(id=merged.id)).mappings().one()
    kept = db.execute(patients.select().filter_by(id=merged.patient_id)).mappings().one()
    db.execute(patients.delete().filter_by(id=merged.id))
    # Their details are left to `set_details`, which tells the audit trail what changed.
    filled = {
        name: old[name] if value is None else value
        for name, value in kept.items()
        if name not in vars(merged.details)
    }
    db.execute(patients.update().filter_by(id=filled.pop("id")).values(filled))
    row = {"id": merged.id, "patient_id": merged.patient_id, **vars(merged.details)}
    db.execute(merged_patients.insert().values(last_consent_s=merged.last_consent_s, **row))
