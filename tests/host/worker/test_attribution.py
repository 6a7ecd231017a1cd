"""Whose a reading is. Times are seconds after the first assignment began."""

import json
from dataclasses import replace
from itertools import count

import pytest

from lungwatch import InputError
from lungwatch.analysis.report import Change
from lungwatch.protocol import topics
from lungwatch.protocol.link import Message
from lungwatch.protocol.messages import STATUS, Health
from lungwatch_host.clinic import held_decisions, held_review
from lungwatch_host.clinic.erasure import erase_patient
from lungwatch_host.db import (
    alerts,
    devices,
    held_readings,
    missing_readings,
    patients,
    readings,
    tables,
)
from lungwatch_host.worker.ingest import ingest
from tests.postgres import ON_BOTH_ENGINES
from tests.samples import NOW_S, REPORT, moment, reading_message, status_message

START_S = NOW_S - 100 * 86400
ENDED, CONFIRMED = 10_000, 20_000
FAST = replace(REPORT, rate_per_min=40.0)


class Pi:
    """One device id, and the messages of any card that runs under it."""

    def __init__(self, clinic):
        self.database, self._sequences = clinic.database, count(1)
        with self.database.writing() as db:
            self.first = devices.add_device(db, "pi", "Simulated A", START_S)

    def reassign(self, at=ENDED, name="Simulated B", patient_id=None):
        with self.database.writing() as db:
            patient_id = patient_id or patients.add_patient(db, name, None, START_S + at)
            return devices.assign(db, "pi", patient_id, START_S + at)

    def pass_on(self, waiting=0):
        self.measure(self.first, 100)
        second = self.reassign()
        self.report(second, CONFIRMED, waiting=waiting)
        return second

    def erase(self, assignment, at):
        with self.database.writing() as db:
            erase_patient(db, assignment.patient_id, START_S + at)

    def report(self, assignment, at, card=None, waiting=0, started=None, faults=()):
        """With no card, as the release does."""
        message = status_message(assignment, waiting=waiting)
        status = replace(STATUS.decode(message.payload), stream_id=card)
        if started is not None:
            unknown = dict.fromkeys(("disk_free_mb", "temperature_c", "under_voltage"))
            counts = {"uptime_s": at - started, "gaps": 0, "audio_waiting": 0}
            health = Health(clock_trusted=True, faults=faults, **counts, **unknown)
            status = replace(status, health=health)
        self.send(replace(message, payload=STATUS.encode(status)), at)

    def measure(self, assignment, at, card="first", sent=None, clock="set", booted=0, **changes):
        """`clock` is "set", "unset", "wrong", or "restarted": unset, and sent in a later boot."""
        sent = at + 1 if sent is None else sent
        error_s = 0 if clock == "set" else 50 - at
        is_trusted = clock in ("set", "wrong")
        taken = moment(at - booted, START_S + at + error_s, is_trusted)
        sending = moment(sent - booted, START_S + sent + error_s, is_trusted)
        if clock == "restarted":
            sending = moment(10, 0, False, "later")
        fields = {"stream_id": card, "sequence": next(self._sequences), "prompt": "button"}
        self.last = reading_message(assignment, taken=taken, sent=sending, **fields | changes)
        return self.send(self.last, sent)

    def send(self, message, at):
        """Returns what became of it. Whatever that was, the device must not keep sending it."""
        result = ingest(self.database, [message], START_S + at)
        (fate,) = +result.counts
        if fate not in ("status", "set_aside"):
            assert result.stored == {"pi": [json.loads(message.payload)["id"]]}
        return fate

    def held(self):
        with self.database.reading() as db:
            return held_readings.find_waiting(db)

    def assign(self, held, patient_id, at):
        with self.database.writing() as db:
            held_decisions.assign(db, [each.number for each in held], patient_id, START_S + at)

    def record(self, patient_id):
        with self.database.reading() as db:
            return readings.newest_readings(db, patient_id)

    def alerts(self, patient_id):
        with self.database.reading() as db:
            return alerts.newest_alerts(db, patient_id)

    def to_erase(self):
        with self.database.reading() as db:
            return devices.device_of(db, "pi").orders.erased

    def missing(self, *assignments):
        ids = [each.patient_id for each in assignments]
        with self.database.reading() as db:
            found = missing_readings.count_missing(db, ids)
            is_flagged = missing_readings.has_missing(tables.patients.c.id, START_S)
            flagged = {row.id for row in db.execute(tables.patients.select().where(is_flagged))}
        counts = [found[each].dead_letters + found[each].held for each in ids]
        assert [each in flagged for each in ids] == list(map(bool, counts))
        return counts


