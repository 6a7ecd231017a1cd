"""Sending a baseline to a patient's device. Each gets a higher version than the one before."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import sqlalchemy as sa

from lungwatch.baseline.states import OBSTRUCTED, StatePrototype
from lungwatch.baseline.stored import BASELINE, BaselineContent
from lungwatch.errors import InputError
from lungwatch.limits import MAX_DOCUMENT_BYTES, MAX_PROTOTYPES
from lungwatch.protocol.messages import Status
from lungwatch_host.db import audit, baseline_flags, baselines
from lungwatch_host.db.assignments import Assignment, assignment_of, mark_patient_due

# A bundle holds the baselines as strings, so their escaped quotes need room too.
_MAX_BYTES_IN_USE = MAX_DOCUMENT_BYTES * 9 // 10


def add_baseline(
    db: sa.Connection,
    device_id: str,
    content: BaselineContent,
    now_s: float,
    flare_alert: int | None = None,
) -> int:
    """Returns its version. `flare_alert` is the source of its obstructed prototype, if new."""
    assignment = assignment_of(db, device_id)
    if content.patient_id not in (None, assignment.patient_id):
        raise InputError(f"it was made from the readings of another patient than {device_id}'s")
    replaced = baselines.in_use(db, assignment).get(content.placement)
    keeps_recordings = replaced is not None and replaced.content.recordings == content.recordings
    if replaced and obstructed_in(replaced.content) == obstructed_in(content):
        flare_alert = flare_alert or replaced.version.flare_alert
    # The device may be ahead of a database that was restored from a backup.
    version = 1 + max(assignment.wanted_version or 0, assignment.running_version or 0)
    content = replace(content, patient_id=None)
    baselines.store(db, assignment.id, version, content, now_s, keeps_recordings, flare_alert)
    in_use, _ = baselines.wanted_baselines(db, assignment)
    if sum(map(len, in_use.values())) > _MAX_BYTES_IN_USE:
        raise InputError(
            "with this one, the device's baselines would not fit in one message; "
            "make it, or another, from fewer recordings"
        )
    mark_patient_due(db, assignment.patient_id)
    audit.record_action(db, f"sent baseline {version}", assignment.patient_id)
    baseline_flags.set_needs_review(db, [assignment.patient_id])
    return version


def obstructed_in(content: BaselineContent) -> StatePrototype | None:
    return next((each for each in content.states if each.name == OBSTRUCTED), None)


def with_states(content: BaselineContent, states: Sequence[StatePrototype]) -> BaselineContent:
    """A later state takes the place of an earlier one of its name."""
    by_name = {each.name: each for each in states}
    if len(by_name) >= MAX_PROTOTYPES:
        raise InputError(
            f"a baseline takes up to {MAX_PROTOTYPES - 1} other states, and with those that it "
            f"keeps this one would have {len(by_name)}"
        )
    return replace(content, states=tuple(by_name.values()))


def with_kept_states(
    db: sa.Connection, assignment: Assignment, content: BaselineContent
) -> BaselineContent:
    """A renewal keeps the states of the baseline that it replaces, apart from those it names."""
    replaced = baselines.in_use(db, assignment).get(content.placement)
    # States would silence the published detector, for which such a baseline was made.
    if replaced is None or (content.prototypes and not content.states):
        return content
    return with_states(content, (*replaced.content.states, *content.states))


def roll_back(
    db: sa.Connection, device_id: str, version: int | None, now_s: float
) -> tuple[int, int]:
    """Sends an earlier baseline under a new version, since a device never takes a lower one.

    Returns its old version and its new one.
    """
    assignment = assignment_of(db, device_id)
    versions = baselines.versions_of(db, assignment)
    if version is None:
        alike = [each.number for each in versions if each.placement == versions[0].placement]
        if len(alike) < 2:
            raise InputError(f"{device_id} has no earlier baseline for that site and sensor")
        version = alike[1]
    content = BASELINE.decode(baselines.encoded_baseline(db, assignment, version))
    flare_alert = next(each.flare_alert for each in versions if each.number == version)
    return version, add_baseline(db, device_id, content, now_s, flare_alert)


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
