"""A baseline from a device's readings, so that no audio need leave the home."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import sqlalchemy as sa

from lungwatch.baseline.enrolment import Candidate, baseline_of
from lungwatch.baseline.placement import UNNAMED, Placement
from lungwatch.baseline.states import named_states, state_prototype
from lungwatch.baseline.stored import BaselineContent, LeftOut
from lungwatch.errors import InputError
from lungwatch.triage.calm_days import SPAN_S, calm_readings
from lungwatch.triage.concerns import ENTRY_KINDS, Observation, concerns_in
from lungwatch.triage.rule import DAY_S
from lungwatch_host.clinic.alerts.alert_actions import FLARE
from lungwatch_host.db import assignments, patients
from lungwatch_host.db.alerts import Alert, newest_alerts
from lungwatch_host.db.readings import StoredReading, numbers_between, with_ordinals
from lungwatch_host.timestamps import CLOCKS_MAY_DIFFER_S

# The name of each state other than well, such as "obstructed", and the numbers of its readings.
_States = Sequence[tuple[str, Sequence[int]]]
_Item = TypeVar("_Item")
_USUAL_COUNT = 28
_MOST_READ = 500
# An entry speaks of the day before it too. After an urgent one comes a recovery, as for a reading.
_BEFORE_ENTRY_S = DAY_S
_AFTER_ENTRY_S = {"review": DAY_S, "urgent": 3 * DAY_S}


@dataclass(frozen=True)
class PatientRecord:
    """What decides whether a reading can stand for a patient, well or ill."""

    patient: patients.Patient
    assignment: assignments.Assignment | None  # the current one
    assignment_ids: set[str]  # of each time that they have had its device
    alerts: Sequence[Alert]  # the newest first

    @classmethod
    def load(cls, db: sa.Connection, patient_id: str) -> "PatientRecord":
        patient = patients.patient_of(db, patient_id)
        assignment = assignments.current_by_patient(db, [patient.id]).get(patient.id)
        ids = assignments.ids_with_same_device(db, assignment) if assignment else set()
        return cls(patient, assignment, ids, newest_alerts(db, patient.id))

    @property
    def is_unwell(self) -> bool:
        ongoing = (alert for alert in self.alerts if alert.ended_s is None)
        return any(suggests_illness(alert, alert.began_s) for alert in ongoing)

    def is_from_device(self, stored: StoredReading) -> bool:
        return stored.bare.assignment_id in self.assignment_ids

    def is_during_illness(self, stored: StoredReading) -> bool:
        return any(suggests_illness(alert, stored.taken.latest_s) for alert in self.alerts)

    def check_is_from_device(self, chosen: Iterable[StoredReading]) -> None:
        if not all(map(self.is_from_device, chosen)):
            raise InputError("some of those are from another device, whose sound may differ")

    def observation(self, stored: StoredReading) -> Observation:
        time_s = stored.taken.latest_s
        return stored.as_observation(time_s, self.patient.limits_at(time_s))

    def seems_usual(self, stored: StoredReading) -> bool:
        """A baseline that took in changed readings would absorb a slow decline.

        A sound that no baseline has yet explained may be usual, if a clinician says so.
        """
        is_disputed = stored.correction not in (None, stored.bare.report.finding)
        if is_disputed or not stored.reading.profile or self.is_during_illness(stored):
            return False
        concerns = concerns_in(self.observation(stored))
        return self.is_from_device(stored) and all(each.kind != "change" for each in concerns)

    def are_calm_days(self, chosen: Sequence[StoredReading]) -> bool:
        """Whether every one of these is calm, and they are enough for a baseline."""
        if not chosen or not all(self.seems_usual(each) and each.taken.day for each in chosen):
            return False
        return len(calm_readings([self.observation(each) for each in chosen])) == len(chosen)


@dataclass(frozen=True)
class Suggestion:
    numbers: list[int]
    is_calm: bool  # if not, they are only the likeliest, for a clinician to choose among


def suggest_readings(
    record: PatientRecord, recent: Mapping[int, StoredReading], placement: Placement
) -> Suggestion:
    """The readings for a baseline at one site. `recent` are of every site."""
    at_site = {
        number: each
        for number, each in sorted(recent.items())
        if each.bare.placement == placement and record.is_from_device(each)
    }
    if not at_site:
        return Suggestion([], is_calm=False)
    model_version = at_site[max(at_site)].bare.report.model_version
    alike = {n: x for n, x in at_site.items() if x.bare.report.model_version == model_version}
    usual = _distinct({number: each for number, each in alike.items() if record.seems_usual(each)})

    # The rule sees the ill readings too, since it must know what lies around the calm ones.
    calm_ids = calm_readings(
        [record.observation(each) for each in alike.values()],
        [record.observation(each) for number, each in recent.items() if number not in alike],
    )
    calm = [number for number, x in usual.items() if x.bare.id in calm_ids and x.taken.day]
    calm = spread_evenly(calm, _USUAL_COUNT)
    if not record.is_unwell and record.are_calm_days([usual[number] for number in calm]):
        return Suggestion(calm, is_calm=True)
    return Suggestion(latest_alike(usual, placement, ()) if usual else [], is_calm=False)


def readings_between(
    db: sa.Connection, patient_id: str, from_s: float, to_s: float
) -> dict[int, StoredReading]:
    """By their numbers on the patient's page. Of very many, an even sample with the last."""
    numbers = numbers_between(db, patient_id, from_s, to_s)
    return with_ordinals(db, patient_id, spread_evenly(numbers, _MOST_READ))


