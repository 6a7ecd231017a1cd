"""What a person needs in order to decide on held readings: whose they may be, and how urgent."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import sqlalchemy as sa

from lungwatch.protocol.messages import BareReading
from lungwatch.triage.concerns import concerns_in
from lungwatch.triage.limits import limits_for_age
from lungwatch.triage.patient_limits import limits_at
from lungwatch_host.clinic.alerts.concern_wording import describe_concern
from lungwatch_host.db import assignments, held_readings
from lungwatch_host.db.assignments import Assignment
from lungwatch_host.db.held_readings import HeldReading, HoldReason
from lungwatch_host.presentation import times

_EXPLANATIONS: dict[HoldReason, str] = {
    "after handover": "They were taken after the device was taken back from the patient they name.",
    "undated": "They have no date, and may be from after the device passed on.",
    "left in inbox": "Their files lay in the device's inbox while it changed patients.",
    "two cards": "Two cards have been running as this device, perhaps in two homes.",
    "lost assignment": "They are of an assignment that was made after the restored backup.",
}


@dataclass(frozen=True)
class HeldGroup:
    """The held readings of one card that name one assignment, and are held for one reason."""

    readings: Sequence[HeldReading]  # by arrival
    history: Sequence[Assignment]  # the device's, with the current one last

    @property
    def device_id(self) -> str:
        return self.readings[0].device_id

    @property
    def card(self) -> str:
        return self.readings[0].stream_id[:8]

    @property
    def explanation(self) -> str:
        return _EXPLANATIONS[self.readings[0].reason]

    @property
    def advice(self) -> str | None:
        if self.readings[0].reason != "two cards":
            return None
        return (
            "Readings that were filed just before these may be of the other home: check the "
            f"record. `lungwatch devices renew {self.device_id} --out FILE` shuts out both cards, "
            "and makes a file for the right one."
        )

    @property
    def claimed_patient(self) -> str:
        """Whom the device took its patient to be."""
        first = self.readings[0]
        for each in self.history:
            if each.id == first.claimed_id:
                return each.patient_name
        return "an unknown patient" if first.reason == "lost assignment" else "an erased patient"

    @property
    def patients(self) -> list[tuple[str, str]]:
        """The id and name of each who has had the device, the latest first."""
        return list({each.patient_id: each.patient_name for each in self.history[::-1]}.items())

    def warnings(self, held: HeldReading) -> list[str]:
        return warnings_of(held.bare, held.reason, held.latest_s, self.history)


def held_groups(db: sa.Connection, limit: int | None = None) -> list[HeldGroup]:
    """The groups with a reading of concern come first. `limit` counts readings."""
    alike = defaultdict(list)
    for each in held_readings.find_waiting(db, limit=limit):
        alike[each.device_id, each.claimed_id, each.stream_id, each.reason].append(each)
    groups = []
    for held in alike.values():
        history = assignments.find_assignments(db, device_id=held[0].device_id)
        groups.append(HeldGroup(sorted(held, key=lambda each: each.number), history))
    return groups


def possible_assignments(
    history: Sequence[Assignment], claimed_id: str, reason: HoldReason
) -> list[Assignment]:
    """The device's assignments under which a held reading may have been taken."""
    claimed = next((each for each in history if each.id == claimed_id), None)
    # A file in the inbox may have been left by anyone before.
    if claimed is None or reason == "left in inbox":
        return list(history)
    return [each for each in history if each.started_s >= claimed.started_s]


def warnings_of(
    reading: BareReading, reason: HoldReason, taken_s: float, history: Sequence[Assignment]
) -> list[str]:
    """Its concerns in words, by the limits of each patient who may have measured it."""
    possible = possible_assignments(history, reading.assignment_id, reason)
    candidates = [
        (each.patient_name, limits_at(taken_s, each.born, each.own_limits))
        for each in {each.patient_id: each for each in possible}.values()
    ]
    if all(each.id != reading.assignment_id for each in history):
        candidates.append(("an adult", limits_for_age(None)))
    names_by_warning: dict[str, list[str]] = {}
    for name, limits in candidates:
        for concern in concerns_in(reading.as_observation(taken_s, limits)):
            names = names_by_warning.setdefault(describe_concern(concern), [])
            if concern.is_over_limit:
                names.append(name)
    return [
        f"{warning}, for {' or '.join(names)}" if names else warning
        for warning, names in names_by_warning.items()
    ]


def describe_taken(held: HeldReading) -> str:
    if held.earliest_s:
        return times.describe_interval(held.taken)
    return f"undated: by {times.clock(held.latest_s)}"


def describe_tenure(assignment: Assignment) -> str:
    if assignment.ended_s is None:
        return f"since {times.clock(assignment.started_s)}"
    return f"from {times.clock(assignment.started_s)} to {times.clock(assignment.ended_s)}"


def held_readings_notice(db: sa.Connection) -> str | None:
    """The line that warns staff of held readings. None if there are none."""
    count, of_concern = held_readings.count_waiting(db)
    if not count:
        return None
    words = f"{count} reading(s) are held in nobody's record, and raise no alert."
    if of_concern:
        words += f" {of_concern} of them are over a limit or abnormal."
    return words
