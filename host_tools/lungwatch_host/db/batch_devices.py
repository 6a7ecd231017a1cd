"""What the database knows of the devices in a batch, locked until its transaction ends."""

from collections.abc import Collection
from dataclasses import dataclass

import sqlalchemy as sa

from lungwatch.errors import InputError
from lungwatch_host.db.assignments import LATEST_CONSENT
from lungwatch_host.db.bulk import among
from lungwatch_host.db.tables import assignments, devices, erased, patients
from lungwatch_host.db.triage_rows import TRIAGE_COLUMNS, TriageRow


@dataclass(slots=True)
class BatchAssignment:
    """An assignment, and what taking in a reading needs of its patient."""

    id: str
    device_id: str
    started_s: float
    is_current: bool
    patient_id: str
    audio_consent: bool | None
    triage_row: TriageRow


# Every worker locks devices and then patients, each in order, so that they cannot deadlock.
_DEVICES = (
    sa.select(devices.c.id, devices.c.revoked_s, devices.c.restored_ms, devices.c.running_model)
    .order_by(devices.c.id)
    .with_for_update(key_share=True)
)
_ASSIGNMENTS = (
    sa.select(
        assignments.c.id,
        assignments.c.device_id,
        assignments.c.started_s,
        assignments.c.ended_s.is_(None),
        assignments.c.patient_id,
        LATEST_CONSENT,
        *TRIAGE_COLUMNS,
    )
    .select_from(assignments.join(patients))
    .order_by(patients.c.id)
    .with_for_update(of=patients, key_share=True)
)


class BatchDevices:
    """The devices that sent a batch, and their assignments. Making it locks their rows."""

    def __init__(self, db: sa.Connection, ids: Collection[str]) -> None:
        known = db.execute(_DEVICES.where(among(db, devices.c.id, ids))).all()
        self._is_revoked = {id_: revoked_s is not None for id_, revoked_s, _, _ in known}
        # When the clinic was restored, for each device that a restore affected.
        self.restored_ms = {id_: restored_ms for id_, _, restored_ms, _ in known if restored_ms}
        self.running_models = {id_: model for id_, _, _, model in known}
        rows = db.execute(_ASSIGNMENTS.where(among(db, assignments.c.device_id, ids))).all()
        self.assignments = {
            id_: BatchAssignment(
                id_, device_id, started_s, is_current, patient_id, consent, TriageRow(*rest)
            )
            for id_, device_id, started_s, is_current, patient_id, consent, *rest in rows
        }
        query = sa.select(erased.c.assignment_id).where(among(db, erased.c.device_id, ids))
        self.erased = set(db.scalars(query))  # the ids of erased patients' assignments

    def is_trusted(self, device_id: str) -> bool:
        """Whether it is this clinic's, and not revoked."""
        return self._is_revoked.get(device_id) is False

    def check(self, device_id: str) -> None:
        if device_id not in self._is_revoked:
            raise InputError("this clinic never gave out that device")
        if self._is_revoked[device_id]:
            raise InputError("the device is revoked")

    def find_assignment(self, device_id: str, assignment_id: str | None) -> BatchAssignment | None:
        found = self.assignments.get(assignment_id or "")
        return found if found and found.device_id == device_id else None
