"""What each patient's baselines last needed, kept so that the worklist decodes nothing."""

from collections.abc import Collection, Mapping

import sqlalchemy as sa

from lungwatch_host.db.bulk import among, update_column
from lungwatch_host.db.tables import assignments, patients


def flags_of(db: sa.Connection, patient_ids: Collection[str]) -> dict[str, list[str]]:
    query = sa.select(patients.c.id, patients.c.baseline_flags)
    rows = db.execute(query.where(among(db, patients.c.id, patient_ids)))
    return {id_: (flags or "").split() for id_, flags in rows}


def set_flags(db: sa.Connection, by_patient: Mapping[str, Collection[str]]) -> None:
    texts = {id_: " ".join(sorted(flags)) for id_, flags in by_patient.items()}
    update_column(db, patients.c.baseline_flags, texts)


def set_needs_review(db: sa.Connection, patient_ids: Collection[str], needs: bool = True) -> None:
    chosen = patients.update().where(among(db, patients.c.id, patient_ids))
    db.execute(chosen.values(needs_baseline_review=needs))


def review_patients_of(db: sa.Connection, device_ids: Collection[str]) -> None:
    theirs = sa.select(assignments.c.patient_id).filter_by(ended_s=None)
    theirs = theirs.where(among(db, assignments.c.device_id, device_ids))
    set_needs_review(db, db.scalars(theirs).all())


def needing_review(db: sa.Connection, after_id: str, count: int) -> list[str]:
    """The ids of some patients, in order."""
    query = sa.select(patients.c.id).where(
        patients.c.needs_baseline_review, patients.c.id > after_id
    )
    return list(db.scalars(query.order_by(patients.c.id).limit(count)))
