"""What a person needs in order to decide on held readings: whose they may be, and how urgent."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import sqlalchemy as sa

from lungwatch.protocol.messages import BareReading
from lungwatch.triage.concerns import concerns_in
from lungwatch.triage.limits import limits_for_age
from lungwatch.triage.patient_limits import limits_at
from lungwatch_host.clinic.concern_wording import describe_concern
from lungwatch_host.db import assignments, held_readings
from lungwatch_host.db.held_readings import HeldReading, Reason
from lungwatch_host.presentation import times

_WHY: dict[Reason, str] = {
    "after handover": "They were taken after the device was taken back from the patient they name.",
    "undated": "They have no date, and may be from after the device passed on.",
    "left in inbox": "Their files lay in the device's inbox while it changed patients.",
    "two cards": "Two cards have been running as this device, perhaps in two homes.",
    "lost assignment": "They are of an assignment that was made after the restored backup.",
}


@dataclass(frozen=True)
class Group:
    """The held readings of one card that name one assignment, and are held for one reason."""

    readings: Sequence[HeldReading]  # by arrival
    history: Sequence[assignments.Assignment]  # the device's, with the current one last

    @property
    def device_id(self) -> str:
        return self.readings[0].device_id

    @property
    def card(self) -> str:
        return self.readings[0].stream_id[:8]

    @property
    def why(self) -> str:
        return _WHY[self.readings[0].reason]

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
    def named(self) -> str:
        """Whom the device took its patient to be."""
        first = self.readings[0]
        if found := [each for each in self.history if each.id == first.claimed_id]:
            return found[0].patient_name
        return "an unknown patient" if first.reason == "lost assignment" else "an erased patient"

    @property
    def patients(self) -> list[tuple[str, str]]:
        """The id and name of each who has had the device, the latest first."""
        return list({each.patient_id: each.patient_name for each in self.history[::-1]}.items())

    def warnings(self, held: HeldReading) -> list[str]:
        return warnings_of(held.bare, held.reason, held.latest_s, self.history)


def groups_of(db: sa.Connection, most: int | None = None) -> list[Group]:
    """Those with a reading of concern come first."""
    alike = defaultdict(list)
    for each in held_readings.waiting(db, most=most):
        alike[each.device_id, each.claimed_id, each.stream_id, each.reason].append(each)
    return [
        Group(
            sorted(held, key=lambda x: x.number), assignments.find_assignments(db, device_id=key[0])
        )
        for key, held in alike.items()
    ]


def warnings_of(
    reading: BareReading, reason: Reason, taken_s: float, history: Sequence[assignments.Assignment]
) -> list[str]:
    """By the limits of each patient who may have measured it."""
    named = next((each for each in history if each.id == reading.assignment_id), None)
    candidates = {
        each.patient_id: (each.patient_name, limits_at(taken_s, each.born, each.own_limits))
        for each in history
        if named is None or reason == "left in inbox" or each.started_s >= named.started_s
    }
    if named is None:
        candidates[""] = "an adult", limits_for_age(None)
    names: defaultdict[str, list[str]] = defaultdict(list)
    for name, limits in candidates.values():
        for concern in concerns_in(reading.as_observation(taken_s, limits)):
            names[describe_concern(concern)] += [name] if concern.is_over_limit else []
    return [f"{words}, for {' or '.join(who)}" if who else words for words, who in names.items()]


def describe_taken(held: HeldReading) -> str:
    if held.earliest_s:
        return times.describe_interval(held.taken)
    return f"undated: by {times.clock(held.latest_s)}"


def describe_tenure(assignment: assignments.Assignment) -> str:
    if assignment.ended_s is None:
        return f"since {times.clock(assignment.started_s)}"
    return f"from {times.clock(assignment.started_s)} to {times.clock(assignment.ended_s)}"


def notice(db: sa.Connection) -> str | None:
    """None if no reading is held."""
    count, of_concern = held_readings.count_waiting(db)
    if not count:
        return None
    words = f"{count} reading(s) are held in nobody's record, and raise no alert."
    if of_concern:
        words += f" {of_concern} of them are over a limit or abnormal."
    return words
