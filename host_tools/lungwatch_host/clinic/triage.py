"""Running the rule for a patient: as readings arrive, as people act, and as time passes."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from math import inf

import sqlalchemy as sa

from lungwatch.errors import InputError
from lungwatch.files.documents import Format
from lungwatch.protocol.messages import BareReading
from lungwatch.triage.concerns import Concern, Observation
from lungwatch.triage.corrections import sounds_added
from lungwatch.triage.limits import Limits
from lungwatch.triage.patient_limits import OwnLimits, limits_at
from lungwatch.triage.rule import DAY_S, HOUR_S, READINGS_REPLAYED, Episode, advance
from lungwatch_host.clinic import alerts
from lungwatch_host.clinic.alert_state import (
    SILENT_AFTER_CONCERN_S,
    AlertState,
    Told,
    alerting_episodes,
    assess,
    flags_of,
    next_due_s,
    silence,
    told_now,
    without_retired_sites,
    worst_of,
)
from lungwatch_host.clinic.replay import Replay, replay
from lungwatch_host.db import alerts as stored_alerts
from lungwatch_host.db import assignments, readings, triage_rows
from lungwatch_host.db.triage_rows import TriageResult, TriageRow
from lungwatch_host.timestamps import CLOCKS_MAY_DIFFER_S, Interval, has_known_age

ALERT_STATE = Format("alert state", 1, AlertState)
# The rest of a backlog may be right behind, and clear what its first reading seems to leave open.
_BACKLOG_S = 120
_AT_ONCE = 50


@dataclass(slots=True)
class PatientTriage:
    """One patient within one transaction, which ends with `save`."""

    id: str
    born: date | None
    state: AlertState
    measured_s: float | None  # the earliest that the last reading can have been taken
    paused_until_s: float | None
    discharged_s: float | None
    own_limits: OwnLimits
    is_rebuilt: bool  # it has readings and no state, as after an upgrade
    due_s: float = 0
    late_ids: set[str] = field(default_factory=set)

    @classmethod
    def of(cls, row: TriageRow) -> "PatientTriage":
        return cls(
            id=row.patient_id,
            born=row.born,
            state=ALERT_STATE.decode(row.alert_state) if row.alert_state else AlertState(),
            measured_s=row.measured_s,
            paused_until_s=row.paused_until_s,
            discharged_s=row.discharged_s,
            own_limits=OwnLimits(row.slow_per_min, row.fast_per_min, row.wheeze_percent),
            is_rebuilt=row.alert_state is None and row.measured_s is not None,
        )

    def limits_at(self, time_s: float) -> Limits:
        return limits_at(time_s, self.born, self.own_limits)

    def observe(
        self, db: sa.Connection, reading: BareReading, taken: Interval, is_late: bool, now_s: float
    ) -> None:
        """A late reading, and any after it, waits for `catch_up`, once they are all stored."""
        time_s = taken.latest_s
        is_late = is_late or time_s < (self.state.last_reading_s or 0)
        if is_late or self.late_ids or self.is_rebuilt or self._has_new_limits(now_s):
            self.late_ids.add(reading.id)
            return
        limits = self.limits_at(now_s)
        triage = advance(self.state.triage, reading.as_observation(time_s, limits))
        self.state = AlertState(
            triage, self.state.told, limits, reading.id, time_s, self.state.retired_sites
        )
        self.measured_s = _measured_s(reading, taken)
        new = [each.latest for each in triage.episodes if each.latest.reading_id == reading.id]
        self._tell(db, self._alerting_on_arrival(now_s), new, time_s, now_s)

    def catch_up(self, db: sa.Connection, now_s: float) -> None:
        if self.late_ids:
            replayed = self._replay(db, self.late_ids, now_s)
            alerts.raise_missed(db, self.id, replayed.missed, now_s)
            time_s = self.state.last_reading_s or now_s
            self._tell(db, self._alerting_on_arrival(now_s), replayed.new, time_s, now_s)
        self.state = without_retired_sites(self.state)
        expected_since_s = max(self.measured_s or 0, self.paused_until_s or 0)
        due_s = min(next_due_s(self.state, expected_since_s), now_s + 2 * DAY_S)
        self.due_s = max(due_s, now_s + _BACKLOG_S)
        if self.state.told_of(("silence", None)):
            self.due_s = now_s + _BACKLOG_S

    def review(self, db: sa.Connection, now_s: float, corrected_id: str | None = None) -> None:
        """Brings in all that has happened apart from readings, the passing of time included."""
        revised_ids = [corrected_id] if corrected_id else []
        is_ahead = (self.state.last_reading_s or 0) > now_s + CLOCKS_MAY_DIFFER_S
        new: Sequence[Concern] = ()
        if revised_ids or is_ahead or self.is_rebuilt or self._has_new_limits(now_s):
            known = [each.latest for each in self.state.triage.episodes]
            replayed = self._replay(db, revised_ids, now_s)
            self._rebase(replayed, lambda told: told.seen.reading_id in revised_ids)
            new = [each for each in replayed.new if each not in known]
        episodes = alerting_episodes(self.state, now_s)
        since_s = self._expected_since_s(db, now_s)
        silent = None if since_s is None else silence(self.state, since_s, now_s)
        if silent:
            episodes.append(silent)
        self._tell(db, episodes, new, now_s, now_s, revised_ids)
        # So that a device that is given or taken back is noticed with no word of it.
        at_latest_s = now_s + (HOUR_S if silent else DAY_S)
        self.due_s = min(next_due_s(self.state, since_s), at_latest_s)

    def _has_new_limits(self, now_s: float) -> bool:
        """Today's limits judge all recent readings, as they do on the device."""
        return self.state.limits is not None and self.limits_at(now_s) != self.state.limits

    def _expected_since_s(self, db: sa.Connection, now_s: float) -> float | None:
        """None while nobody expects a reading."""
        started_s = assignments.current_since_s(db, self.id)
        if started_s is None or self.discharged_s:
            return None
        # A device that was given out under a wrong clock must not wait for that day.
        started_s = 0 if started_s > now_s + CLOCKS_MAY_DIFFER_S else started_s
        return max(self.measured_s or 0, started_s, self.paused_until_s or 0)

    def _alerting_on_arrival(self, now_s: float) -> list[Episode]:
        """An old reading does not end a silence. Nothing becomes overdue here."""
        episodes = alerting_episodes(self.state)
        told = self.state.told_of(("silence", None))
        if told and now_s - (self.measured_s or 0) >= SILENT_AFTER_CONCERN_S:
            episodes.append(Episode(told.seen.time_s, told.seen, told.seen))
        return episodes

    def _tell(
        self,
        db: sa.Connection,
        episodes: Sequence[Episode],
        new: Sequence[Concern],
        time_s: float,
        now_s: float,
        revised_ids: Collection[str] = (),
    ) -> None:
        if not (episodes or self.state.told or self.is_rebuilt):
            return
        assessment = assess(self.state, episodes, new)
        alerts.apply_assessment(db, self.id, assessment, time_s, now_s, revised_ids)
        self.state = replace(self.state, told=assessment.told)

    def _replay(self, db: sa.Connection, new_ids: Collection[str], now_s: float) -> Replay:
        """Runs the rule again over the latest readings, in the order in which they were taken."""
        has_new_limits, limits = self._has_new_limits(now_s), self.limits_at(now_s)
        stored = readings.newest_readings(db, self.id, READINGS_REPLAYED)
        left_out = set(new_ids) - {each.bare.id for each in stored}
        older = readings.with_ids(db, self.id, left_out).values()
        stored += sorted(older, key=lambda each: (each.taken.latest_s, each.number), reverse=True)
        observations, time_s = [], now_s + CLOCKS_MAY_DIFFER_S
        for each in stored:
            # None was taken after the next one, whatever a wrong clock made of it.
            time_s = min(time_s, each.taken.latest_s)
            observations.append(_observation(each, time_s, limits))
        replayed = replay(self.state, observations[::-1], new_ids)
        self.state = replayed.state
        if stored:
            # A reading dated in the future may be of any age, so it does not end a silence.
            dated = (x for x in stored if x.taken.latest_s <= now_s + CLOCKS_MAY_DIFFER_S)
            self.measured_s = next((_measured_s(x.bare, x.taken) for x in dated), 0)
        if self.is_rebuilt:
            return self._with_what_was_seen(db, replayed)
        if has_new_limits:
            # Severity is counted from the limit.
            self._rebase(replayed, lambda _: True)
        return replayed

    def _rebase(self, replayed: Replay, is_outdated: Callable[[Told], bool]) -> None:
        """What the clinic saw no longer holds, so the latest reading that it knew of stands in."""
        known = {each.key: each for each in replayed.concerns if each not in replayed.new}
        told = []
        for each in self.state.told:
            if not is_outdated(each):
                told.append(replace(each, worst_since=None))
            elif each.seen.key in known or each.seen.kind == "silence" or not self.late_ids:
                told.append(told_now(known.get(each.seen.key, each.seen), each.is_closed))
        self.state = replace(self.state, told=tuple(told))

    def _with_what_was_seen(self, db: sa.Connection, replayed: Replay) -> Replay:
        """What a person has already dealt with is not news when the state is built again."""
        theirs = stored_alerts.newest_alerts(db, self.id)
        seen = [
            each
            for each in replayed.concerns
            if each not in replayed.new
            and (
                each.time_s <= (self.discharged_s or 0) or any(_has_shown(x, each) for x in theirs)
            )
        ]
        in_open = {each.key for x in theirs if x.ended_s is None for each in x.reasons}
        told = []
        for episode in self.state.triage.episodes:
            own = [x for x in seen if x.key == episode.key and x.time_s >= episode.began_s]
            if own:
                told.append(told_now(own[-1], is_closed=episode.key not in in_open))
        self.state = replace(self.state, told=tuple(told))
        return replace(replayed, new=[each for each in replayed.concerns if each not in seen])