@pytest.fixture
def pi(clinic):
    return Pi(clinic)


@pytest.mark.parametrize("is_erased", [False, True])
@pytest.mark.parametrize("card", ["re-imaged", "first"])  # or restored from a copy
@pytest.mark.parametrize("clock", ["set", "unset", "wrong", "restarted"])
def test_a_card_that_went_back_to_the_last_patient_has_its_readings_held(
    pi, clock, card, is_erased
):
    pi.pass_on(waiting=1)
    if is_erased:
        pi.erase(pi.first, 25_000)
    pi.report(pi.first, 40_000, waiting=1)
    assert pi.measure(pi.first, 30_000, card, sent=40_001, clock=clock) == "held"
    assert pi.send(pi.last, 40_002) == "repeated"
    assert len(pi.held()) == 1


@pytest.mark.parametrize("card", ["re-imaged", "first"])
def test_they_are_held_even_if_the_cards_status_is_lost(pi, card):
    pi.pass_on()
    assert pi.measure(pi.first, 30_000, card, sent=40_000, clock="restarted") == "held"


@pytest.mark.parametrize(("is_erased", "fate"), [(False, "stored"), (True, "erased")])
@pytest.mark.parametrize("sent", [CONFIRMED - 1, CONFIRMED + 1, CONFIRMED + 9000])
@pytest.mark.parametrize("clock", ["set", "unset", "restarted"])
def test_a_late_reading_needs_nobody(pi, clock, sent, is_erased, fate):
    pi.measure(pi.first, 100)
    second = pi.reassign()
    if is_erased:
        pi.erase(pi.first, ENDED + 1)
    if sent > CONFIRMED:
        pi.report(second, CONFIRMED, waiting=1)
    assert pi.measure(pi.first, ENDED - 1, sent=sent, clock=clock) == fate
    assert pi.held() == pi.record(second.patient_id) == []


@pytest.mark.parametrize(
    ("changes", "fate"),
    [
        ({}, "stored"),
        ({"clock": "unset"}, "stored"),
        ({"booted": ENDED + 1}, "held"),
        ({"card": "another"}, "held"),
        ({"prompt": None, "file_arrival": "running"}, "stored"),
        ({"prompt": None, "file_arrival": "stopped"}, "held"),
        ({"prompt": None}, "held"),
    ],
)
def test_a_device_that_has_yet_to_hear_serves_its_patient_only_while_it_stays_put(
    pi, changes, fate
):
    pi.measure(pi.first, 100)
    pi.reassign()
    assert pi.measure(pi.first, ENDED + 500, **changes) == fate


def test_a_reading_that_is_filed_already_is_not_held_when_it_comes_again(pi):
    pi.measure(pi.first, 100, clock="restarted", sent=200)
    filed = pi.last
    pi.pass_on()
    assert (pi.send(filed, 50_000), pi.held()) == ("repeated", [])


@ON_BOTH_ENGINES
def test_assigned_readings_alert_for_that_patient_and_come_only_once(pi):
    second, scored = pi.pass_on(), replace(FAST, change=Change(0.3, 204.0, False))
    for at in (30_000, 30_100):
        changes = {"report": scored, "baseline_version": 1, "clock": "unset"}
        pi.measure(pi.first, at, "re-imaged", sent=at + 5000, **changes)
    assert [each.is_concerning for each in pi.held()] == [True, True]
    assert pi.alerts(pi.first.patient_id) == pi.alerts(second.patient_id) == []
    assert pi.missing(pi.first, second) == [2, 2]

    pi.assign(held := pi.held(), second.patient_id, 60_000)
    newer, older = pi.record(second.patient_id)
    assert (older.taken.latest_s, newer.taken.latest_s) == (START_S + 30_000, START_S + 30_100)
    assert (newer.bare.report.change, newer.bare.baseline_version) == (None, None)
    assert newer.bare.assignment_id == second.id
    assert (len(pi.alerts(second.patient_id)), pi.alerts(pi.first.patient_id)) == (1, [])
    assert (pi.send(pi.last, 70_000), pi.held()) == ("repeated", [])
    assert (len(pi.record(pi.first.patient_id)), pi.missing(pi.first, second)) == (1, [0, 0])
    with pytest.raises(InputError, match="is not held"):
        pi.assign(held, pi.first.patient_id, 70_000)


