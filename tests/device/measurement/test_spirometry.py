"""The guided best of three, on simulated time."""

from functools import partial
from typing import get_args

import numpy as np
import pytest

from lungwatch.flow.spirometry import Fault
from lungwatch.protocol.care_plan import CarePlan
from lungwatch.protocol.messages import ENTRY
from lungwatch.triage.entries import Answers, EntryContent, EntryLimits
from lungwatch_device.config.flow_sensor import Sdp810Flow, Sfm3300Flow
from lungwatch_device.panel import blow_words
from lungwatch_device.panel.words import words_of
from lungwatch_device.sensors.flowmeter.curve import curve_of
from lungwatch_device.sensors.flowmeter.i2c import i2c_sensor
from lungwatch_device.sensors.recorder import Recorder
from tests.device.patient import TICK_S, Mouthpiece, Stethoscope
from tests.device.sensors.i2c_fakes import FakeSdp810, FakeSfm3300, fake_bus, simulated_time
from tests.spirometry_data import blow, lobe, standard_curves, tidal

pytestmark = pytest.mark.device

GOOD, VERY_LOW, GENTLE = blow(4, 8), blow(2, 3), lobe(3, 3)
NO_GOOD_BLOW = ("no-good-blow", "review")
COACHING = ["still air", "fill lungs", "blast", "keep blowing"]


@pytest.fixture
def sensor():
    return Mouthpiece()


@pytest.fixture
def home(at_home, sensor):
    made = at_home(flow=Recorder(Stethoscope(), sensor, sensor.curve))
    made.plan = CarePlan(limits=EntryLimits(best_peak_flow_l_min=480))
    return made


def one_try(home, tick=lambda: None):
    """Returns the instruction that follows it."""
    home.press()
    while home.steps[-1] in COACHING:
        tick()
        home.wait(TICK_S)
    return home.panel.instructions[-1]


def sitting(home, *blows):
    home.flow.flow.blows = list(blows)
    assert home.tap("blow")
    return [one_try(home) for _ in blows]


def finish(home):
    home.tap("stop") or home.tap("next")
    home.wait(1)
    assert home.prompter.turn.is_idle
    return last_entry(home)


def last_entry(home):
    entry = max(home.outbox.entries.latest(50), key=lambda each: each.sequence)
    return ENTRY.decode(ENTRY.encode(entry)).content


def concerns(home):
    return [(each.kind, each.level) for each in home.diary.triage.state.uncleared]


def test_the_button_takes_three_good_blows_and_a_poor_one_is_explained(home, sensor):
    said = sitting(home, GOOD, GENTLE, [], blow(3.95, 7.5), GOOD)
    assert home.steps[1:7] == ["blow ready", *COACHING, "blow ready"]
    assert [each.good_blows for each in said[:4]] == [1, 1, 1, 2]
    assert (said[1].step, said[2].step) == ("blow again", "blow again")
    assert "It felt no blow" in words_of(said[2])
    assert (home.prompter.turn.is_idle, sensor.is_on, concerns(home)) == (True, False, [])
    content = last_entry(home)
    blown = content.spirometry
    assert (blown.blows, blown.acceptable_blows, blown.is_repeatable) == (4, 3, True)
    assert (blown.fvc_l, content.percent_of_best) == (pytest.approx(4, abs=0.05), 100)
    assert "Peak flow 480 L/min" in home.panel.notes[-1]
    assert "does not mean that you are well" in home.panel.notes[-1]
    home.restart()
    (curve,) = home.diary.curves.values()
    assert np.max(curve, axis=0) == pytest.approx([4, 8], abs=0.05)


