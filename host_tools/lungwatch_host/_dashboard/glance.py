"""One patient at a glance: their states, the reason for each, and their latest reading."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import takewhile

import sqlalchemy as sa

from lungwatch_host import _wording
from lungwatch_host._alerts.rule import how_telling, still_tells
from lungwatch_host._dashboard import times
from lungwatch_host._store import alerts, fleet, patients, readings, set_aside, tables
from lungwatch_host._store.bulk import among

_RECENT = 20


@dataclass(frozen=True)
class Glance:
    patient: patients.Patient
    states: Sequence[str]
    assignment: fleet.Assignment | None  # the current one
    alert: alerts.Alert | None  # the newest that needs someone
    recent: Sequence[readings.StoredReading]  # the newest first
    set_aside: int
    now_s: float

    @property
    def latest(self) -> readings.StoredReading | None:
        return min(self._last_round, key=lambda each: how_telling(each.gist.word), default=None)

    def reasons(self, state: str) -> Sequence[str]:
        latest, alert = self.latest, self.alert
        match state:
            case "alert" | "acknowledged" | "unseen" | "snoozed" if alert:
                return alert.reasons
            case "changed" if latest and (change := latest.bare.report.change) and change.changed:
                return ["; ".join(change.reasons) or _wording.describe_change(change)]
            case "changed":
                return ["at a site that has not been measured since"]
            case "not-taken-in":
                return [f"{self.set_aside} of its readings could not be taken in"]
            case "not-measuring" if latest and not self.recent[0].taken.is_exact:
                return ["the last reading is undated, and may be old"]
            case "heard" if latest:
                return [_wording.describe_finding(latest.bare.report)]
            case "poor":
                return [self._why_poor()]
            case "offline" if self.assignment:
                return [self._why_offline(self.assignment)]
            case "not-measuring":
                return [
                    f"last reading {self._age(self.recent[0].taken.latest_s)}"
                    if latest
                    else "no readings yet"
                ]
            case "no-device":
                return ["nothing is being measured"]
            case "forming":
                return [self._why_forming()]
            case "paused":
                return [f"until {times.day(self.patient.paused_until_s or 0)}"]
            case "discharged":
                return [f"on {times.day(self.patient.discharged_s or 0)}"]
        return []

    @property
    def device_warnings(self) -> list[str]:
        assignment = self.assignment
        found: list[str] = []
        if not (assignment and (status := assignment.status)):
            return found
        if not assignment.is_on_device:
            found.append("it has not confirmed this patient: do not hand it over")
        if status.health:
            found += status.health.faults
            found += ["its power supply is too weak"] * bool(status.health.under_voltage)
        if count := status.unconfirmed_readings:
            found.append(f"{count} of its readings had yet to arrive when it last reported")
        refusals = {each.kind: each.refusal for each in status.held} | {"baseline": status.refusal}
        return found + [f"it refused an update ({k}): {why}" for k, why in refusals.items() if why]

    @property
    def _last_round(self) -> list[readings.StoredReading]:
        """The latest at each site. A calm site must not hide another."""
        latest: dict[str | None, readings.StoredReading] = {}
        for each in self.recent:
            latest.setdefault(each.gist.placement.site, each)
        newest_s = max((each.taken.latest_s for each in latest.values()), default=0)
        return [
            each
            for each in latest.values()
            if still_tells(each.gist.word, newest_s - each.taken.latest_s)
        ]

    def _why_poor(self) -> str:
        last = next((x for x in self._last_round if not x.bare.report.quality.usable), None)
        if last is None:
            return "a recent attempt could not be judged"
        alike = (x.bare.report for x in self.recent if x.bare.placement == last.bare.placement)
        count = len(list(takewhile(lambda report: not report.quality.usable, alike)))
        attempts = "the last attempt" if count < 2 else f"the last {count} attempts"
        return f"{attempts} could not be judged ({', '.join(last.bare.report.quality.reasons)})"

    def _why_offline(self, assignment: fleet.Assignment) -> str:
        if assignment.last_heard_s is None:
            return f"{assignment.device_id} was never heard from"
        cause = f" ({assignment.offline})" if assignment.offline else ""
        return f"{assignment.device_id} was last heard {self._age(assignment.last_heard_s)}{cause}"

    def _why_forming(self) -> str:
        if not (self.assignment and self.assignment.wanted_version):
            return "no baseline yet, so change cannot be scored"
        if self.assignment.is_behind:
            return "the baseline is not yet on the device"
        if self.latest and self.latest.bare.baseline_version is None:
            return "the last reading had no baseline for its site and sensor"
        return "the baseline is provisional: it is of under three days"

    def _age(self, time_s: float) -> str:
        return times.describe_age(time_s, self.now_s)


def glances(db: sa.Connection, states: Mapping[str, Sequence[str]], now_s: float) -> list[Glance]:
    """Of the patients that `states` names, in its order."""
    ids = list(states)
    found = {each.id: each for each in patients.find_patients(db, ids)}
    are_theirs = (
        among(db, tables.assignments.c.patient_id, ids),
        tables.assignments.c.ended_s.is_(None),
    )
    current = {each.patient_id: each for each in fleet.find_assignments(db, *are_theirs)}
    pending = defaultdict(list)
    for alert in alerts.find_alerts(
        db, [among(db, tables.alerts.c.patient_id, ids), alerts.NEEDS_SOMEONE]
    ):
        pending[alert.patient_id].append(alert)
    numbers = readings.newest_numbers(db, ids, _RECENT)
    stored = {
        x.number: x for x in readings.numbered(db, [n for each in numbers.values() for n in each])
    }
    lost = set_aside.count_readings_of(db, [each.device_id for each in current.values()])
    return [
        Glance(
            found[id_],
            states[id_],
            current.get(id_),
            next(iter(pending[id_]), None),
            [stored[each] for each in numbers[id_]],
            lost[current[id_].device_id] if id_ in current else 0,
            now_s,
        )
        for id_ in ids
    ]