@pytest.mark.parametrize("has_device", [False, True])
def test_they_can_go_to_a_patient_who_never_had_the_device(pi, has_device):
    second = pi.pass_on()
    with pi.database.writing() as db:
        other = patients.add_patient(db, "Simulated C", None, START_S)
        if has_device:
            devices.register(db, "other")
            devices.assign(db, "other", other, START_S)
    for at in (30_000, 30_100):
        pi.measure(pi.first, at, "re-imaged", report=FAST)
    pi.assign(pi.held(), other, 31_000)
    assert (len(pi.record(other)), len(pi.alerts(other))) == (2, 1)
    with pi.database.reading() as db:
        assert devices.device_of(db, "pi").assignment.id == second.id


@ON_BOTH_ENGINES
def test_an_erasure_keeps_held_readings_and_a_discarded_one_stays_gone(pi):
    pi.pass_on()
    pi.measure(pi.first, 30_000, "re-imaged")
    pi.erase(pi.first, 31_000)
    with pi.database.writing() as db:
        (group,) = held_review.held_groups(db)
        assert (group.claimed_patient, [name for _, name in group.patients]) == (
            "an erased patient",
            ["Simulated B"],
        )
        held_decisions.discard(db, [group.readings[0].number])
    assert (pi.send(pi.last, 32_000), pi.held()) == ("repeated", [])


def test_a_device_is_told_to_erase_only_once_its_backlog_has_arrived(pi):
    second = pi.pass_on()
    pi.erase(pi.first, 25_000)
    assert pi.to_erase() == (pi.first.id,)
    for at, assignment, waiting in ((40_000, pi.first, 45), (40_001, second, 25)):
        pi.report(assignment, at, waiting=waiting)
        assert pi.to_erase() == ()
    pi.report(second, 40_002)
    assert pi.to_erase() == (pi.first.id,)


def test_a_reading_that_can_never_be_sent_does_not_put_off_an_erasure(pi):
    second = pi.pass_on(waiting=3)
    pi.erase(pi.first, 25_000)
    for at, waiting, wanted in ((30_000, 3, ()), (30_060, 1, ()), (30_120, 1, (pi.first.id,))):
        pi.report(second, at, waiting=waiting, started=0)
        assert pi.to_erase() == wanted


@pytest.mark.parametrize("is_erased", [False, True])
def test_a_hand_over_from_before_the_upgrade_is_respected(pi, is_erased):
    pi.pass_on()
    if is_erased:
        pi.erase(pi.first, 25_000)
    with pi.database.writing() as db:
        for table in (tables.handovers, tables.cards):
            db.execute(table.delete())
    assert pi.measure(pi.first, 30_000, "re-imaged", sent=40_000, clock="restarted") == "held"
    late = pi.measure(pi.first, ENDED - 1, "re-imaged", sent=40_000)
    assert late == ("erased" if is_erased else "stored")


@pytest.mark.parametrize("names_its_card", [False, True])
@pytest.mark.parametrize("clock", ["set", "unset", "restarted"])
def test_a_replaced_card_needs_nobody(pi, clock, names_its_card):
    for number, card in enumerate(("first", "second", "third")):
        began = 1000 * number
        for at in (began + 100, began + 500):
            pi.report(pi.first, at + 50, card if names_its_card else None, started=began)
            assert pi.measure(pi.first, at, card, at + 60, clock, booted=began) == "stored"


@pytest.mark.parametrize("card", [None, "mended"])
def test_a_mended_outbox_is_not_a_second_card(pi, card):
    pi.measure(pi.first, 100)
    for at in (200, 300):
        pi.report(pi.first, at, card, started=0, faults=("a damaged outbox was set aside",))
        assert pi.measure(pi.first, at + 10, "mended") == "stored"


def test_a_card_is_replaced_after_the_hosts_clock_was_ahead(pi):
    pi.measure(pi.first, 100)
    pi.report(pi.first, 400 * 86400, "first")
    assert [pi.measure(pi.first, at, "second") for at in (300, 400)] == ["stored"] * 2


def test_a_hand_over_made_while_the_hosts_clock_was_ahead_holds_from_now(pi):
    pi.measure(pi.first, 100)
    pi.report(pi.reassign(400 * 86400), CONFIRMED)
    assert pi.measure(pi.first, 30_000) == "held"