def recent_readings(db: sa.Connection, patient_id: str, now_s: float) -> dict[int, StoredReading]:
    """Those that are new enough to say what is usual now."""
    return readings_between(db, patient_id, now_s - SPAN_S, now_s + CLOCKS_MAY_DIFFER_S)


def spread_evenly(items: Sequence[_Item], most: int) -> list[_Item]:
    """With the last. In continuous measuring, the last ones alone would span only minutes."""
    count = min(len(items), most)
    return [items[index * len(items) // count - 1] for index in range(1, count + 1)]


def latest_alike(
    readings: Mapping[int, StoredReading], wanted: Placement, states: _States
) -> list[int]:
    """The last two weeks with the site, sensor and model of the last reading that fits `wanted`."""
    in_states = set(_numbers_in(states))
    fitting = {
        number: each
        for number, each in sorted(readings.items())
        if number not in in_states
        and wanted.site in (None, each.reading.placement.site)
        and wanted.sensor in (None, each.reading.placement.sensor)
    }
    if not fitting:
        where = "" if wanted == UNNAMED else f" of {wanted}"
        raise InputError(f"there is no reading{where}")
    last = fitting[max(fitting)]
    alike = [
        number
        for number, each in fitting.items()
        if _origin(each) == _origin(last) and last.taken.latest_s - each.taken.latest_s <= SPAN_S
    ]
    return spread_evenly(alike, _USUAL_COUNT)


def baseline_from_readings(
    readings: Mapping[int, StoredReading],
    well: Sequence[int],
    states: _States = (),
) -> BaselineContent:
    """The numbers are those of the readings on the patient's page."""
    first = readings[well[0]]
    for number in (*well, *_numbers_in(states)):
        if _origin(readings[number]) != _origin(first):
            raise InputError(f"readings {well[0]} and {number} differ in site, sensor or model")

    def candidates(numbers: Sequence[int]) -> list[Candidate]:
        chosen = ((number, readings[number]) for number in numbers)
        return [
            Candidate(number, each.reading.profile, each.taken.day)
            for number, each in chosen
            if each.reading.profile
        ]

    usable = candidates(well)
    if not usable:
        raise InputError(f"none of these {len(well)} readings is usable for a baseline")
    report = first.reading.report
    content = replace(
        baseline_of(usable, report.model_version, first.reading.placement),
        front_end_version=report.front_end_version,
    )
    content.check_front_end()
    unusable = [
        LeftOut(number, _why_unusable(readings[number]))
        for number in well
        if not readings[number].reading.profile
    ]
    others = [(name, [each.profile for each in candidates(numbers)]) for name, numbers in states]
    return replace(
        content,
        left_out=tuple(sorted((*content.left_out, *unusable), key=lambda each: each.number)),
        states=tuple(
            state_prototype(*each) for each in named_states(content.recordings, others)[1:]
        ),
    )


def suggests_illness(alert: Alert, time_s: float) -> bool:
    """Whether the alert says that the patient was unwell then.

    One that is only for sounds with no baseline does not, since they may be what is usual.
    """
    for reason in alert.reasons:
        peak, latest = reason.peak, reason.latest
        from_s = min(alert.began_s, peak.time_s) - _BEFORE_ENTRY_S
        until_s = max(each.time_s + _AFTER_ENTRY_S[each.level] for each in (peak, latest))
        if peak.kind in ENTRY_KINDS and from_s <= time_s < until_s:
            return True
    is_during = alert.began_s <= time_s and (alert.ended_s is None or time_s < alert.ended_s)
    peaks = (each.peak for each in alert.reasons)
    is_marked = any(each.level == "urgent" or each.kind == "change" for each in peaks)
    return is_during and (is_marked or alert.outcome == FLARE)


def _distinct(oldest_first: Mapping[int, StoredReading]) -> dict[int, StoredReading]:
    """A recording that was played twice counts once, as its later reading."""
    numbers = {each.reading.profile: number for number, each in oldest_first.items()}
    return {number: oldest_first[number] for number in sorted(numbers.values())}


def _numbers_in(states: _States) -> list[int]:
    return [number for _, numbers in states for number in numbers]


def _origin(stored: StoredReading) -> tuple[Placement, str]:
    return stored.reading.placement, stored.reading.report.model_version


def _why_unusable(stored: StoredReading) -> str:
    reasons = stored.reading.report.quality.reasons
    return f"not usable: {', '.join(reasons)}" if reasons else "the device sent no spectra"