@pytest.mark.parametrize("name", ["2401", "2403", "2417", "2607", "2625"])
def test_a_standard_curve_through_the_real_driver(at_home, corpus, tmp_path, name):
    curve = next(each for each in standard_curves(corpus) if each.name == name)
    settings, time_s = Sdp810Flow(gain=2), np.arange(len(curve.outward)) / curve.rate_hz
    with simulated_time() as clock:
        began_s = clock.monotonic() + 5
        chip = FakeSdp810(
            lambda s: -30 * np.interp(s - began_s, time_s, curve.outward, 0, 0), clock
        )
        with fake_bus(chip):
            gain = partial(curve_of, settings, tmp_path)
            home = at_home(flow=Recorder(Stethoscope(), i2c_sensor(settings), gain))
            home.tap("blow")
            one_try(home, lambda: clock.sleep(TICK_S))
    assert max(curve.errors(finish(home).spirometry).values()) <= 1


def test_an_adult_clips_a_real_sfm3300_and_is_not_asked_again(at_home, tmp_path):
    settings = Sfm3300Flow()
    with simulated_time() as clock:
        time_s = clock.monotonic() + 5 + np.arange(len(GOOD)) / 100
        with fake_bus(FakeSfm3300(lambda s: -60 * np.interp(s, time_s, GOOD, 0, 0), clock)):
            gain = partial(curve_of, settings, tmp_path)
            home = at_home(flow=Recorder(Stethoscope(), i2c_sensor(settings), gain))
            home.plan = CarePlan(limits=EntryLimits(best_peak_flow_l_min=600))
            home.tap("blow")
            said = one_try(home, lambda: clock.sleep(TICK_S))
    assert (said.step, "too small" in words_of(said)) == ("blows ended", True)
    blown = finish(home).spirometry
    assert (blown.pef_l_s, blown.fev1_l, blown.fvc_l, concerns(home)) == (None, None, None, [])


def test_breathing_first_or_clipping_on_the_breath_in_spoils_nothing(home, sensor):
    sensor.range_l_s = 9
    (said,) = sitting(home, np.concatenate([tidal(1), lobe(-4, 0.6), GOOD]))
    assert (said.step, said.good_blows) == ("blow ready", 1)


@pytest.mark.parametrize(
    ("poor", "raised"),
    [(GENTLE, [NO_GOOD_BLOW]), (lobe(4, 0.8), [NO_GOOD_BLOW]), (blow(4, 18), [])],
    ids=["low", "high", "vast"],
)
def test_a_poor_blow_neither_alarms_nor_clears_nor_sets_the_best(home, poor, raised):
    home.diary.enter("typed", EntryContent(answers=Answers(peak_flow_l_min=300)))
    for _ in range(3):
        sitting(home, poor)
        content = finish(home)
        assert (content.spirometry.blows, content.peak_flow_l_min) == (1, None)
    home.plan = CarePlan()
    assert concerns(home) == [("peak-flow", "review"), *raised]
    assert (home.diary.best_peak_flow_l_min, home.diary.curves) == (None, {})


@pytest.mark.parametrize("how", ["stop", "faint", "leave", "power cut"])
def test_a_try_with_no_blow_is_for_review_until_there_is_a_peak_flow(home, how):
    home.plan = CarePlan()
    sitting(home, [])
    if how == "power cut":
        home.restart(10)
    elif how != "leave":
        home.tap(how)
    home.wait(121)
    assert (last_entry(home).spirometry.blows, concerns(home)) == (0, [NO_GOOD_BLOW])
    assert "no blow was found" in home.panel.notes[-1]
    sitting(home, GOOD)
    assert (finish(home).spirometry.faults, concerns(home)) == ((), [])


@pytest.mark.parametrize(("how", "raised"), [("stop", []), ("faint", [NO_GOOD_BLOW])])
def test_stopping_before_a_blow_is_no_cause_but_feeling_faint_is(home, how, raised):
    home.tap("blow")
    home.press()
    assert home.tap(how)
    assert concerns(home) == raised


