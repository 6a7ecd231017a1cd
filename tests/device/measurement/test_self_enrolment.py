"""A device with no clinic makes its own baseline, whatever its clock and its disk do."""

import os
from contextlib import closing
from dataclasses import replace

import pytest

from lungwatch.baseline.placement import Placement
from lungwatch.files.model_file import default_model
from lungwatch.pipeline import examine
from lungwatch.triage.limits import limits_for_group
from lungwatch_device.config.device import STANDALONE
from lungwatch_device.measurement.self_enrolment import SelfEnrolment
from lungwatch_device.storage import outbox as outbox_module
from lungwatch_device.storage.calm_log import CalmLog
from lungwatch_device.storage.outbox import DiskOutbox
from lungwatch_host.synthetic_chest import Chest, as_recording, simulate
from tests.samples import REPORT, UNUSABLE, moment, reading

pytestmark = pytest.mark.device

HOUR_S, MIDNIGHT_S = 3600, 20_000 * 86400
BACK, FRONT = Placement("back"), Placement("front")


def at(hour, up_hours=None, wall_hour=None, trusted=True, boot="boot"):
    up_s = HOUR_S * (hour if up_hours is None else up_hours)
    wall_s = MIDNIGHT_S + HOUR_S * (hour if wall_hour is None else wall_hour)
    return moment(up_s, wall_s, trusted, boot)


class Home:
    def __init__(self, folder, outbox, profile):
        self.folder, self.outbox, self.profile, self._count = folder, outbox, profile, 0
        self.restart()

    def restart(self):
        self.enrolment = SelfEnrolment(self.folder, self.outbox, lambda: limits_for_group(None))

    def measure(self, *moments, site=BACK, report=REPORT, is_repeat=False):
        for taken in moments:
            self._count += not is_repeat
            first, *others = self.profile.phases
            first = replace(first, reflection=(*first.reflection[:-1], self._count))
            profile = replace(self.profile, phases=(first, *others))
            profile = profile if report.quality.usable else None
            made = reading(STANDALONE, taken=taken, placement=site, report=report, profile=profile)
            self.enrolment.add(self.outbox.add(made, None)[0])
            self.outbox.tidy(taken)
        return self.baseline(site)

    def baseline(self, site=BACK):
        return self.enrolment.baselines.fitting(site)[1]


@pytest.fixture(scope="module")
def profile():
    return examine(as_recording(simulate(Chest(), 10).sound), default_model()).profile


@pytest.fixture
def home(tmp_path, profile):
    with closing(DiskOutbox(tmp_path, STANDALONE)) as outbox:
        yield Home(tmp_path, outbox, profile)


def test_each_site_gets_one_after_three_days_and_it_never_drifts(home):
    assert home.measure(at(8), at(32)) is None
    home.restart()
    assert home.measure(at(55), site=FRONT) is None
    made = home.measure(at(56))
    assert (len(made.recordings), made.standing, made.placement) == (3, "established", BACK)
    home.restart()
    later = replace(REPORT, model_version="later", rate_per_min=21)
    assert home.measure(*map(at, range(80, 600, 24)), report=later) == made
    assert home.baseline(FRONT) is None


def test_an_urgent_reading_anywhere_is_remembered_across_a_restart(home):
    home.measure(at(8), at(32))
    home.measure(at(40), site=FRONT, report=replace(UNUSABLE, heart_rate_per_min=150))
    home.restart()
    assert home.measure(*map(at, range(56, 153, 24))) is None
    assert len(home.measure(at(176)).recordings) == 3


def test_one_recording_played_each_day_is_not_three(home):
    assert home.measure(at(8), at(32), at(56), is_repeat=True) is None


def test_readings_of_two_models_are_not_mixed(home):
    home.measure(at(8), at(32))
    later = replace(REPORT, model_version="later")
    assert home.measure(at(56), at(80), report=later) is None
    assert home.measure(at(104), report=later).model_version == "later"


def test_days_pass_on_a_device_that_stays_on_whatever_its_clock_says(home):
    walls = {1: -400_000, 25: 9, 49: -7}
    made = home.measure(*(at(up, wall_hour=wall, trusted=False) for up, wall in walls.items()))
    assert (len(made.recordings), made.days) == (3, ())


