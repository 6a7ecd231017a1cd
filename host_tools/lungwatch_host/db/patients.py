"""Patients' own details, and whether they are being monitored."""

import uuid
from collections.abc import Collection
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime

import sqlalchemy as sa

from lungwatch.errors import InputError, printable
from lungwatch.limits import MAX_DETAIL_CHARACTERS, MAX_NAME_CHARACTERS
from lungwatch.triage.limits import Limits
from lungwatch.triage.patient_limits import OwnLimits, limits_at
from lungwatch_host.db import audit
from lungwatch_host.db.assignments import OWN_LIMITS, mark_patient_due, own_limits_in
from lungwatch_host.db.bulk import among
from lungwatch_host.db.tables import merged_patients, patients
from lungwatch_host.db.texts import plain_text, search_terms, searchable_text

_EARLIEST_BIRTH = date(1900, 1, 1)
_MAX_SEARCH_TERMS = 8
_DETAILS = {"name": "name", "born": "date of birth", "reference": "record number", "phone": "phone"}


@dataclass(frozen=True)
class Details:
    name: str
    born: date | None = None
    reference: str | None = None
    phone: str | None = None

    def checked(self, now_s: float) -> "Details":
        today = datetime.fromtimestamp(now_s, UTC).astimezone().date()
        if self.born and not _EARLIEST_BIRTH <= self.born <= today:
            raise InputError(
                f"a date of birth lies between {_EARLIEST_BIRTH.year} and today; got {self.born}"
            )
        return Details(
            plain_text(self.name, "a patient's name", MAX_NAME_CHARACTERS),
            self.born,
            _optional_detail(self.reference, "a record number"),
            _optional_detail(self.phone, "a phone number"),
        )


@dataclass(frozen=True, kw_only=True)
class Patient(Details):
    id: str
    paused_until_s: float | None
    discharged_s: float | None
    own_limits: OwnLimits

    @property
    def details(self) -> Details:
        return Details(self.name, self.born, self.reference, self.phone)

    def is_paused(self, now_s: float) -> bool:
        return (self.paused_until_s or 0) > now_s

    def limits_at(self, time_s: float) -> Limits:
        return limits_at(time_s, self.born, self.own_limits)


_COLUMNS = ("id", "name", "born", "reference", "phone", "paused_until_s", "discharged_s")
_PATIENTS = sa.select(*(patients.c[name] for name in _COLUMNS), *OWN_LIMITS)


def add_patient(db: sa.Connection, name: str, born: date | None, now_s: float) -> str:
    return enrol_patient(db, Details(name, born), now_s)


def enrol_patient(db: sa.Connection, details: Details, now_s: float) -> str:
    """Returns the new id."""
    patient_id = str(uuid.uuid4())
    db.execute(
        patients.insert().values(id=patient_id, **_checked_row(db, patient_id, details, now_s))
    )
    audit.record_action(db, "enrolled them", patient_id)
    return patient_id


def set_details(db: sa.Connection, patient_id: str, details: Details, now_s: float) -> None:
    row, before = _checked_row(db, patient_id, details, now_s), patient_of(db, patient_id)
    if changed := [words for key, words in _DETAILS.items() if row[key] != getattr(before, key)]:
        audit.record_action(db, f"changed their {', '.join(changed)}", patient_id)
    db.execute(patients.update().filter_by(id=patient_id).values(triage_due_s=0, **row))
    mark_patient_due(db, patient_id)


def set_own_limits(db: sa.Connection, patient_id: str, own: OwnLimits, now_s: float) -> None:
    chosen = patients.update().filter_by(id=patient_id)
    db.execute(chosen.values(limits_set_s=now_s, triage_due_s=0, **vars(own)))
    audit.record_action(db, "changed their limits", patient_id)
    mark_patient_due(db, patient_id)


def limits_set_s(db: sa.Connection, patient_id: str) -> float | None:
    set_s: float | None = db.scalar(sa.select(patients.c.limits_set_s).filter_by(id=patient_id))
    return set_s


def set_birth(db: sa.Connection, patient_id: str, born: date, now_s: float) -> None:
    set_details(db, patient_id, replace(patient_of(db, patient_id), born=born), now_s)


def set_monitoring(
    db: sa.Connection,
    patient_id: str,
    paused_until_s: float | None = None,
    discharged_s: float | None = None,
) -> None:
    chosen = patients.update().filter_by(id=patient_id)
    db.execute(
        chosen.values(paused_until_s=paused_until_s, discharged_s=discharged_s, triage_due_s=0)
    )


def find_patients(db: sa.Connection, ids: Collection[str] | None = None) -> list[Patient]:
    """In the order of their names."""
    query = _PATIENTS.where(sa.true() if ids is None else among(db, patients.c.id, ids))
    return [_patient_in(row) for row in db.execute(query.order_by("searchable")).mappings()]


def matches_search(search: str, device_id: sa.ColumnElement[str]) -> sa.ColumnElement[bool]:
    """Whether each term is in the patient's name or record number, or is their device's id.

    The whole number of a record that was merged into theirs counts too.
    """
    terms = list(search_terms(search).items())[:_MAX_SEARCH_TERMS]
    if search.strip() and not terms:
        return sa.false()
    conditions = []
    for term, words in terms:
        held = [patients.c.searchable.contains(x) for x in words[:_MAX_SEARCH_TERMS]]
        merged = sa.select(merged_patients.c.patient_id).where(
            sa.func.lower(merged_patients.c.reference) == term
        )
        conditions.append(
            sa.and_(*held) | (sa.func.lower(device_id) == term) | patients.c.id.in_(merged)
        )
    return sa.and_(sa.true(), *conditions)


def ids_matching(db: sa.Connection, search: str) -> list[str]:
    """By name or record number."""
    return list(db.scalars(sa.select(patients.c.id).where(matches_search(search, sa.literal("")))))


def patients_after(db: sa.Connection, patient_id: str, count: int) -> list[Patient]:
    query = _PATIENTS.where(patients.c.id > printable(patient_id)).order_by(patients.c.id)
    return [_patient_in(row) for row in db.execute(query.limit(count)).mappings()]


def has_name_without(db: sa.Connection, prefix: str) -> bool:
    """Whether any patient's name does not start with it."""
    query = sa.select(patients.c.id).where(~patients.c.name.startswith(prefix, autoescape=True))
    return db.scalar(query.limit(1)) is not None


def patient_of(db: sa.Connection, patient_id: str) -> Patient:
    found = find_patients(db, [printable(patient_id)])
    if not found:
        raise InputError(
            f"no patient has the id '{printable(patient_id)}'; `lungwatch patients list` shows them"
        )
    return found[0]


def _optional_detail(text: str | None, what: str) -> str | None:
    return plain_text(text or "", what, MAX_DETAIL_CHARACTERS, may_be_empty=True) or None


def _patient_in(row: sa.RowMapping) -> Patient:
    return Patient(**{name: row[name] for name in _COLUMNS}, own_limits=own_limits_in(row))


def _checked_row(
    db: sa.Connection, patient_id: str, details: Details, now_s: float
) -> dict[str, object]:
    details = details.checked(now_s)
    if details.reference:
        others = sa.select(patients.c.name).where(patients.c.id != patient_id)
        if name := db.scalar(others.filter_by(reference=details.reference)):
            raise InputError(
                f"record number {details.reference} is already that of {printable(name)}"
            )
    return vars(details) | {"searchable": searchable_text(details.name, details.reference)}