def test_it_gives_up_after_eight_tries(home):
    assert sitting(home, *[[]] * 8)[-1].step == "blows ended"
    assert "too breathless to blow needs help" in words_of(home.panel.instructions[-1])
    home.press()
    sitting(home, *[GENTLE] * 8)
    assert (home.prompter.turn.is_idle, last_entry(home).spirometry.blows) == (True, 8)


def test_a_best_from_under_the_sensors_limit_can_alarm_but_not_reassure(home, sensor):
    home.plan, sensor.range_l_s = CarePlan(), 4.2
    for each in (GOOD, *[blow(2.5, 4)] * 15):
        home.now_s += 86400
        sitting(home, each)
        content = finish(home)
    home.restart()
    home.wait(2)
    assert (content.peak_flow_l_min, content.percent_of_best) == (240, None)
    assert home.diary.best_peak_flow_l_min is None
    sitting(home, blow(1.2, 1.8))
    assert (finish(home).percent_of_best, concerns(home)) == (45, [("peak-flow", "urgent")])


def test_a_very_low_blow_gets_one_more_try_and_then_the_alarm(home):
    first, _ = sitting(home, VERY_LOW, VERY_LOW)
    assert (first.step, home.prompter.turn.is_idle) == ("blow low", True)
    words, is_sounded = home.panel.help[-1]
    assert ("emergency number" in words, is_sounded, home.is_on("red")) == (True, True, True)
    # Nor are eight poor tries asked of them later. A good blow clears it.
    assert sitting(home, GENTLE, GENTLE)[0].step == "blow low"
    assert (home.prompter.turn.is_idle, home.is_on("red")) == (True, True)
    assert concerns(home) == [("peak-flow", "urgent"), NO_GOOD_BLOW]
    sitting(home, GOOD, GOOD, GOOD)
    assert concerns(home) == []


@pytest.mark.parametrize("how", ["stop", "faint", "worry", "leave", "unplug", "power cut"])
def test_however_it_ends_the_blows_so_far_are_kept(home, sensor, how):
    sitting(home, GOOD)
    blown_s = home.diary.now().unix_time_s
    if how != "leave":
        home.press()
    turn = home.prompter.turn.id
    home.wait(3)
    if how in ("stop", "faint"):
        assert home.prompter.answer(turn, how)  # on a screen that is a step behind
    elif how == "worry":
        home.diary.enter("worry", EntryContent(answers=Answers(is_worried=True)))
    elif how == "unplug":
        sensor.is_plugged_in = False
    elif how == "power cut":
        home.restart(off_s=86400)
    home.wait(120 if how == "leave" else 1)
    ending = {"faint": "sit or lie down", "unplug": "not working"}.get(how)
    assert home.prompter.turn.is_idle or ending in words_of(home.panel.instructions[-1])
    (entry,) = (each for each in home.outbox.entries.latest(9) if each.content.spirometry)
    assert (entry.content.peak_flow_l_min, entry.taken.unix_time_s) == (480, blown_s)
    assert ("felt_faint" in entry.content.spirometry.faults) == (how == "faint")
    assert not sensor.is_on
    assert ("blow" in home.prompter.turn.choices) == (how in ("stop", "leave", "power cut"))


@pytest.mark.parametrize(
    ("settings", "age_group", "is_offered"),
    [
        (Sfm3300Flow(), "5 to 11", True),
        (Sfm3300Flow(), "under 1 year", False),
        (Sfm3300Flow(), "under 2 months", False),
        (Sdp810Flow(), "5 to 11", False),
        (None, "5 to 11", False),
    ],
)
def test_who_is_offered_it(at_home, sensor, tmp_path, settings, age_group, is_offered):
    flow = settings and Recorder(Stethoscope(), sensor, partial(curve_of, settings, tmp_path))
    assert at_home(flow=flow, age_group=age_group).tap("blow") == is_offered


def test_each_fault_has_words_of_its_own():
    assert len({blow_words.explanation(x).heading for x in get_args(Fault)}) == len(get_args(Fault))
