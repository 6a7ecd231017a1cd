"""A summary of one patient: their states, the reason for each, and their latest reading."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain

import sqlalchemy as sa

from lungwatch.baseline.placement import Placement
from lungwatch.presentation import wording
from lungwatch.triage.concerns import ENTRY_KINDS, Concern
from lungwatch_host.clinic.alerts.alert_state import AlertState, worst_of
from lungwatch_host.clinic.alerts.concern_wording import describe_with_age, summarise_reason
from lungwatch_host.clinic.alerts.triage import alert_states
from lungwatch_host.clinic.baseline_review import DUE_REASONS
from lungwatch_host.db import alerts, assignments, baseline_flags, patients, readings
from lungwatch_host.db.missing_readings import MissingCounts, count_missing
from lungwatch_host.fleet.versions import is_behind_in_care
from lungwatch_host.presentation import times
from lungwatch_host.web.states import ALERT_STATES

_RECENT_READINGS = 20


@dataclass(frozen=True)
class PatientSummary:
    patient: patients.Patient
    states: Sequence[str]  # the most pressing first
    assignment: assignments.Assignment | None  # the current one
    pending_alerts: Sequence[alerts.Alert]  # those that need someone, the open one first
    alert_state: AlertState
    recent_readings: Sequence[readings.StoredReading]  # the newest first
    missing: MissingCounts
    baseline_flags: Sequence[str]
    now_s: float

    @property
    def first_alert(self) -> alerts.Alert | None:
        return self.pending_alerts[0] if self.pending_alerts else None

    @property
    def shown_reading(self) -> readings.StoredReading | None:
        """The latest reading, unless a calm site or a failed retake would then hide a worse one."""
        uncleared = [x for x in self.alert_state.triage.uncleared if x.kind not in ENTRY_KINDS]
        if uncleared:
            reading_id = worst_of(uncleared).reading_id
            for stored in self.recent_readings:
                if stored.bare.id == reading_id:
                    return stored
        candidates = self._abnormal_readings or self._failed_readings or self.recent_readings
        return candidates[0] if candidates else None

    def alert_behind(self, state: str) -> alerts.Alert | None:
        if state not in ALERT_STATES:
            return None
        for alert in self.pending_alerts:
            has_ended = alert.ended_s is not None
            if has_ended == (state == "unseen"):
                return alert
        return None

    def reasons(self, state: str) -> Sequence[str]:
        """Why the patient is in that state, in words."""
        if alert := self.alert_behind(state):
            ongoing = [reason for reason in alert.reasons if reason.ended_s is None]
            return [summarise_reason(reason, self.now_s) for reason in ongoing or alert.reasons]
        outside_alert = self.alert_state.outside_alert
        match state:
            case "over-limit":
                return [self._why_no_alert(each) for each in outside_alert if each.is_over_limit]
            case "reported":
                return [self._why_no_alert(x) for x in outside_alert if x.kind in ENTRY_KINDS]
            case "changed":
                return [self._why_no_alert(each) for each in outside_alert if each.kind == "change"]
            case "no-rate":
                return self._describe_uncleared("no-rate")
            case "not-taken-in":
                return self._why_missing()
            case "heard" if self._abnormal_readings:
                return [wording.describe_finding(self._abnormal_readings[0].report)]
            case "heard":
                return self._describe_uncleared("wheeze", "crackles")
            case "poor":
                return [self._why_poor()]
            case "offline" if self.assignment:
                return [self._why_offline(self.assignment)]
            case "not-measuring":
                return [self._why_not_measuring()]
            case "no-device":
                return ["nothing is being measured"]
            case "baseline-proposed":
                return ["there are enough calm days; accept it on the patient's page"]
            case "baseline-due":
                return [words for flag, words in DUE_REASONS.items() if flag in self.baseline_flags]
            case "forming":
                return [self._why_forming()]
            case "paused":
                return [f"until {times.day(self.patient.paused_until_s or 0)}"]
            case "discharged":
                return [f"on {times.day(self.patient.discharged_s or 0)}"]
        return []

    @property
    def is_behind_in_care(self) -> bool:
        """The device has yet to confirm a change of consent, age or limits."""
        return self.assignment is not None and is_behind_in_care(self.assignment, self.now_s)

    @property
    def device_warnings(self) -> list[str]:
        if self.assignment is None or self.assignment.status is None or self.assignment.obstacle:
            return []
        status = self.assignment.status
        warnings = []
        if not self.assignment.is_on_device:
            warnings.append("it has not confirmed this patient: do not hand it over")
        if status.health:
            warnings.extend(status.health.faults)
            if status.health.under_voltage:
                warnings.append("its power supply is too weak")
        if count := status.unconfirmed_readings:
            warnings.append(f"{count} readings or entries had yet to arrive when it last reported")
        for update in status.held:
            if update.refusal:
                warnings.append(f"it refused an update ({update.kind}): {update.refusal}")
        return warnings

    @cached_property
    def _abnormal_readings(self) -> list[readings.StoredReading]:
        """Those with wheeze or crackles, at the sites that are still abnormal."""
        sites = self.alert_state.abnormal_sites
        return [
            stored
            for stored in self.recent_readings
            if stored.summary.report.finding not in (None, "normal") and stored.bare.site in sites
        ]

    @cached_property
    def _failed_readings(self) -> list[readings.StoredReading]:
        """Those that could not be judged, at the sites that are still failing."""
        sites = self.alert_state.failures_by_site
        return [
            stored
            for stored in self.recent_readings
            if stored.summary.report.finding is None and stored.bare.site in sites
        ]

    def _describe_uncleared(self, *kinds: str) -> list[str]:
        uncleared = self.alert_state.triage.uncleared
        return [describe_with_age(each, self.now_s) for each in uncleared if each.kind in kinds]

    def _why_no_alert(self, concern: Concern) -> str:
        is_closed = self.alert_state.find_notified(concern.key) is not None
        cause = "its alert is closed" if is_closed else "not yet confirmed"
        return f"{describe_with_age(concern, self.now_s)}; {cause}"

    def _why_poor(self) -> str:
        if not self._failed_readings:
            return "a recent attempt could not be judged"
        last = self._failed_readings[0]
        count = self.alert_state.failures_by_site[last.bare.site]
        attempts = "the last attempt" if count < 2 else f"the last {count} attempts"
        return f"{attempts} could not be judged ({', '.join(last.report.quality.reasons)})"

    def _why_not_measuring(self) -> str:
        if not self.recent_readings:
            return "no readings yet"
        taken = self.recent_readings[0].taken
        if not taken.is_dated:
            return "the last reading is undated, and may be old"
        return f"last reading {self._age(taken.latest_s)}"

    def _why_missing(self) -> list[str]:
        causes = []
        if self.missing.dead_letters:
            causes.append(f"{self.missing.dead_letters} of its readings could not be taken in")
        if self.missing.held:
            causes.append(f"{self.missing.held} held reading(s) may be theirs")
        return causes

    def _why_offline(self, assignment: assignments.Assignment) -> str:
        if assignment.obstacle:
            return assignment.obstacle
        if assignment.last_heard_s is None:
            return f"{assignment.device_id} was never heard from"
        cause = f" ({assignment.offline})" if assignment.offline else ""
        return f"{assignment.device_id} was last heard {self._age(assignment.last_heard_s)}{cause}"

    def _why_forming(self) -> str:
        if not (self.assignment and self.assignment.wanted_version):
            return "no baseline yet, so change cannot be scored"
        if self.assignment.is_behind and self.assignment.obstacle:
            return f"the baseline cannot be sent while {self.assignment.obstacle}"
        if self.assignment.is_behind:
            return "the baseline is not yet on the device"
        if self.shown_reading and self.shown_reading.bare.baseline_version is None:
            return "the last reading had no baseline for its site and sensor"
        return "the baseline is provisional: it is of under three days"

    def _age(self, time_s: float) -> str:
        return times.describe_age(time_s, self.now_s)


def summarise_patients(
    db: sa.Connection, states: Mapping[str, Sequence[str]], now_s: float
) -> list[PatientSummary]:
    """`states` go by the patient's id. The summaries come in the same order."""
    ids = list(states)
    patients_by_id = {patient.id: patient for patient in patients.find_patients(db, ids)}
    current_assignments = assignments.current_by_patient(db, ids)
    pending = defaultdict(list)
    for alert in alerts.pending_alerts(db, ids, now_s):
        pending[alert.patient_id].append(alert)
    alert_states_by_id = alert_states(db, ids)
    recent_numbers = readings.newest_numbers(db, ids, _RECENT_READINGS)
    all_numbers = list(chain.from_iterable(recent_numbers.values()))
    readings_by_number = {
        stored.number: stored for stored in readings.with_numbers(db, all_numbers)
    }
    missing = count_missing(db, ids)
    flags = baseline_flags.flags_of(db, ids)
    return [
        PatientSummary(
            patient=patients_by_id[id_],
            states=states[id_],
            assignment=current_assignments.get(id_),
            pending_alerts=sorted(pending[id_], key=lambda alert: alert.ended_s is not None),
            alert_state=alert_states_by_id[id_],
            recent_readings=[readings_by_number[number] for number in recent_numbers[id_]],
            missing=missing[id_],
            baseline_flags=flags[id_],
            now_s=now_s,
        )
        for id_ in ids
    ]


def by_ordinal(
    newest_first: Sequence[readings.StoredReading], highest: int
) -> dict[int, readings.StoredReading]:
    """A reading's ordinal is the "No." that pages show: the patient's first reading is 1."""
    return dict(zip(range(highest, 0, -1), newest_first, strict=False))


def choose_placement(placements: Sequence[Placement], name: str) -> tuple[Placement, list[str]]:
    """Returns the placement of that name, or else the first, and the names to choose from."""
    by_name = {str(placement): placement for placement in placements}
    default = placements[0] if placements else Placement()
    return by_name.get(name, default), list(by_name)
