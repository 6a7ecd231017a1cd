"""When the host's clock is trusted, and what time it goes by when it is not."""

from dataclasses import replace

import pytest

from lungwatch.protocol.messages import READING
from lungwatch_host.folder import clock as module
from lungwatch_host.worker.ingest.parsing import ParsedMessage, trusted_device_times
from tests.samples import NOW_S, moment, reading

HOUR_S, DAY_S = 3600, 86400
JUMPS_S = [400 * DAY_S, 30 * 365 * DAY_S, 2 * HOUR_S, -HOUR_S, -400 * DAY_S, -NOW_S]


class Machine:
    """Its clock is off the true time by `error_s`."""

    def __init__(self, folder, monkeypatch):
        self.folder, self.true_s, self.error_s, self.uptime_s, self.boots = folder, NOW_S, 0, 50, 1
        monkeypatch.setattr(module, "time", self)
        monkeypatch.setattr(module, "_uptime_s", lambda: self.uptime_s)
        monkeypatch.setattr(module, "_boot_id", lambda: str(self.boots))
        self.start().start_record()

    def time(self):
        return self.true_s + self.error_s

    def start(self):
        self.clock = module.HostClock(self.folder)
        return self.clock

    def wait(self, duration_s):
        self.true_s, self.uptime_s = self.true_s + duration_s, self.uptime_s + duration_s

    def reboot(self, off_s=60):
        self.true_s, self.uptime_s, self.boots = self.true_s + off_s, 20, self.boots + 1
        return self.start()

    def hear(self, **errors_s):
        self.clock.note_device_times({name: self.true_s + each for name, each in errors_s.items()})


@pytest.fixture
def host(tmp_path, monkeypatch):
    return Machine(tmp_path, monkeypatch)


def test_a_clock_that_runs_on_is_trusted_through_drift_stops_and_restarts(host):
    for _ in range(20):
        host.wait(DAY_S)
        host.error_s += 30
        assert host.clock.is_trusted
    host.wait(40 * DAY_S)
    assert host.start().is_trusted
    assert host.reboot(off_s=0.9 * HOUR_S).is_trusted


@pytest.mark.parametrize("jump_s", [*JUMPS_S, 301, -301])
@pytest.mark.parametrize("is_restarted", [False, True])
def test_a_jump_is_doubted_for_as_long_as_it_lasts_and_the_true_time_is_kept(
    host, jump_s, is_restarted
):
    host.error_s = jump_s
    for _ in range(3):
        clock = host.start() if is_restarted else host.clock
        assert (clock.is_trusted, clock.now_s()) == (False, host.true_s)
        host.wait(10 * DAY_S)
    host.error_s = 0
    assert host.clock.is_trusted


@pytest.mark.parametrize("jump_s", JUMPS_S)
def test_a_wrong_clock_at_boot_is_doubted_and_devices_give_the_time(host, jump_s):
    host.error_s = jump_s
    for _ in range(2):
        assert not host.reboot().is_trusted
    host.hear(a=1, b=1, c=jump_s)
    host.wait(HOUR_S)
    assert (host.clock.is_trusted, host.clock.now_s()) == (False, host.true_s + 1)
    host.error_s = 0
    assert host.clock.is_trusted


def test_the_doubt_says_how_far_and_which_way(host):
    host.error_s = 400 * DAY_S
    assert host.clock.doubt == "it is 400 days ahead of the last time that was trusted"
    host.error_s = -3 * HOUR_S
    host.hear(a=0, b=0)
    assert host.clock.doubt == "it is 3 hours behind the devices' clocks"


def test_after_weeks_switched_off_two_devices_vouch_for_it_for_good(host):
    clock = host.reboot(off_s=21 * DAY_S)
    assert (clock.is_trusted, clock.now_s()) == (False, host.true_s)
    host.hear(a=2, b=-3, c=9000 * DAY_S)
    assert (clock.is_trusted, host.reboot().is_trusted) == (True, True)


def test_one_device_vouches_only_once_others_have_had_time_to_contradict_it(host):
    clock = host.reboot(off_s=21 * DAY_S)
    host.hear(a=0)
    assert not clock.is_trusted
    host.wait(30)
    assert clock.is_trusted


def test_a_device_that_shares_the_wrong_clock_does_not_outvote_another(host):
    host.error_s = 400 * DAY_S
    host.hear(a=host.error_s, b=0)
    host.wait(HOUR_S)
    assert (host.clock.is_trusted, host.clock.now_s()) == (False, host.true_s)


@pytest.mark.parametrize("error_s", JUMPS_S)
def test_one_wrong_device_changes_nothing(host, error_s):
    host.hear(a=error_s)
    host.wait(HOUR_S)
    assert (host.clock.is_trusted, host.clock.now_s()) == (True, host.true_s)


def test_devices_overrule_a_clock_that_was_always_wrong_and_a_person_overrules_them(host):
    host.hear(a=-DAY_S, b=-DAY_S)
    assert (host.clock.is_trusted, host.clock.now_s()) == (False, host.true_s - DAY_S)
    module.HostClock(host.folder).confirm()
    host.wait(HOUR_S)
    assert host.clock.is_trusted


def test_a_confirmation_does_not_cover_the_next_jump(host):
    host.reboot(off_s=21 * DAY_S).confirm()
    assert host.clock.is_trusted
    host.error_s = 400 * DAY_S
    assert not host.clock.is_trusted


@pytest.mark.parametrize("record", [None, b"", bytes(100), b'{"kind":"clock","format":9}'])
@pytest.mark.parametrize(("age_s", "is_trusted"), [(60, True), (DAY_S, False), (-DAY_S, False)])
def test_with_no_record_it_goes_by_the_last_time_stored(host, record, age_s, is_trusted):
    path = host.folder / "clock.json"
    path.unlink() if record is None else path.write_bytes(record)
    host.start().resume_from(host.true_s - age_s)
    assert (host.clock.is_trusted, host.clock.now_s()) == (is_trusted, host.true_s)


def test_it_still_judges_when_it_cannot_write(host):
    host.folder /= "absent"
    assert host.start().is_trusted
    host.error_s = DAY_S
    assert not host.clock.is_trusted


@pytest.mark.parametrize(
    ("sent", "expected"),
    [
        (moment(), {"pi": NOW_S}),
        (moment(trusted=False), {}),
        (None, {}),
        *((moment(unix_time_s=each), {}) for each in (-1.0, 1e300)),
    ],
)
def test_only_a_trusted_and_possible_time_counts(sent, expected):
    content = READING.decode(READING.encode(replace(reading(), sent=sent)))
    assert trusted_device_times([ParsedMessage(None, "pi", content)]) == expected
