import json
from dataclasses import replace

import pytest
import sqlalchemy as sa

from lungwatch.protocol.link import Message
from lungwatch_host.db import assignments, devices, readings, tables
from lungwatch_host.db.dead_letters import DeadLetter, of_newer_format
from lungwatch_host.db.dead_letters import add as add_dead_letters
from lungwatch_host.worker.ingest import ingest
from lungwatch_host.worker.ingest.parsing import parse_kept
from lungwatch_host.worker.ingest.transaction import store_batch
from tests.postgres import ON_BOTH_ENGINES
from tests.samples import NOW_S, moment, reading_message, status_message

pytestmark = ON_BOTH_ENGINES


def stored(clinic, assignment):
    with clinic.database.reading() as db:
        return [row.reading for row in readings.newest_readings(db, assignment.patient_id)][::-1]


def dead_letters(clinic):
    with clinic.database.reading() as db:
        return db.execute(sa.select(tables.dead_letters)).all()


def edited(message, **changes):
    return Message(message.topic, json.dumps(json.loads(message.payload) | changes).encode())


def with_report(message, **changes):
    return edited(message, report=json.loads(message.payload)["report"] | changes)


def test_a_repeat_is_confirmed_again_and_stored_once(clinic, assign):
    assignment = assign()
    first = reading_message(assignment, id="a")
    again = reading_message(assignment, id="a", sent=moment(500))
    assert ingest(clinic.database, [first, again], NOW_S).stored == {"device": ["a", "a"]}
    assert ingest(clinic.database, [first], NOW_S).stored == {"device": ["a"]}
    assert [reading.id for reading in stored(clinic, assignment)] == ["a"]


def test_order_is_that_of_measurement_whatever_the_clock_and_the_network_do(clinic, assign):
    assignment = assign()
    messages = [
        reading_message(assignment, id="second", sequence=8, taken=moment(unix_time_s=0)),
        reading_message(assignment, id="new-card", stream_id="another", sequence=1),
        reading_message(assignment, id="first", sequence=7),
    ]
    ingest(clinic.database, messages, NOW_S)
    assert [reading.id for reading in stored(clinic, assignment)] == ["first", "second", "new-card"]


def test_a_late_backlog_from_a_patients_last_device_is_not_their_latest(clinic, assign):
    old = assign()
    with clinic.database.writing() as db:
        devices.register(db, "new")
        new = devices.assign(db, "new", old.patient_id, NOW_S)
    for assignment, name in ((new, "today"), (old, "backlog")):
        ingest(clinic.database, [reading_message(assignment, id=name)], NOW_S)
    assert [reading.id for reading in stored(clinic, new)] == ["backlog", "today"]


def test_a_sequence_number_used_twice_loses_neither_reading(clinic, assign):
    assignment = assign()
    ingest(clinic.database, [reading_message(assignment), reading_message(assignment)], NOW_S)
    assert len(stored(clinic, assignment)) == 2


def test_a_device_cannot_report_for_another_patient(clinic, assign):
    own, other = assign(), assign("other", "Simulated 02")
    forged = replace(other, device_id=own.device_id)
    messages = [reading_message(forged, id="a"), status_message(forged, baseline_version=4)]
    result = ingest(clinic.database, messages, NOW_S)
    assert (result.stored, result.set_aside) == ({}, {"device": ["a"]})
    with clinic.database.reading() as db:
        assert [each.running_version for each in assignments.find_assignments(db)] == [None, None]
    assert stored(clinic, own) == stored(clinic, other) == []


@pytest.mark.parametrize(
    ("spoil", "reason"),
    [
        (lambda m: Message(m.topic, b""), "empty"),
        (lambda m: Message(m.topic, b"\xff\x81"), "not a text file"),
        (lambda m: Message(m.topic, b'{"x":' + b"[" * 100_000), "nested too deeply"),
        (lambda m: Message(m.topic, m.payload + b" " * (5 << 20)), "too large"),
        (lambda m: Message(m.topic.replace("/device/", "//"), m.payload), "never gave"),
        (lambda m: edited(m, format=2), "upgrade Lungwatch"),
        (lambda m: edited(m, sequence=1 << 70), "sequence"),
        (lambda m: with_report(m, abnormal=7), "abnormal"),
        (lambda m: with_report(m, quality={"usable": False, "reasons": []}), "only if"),
    ],
)
def test_a_bad_message_is_kept_with_its_reason_and_stops_no_other(clinic, assign, spoil, reason):
    assignment = assign()
    bad = spoil(reading_message(assignment))
    result = ingest(clinic.database, [bad, reading_message(assignment, id="good"), bad], NOW_S)
    assert result.stored == {"device": ["good"]}
    (row,) = dead_letters(clinic)
    assert row.message == bad.payload[: 64 << 10]
    assert reason in row.reason


def test_a_damaged_profile_does_not_cost_the_reading(clinic, assign):
    assignment = assign()
    ingest(clinic.database, [edited(reading_message(assignment), profile={"phases": 7})], NOW_S)
    (reading,) = stored(clinic, assignment)
    assert (reading.report.finding, reading.profile) == ("normal", None)


def test_a_reading_leaves_the_dead_letters_once_it_is_stored(clinic, assign):
    message = reading_message(assign())
    ingest(clinic.database, [edited(message, format=2), edited(message, format=2, x=1)], NOW_S)
    assert len(dead_letters(clinic)) == 1
    ingest(clinic.database, [edited(message, a_later_key=1)], NOW_S)
    assert dead_letters(clinic) == []


def test_a_status_tells_which_baseline_runs(clinic, assign):
    result = ingest(clinic.database, [status_message(assign(), baseline_version=4)], NOW_S)
    with clinic.database.reading() as db:
        assignment = assignments.assignment_of(db, "device")
    assert result.sent_status == {"device"}
    assert (assignment.running_version, assignment.last_heard_s) == (4, NOW_S)


def test_a_dead_letter_that_is_read_days_later_keeps_its_own_time(clinic, assign):
    assignment = assign()
    clock = {"taken": moment(100, 5, False), "sent": moment(160, 65, False)}
    message = reading_message(assignment, **clock)
    letter = DeadLetter(message, "device", "too new", is_newer_format=True)
    with clinic.database.writing() as db:
        add_dead_letters(db, [letter], NOW_S)
        ((kept, received_s),) = of_newer_format(db, "", 9).values()
    later_s = NOW_S + 3 * 86400
    store_batch(clinic.database, [parse_kept(kept, later_s - received_s)], later_s, are_live=False)
    with clinic.database.reading() as db:
        (stored,) = readings.newest_readings(db, assignment.patient_id)
    assert stored.taken.latest_s == NOW_S - 60
