"""When a rollout spreads and when it halts, with statuses made by hand."""

from dataclasses import replace
from functools import partial

import pytest

from lungwatch import InputError
from lungwatch.files.model_file import default_model
from lungwatch.protocol.link import Message
from lungwatch.protocol.messages import STATUS, Held
from lungwatch_host.db import certificates, devices, tables
from lungwatch_host.db.rollouts import latest_rollout
from lungwatch_host.fleet import models, rollouts
from lungwatch_host.worker.ingest import ingest
from tests.postgres import ON_BOTH_ENGINES
from tests.samples import NOW_S, REPORT, UNUSABLE, reading_message, status_message

NEW = "net-new"


class Fleet:
    def __init__(self, database, count):
        self._database, self.now_s = database, NOW_S
        with database.writing() as db:
            self._all = [
                devices.add_device(db, f"{n:02}", "Simulated", NOW_S) for n in range(count)
            ]
            db.execute(tables.models.insert().values(version=NEW, content=b"", self_test=b""))
        self.report(range(count), "old")
        self.do(
            lambda db: rollouts.start(db, NEW, rollouts.choose_trial(db, NEW, 2, (), NOW_S), NOW_S)
        )

    def do(self, step):
        with self._database.writing() as db:
            return step(db)

    def report(self, numbers, model=NEW, refused_s=None):
        held = (
            (Held("model", refusal="it\0broke", refused_version=int(refused_s * 1000)),)
            if refused_s
            else ()
        )
        messages = []
        for message in (status_message(self._all[each]) for each in numbers):
            status = replace(STATUS.decode(message.payload), model_version=model)
            messages.append(Message(message.topic, STATUS.encode(replace(status, held=held))))
        ingest(self._database, messages, self.now_s)

    def measure(self, numbers, report=REPORT):
        report = replace(report, model_version=NEW)
        messages = [reading_message(self._all[each], report=report) for each in numbers]
        ingest(self._database, messages, self.now_s)

    def advance(self):
        """The state, and how many devices should now run the model."""
        self.do(lambda db: rollouts.advance(db, self.now_s))
        wanting = [each for each in self.do(devices.find_devices) if each.wanted_model == NEW]
        return self.do(latest_rollout).state, len(wanting)

    def pass_trial(self):
        self.report([0, 1])
        self.measure([0, 1])
        assert self.advance() == ("spreading", 8)


@pytest.fixture
def fleet(clinic):
    return Fleet(clinic.database, 40)


@ON_BOTH_ENGINES
def test_waves_grow_and_one_failure_among_many_does_not_halt_them(fleet):
    fleet.pass_trial()
    fleet.report(range(2, 7))
    assert fleet.advance() == ("spreading", 8)
    fleet.report([7])
    assert fleet.advance() == ("spreading", 32)
    fleet.report(range(8, 31))
    fleet.report([31], "old", refused_s=NOW_S)
    assert fleet.advance() == ("spreading", 39)
    fleet.report(range(32, 40))
    assert fleet.advance() == ("finished", 39)


@ON_BOTH_ENGINES
def test_failures_in_a_wave_halt_it_and_it_resumes_without_them(fleet):
    fleet.pass_trial()
    fleet.report([2])
    fleet.report([3], "old", refused_s=NOW_S)
    assert fleet.advance() == ("halted", 3)
    fleet.do(lambda db: rollouts.resume(db, NOW_S))
    assert fleet.advance() == ("spreading", 12)
    assert fleet.do(lambda db: devices.device_of(db, "03")).wanted_model is None
    fleet.do(rollouts.roll_back)
    assert fleet.advance() == ("rolled back", 0)


def test_a_refusal_from_before_the_rollout_is_not_held_against_it(fleet):
    fleet.report([0], "old", refused_s=NOW_S - 1)
    assert fleet.advance() == ("trial", 2)


def test_unusable_readings_halt_the_trial(fleet):
    fleet.report([0, 1])
    fleet.measure([0, 0], UNUSABLE)
    assert fleet.advance() == ("trial", 2)
    fleet.measure([0], UNUSABLE)
    assert fleet.advance() == ("halted", 0)


def test_a_device_that_falls_back_after_passing_halts_the_trial(fleet):
    fleet.report([0, 1])
    fleet.measure([0])
    assert fleet.advance() == ("trial", 2)
    fleet.report([0], "old", refused_s=NOW_S)
    fleet.measure([1])
    assert fleet.advance() == ("halted", 1)


@pytest.mark.parametrize(("answering", "waited_s"), [([], 1801), ([0, 1], 3 * 86400 + 1)])
def test_silence_halts_the_trial(fleet, answering, waited_s):
    fleet.report(answering)
    fleet.now_s += waited_s - 2
    assert fleet.advance() == ("trial", 2)
    fleet.now_s += 2
    assert fleet.advance() == ("halted", 0)


def test_devices_that_were_offline_can_still_halt_it(fleet):
    fleet.now_s += 600
    fleet.report([0, 1])
    fleet.measure([0, 1])
    assert fleet.advance() == ("finished", 40)
    fleet.now_s += 86400
    assert fleet.advance() == ("finished", 40)
    fleet.report([2, 3, 4], "old", refused_s=fleet.now_s)
    assert fleet.advance() == ("halted", 2)


def test_one_rollout_at_a_time(fleet):
    with pytest.raises(InputError, match="rollout 1 is under way"):
        fleet.do(lambda db: rollouts.choose_trial(db, "another", 1, (), NOW_S))


def test_a_model_that_mishears_simulated_sound_fails_the_sanity_check():
    test = models.self_test_of(default_model())
    assert models.sanity_check_failure(test) is None
    deaf = replace(test, vectors=(test.vectors[0],) * 2)
    assert "a loud wheeze is 'normal'" in models.sanity_check_failure(deaf)


def test_devices_that_fall_back_after_the_finish_halt_it(fleet):
    fleet.now_s += 600
    fleet.report([0, 1])
    fleet.measure([0, 1])
    fleet.advance()
    fleet.report(range(40))
    assert fleet.advance() == ("finished", 40)
    fleet.report([5, 6, 7], "old", refused_s=fleet.now_s)
    assert "3 of 40" in fleet.do(
        lambda db: rollouts.note_refusals(db, ["05", "06", "07"], fleet.now_s)
    )
    assert fleet.advance() == ("halted", 37)


def test_with_no_device_left_to_try_it_the_trial_halts(fleet):
    for device_id in ("00", "01"):
        fleet.do(partial(certificates.revoke_device, device_id=device_id, now_s=NOW_S))
    assert fleet.advance()[0] == "halted"
