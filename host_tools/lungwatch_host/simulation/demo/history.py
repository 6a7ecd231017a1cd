"""Weeks of simulated history. It goes through the real analysis, ingest and alert rule."""

import uuid
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime, time, timedelta

import numpy as np

from lungwatch.baseline.before_after import compare_snapshots
from lungwatch.files.model_file import default_model
from lungwatch.protocol import topics
from lungwatch.protocol.link import Message
from lungwatch.protocol.messages import (
    AUDIO,
    READING,
    STATUS,
    Audio,
    Held,
    Moment,
    PageStatus,
    Reading,
    Status,
)
from lungwatch.triage.rule import DAY_S
from lungwatch_host.clinic import baseline_versions, consent, flares
from lungwatch_host.clinic.alerts import triage
from lungwatch_host.clinic.alerts.alert_actions import FLARE
from lungwatch_host.clinic.baseline_readings import PatientRecord, baseline_from_readings
from lungwatch_host.clinic.plans import editing, messages, page_access
from lungwatch_host.db import alerts, baselines, devices, notes, patients, readings
from lungwatch_host.db.assignments import Assignment
from lungwatch_host.db.database import Database
from lungwatch_host.presentation import times
from lungwatch_host.simulation.demo import diary, recordings
from lungwatch_host.simulation.demo.scenarios import Scenario
from lungwatch_host.simulation.fleet.device import SOFTWARE
from lungwatch_host.worker.ingest import ingest

_IN_BASELINE, _MISSED_SHARE = 8, 0.08
_HOURS, _NOON = (8, 20), 12
_NOISY_EVERY = 2  # readings, in a noisy home
_RELIEVER_WAIT_S = 15 * 60
AUTHOR = "demo"


def add_patient(database: Database, number: int, scenario: Scenario, now_s: float) -> Assignment:
    start_s, today = now_s - scenario.enrolled_days_ago * DAY_S, times.local(now_s).date()
    born = today - timedelta(round(365.25 * scenario.age) + 23 * number % 300)
    details = patients.Details(f"Simulated {number:02}", born, f"SIM-{number:03}")
    with database.writing() as db:
        patient_id = patients.enrol_patient(db, details, now_s)
        if scenario.has_consent:
            consent.record_consent(db, patient_id, True, "Simulated", start_s)
        devices.register(db, f"demo-{number}")
        assignment = devices.assign(db, f"demo-{number}", patient_id, start_s)
        editing.save_plan(db, patient_id, diary.care_plan_of(scenario), AUTHOR, start_s)
        if scenario.has_page:
            page_access.turn_on(db, patient_id, AUTHOR, start_s)
        return assignment


def add_readings(
    database: Database, number: int, scenario: Scenario, assignment: Assignment, now_s: float
) -> None:
    random = np.random.default_rng(number)
    times_s = list(
        _measuring_times_s(assignment.started_s, now_s - scenario.stopped_days_ago * DAY_S, random)
    )
    order, waiting = random.permutation(recordings.RECORDINGS_WHEN_WELL), []
    own_diary, last = diary.Diary(assignment.device_id, number), None
    for sequence, at_s in enumerate(times_s, 1):
        seed = int(order[sequence - 1] if sequence <= len(order) else random.choice(order))
        recording = recordings.recording_of(
            number, scenario, scenario.severity((now_s - at_s) / DAY_S), seed
        )
        # Counted from the last, which is then the first scene: one with breaths to judge.
        noisy_number, since_noisy = divmod(len(times_s) - sequence, _NOISY_EVERY)
        if scenario.has_noisy_home and sequence > _IN_BASELINE and since_noisy == 0:
            recording = recordings.noisy_recording(number, scenario, noisy_number)
        if sequence > len(times_s) - scenario.last_failures:
            recording = recordings.failed_recording(sequence)
        with database.reading() as db:
            baseline = baselines.in_use(db, assignment).get(scenario.placement)
        reading = _reading(assignment, scenario, recording, baseline, sequence, at_s)
        waiting += _messages(assignment, scenario, reading, recording)
        if scenario.keeps_diary and times.local(at_s).hour < _NOON:
            severity = scenario.severity((now_s - at_s) / DAY_S)
            waiting.append(own_diary.morning_entry(reading, severity))
        last = reading, recording
        # An alert is dated by its arrival, and so is a reading with no clock.
        if sequence in (_IN_BASELINE, len(times_s)) or scenario.illness or not scenario.has_clock:
            ingest(database, waiting, at_s + 40)
            waiting = []
        if sequence == _IN_BASELINE and scenario.has_baseline:
            _add_first_baseline(database, assignment, at_s + 3600)
        if scenario.handled == "closed" and (now_s - at_s) / DAY_S < scenario.recovery_days_ago - 2:
            _add_nurses_actions(database, assignment, scenario, at_s + 3600)
    if last and scenario.keeps_diary and scenario.illness == "wheeze":
        _add_reliever_test(database, number, scenario, assignment, own_diary, *last, now_s)
    if scenario.is_offline:
        _add_last_status(database, assignment, now_s - scenario.stopped_days_ago * DAY_S)
    if scenario.handled == "acknowledged" or scenario.is_paused:
        _add_nurses_actions(database, assignment, scenario, now_s - 1800)


