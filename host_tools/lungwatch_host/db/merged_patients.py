"""Moving one patient's rows to another, and what remains of the record that was merged."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import sqlalchemy as sa

from lungwatch.errors import InputError, printable
from lungwatch_host.db import audit, tables
from lungwatch_host.db.bulk import among
from lungwatch_host.db.patients import Details
from lungwatch_host.db.tables import assignments, merged_patients, patients, revisions, streams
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
    _number_after_kept(db, tables.readings, "reading", merged)
    _number_after_kept(db, tables.entries, "entry", merged)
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


def _number_after_kept(db: sa.Connection, table: sa.Table, kind: str, merged: Merged) -> None:
    """Numbers what moves as if it had just arrived, for programs that poll by number."""

    def rows_of(patient_id: str) -> Sequence[sa.Row[int, str]]:
        query = sa.select(table.c.number, table.c.id).select_from(
            table.join(streams).join(assignments)
        )
        query = query.where(assignments.c.patient_id == patient_id)
        return db.execute(query.order_by(table.c.number)).all()

    moving, kept = rows_of(merged.id), rows_of(merged.patient_id)
    if not (moving and kept) or moving[0].number > kept[-1].number:
        return
    # No key can change while rows refer to it, so each row is copied, and gives its id to the copy.
    old = [{"old": each.number, "own_id": each.id} for each in moving]
    is_old = table.c.number == sa.bindparam("old")
    db.execute(table.update().where(is_old).values(id="#" + table.c.number.cast(sa.Text)), old)
    others = [each for each in table.c if each.name not in ("number", "id")]
    copy = sa.select(sa.bindparam("own_id", type_=sa.Text), *others).where(is_old)
    db.execute(table.insert().from_select([table.c.id, *others], copy), old)

    copies = rows_of(merged.id)[len(moving) :]
    numbers = {x.number: y.number for x, y in zip(moving, copies, strict=True)}
    pairs = [{"old": before, "new": after} for before, after in numbers.items()]
    for each in tables.metadata.sorted_tables:
        if (link := each.c.get(f"{kind}_number")) is not None:
            update = each.update().where(link == sa.bindparam("old"))
            if each is revisions:  # lower numbers may yet have to be listed
                update = update.values(is_settled=False)
            db.execute(update.values({link: sa.bindparam("new")}), pairs)
    db.execute(table.delete().where(is_old), old)
    ids = [merged.id, *(each.id for each in find_merged(db, patient_id=merged.id))]
    audit.follow_new_numbers(db, ids, kind, numbers)
