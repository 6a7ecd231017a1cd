"""Running the rule for a patient: as readings and entries arrive, time passes, and people act.

Each of them leads to `PatientTriage._update_alert`, which raises or ends the alert.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from datetime import date

import sqlalchemy as sa

from lungwatch.errors import InputError
from lungwatch.files.documents import Format
from lungwatch.protocol.messages import BareReading, Entry
from lungwatch.triage.concerns import Concern, Observation
from lungwatch.triage.entries import EntryLimits, EntryObservation
from lungwatch.triage.limits import AgeGroup, Limits, age_group_of
from lungwatch.triage.patient_limits import OwnLimits, age_years, limits_at
from lungwatch.triage.rule import DAY_S, HOUR_S, Episode, advance, advance_by_entry
from lungwatch_host.clinic.alerts import lifecycle
from lungwatch_host.clinic.alerts.alert_state import (
    SILENCE,
    SILENT_AFTER_CONCERN_S,
    AlertState,
    LastEntry,
    alerting_episodes,
    assess,
    next_due_s,
    silence_episode,
    without_retired_sites,
    worklist_flags,
    worst_of,
)
from lungwatch_host.clinic.alerts.replay import (
    Replay,
    concerns_of_reading,
    replay,
    with_new_references,
    with_notified_from_alerts,
)
from lungwatch_host.clinic.alerts.replay_input import (
    as_observations,
    entries_to_replay,
    readings_to_replay,
    with_entries,
)
from lungwatch_host.db import alerts, assignments, audit, care_plans, triage_rows
from lungwatch_host.db.readings import StoredReading
from lungwatch_host.db.triage_rows import TriageResult, TriageRow
from lungwatch_host.presentation import times
from lungwatch_host.timestamps import CLOCKS_MAY_DIFFER_S, Interval, has_known_age

_ALERT_STATE = Format("alert state", 1, AlertState)
# The rest of a backlog may be right behind, and clear what its first reading seems to leave open.
_BACKLOG_WAIT_S = 120
_LONGEST_WAIT_S = 2 * DAY_S
_PATIENTS_AT_ONCE = 50


@dataclass(slots=True)
class PatientTriage:
    """One patient within one transaction, which ends with `save_triages`."""

    patient_id: str
    born: date | None
    state: AlertState
    measured_s: float | None  # the earliest that the last reading can have been taken
    paused_until_s: float | None
    discharged_s: float | None
    own_limits: OwnLimits
    needs_rebuild: bool  # they have readings but no stored state, as after an upgrade
    due_s: float = 0  # when `review` must next run
    deferred_ids: set[str] = field(default_factory=set)  # of what is left to `finish_batch`

    @classmethod
    def from_row(cls, row: TriageRow) -> "PatientTriage":
        return cls(
            patient_id=row.patient_id,
            born=row.born,
            state=_stored_state(row),
            measured_s=row.measured_s,
            paused_until_s=row.paused_until_s,
            discharged_s=row.discharged_s,
            own_limits=OwnLimits(
                row.slow_per_min,
                row.fast_per_min,
                row.wheeze_percent,
                row.slow_pulse_per_min,
                row.fast_pulse_per_min,
            ),
            needs_rebuild=row.alert_state is None and row.measured_s is not None,
        )

    def observe(
        self, db: sa.Connection, reading: BareReading, taken: Interval, is_late: bool, now_s: float
    ) -> None:
        """Takes in a new reading.

        One that needs a replay, and any after it, is deferred until the whole batch is stored.
        """
        time_s = taken.latest_s
        if is_late or self._must_defer(reading, time_s, now_s):
            self.deferred_ids.add(reading.id)
            return
        limits = self._limits_at(now_s)
        self.state = AlertState(
            triage=advance(self.state.triage, reading.as_observation(time_s, limits)),
            told=self.state.told,
            limits=limits,
            last_reading_id=reading.id,
            last_reading_s=time_s,
            retired_sites=self.state.retired_sites,
            last_entry=self.state.last_entry,
        )
        self.measured_s = _measured_s(reading, taken)
        new_concerns = concerns_of_reading(self.state.triage, reading.id)
        self._update_alert(db, self._alerting_on_arrival(now_s), new_concerns, time_s, now_s)

    def observe_entry(
        self, db: sa.Connection, entry: Entry, taken: Interval, is_late: bool, now_s: float
    ) -> None:
        """Takes in a new entry. It is no measurement, and so does not end a silence."""
        time_s = taken.latest_s
        if is_late or self._must_defer(entry, time_s, now_s) or self._has_new_plan(db, now_s):
            self.deferred_ids.add(entry.id)
            return
        observation = entry.as_observation(time_s, *self._entry_limits(db, now_s))
        triage = advance_by_entry(self.state.triage, observation)
        self.state = replace(self.state, triage=triage, last_entry=LastEntry.of(entry, observation))
        new_concerns = concerns_of_reading(triage, entry.id)
        self._update_alert(db, self._alerting_on_arrival(now_s), new_concerns, time_s, now_s)

    def finish_batch(self, db: sa.Connection, now_s: float) -> None:
        """Takes in what was deferred, and schedules the next review."""
        if self.deferred_ids:
            replayed = self._replay(db, self.deferred_ids, now_s)
            lifecycle.raise_missed(db, self.patient_id, replayed.missed, now_s)
            episodes = self._alerting_on_arrival(now_s)
            time_s = self.state.last_input_s or now_s
            self._update_alert(db, episodes, replayed.new_concerns, time_s, now_s)
        self.state = without_retired_sites(self.state)

        soonest_s = now_s + _BACKLOG_WAIT_S
        if self.state.find_notified(SILENCE):
            self.due_s = soonest_s
        else:
            expected_since_s = max(self.measured_s or 0, self.paused_until_s or 0)
            due_s = min(next_due_s(self.state, expected_since_s), now_s + _LONGEST_WAIT_S)
            self.due_s = max(due_s, soonest_s)

    def review(self, db: sa.Connection, now_s: float, corrected_id: str | None = None) -> None:
        """Takes in all that is not a new reading: time, a correction, new limits or a pause."""
        corrected_ids = [corrected_id] if corrected_id else []
        is_dated_ahead = self.state.last_input_s > now_s + CLOCKS_MAY_DIFFER_S
        is_outdated = self._needs_replay(now_s) or self._has_new_plan(db, now_s)
        new_concerns = []
        if corrected_ids or is_dated_ahead or is_outdated:
            known = [each.latest for each in self.state.triage.episodes]
            replayed = self._replay(db, corrected_ids, now_s)
            outdated = [each for each in self.state.told if each.seen.reading_id in corrected_ids]
            self.state = with_new_references(replayed, outdated, has_new_readings=False).state
            new_concerns = [each for each in replayed.new_concerns if each not in known]

        episodes = alerting_episodes(self.state, now_s)
        expected_since_s = self._expected_since_s(db, now_s)
        silence = None
        if expected_since_s is not None:
            silence = silence_episode(self.state, expected_since_s, now_s)
        if silence:
            episodes.append(silence)
        self._update_alert(db, episodes, new_concerns, now_s, now_s, corrected_ids)

        # Giving out a device or taking it back starts no review, so one comes regularly anyway.
        at_latest_s = now_s + (HOUR_S if silence else DAY_S)
        self.due_s = min(next_due_s(self.state, expected_since_s), at_latest_s)

    def _update_alert(
        self,
        db: sa.Connection,
        episodes: Sequence[Episode],
        new_concerns: Sequence[Concern],
        time_s: float,
        now_s: float,
        corrected_ids: Collection[str] = (),
    ) -> None:
        """Makes the patient's alert show `episodes`, and remembers what the clinic now knows."""
        may_have_alert = bool(self.state.told) or self.needs_rebuild
        if not (episodes or may_have_alert):
            return
        assessment = assess(self.state, episodes, new_concerns)
        lifecycle.apply_assessment(db, self.patient_id, assessment, time_s, now_s, corrected_ids)
        self.state = replace(self.state, told=assessment.told)

    def _alerting_on_arrival(self, now_s: float) -> list[Episode]:
        """Nothing becomes overdue as a reading arrives, and an old one does not end a silence."""
        episodes = alerting_episodes(self.state)
        silence = self.state.find_notified(SILENCE)
        if silence and now_s - (self.measured_s or 0) >= SILENT_AFTER_CONCERN_S:
            episodes.append(Episode(silence.seen.time_s, silence.seen, silence.seen))
        return episodes

    def _expected_since_s(self, db: sa.Connection, now_s: float) -> float | None:
        """Since when a reading has been expected. None while nobody expects one."""
        assigned_s = assignments.current_since_s(db, self.patient_id)
        if assigned_s is None or self.discharged_s:
            return None
        # A device that was given out under a wrong clock must not wait for that day.
        if assigned_s > now_s + CLOCKS_MAY_DIFFER_S:
            assigned_s = 0
        return max(self.measured_s or 0, assigned_s, self.paused_until_s or 0)

    def _limits_at(self, time_s: float) -> Limits:
        return limits_at(time_s, self.born, self.own_limits)

    def _has_new_limits(self, now_s: float) -> bool:
        return self.state.limits is not None and self._limits_at(now_s) != self.state.limits

    def _entry_limits(self, db: sa.Connection, now_s: float) -> tuple[EntryLimits, AgeGroup | None]:
        plan = care_plans.plan_of(db, self.patient_id)
        return plan.limits, age_group_of(age_years(self.born, now_s))

    def _has_new_plan(self, db: sa.Connection, now_s: float) -> bool:
        """Whether the entries were judged by other limits than today's."""
        last = self.state.last_entry
        return last is not None and (last.limits, last.age_group) != self._entry_limits(db, now_s)

    def _must_defer(self, sent: BareReading | Entry, time_s: float, now_s: float) -> bool:
        last_entry = self.state.last_entry
        if last_entry and last_entry.may_follow(sent, time_s):
            return True
        is_out_of_order = time_s < (self.state.last_reading_s or 0)
        return is_out_of_order or bool(self.deferred_ids) or self._needs_replay(now_s)

    def _needs_replay(self, now_s: float) -> bool:
        """Today's limits judge all recent readings, as they do on the device."""
        return self.needs_rebuild or self._has_new_limits(now_s)

    def _replay(self, db: sa.Connection, new_ids: Collection[str], now_s: float) -> Replay:
        """Builds the state again from the latest readings and entries, in their own order."""
        newest_first = readings_to_replay(db, self.patient_id, new_ids)
        observations = as_observations(newest_first, self._limits_at(now_s), now_s)
        has_new_plan, state = self._has_new_plan(db, now_s), self.state
        merged: Sequence[Observation | EntryObservation] = observations
        if entered := entries_to_replay(db, self.patient_id, new_ids, observations):
            timed = list(zip(reversed(newest_first), observations, strict=True))
            merged = with_entries(timed, entered, *self._entry_limits(db, now_s), now_s)
            last = next(each for each in reversed(merged) if isinstance(each, EntryObservation))
            state = replace(state, last_entry=LastEntry.of(entered[-1].entry, last))
        replayed = replay(state, merged, new_ids)
        if self.needs_rebuild:
            their_alerts = alerts.newest_alerts(db, self.patient_id)
            replayed = with_notified_from_alerts(replayed, their_alerts, self.discharged_s)
        elif self._has_new_limits(now_s):
            # Severity counts from the limit, so every reference is outdated.
            replayed = with_new_references(replayed, self.state.told, bool(self.deferred_ids))
        elif has_new_plan:
            of_plan = ("saturation", "puffs", "peak-flow")
            outdated = [each for each in self.state.told if each.seen.kind in of_plan]
            replayed = with_new_references(replayed, outdated, bool(self.deferred_ids))
        self.state = replayed.state
        if newest_first:
            self.measured_s = _last_measured_s(newest_first, now_s)
        return replayed


