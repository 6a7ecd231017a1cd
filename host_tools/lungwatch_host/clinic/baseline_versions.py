"""Sending a baseline to a patient's device. Each gets a higher version than the one before."""

from collections.abc import Mapping
from dataclasses import replace

import sqlalchemy as sa

from lungwatch.baseline.stored import BASELINE, BaselineContent
from lungwatch.errors import InputError
from lungwatch.limits import MAX_DOCUMENT_BYTES
from lungwatch.protocol.messages import Status
from lungwatch_host.db import baselines
from lungwatch_host.db.assignments import assignment_of, mark_patient_due

# A bundle holds the baselines as strings, so their escaped quotes need room too.
_MAX_BYTES_IN_USE = MAX_DOCUMENT_BYTES * 9 // 10


def add_baseline(db: sa.Connection, device_id: str, content: BaselineContent, now_s: float) -> int:
    """Returns its version."""
    assignment = assignment_of(db, device_id)
    if content.patient_id not in (None, assignment.patient_id):
        raise InputError(f"it was made from the readings of another patient than {device_id}'s")
    # The device may be ahead of a database that was restored from a backup.
    version = 1 + max(assignment.wanted_version or 0, assignment.running_version or 0)
    baselines.store(db, assignment.id, version, replace(content, patient_id=None), now_s)
    in_use, _ = baselines.wanted_baselines(db, assignment)
    if sum(map(len, in_use.values())) > _MAX_BYTES_IN_USE:
        raise InputError(
            "with this one, the device's baselines would not fit in one message; "
            "make it, or another, from fewer recordings"
        )
    mark_patient_due(db, assignment.patient_id)
    return version


def roll_back(
    db: sa.Connection, device_id: str, version: int | None, now_s: float
) -> tuple[int, int]:
    """Sends an earlier baseline under a new version, since a device never takes a lower one.

    Returns its old version and its new one.
    """
    assignment = assignment_of(db, device_id)
    if version is None:
        versions = baselines.versions_of(db, assignment)
        alike = [each.number for each in versions if each.placement == versions[0].placement]
        if len(alike) < 2:
            raise InputError(f"{device_id} has no earlier baseline for that site and sensor")
        version = alike[1]
    content = BASELINE.decode(baselines.encoded_baseline(db, assignment, version))
    return version, add_baseline(db, device_id, content, now_s)


def renumber_overtaken(db: sa.Connection, statuses: Mapping[str, Status]) -> None:
    """Raises the version of a new baseline above the one that its device runs.

    A restored database can give out a version that the device has already passed. `statuses` are
    keyed by the assignment's id.
    """
    ids = [id_ for id_, status in statuses.items() if status.baseline_version is not None]
    if not ids:
        return
    for id_, (version, created_s) in baselines.newest_versions(db, ids).items():
        running = statuses[id_].baseline_version or 0
        running_created_ms = statuses[id_].baseline_created_ms
        is_newer = running_created_ms is not None and created_s > (running_created_ms + 1) / 1000
        if is_newer and version <= running:
            baselines.renumber(db, id_, version, running + 1)
