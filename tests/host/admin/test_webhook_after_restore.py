"""A restore repeats no event that the webhook is known to have had, and loses no other."""

import time
from dataclasses import replace

import pytest

from lungwatch_host.clinic.alerts import triage
from lungwatch_host.clinic.alerts.webhook_events import queue_event
from lungwatch_host.db import alerts, devices
from lungwatch_host.folder.clinic import Clinic
from lungwatch_host.folder.webhook_journal import JOURNAL_FILE, read_journal
from lungwatch_host.worker.ingest import ingest
from lungwatch_host.worker.webhook import delivering_events
from tests.host.webhook import deliver_next
from tests.postgres import ON_BOTH_ENGINES
from tests.processes import wait_until
from tests.samples import REPORT, moment, reading_message

HOUR_S, DAY_S = 3600, 86400


def give_device(office, device_id="pi"):
    with office.writing() as db:
        return devices.add_device(db, device_id, f"Simulated {device_id}", time.time() - 20 * DAY_S)


def readings(assignment, rates, hours_ago, first=1, apart_s=60):
    start_s = time.time() - hours_ago * HOUR_S
    return [
        reading_message(
            assignment,
            sequence=first + n,
            report=replace(REPORT, rate_per_min=rate),
            taken=moment(unix_time_s=start_s + apart_s * n),
        )
        for n, rate in enumerate(rates)
    ]


def take_in(office, messages, hours_ago=0):
    with Clinic(office.folder) as clinic:
        result = ingest(clinic.database, messages, time.time() - hours_ago * HOUR_S)
    assert result.counts["stored"] == len(messages)


def deliver(office):
    with Clinic(office.folder) as clinic:
        while deliver_next(clinic.database, time.time()):
            pass


def restore(office, backup):
    office.command("clinic", "restore", backup, "--replace")


def told(events):
    return [(each["type"].removeprefix("alert."), each["alert"]) for each in events]


@ON_BOTH_ENGINES
@pytest.mark.parametrize("was_sent", [True, False])
def test_an_event_that_waited_in_the_backup_is_sent_once(office, received, was_sent):
    take_in(office, readings(give_device(office), [40, 40], 1))
    backup = office.back_up()
    if was_sent:
        deliver(office)
    restore(office, backup)
    deliver(office)
    assert told(received) == [("raised", 1)]


@pytest.mark.parametrize(("age_days", "count"), [(2.9, 1), (3.1, 0)])
def test_a_new_folder_sends_what_waited_under_its_old_id_unless_it_is_stale(
    office, received, age_days, count
):
    take_in(office, readings(give_device(office), [40, 40], 24 * age_days + 1), 24 * age_days)
    backup, new = office.back_up(), office.elsewhere()
    deliver(office)
    new.command("clinic", "restore", backup, "--recovery-key", office.key)
    deliver(new)
    assert received[1:] == received[:1] * count


def test_the_journal_stands_in_for_a_lost_database_and_forgets_an_erased_patient(office, received):
    assignment = give_device(office)
    take_in(office, readings(assignment, [40, 40], 1))
    backup = office.back_up()
    with (
        Clinic(office.folder) as clinic,
        delivering_events(clinic.database, clinic.clock, office.folder),
    ):
        wait_until(lambda: read_journal(office.folder))
    with (office.folder / JOURNAL_FILE).open("ab") as journal:
        journal.write(b'\0\0\n{"id": "a", "created_s": 0, "event": "damaged"}\n')
    office.lose_database()
    restore(office, backup)
    deliver(office)
    assert (told(received), len(read_journal(office.folder))) == ([("raised", 1)], 1)
    office.erase(assignment.patient_id)
    assert read_journal(office.folder) == []


def test_the_same_cause_twice_with_no_restore_is_two_events(office, received):
    patient_id = office.enrol()
    with office.writing() as db:
        for number in (1, 2):
            queue_event(db, "alert.raised", time.time(), patient_id, number, ["rate"], 5.0)
    deliver(office)
    assert len({each["id"] for each in received}) == 2


