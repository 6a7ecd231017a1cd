"""What a person needs in order to decide on held readings: whose they may be, and how urgent."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import sqlalchemy as sa

from lungwatch.presentation import wording
from lungwatch.protocol.care_plan import CarePlan
from lungwatch.protocol.messages import BareReading, Entry
from lungwatch.triage.concerns import Concern, concerns_in
from lungwatch.triage.entries import concerns_in_entry
from lungwatch.triage.limits import age_group_of, limits_for_age
from lungwatch.triage.patient_limits import age_years, limits_at
from lungwatch_host.clinic.alerts.concern_wording import describe_concern
from lungwatch_host.db import assignments, care_plans, held_readings
from lungwatch_host.db.assignments import Assignment
from lungwatch_host.db.held_readings import HeldReading, HoldReason
from lungwatch_host.presentation import entry_wording, times

_EXPLANATIONS: dict[HoldReason, str] = {
    "after handover": "They were taken after the device was taken back from the patient they name.",
    "undated": "They have no date, and may be from after the device passed on.",
    "left in inbox": "Their files lay in the device's inbox while it changed patients.",
    "two cards": "Two cards have been running as this device, perhaps in two homes.",
    "lost assignment": "They are of an assignment that was made after the restored backup.",
}


@dataclass(frozen=True)
class DeviceHistory:
    assignments: Sequence[Assignment]  # with the current one last
    plans: Mapping[str, CarePlan]  # by the patient's id

    @classmethod
    def load(cls, db: sa.Connection, device_id: str) -> "DeviceHistory":
        found = assignments.find_assignments(db, device_id=device_id)
        return cls(found, {x.patient_id: care_plans.plan_of(db, x.patient_id) for x in found})


@dataclass(frozen=True)
class HeldGroup:
    """The held readings of one card that name one assignment, and are held for one reason."""

    readings: Sequence[HeldReading]  # by arrival
    device: DeviceHistory

    @property
    def history(self) -> Sequence[Assignment]:
        return self.device.assignments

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
        return warnings_of(held.content, held.reason, held.latest_s, self.device)


def held_groups(db: sa.Connection, limit: int | None = None) -> list[HeldGroup]:
    """The groups with a reading of concern come first. `limit` counts readings."""
    alike = defaultdict(list)
    for each in held_readings.find_waiting(db, limit=limit):
        alike[each.device_id, each.claimed_id, each.stream_id, each.reason].append(each)
    groups = []
    for held in alike.values():
        history = DeviceHistory.load(db, held[0].device_id)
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
    sent: BareReading | Entry, reason: HoldReason, taken_s: float, device: DeviceHistory
) -> list[str]:
    """Its concerns in words, by the limits of each patient who may have measured it."""
    possible = possible_assignments(device.assignments, sent.assignment_id, reason)
    candidates: list[Assignment | None] = [*{each.patient_id: each for each in possible}.values()]
    if all(each.id != sent.assignment_id for each in device.assignments):
        candidates.append(None)
    names_by_warning: dict[str, list[str]] = {}
    for each in candidates:
        for concern in _concerns_for(each, sent, taken_s, device):
            names = names_by_warning.setdefault(describe_concern(concern), [])
            if concern.is_over_limit or concern.kind in ("saturation", "puffs", "peak-flow"):
                names.append(each.patient_name if each else "an adult")
    return [
        f"{warning}, for {' or '.join(names)}" if names else warning
        for warning, names in names_by_warning.items()
    ]


def describe_content(held: HeldReading) -> str:
    content = held.content
    if isinstance(content, Entry):
        title = entry_wording.title_of(content.content)
        return f"{title}: {entry_wording.describe_entry(content.content)}"
    return wording.describe_finding(content.report)


def describe_rate(held: HeldReading) -> str:
    content = held.content
    if isinstance(content, Entry):
        return ""
    if content.paced_per_min:
        return "paced, so not measured"
    return wording.describe_figure(content.report, "rate_per_min")


def is_simulated(held: HeldReading) -> bool:
    content = held.content
    return content.simulated if isinstance(content, Entry) else content.report.simulated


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


def _concerns_for(
    assignment: Assignment | None, sent: BareReading | Entry, taken_s: float, device: DeviceHistory
) -> list[Concern]:
    """If it is that assignment's. None stands for an unknown adult."""
    if isinstance(sent, BareReading):
        limits = limits_for_age(None)
        if assignment:
            limits = limits_at(taken_s, assignment.born, assignment.own_limits)
        return concerns_in(sent.as_observation(taken_s, limits))
    plan = device.plans[assignment.patient_id] if assignment else CarePlan()
    if assignment and assignment.id != sent.assignment_id:
        content = replace(sent.content, best_peak_flow_l_min=plan.limits.best_peak_flow_l_min)
        sent = replace(sent, content=content)
    age_group = age_group_of(age_years(assignment.born if assignment else None, taken_s))
    return concerns_in_entry(sent.as_observation(taken_s, plan.limits, age_group))
