"""One patient at a glance: their states, the reason for each, and their latest reading."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import sqlalchemy as sa

from lungwatch.triage.concerns import Concern
from lungwatch_host.clinic.alert_state import AlertState, worst_of
from lungwatch_host.clinic.concern_wording import describe_with_age, summarise_reason
from lungwatch_host.clinic.triage import triages_of
from lungwatch_host.db import alerts, assignments, patients, readings
from lungwatch_host.db.missing_readings import Missing, count_missing
from lungwatch_host.fleet.versions import is_behind_in_care
from lungwatch_host.presentation import times, wording
from lungwatch_host.web.states import OF_ALERTS

_RECENT = 20


@dataclass(frozen=True)
class PatientSummary:
    patient: patients.Patient
    states: Sequence[str]
    assignment: assignments.Assignment | None  # the current one
    pending: Sequence[alerts.Alert]  # that need someone, the open one first
    alert_state: AlertState
    recent: Sequence[readings.StoredReading]  # the newest first
    missing: Missing
    now_s: float

    @property
    def alert(self) -> alerts.Alert | None:
        return next(iter(self.pending), None)

    @property
    def latest(self) -> readings.StoredReading | None:
        """The most telling of the last round: neither a calm site nor a failed retake hides it."""
        if uncleared := self.alert_state.triage.uncleared:
            reading_id = worst_of(uncleared).reading_id
            if found := [each for each in self.recent if each.bare.id == reading_id]:
                return found[0]
        return next(iter([*self._heard, *self._failed, *self.recent]), None)

    def alert_in(self, state: str) -> alerts.Alert | None:
        if state not in OF_ALERTS:
            return None
        is_open = state != "unseen"
        return next((each for each in self.pending if (each.ended_s is None) == is_open), None)

    def reasons(self, state: str) -> Sequence[str]:
        latest, outside = self.latest, self.alert_state.outside_alert
        if alert := self.alert_in(state):
            going_on = [each for each in alert.reasons if each.ended_s is None]
            return [summarise_reason(each, self.now_s) for each in going_on or alert.reasons]
        match state:
            case "over-limit":
                return [self._standing(each) for each in outside if each.is_over_limit]
            case "changed":
                return [self._standing(each) for each in outside if each.kind == "change"]
            case "no-rate":
                return [describe_with_age(each, self.now_s) for each in self._uncleared("no-rate")]
            case "not-taken-in":
                return self._why_missing()
            case "not-measuring" if latest and not self.recent[0].taken.is_exact:
                return ["the last reading is undated, and may be old"]
            case "heard" if self._heard:
                return [wording.describe_finding(self._heard[0].report)]
            case "heard":
                return [
                    describe_with_age(each, self.now_s)
                    for each in self._uncleared("wheeze", "crackles")
                ]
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
    def is_behind_in_care(self) -> bool:
        return self.assignment is not None and is_behind_in_care(self.assignment, self.now_s)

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

    @cached_property
    def _heard(self) -> list[readings.StoredReading]:
        sites = self.alert_state.abnormal_sites
        heard = (x for x in self.recent if x.gist.report.finding not in (None, "normal"))
        return [each for each in heard if each.bare.site in sites]

    @cached_property
    def _failed(self) -> list[readings.StoredReading]:
        sites = self.alert_state.failures_by_site
        failed = (each for each in self.recent if each.gist.report.finding is None)
        return [each for each in failed if each.bare.site in sites]

    def _uncleared(self, *kinds: str) -> list[Concern]:
        return [each for each in self.alert_state.triage.uncleared if each.kind in kinds]

    def _standing(self, concern: Concern) -> str:
        is_closed = self.alert_state.told_of(concern.key) is not None
        standing = "its alert is closed" if is_closed else "not yet confirmed"
        return f"{describe_with_age(concern, self.now_s)}; {standing}"

    def _why_poor(self) -> str:
        if not self._failed:
            return "a recent attempt could not be judged"
        last = self._failed[0]
        count = self.alert_state.failures_by_site[last.bare.site]
        attempts = "the last attempt" if count < 2 else f"the last {count} attempts"
        return f"{attempts} could not be judged ({', '.join(last.report.quality.reasons)})"

    def _why_missing(self) -> list[str]:
        found = []
        if self.missing.set_aside:
            found.append(f"{self.missing.set_aside} of its readings could not be taken in")
        if self.missing.held:
            found.append(f"{self.missing.held} held reading(s) may be theirs")
        return found

    def _why_offline(self, assignment: assignments.Assignment) -> str:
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


def glances(
    db: sa.Connection, states: Mapping[str, Sequence[str]], now_s: float
) -> list[PatientSummary]:
    """Of the patients that `states` names, in its order."""
    ids = list(states)
    found = {each.id: each for each in patients.find_patients(db, ids)}
    current = assignments.current_by_patient(db, ids)
    pending = defaultdict(list)
    for alert in alerts.pending_alerts(db, ids, now_s):
        pending[alert.patient_id].append(alert)
    triages = {each.id: each for each in triages_of(db, ids)}
    numbers = readings.newest_numbers(db, ids, _RECENT)
    stored = {
        x.number: x for x in readings.numbered(db, [n for each in numbers.values() for n in each])
    }
    missing = count_missing(db, ids)
    return [
        PatientSummary(
            found[id_],
            states[id_],
            current.get(id_),
            sorted(pending[id_], key=lambda each: each.ended_s is not None),
            triages[id_].state,
            [stored[each] for each in numbers[id_]],
            missing[id_],
            now_s,
        )
        for id_ in ids
    ]