def let_time_pass(office, hours_ago=0):
    with office.writing() as db:
        triage.raise_due_alerts(db, time.time() - hours_ago * HOUR_S)


def test_an_old_backup_raises_no_silence_before_the_devices_can_report(office, received):
    take_in(office, readings(give_device(office), [15], 100), 100)
    restore(office, office.back_up())
    let_time_pass(office)
    deliver(office)
    assert received == []
    let_time_pass(office, -0.3)
    deliver(office)
    assert [each["concerns"] for each in received] == [["silence"]]


@ON_BOTH_ENGINES
def test_alerts_that_are_raised_again_keep_their_numbers_and_are_not_sent_again(office, received):
    first, second, third = (give_device(office, name) for name in "abc")
    backup = office.back_up()
    course = readings(first, [40, 40, 70, 15, 15, 15, 15], 170, apart_s=DAY_S)
    other = readings(second, [40, 40], 2)
    take_in(office, course)
    take_in(office, other)
    deliver(office)
    assert told(received) == [("raised", 1), ("worsened", 1), ("ended", 1), ("raised", 2)]
    for number in (3, 4):
        received.clear()
        restore(office, backup)
        # An alert that is new comes first, and the others in another order.
        take_in(office, readings(third, [40, 40], 0.1) if number == 3 else [])
        take_in(office, other)
        take_in(office, course)
        deliver(office)
        assert told(received) == ([("raised", 3)] if number == 3 else [])
    take_in(office, readings(first, [40, 40], 0, first=8, apart_s=1))
    take_in(office, readings(second, [70], 0, first=3))
    deliver(office)
    assert told(received) == [("raised", 4), ("worsened", 2)]
    with office.writing() as db:
        assert [each.number for each in alerts.newest_alerts(db, first.patient_id)] == [4, 1]


def test_what_the_lost_host_never_saw_is_sent_as_a_worsening(office, received):
    assignment = give_device(office)
    backup, lone = office.back_up(), readings(assignment, [30], 5)
    take_in(office, lone, 5)
    let_time_pass(office, 4)
    deliver(office)
    restore(office, backup)
    take_in(office, lone + readings(assignment, [70], 1, first=2))
    deliver(office)
    assert told(received) == [("raised", 1), ("worsened", 1)]


def test_one_that_time_alone_raised_is_not_sent_again(office, received):
    assignment = give_device(office)
    backup, lone = office.back_up(), readings(assignment, [30], 5)
    for hours_ago in (5, 0):
        take_in(office, lone, hours_ago)
        let_time_pass(office, hours_ago - 1)
        deliver(office)
        with office.writing() as db:
            assert len(alerts.newest_alerts(db, assignment.patient_id)) == 1
        restore(office, backup)
    assert told(received) == [("raised", 1)]


def test_a_silence_that_was_sent_hides_no_alert_from_readings_of_that_time(office, received):
    assignment = give_device(office)
    backup = office.back_up()
    let_time_pass(office)
    deliver(office)
    restore(office, backup)
    take_in(office, readings(assignment, [40, 40], 5))
    deliver(office)
    assert [(each["type"], each["concerns"]) for each in received] == [
        ("alert.raised", ["silence"]),
        ("alert.raised", ["rate"]),
    ]


@pytest.mark.parametrize("was_sent", [True, False])
def test_one_that_is_not_known_to_have_gone_out_is_sent_under_the_same_id(
    office, received, was_sent
):
    fast, backup = readings(give_device(office), [40, 40], 1), office.back_up()
    take_in(office, fast)
    if was_sent:
        deliver(office)
        restored = office.elsewhere()
        restored.command("clinic", "restore", backup, "--recovery-key", office.key)
    else:
        restore(restored := office, backup)
    take_in(restored, fast)
    deliver(restored)
    assert received == received[:1] * (2 if was_sent else 1) != []