def save(db: sa.Connection, triages: Collection[PatientTriage]) -> None:
    results = [
        TriageResult(
            patient_id=each.id,
            alert_state=ALERT_STATE.encode(each.state),
            flags=" ".join(flags_of(each.state)),
            measured_s=each.measured_s,
            due_s=each.due_s,
        )
        for each in triages
    ]
    triage_rows.save(db, results)


def triages_of(db: sa.Connection, patient_ids: Collection[str]) -> list[PatientTriage]:
    return [PatientTriage.of(row) for row in triage_rows.load(db, patient_ids)]


def review_patient(
    db: sa.Connection, patient_id: str, now_s: float, corrected_id: str | None = None
) -> None:
    """After a correction, or a change of their limits, age, pause or device."""
    (triage,) = triages_of(db, [patient_id])
    triage.review(db, now_s, corrected_id)
    save(db, [triage])


def due_patients(db: sa.Connection, now_s: float) -> list[str]:
    """Some of those whom time alone may have brought to an alert."""
    # Only a clock that ran ahead can have put it off for so long.
    return triage_rows.due_outside(db, now_s, now_s + 3 * DAY_S, _AT_ONCE)


def raise_due_alerts(db: sa.Connection, now_s: float) -> int:
    """Turns silence and unconfirmed concerns into alerts. Returns how many it looked at."""
    triages = triages_of(db, due_patients(db, now_s))
    for triage in triages:
        triage.review(db, now_s)
    save(db, triages)
    return len(triages)