def test_a_clock_that_leaps_makes_no_days(home):
    leaps = [at(day / 10, wall_hour=24 * day, trusted=False) for day in range(5)]
    boots = [at(24 * day, 0.1, trusted=False, boot=f"boot-{day}") for day in range(5, 10)]
    assert home.measure(*leaps, *boots) is None


def test_the_time_that_it_was_on_counts_across_power_cuts(home):
    for day in range(5):
        assert home.baseline() is None
        home.restart()
        home.measure(at(0, 0.1, trusted=False, boot=f"boot-{day}"))
        for hour in range(1, 14):
            home.enrolment.pass_time(at(0, hour + 0.1, trusted=False, boot=f"boot-{day}"))
    assert len(home.baseline().recordings) == 5


def test_a_trusted_clock_counts_the_time_that_it_was_off(home):
    assert home.measure(*(at(8 + 24 * day, 0.1, boot=f"boot-{day}") for day in range(3)))


def test_a_reading_before_the_clock_is_set_is_dated_once_it_is(home):
    home.measure(at(8, 0.1))
    home.measure(at(0, 0.1, trusted=False, boot="never-set"))
    home.measure(at(0, 0.1, trusted=False, boot="set-late"))
    home.measure(at(104, 1.1, boot="set-late"))
    hours = [(each.time_s - MIDNIGHT_S) / HOUR_S for each in CalmLog(home.folder).entries]
    assert (hours, home.baseline()) == (pytest.approx([8, 103, 104]), None)


def test_a_trusted_clock_that_is_put_back_and_forth_makes_no_days(home):
    walls = (8, -24 * 9000, 9, -16, 10)
    assert home.measure(*(at(n, wall_hour=wall) for n, wall in enumerate(walls))) is None


def test_continuous_measuring_fills_no_disk_and_still_reaches_back_three_days(home, monkeypatch):
    monkeypatch.setattr(outbox_module, "_MOST_STANDALONE_BYTES", 300_000)
    made = home.measure(*(at(8 + n / 4) for n in range(4 * 48)))
    assert (len(made.recordings), made.standing) == (40, "established")
    assert (home.folder / "outbox.db").stat().st_size < 400_000
    assert next(home.outbox.latest(1)).sequence == 4 * 48
    assert (home.outbox.count_unconfirmed(), home.outbox.faults) == (0, [])


def test_its_readings_do_not_expire(home):
    home.measure(at(8))
    home.outbox.still_needed = ()
    home.outbox.tidy(at(24 * 400))
    assert len(list(home.outbox.latest(9))) == 1


def test_one_damaged_copy_is_mended_and_two_are_never_replaced(home):
    made = home.measure(at(8), at(32), at(56))
    copies = list((home.folder / "baselines").iterdir())
    assert len(copies) == 2
    for each in copies:
        each.write_bytes(bytes(50))
        home.restart()
        assert (home.baseline(), home.enrolment.baselines.faults) == (made, [])
    for each in copies:
        each.write_bytes(bytes(50))
    home.restart()
    assert home.measure(at(80), at(104), at(128)) is None
    assert "lungwatch-device forget" in home.enrolment.baselines.faults[0]
    assert home.enrolment.baselines.give_up(None) == 1
    home.restart()
    assert home.measure(at(152), at(176), at(200))


def test_one_that_cannot_be_stored_is_not_used_until_it_can(home, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full_disk)
        assert home.measure(at(8), at(32), at(56)) is None
    assert len(home.measure(at(57)).recordings) == 4


def test_a_damaged_count_starts_again(home):
    home.measure(at(8), at(32))
    (home.folder / "calm-days.json").write_bytes(bytes(50))
    home.restart()
    assert home.measure(at(56), at(80)) is None
    assert home.measure(at(104))


@pytest.mark.parametrize("rates", [(13, 13, 24, 13), (24, 13, 13, 13), (13, 24, 13, 13)])
def test_a_reading_that_is_left_out_makes_no_day(home, rates):
    made = []
    for day, rate in enumerate(rates):
        home.profile = replace(home.profile, rate_per_min=rate, phase_count=20)
        made.append(home.measure(at(8 + 24 * day), report=replace(REPORT, rate_per_min=rate)))
    assert made[:3] == [None] * 3
    assert [each.rate_per_min for each in made[3].recordings] == [13] * 3
    assert made[3].standing == "established"