def _measuring_times_s(
    start_s: float, end_s: float, random: np.random.Generator
) -> Iterator[float]:
    first = times.local(start_s).date()
    for day in range(int((end_s - start_s) // DAY_S) + 2):
        for hour in _HOURS:
            at_s = datetime.combine(first + timedelta(day), time(hour)).timestamp()
            at_s += random.uniform(-3600, 3600)
            is_missed = random.random() < _MISSED_SHARE and end_s - at_s > 2 * DAY_S
            if start_s < at_s < end_s - 60 and not is_missed:
                yield at_s


def _reading(
    assignment: Assignment,
    scenario: Scenario,
    recording: recordings.AnalysedRecording,
    baseline: baselines.BaselineInUse | None,
    sequence: int,
    at_s: float,
) -> Reading:
    report = recording.examination.against(baseline.content if baseline else None)
    taken = Moment("history", at_s - assignment.started_s, at_s, scenario.has_clock)
    return Reading(
        id=str(uuid.uuid4()),
        assignment_id=assignment.id,
        stream_id="history",
        sequence=sequence,
        taken=taken,
        sent=replace(
            taken, monotonic_s=taken.monotonic_s + 40, unix_time_s=at_s + 40, clock_trusted=True
        ),
        baseline_version=baseline.version.number if baseline else None,
        report=report,
        placement=scenario.placement,
        profile=recording.examination.profile if report.quality.usable else None,
    )


def _messages(
    assignment: Assignment,
    scenario: Scenario,
    reading: Reading,
    recording: recordings.AnalysedRecording,
) -> list[Message]:
    sent = {topics.READING: READING.encode(reading)}
    if scenario.has_consent:
        sent[topics.AUDIO] = AUDIO.encode(Audio(reading.id, assignment.id, recording.flac))
    return [Message(topics.topic(assignment.device_id, leaf), data) for leaf, data in sent.items()]


def _add_reliever_test(
    database: Database,
    number: int,
    scenario: Scenario,
    assignment: Assignment,
    own_diary: diary.Diary,
    before: Reading,
    recorded_before: recordings.AnalysedRecording,
    now_s: float,
) -> None:
    """It follows their last reading. The chest is as it was, and so the reliever does not help."""
    at_s = min(before.taken.unix_time_s + _RELIEVER_WAIT_S, now_s - 50)
    severity = scenario.severity((now_s - at_s) / DAY_S)
    alike = (recordings.recording_of(number, scenario, severity, seed) for seed in (0, 1))
    recording = next(each for each in alike if each is not recorded_before)
    with database.reading() as db:
        baseline = baselines.in_use(db, assignment).get(scenario.placement)
        limits = patients.patient_of(db, assignment.patient_id).limits_at(at_s)
    after = _reading(assignment, scenario, recording, baseline, before.sequence + 1, at_s)
    comparison = compare_snapshots(recorded_before.snapshot, recording.snapshot, limits)
    sent = _messages(assignment, scenario, after, recording)
    ingest(database, [*sent, own_diary.reliever_entry(before, after, comparison)], at_s + 40)


def _add_last_status(database: Database, assignment: Assignment, at_s: float) -> None:
    with database.reading() as db:
        orders = devices.device_of(db, assignment.device_id).orders
    status = Status(
        assignment_id=assignment.id,
        software_version=SOFTWARE,
        model_version=default_model().version,
        baseline_version=1,
        baseline_created_ms=None,
        refusal=None,
        unconfirmed_readings=0,
        root_version=1,
        held=(Held("orders", orders.name),),
        page=PageStatus(),
    )
    topic = topics.topic(assignment.device_id, topics.STATUS)
    ingest(database, [Message(topic, STATUS.encode(status))], at_s)


def _add_first_baseline(database: Database, assignment: Assignment, at_s: float) -> None:
    with database.writing() as db:
        so_far = dict(enumerate(reversed(readings.newest_readings(db, assignment.patient_id)), 1))
        content = baseline_from_readings(so_far, list(so_far))
        baseline_versions.add_baseline(db, assignment.device_id, content, at_s)


def _add_nurses_actions(
    database: Database, assignment: Assignment, scenario: Scenario, at_s: float
) -> None:
    patient_id = assignment.patient_id
    with database.writing() as db:
        if scenario.is_paused:
            patients.set_monitoring(db, patient_id, at_s + 6 * DAY_S)
            notes.add_note(
                db,
                patient_id,
                notes.Note(None, at_s, AUTHOR, "paused", "Simulated: away from home."),
            )
        for alert in alerts.newest_alerts(db, patient_id, 1):
            if not alert.needs_attention:
                continue
            if scenario.handled == "closed" and not alert.ended_s:
                triage.close_alert(db, alert.number, at_s, FLARE)
                action = f"closed: {FLARE}"
                text = "Simulated: better after a course of treatment."
            else:
                triage.acknowledge_alert(db, alert.number, at_s)
                action, text = "acknowledged", "Simulated: phoned, and will phone again tomorrow."
                if scenario.has_page:
                    messages.write_message(db, patient_id, diary.MESSAGE, AUTHOR, at_s)
            notes.add_note(db, patient_id, notes.Note(alert.number, at_s, AUTHOR, action, text))
            if scenario.handled == "closed":
                record = PatientRecord.load(db, patient_id)
                flare = flares.flare_of(db, record, record.alerts[0])
                if flare.to_send:
                    flares.send(db, flare, AUTHOR, at_s)