def load_triages(db: sa.Connection, patient_ids: Collection[str]) -> list[PatientTriage]:
    return [PatientTriage.from_row(row) for row in triage_rows.load(db, patient_ids)]


def alert_states(db: sa.Connection, patient_ids: Collection[str]) -> dict[str, AlertState]:
    return {each.patient_id: each.state for each in load_triages(db, patient_ids)}


def save_triages(db: sa.Connection, triages: Collection[PatientTriage]) -> None:
    results = [
        TriageResult(
            patient_id=each.patient_id,
            alert_state=_ALERT_STATE.encode(each.state),
            flags=" ".join(worklist_flags(each.state)),
            measured_s=each.measured_s,
            due_s=each.due_s,
        )
        for each in triages
    ]
    triage_rows.save(db, results)


def review_patient(
    db: sa.Connection, patient_id: str, now_s: float, corrected_id: str | None = None
) -> None:
    """Call it after a correction, or a change of their limits, age, pause or device."""
    (triage,) = load_triages(db, [patient_id])
    triage.review(db, now_s, corrected_id)
    save_triages(db, [triage])


def due_patients(db: sa.Connection, now_s: float) -> list[str]:
    """The ids of some patients whose review is due."""
    # Only a clock that ran ahead can have put a review off for so long.
    too_far_s = now_s + _LONGEST_WAIT_S + DAY_S
    return triage_rows.due_outside(db, now_s, too_far_s, _PATIENTS_AT_ONCE)


