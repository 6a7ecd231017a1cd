"""Each giving, refusal and withdrawal of a patient's consent to keep sound. The newest holds."""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass

import sqlalchemy as sa

from lungwatch.protocol.messages import Status
from lungwatch_host.db.assignments import decode_status
from lungwatch_host.db.bulk import among
from lungwatch_host.db.tables import assignments, consents, devices


@dataclass(frozen=True)
class Consent:
    recorded_s: float
    is_given: bool
    note: str
    was_ever_given: bool = False  # before this decision

    @property
    def decision(self) -> str:
        if self.is_given:
            return "given"
        return "withdrawn" if self.was_ever_given else "refused"


def add_consent(db: sa.Connection, patient_id: str, consent: Consent) -> None:
    db.execute(
        consents.insert().values(
            patient_id=patient_id,
            recorded_s=consent.recorded_s,
            audio=consent.is_given,
            note=consent.note,
        )
    )


def consent_history(db: sa.Connection, patient_id: str) -> list[Consent]:
    """The oldest first."""
    rows = db.execute(consents.select().filter_by(patient_id=patient_id).order_by("number"))
    history: list[Consent] = []
    for row in rows:
        was_ever_given = any(each.is_given for each in history)
        history.append(Consent(row.recorded_s, row.audio, row.note, was_ever_given))
    return history


def consent_of(db: sa.Connection, patient_id: str) -> bool | None:
    """None if they were never asked."""
    history = consent_history(db, patient_id)
    return history[-1].is_given if history else None


def withdrawals(db: sa.Connection) -> dict[str, list[float]]:
    """Their times by patient, even if consent has been given again. The oldest first."""
    found = defaultdict(list)
    for row in db.execute(consents.select().where(~consents.c.audio).order_by("number")):
        found[row.patient_id].append(row.recorded_s)
    return dict(found)


def withdrawals_for_devices(
    db: sa.Connection, device_ids: Collection[str]
) -> list[tuple[str, Status | None, float]]:
    """The device, its status and the time of each withdrawal by its patient, the oldest first."""
    query = (
        sa.select(devices.c.id, devices.c.status, consents.c.recorded_s)
        .select_from(devices.join(assignments))
        .join(consents, consents.c.patient_id == assignments.c.patient_id)
        .where(among(db, devices.c.id, device_ids), assignments.c.ended_s.is_(None))
        .where(~consents.c.audio)
        .order_by(consents.c.recorded_s)
    )
    return [(row.id, decode_status(row.status), row.recorded_s) for row in db.execute(query)]
