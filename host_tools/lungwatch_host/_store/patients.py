"""Patients' own details."""

import unicodedata
import uuid
from datetime import UTC, date, datetime

import sqlalchemy as sa

from lungwatch._errors import InputError, printable
from lungwatch_host._store.fleet import mark_patient_due
from lungwatch_host._store.tables import patients

_EARLIEST_BIRTH = date(1900, 1, 1)
_LONGEST_NAME = 200


def add_patient(db: sa.Connection, name: str, born: date | None, now_s: float) -> str:
    """Returns the new id."""
    name = " ".join(name.split())
    has_controls = any(unicodedata.category(c) in ("Cc", "Cs") for c in name)
    if has_controls or not 0 < len(name) <= _LONGEST_NAME:
        raise InputError(f"a patient's name is 1 to {_LONGEST_NAME} characters of plain text")
    patient_id = str(uuid.uuid4())
    db.execute(patients.insert().values(id=patient_id, name=name))
    if born:
        set_birth(db, patient_id, born, now_s)
    return patient_id


def name_of(db: sa.Connection, patient_id: str) -> str:
    name: str | None = db.scalar(sa.select(patients.c.name).filter_by(id=printable(patient_id)))
    if name is None:
        raise InputError(
            f"no patient has the id '{printable(patient_id)}'; `lungwatch patients list` shows them"
        )
    return name


def set_birth(db: sa.Connection, patient_id: str, born: date, now_s: float) -> None:
    if not _EARLIEST_BIRTH <= born <= datetime.fromtimestamp(now_s, UTC).astimezone().date():
        raise InputError(
            f"a date of birth lies between {_EARLIEST_BIRTH.year} and today; got {born}"
        )
    db.execute(patients.update().filter_by(id=patient_id).values(born=born))
    mark_patient_due(db, patient_id)