def review_patients(db: sa.Connection, patient_ids: Collection[str], now_s: float) -> None:
    """Turns their silence and their unconfirmed concerns into alerts."""
    triages = load_triages(db, patient_ids)
    for triage in triages:
        triage.review(db, now_s)
    save_triages(db, triages)


def raise_due_alerts(db: sa.Connection, now_s: float) -> int:
    """Reviews some patients who are due. Returns how many."""
    patient_ids = due_patients(db, now_s)
    review_patients(db, patient_ids, now_s)
    return len(patient_ids)


def acknowledge_alert(
    db: sa.Connection, number: int, now_s: float, until_s: float | None = None
) -> None:
    """Records that a person has read the alert. With `until_s`, it is snoozed until then."""
    alert = alerts.find_alert(db, number)
    if alert is None:
        raise InputError(f"there is no alert {number}")
    (triage,) = load_triages(db, [alert.patient_id])
    lifecycle.acknowledge(db, alert, now_s, until_s)
    action = f"snoozed until {times.clock(until_s)}" if until_s else "acknowledged"
    audit.record_action(db, f"alert {number}: {action}", alert.patient_id)
    if alert.ended_s is not None or triage.needs_rebuild:
        return
    # They have seen the latest readings too, so only something worse than those brings it back.
    latest = {each.key: each.latest for each in alert.reasons}
    notified = tuple(
        replace(each, seen=worst_of([each.seen, latest.get(each.key, each.seen)]))
        for each in triage.state.told
    )
    triage.state = replace(triage.state, told=notified)
    save_triages(db, [triage])