@ON_BOTH_ENGINES
@pytest.mark.parametrize("names_its_card", [False, True])
def test_two_cards_that_run_at_once_are_held_until_one_is_vouched_for(pi, names_its_card):
    pi.measure(pi.first, 100)
    for at, card, started in ((210, "twin", 200), (220, "first", 0), (230, "twin", 200)):
        pi.report(pi.first, at, card if names_its_card else None, started=started)
    assert pi.measure(pi.first, 240, "twin") == "held"
    assert pi.measure(pi.first, 300) == "held"
    pi.assign([each for each in pi.held() if each.stream_id == "first"], pi.first.patient_id, 400)
    fates = [pi.measure(pi.first, 500 + n, card) for n, card in enumerate(["twin", "first"] * 2)]
    assert fates == ["held", "stored"] * 2
    assert {each.bare.stream_id for each in pi.record(pi.first.patient_id)} == {"first"}
    assert pi.measure(pi.first, 900, "replacement") == "stored"


@pytest.mark.parametrize("clock", ["set", "unset"])
def test_a_twin_that_measured_offline_is_held(pi, clock):
    for at in (100, 900):
        pi.measure(pi.first, at, clock=clock)
    assert pi.measure(pi.first, 500, "twin", sent=2000, clock=clock) == "held"


def test_cards_that_take_turns_are_held_from_the_first_return(pi):
    cards = ["first", "twin", "first", "twin"]
    fates = [pi.measure(pi.first, 1000 * (n + 1), card) for n, card in enumerate(cards)]
    assert fates == ["stored", "stored", "held", "held"]


def test_the_card_that_is_vouched_for_gives_the_latest_reading(pi):
    for at, card in ((1000, "first"), (2000, "twin"), (3000, "first")):
        pi.measure(pi.first, at, card)
    pi.assign(pi.held(), pi.first.patient_id, 4000)
    assert pi.record(pi.first.patient_id)[0].taken.latest_s == START_S + 3000


def test_twins_that_are_past_do_not_trouble_the_next_patient(pi):
    for at, card in ((100, "first"), (200, "twin"), (300, "first")):
        pi.report(pi.first, at, card)
    assert pi.measure(pi.reassign(), ENDED + 100) == "stored"


def test_a_file_from_before_the_assignment_is_held_only_if_another_had_the_device(pi):
    left = {"prompt": None, "file_arrival": "before assignment"}
    assert pi.measure(pi.first, 100, **left) == "stored"
    with pi.database.writing() as db:
        devices.release(db, "pi", START_S + 200)
    assert pi.measure(pi.reassign(300, patient_id=pi.first.patient_id), 400, **left) == "stored"
    second = pi.reassign()
    assert pi.measure(second, ENDED + 1, **left) == "held"
    assert pi.measure(second, ENDED + 2, prompt=None, file_arrival="stopped") == "stored"


@pytest.mark.parametrize(("started", "first_fate"), [(CONFIRMED - 1, "held"), (0, "stored")])
def test_the_release_has_left_files_if_it_measures_as_soon_as_it_starts(pi, started, first_fate):
    second = pi.reassign()
    pi.report(pi.first, CONFIRMED - 1, started=started)
    pi.report(second, CONFIRMED, started=CONFIRMED)
    fates = [pi.measure(second, CONFIRMED + after, prompt=None) for after in (1, 8, 15, 30)]
    assert fates == [first_fate] * 3 + ["stored"]


@ON_BOTH_ENGINES
def test_missing_readings_stay_with_their_patient(pi):
    pi.measure(pi.first, 100)
    newer = replace(pi.last, payload=pi.last.payload.replace(b'"format":1', b'"format":2'))
    pi.send(newer, 200)
    pi.send(Message(topics.topic("pi", topics.READING), b"damaged"), 300)
    assert pi.missing(pi.first) == [2]
    second = pi.reassign()
    pi.send(newer, ENDED + 3600)
    assert pi.missing(pi.first, second) == [1, 0]
    pi.measure(pi.first, ENDED + 4000, "re-imaged")
    assert pi.missing(pi.first, second, pi.reassign(50_000, "Simulated C")) == [2, 1, 0]


def test_a_limit_is_that_of_each_who_may_have_measured(pi):
    second = pi.pass_on()
    with pi.database.writing() as db:
        born = held_review.times.local(START_S - 200 * 86400).date()
        patients.set_birth(db, pi.first.patient_id, born, START_S)
    for at, rate in ((30_000, 22), (30_100, 40), (30_200, 14)):
        pi.measure(pi.first, at, "re-imaged", report=replace(REPORT, rate_per_min=rate))
    with pi.database.reading() as db:
        (group,) = held_review.held_groups(db)
        assert "3 reading(s)" in held_review.held_readings_notice(db)
        assert "2 of them are over a limit" in held_review.held_readings_notice(db)
    calm, (fast,), (slow,) = map(group.warnings, group.readings)
    assert (calm, second.patient_name in fast, "Simulated A" in slow) == ([], True, True)