def acknowledge(db: sa.Connection, number: int, now_s: float, until_s: float | None = None) -> None:
    """With `until_s`, it is as new again from then."""
    if (alert := stored_alerts.find_alert(db, number)) is None:
        raise InputError(f"there is no alert {number}")
    (triage,) = triages_of(db, [alert.patient_id])
    stored_alerts.update_alert(db, number, acknowledged_s=now_s, snoozed_until_s=until_s)
    if alert.ended_s is not None or triage.is_rebuilt:
        return
    latest = {each.key: each.latest for each in alert.reasons}
    told = (
        replace(each, seen=worst_of([each.seen, latest.get(each.seen.key, each.seen)]))
        for each in triage.state.told
    )
    triage.state = replace(triage.state, told=tuple(told))
    save(db, [triage])


def close_alert(db: sa.Connection, number: int, now_s: float, outcome: str = "other") -> None:
    """Its concerns stay on the worklist until a reading clears them."""
    alert = stored_alerts.find_alert(db, number)
    if alert is None or alert.ended_s is not None:
        raise InputError(f"there is no open alert {number}")
    alerts.close(db, alert, outcome, now_s)
    (triage,) = triages_of(db, [alert.patient_id])
    if not triage.is_rebuilt:
        told = tuple(replace(each, is_closed=True) for each in triage.state.told)
        triage.state = without_retired_sites(replace(triage.state, told=told))
        save(db, [triage])


def _observation(stored: readings.StoredReading, time_s: float, limits: Limits) -> Observation:
    added = sounds_added(stored.bare.report, stored.correction)
    seen = stored.bare.as_observation(time_s, limits)
    return replace(seen, report=stored.report, heard_by_clinician=added)


def _has_shown(alert: stored_alerts.Alert, concern: Concern) -> bool:
    """Whether nobody needs to be told of it again. An alert that is still new will tell them."""
    until_s = alert.ended_s or alert.acknowledged_s or inf
    return concern.time_s <= until_s and any(each.key == concern.key for each in alert.reasons)


def _measured_s(reading: BareReading, taken: Interval) -> float:
    return taken.latest_s if has_known_age(reading) else taken.earliest_s