def close_alert(db: sa.Connection, number: int, now_s: float, outcome: str = "other") -> None:
    """Ends it by hand. Its concerns stay on the worklist until a reading clears them."""
    alert = alerts.find_alert(db, number)
    if alert is None or alert.ended_s is not None:
        raise InputError(f"there is no open alert {number}")
    lifecycle.close_by_hand(db, alert, outcome, now_s)
    # The trail outlasts an erasure, so the outcome stays out of it.
    audit.record_action(db, f"alert {number}: closed", alert.patient_id)
    (triage,) = load_triages(db, [alert.patient_id])
    if not triage.needs_rebuild:
        notified = tuple(replace(each, is_closed=True) for each in triage.state.told)
        triage.state = without_retired_sites(replace(triage.state, told=notified))
        save_triages(db, [triage])


def _stored_state(row: TriageRow) -> AlertState:
    state = _ALERT_STATE.decode(row.alert_state) if row.alert_state else AlertState()
    if state.limits is None or state.limits.fast_pulse_per_min is not None:
        return state
    # Limits that only lack the pulse's are not new ones, which would outdate what the clinic knows.
    of_age = limits_at(state.last_reading_s or 0, row.born, OwnLimits())
    return replace(state, limits=state.limits.completed_by(of_age))


def _last_measured_s(newest_first: Sequence[StoredReading], now_s: float) -> float:
    """A reading dated in the future may be of any age, so it does not end a silence."""
    for stored in newest_first:
        if stored.taken.latest_s <= now_s + CLOCKS_MAY_DIFFER_S:
            return _measured_s(stored.bare, stored.taken)
    return 0


def _measured_s(reading: BareReading, taken: Interval) -> float:
    return taken.latest_s if has_known_age(reading) else taken.earliest_s
