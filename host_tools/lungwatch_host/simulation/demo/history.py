"""Weeks of simulated history. It goes through the real analysis, ingest and alert rule."""

import uuid
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime, time, timedelta

import numpy as np

from lungwatch.baseline.stored import BaselineContent
from lungwatch.files.model_file import default_model
from lungwatch.protocol import topics
from lungwatch.protocol.link import Message
from lungwatch.protocol.messages import AUDIO, READING, STATUS, Audio, Moment, Reading, Status
from lungwatch.triage.rule import DAY_S
from lungwatch_host.clinic import baseline_versions, consent, triage
from lungwatch_host.clinic.baseline_readings import baseline_from_readings
from lungwatch_host.db import alerts, devices, notes, patients, readings
from lungwatch_host.db.assignments import Assignment
from lungwatch_host.db.database import Database
from lungwatch_host.presentation import times
from lungwatch_host.simulation.demo import recordings
from lungwatch_host.simulation.demo.stories import Story
from lungwatch_host.simulation.fleet.device import SOFTWARE
from lungwatch_host.worker.ingest import ingest

_IN_BASELINE, _MISSED = 8, 0.08
_HOURS = (8, 20)
AUTHOR = "demo"


def admit(database: Database, number: int, story: Story, now_s: float) -> Assignment:
    start_s, today = now_s - story.enrolled * DAY_S, times.local(now_s).date()
    born = today - timedelta(round(365.25 * story.age) + 23 * number % 300)
    details = patients.Details(f"Simulated {number:02}", born, f"SIM-{number:03}")
    with database.writing() as db:
        patient_id = patients.enrol_patient(db, details, now_s)
        if story.has_consent:
            consent.record_consent(db, patient_id, True, "Simulated", start_s)
        devices.register(db, f"demo-{number}")
        return devices.assign(db, f"demo-{number}", patient_id, start_s)


def live_through(
    database: Database, number: int, story: Story, assignment: Assignment, now_s: float
) -> None:
    random, baseline = np.random.default_rng(number), None
    moments_s = list(_moments_s(assignment.started_s, now_s - story.stopped * DAY_S, random))
    order, waiting = random.permutation(recordings.TAKES), []
    for sequence, at_s in enumerate(moments_s, 1):
        seed = int(order[sequence - 1] if sequence <= len(order) else random.choice(order))
        take = recordings.take_of(
            number, story.illness, story.severity((now_s - at_s) / DAY_S), seed
        )
        if sequence > len(moments_s) - story.last_failures:
            take = recordings.failed_take(sequence)
        waiting += _messages(assignment, story, take, baseline, sequence, at_s)
        # An alert is dated by its arrival, and so is a reading with no clock.
        if sequence in (_IN_BASELINE, len(moments_s)) or story.illness or not story.has_clock:
            ingest(database, waiting, at_s + 40)
            waiting = []
        if sequence == _IN_BASELINE:
            baseline = _first_baseline(database, assignment, at_s + 3600)
        if story.handled == "closed" and (now_s - at_s) / DAY_S < story.recovery - 2:
            _handle(database, assignment, story, at_s + 3600)
    if story.is_offline:
        _last_status(database, assignment, now_s - story.stopped * DAY_S)
    if story.handled == "acknowledged" or story.is_paused:
        _handle(database, assignment, story, now_s - 1800)


def _moments_s(start_s: float, end_s: float, random: np.random.Generator) -> Iterator[float]:
    first = times.local(start_s).date()
    for day in range(int((end_s - start_s) // DAY_S) + 2):
        for hour in _HOURS:
            at_s = datetime.combine(first + timedelta(day), time(hour)).timestamp()
            at_s += random.uniform(-3600, 3600)
            is_missed = random.random() < _MISSED and end_s - at_s > 2 * DAY_S
            if start_s < at_s < end_s - 60 and not is_missed:
                yield at_s


def _messages(
    assignment: Assignment,
    story: Story,
    take: recordings.Take,
    baseline: BaselineContent | None,
    sequence: int,
    at_s: float,
) -> list[Message]:
    report = take.examination.against(baseline)
    taken = Moment("history", at_s - assignment.started_s, at_s, story.has_clock)
    reading = Reading(
        id=str(uuid.uuid4()),
        assignment_id=assignment.id,
        stream_id="history",
        sequence=sequence,
        taken=taken,
        sent=replace(
            taken, monotonic_s=taken.monotonic_s + 40, unix_time_s=at_s + 40, clock_trusted=True
        ),
        baseline_version=1 if baseline else None,
        report=report,
        profile=take.examination.profile if report.quality.usable else None,
    )
    sent = {topics.READING: READING.encode(reading)}
    if story.has_consent:
        sent[topics.AUDIO] = AUDIO.encode(Audio(reading.id, assignment.id, take.flac))
    return [Message(topics.topic(assignment.device_id, leaf), data) for leaf, data in sent.items()]


def _last_status(database: Database, assignment: Assignment, at_s: float) -> None:
    status = Status(
        assignment_id=assignment.id,
        software_version=SOFTWARE,
        model_version=default_model().version,
        baseline_version=1,
        baseline_created_ms=None,
        refusal=None,
        unconfirmed_readings=0,
        root_version=1,
    )
    topic = topics.topic(assignment.device_id, topics.STATUS)
    ingest(database, [Message(topic, STATUS.encode(status))], at_s)


def _first_baseline(database: Database, assignment: Assignment, at_s: float) -> BaselineContent:
    with database.writing() as db:
        so_far = dict(enumerate(reversed(readings.newest_readings(db, assignment.patient_id)), 1))
        content = baseline_from_readings(so_far, list(so_far))
        baseline_versions.add_baseline(db, assignment.device_id, content, at_s)
    return content


def _handle(database: Database, assignment: Assignment, story: Story, at_s: float) -> None:
    patient_id = assignment.patient_id
    with database.writing() as db:
        if story.is_paused:
            patients.set_watching(db, patient_id, at_s + 6 * DAY_S)
            notes.add_note(
                db,
                patient_id,
                notes.Note(None, at_s, AUTHOR, "paused", "Simulated: away from home."),
            )
        for alert in (x for x in alerts.newest_alerts(db, patient_id, 1) if x.needs_someone):
            if story.handled == "closed" and not alert.ended_s:
                triage.close_alert(db, alert.number, at_s, "treatment changed")
                deed, text = (
                    "closed: treatment changed",
                    "Simulated: better after a course of treatment.",
                )
            else:
                triage.acknowledge(db, alert.number, at_s)
                deed, text = "acknowledged", "Simulated: phoned, and will phone again tomorrow."
            notes.add_note(db, patient_id, notes.Note(alert.number, at_s, AUTHOR, deed, text))
