"""The reliever test and the diary, on simulated time and sound."""

from dataclasses import replace

import pytest

from lungwatch.protocol.care_plan import CarePlan, Reliever
from lungwatch.triage.entries import Answers, EntryContent, EntryLimits
from lungwatch_device.measurement.triage import HomeTriage
from lungwatch_device.panel.words import words_of
from tests.device.patient import breathing, hiss
from tests.samples import NOW_S, moment

pytestmark = pytest.mark.device


@pytest.fixture
def waiting(at_home):
    """The reliever has just been taken."""
    home = at_home()
    assert not home.tap("reliever")
    home.plan = CarePlan(reliever=Reliever("As on the label", wait_minutes=10))
    home.stethoscope.sound = breathing(wheeze=0.8)
    home.wait(1)
    assert home.tap("reliever")
    home.press()
    assert "As on the label" in words_of(home.wait_for("take reliever"))
    home.press()
    home.press()  # a double press must not end the wait
    assert "Do not wait for this timer" in words_of(home.panel.instructions[-1])
    return home


def outcome(home):
    (entry,) = home.outbox.entries.latest(10)
    return entry.content.reliever_test


@pytest.mark.parametrize(
    ("sound", "presses", "verdict", "is_silent"),
    [(breathing(), 1, "better", False), (hiss(1e-7), 3, "cannot tell", True)],
)
def test_the_button_alone_finishes_it(waiting, sound, presses, verdict, is_silent):
    waiting.wait(595)
    waiting.wait_for("ask feeling")
    waiting.stethoscope.sound = sound
    for _ in range(presses):
        waiting.press()
        waiting.wait(25)
    test, (before, *_, after) = outcome(waiting), waiting.readings
    assert (test.before_id, test.after_id, test.feeling) == (before.id, after.id, None)
    assert (test.verdict, test.may_be_silent_chest) == (verdict, is_silent)
    assert test.waited_s == pytest.approx(640, abs=30)
    words, is_sounded = waiting.panel.help[-1] if waiting.panel.help else ("", False)
    assert ("emergency number" in words, is_sounded) == (is_silent, is_silent)


def test_someone_who_gets_worse_is_sent_for_help_at_once(waiting):
    assert waiting.tap("worse")
    assert (outcome(waiting).feeling, len(waiting.readings)) == ("worse", 1)
    assert waiting.panel.help[-1][0].startswith("Call your emergency number now")


@pytest.mark.parametrize(
    ("off_s", "is_trusted", "left_s"), [(None, False, 350), (100, True, 250), (100, False, 330)]
)
def test_the_wait_goes_on_after_a_crash_or_a_power_cut(waiting, off_s, is_trusted, left_s):
    waiting.wait(250)
    waiting.restart(off_s, is_trusted)
    instruction = waiting.wait_for("wait")
    assert instruction.ends_s - waiting.now_s == pytest.approx(left_s, abs=2)
    waiting.wait_for("ask feeling")
    waiting.stethoscope.sound = breathing()
    assert waiting.tap("better")
    waiting.press()
    waiting.wait(25)
    is_unknown = bool(off_s) and not is_trusted
    assert (outcome(waiting).verdict, outcome(waiting).waited_s is None) == ("better", is_unknown)


@pytest.mark.parametrize("is_off", [False, True])
def test_it_ends_unfinished_once_if_nobody_returns(waiting, is_off):
    if is_off:
        waiting.restart(86400, is_trusted=True)
    waiting.wait(2 if is_off else 2402)
    assert waiting.steps.count("ask feeling") == (0 if is_off else 3)
    waiting.restart()
    waiting.wait(2)
    assert (outcome(waiting).verdict, waiting.prompter.turn.is_idle) == (None, True)


def enter(home, **answers):
    content = EntryContent(answers=Answers(**answers))
    return home.diary.enter(
        f"entry-{home.diary.now().monotonic_s:.0f}-{len(home.diary.records)}", content
    )


def test_an_entry_lights_the_red_light_until_it_is_cleared_or_within_new_limits(at_home):
    home = at_home()
    enter(home, saturation_percent=90)
    home.restart(10)
    assert "oxygen is low (90%)" in home.panel.help[-1][0]
    for least, is_on in ((88, False), (92, True)):
        home.plan = replace(home.plan, limits=EntryLimits(least))
        home.wait(1)
        assert bool(home.panel.help[-1][0]) == is_on
    enter(home, saturation_percent=97)
    home.restart(10)
    assert not home.panel.help


def test_entries_keep_their_place_among_the_readings_after_a_restart(at_home):
    home = at_home()
    for _ in range(2):
        enter(home, cough="more")
        home.press()
        home.wait_for("saved")
    before = home.diary.records, home.diary.triage.state
    home.restart(10)
    assert [type(each).__name__ for each in before[0]] == ["Entry", "BareReading"] * 2
    assert (home.diary.records, home.diary.triage.state) == before


def test_one_typo_cannot_set_the_personal_best_and_time_does_not_lower_it(at_home):
    home = at_home()
    entries = [enter(home, peak_flow_l_min=each) for each in (400, 930, 410, 200)]
    assert [each.content.best_peak_flow_l_min for each in entries] == [None, None, None, 410]
    for _ in range(13):
        home.now_s += 86400
        entries.append(enter(home, peak_flow_l_min=390))
    home.outbox.entries.confirm([each.id for each in entries])
    for days in (0, 31):
        home.outbox.tidy(moment(unix_time_s=NOW_S + days * 86400))
    home.restart(10)
    assert (home.diary.records, home.diary.best_peak_flow_l_min) == ((), 410)
    home.plan = CarePlan(limits=EntryLimits(best_peak_flow_l_min=500))
    assert enter(home, peak_flow_l_min=250).content.percent_of_best == 50


def test_peak_flows_from_one_attack_can_alarm_but_are_no_personal_best(at_home):
    home = at_home()

    def share(peak, after_days=0):
        home.now_s += after_days * 86400
        return enter(home, peak_flow_l_min=peak).content.percent_of_best

    assert [share(200) for _ in range(4)] == [None] * 4
    assert (share(100), bool(home.diary.triage.state.calling_for_help)) == (50, True)
    assert (share(200), home.diary.triage.state.uncleared) == (100, [])
    assert [share(400, after_days=3) for _ in range(13)] == [None] * 13
    home.restart(10)
    assert share(380) == 95


@pytest.mark.parametrize(
    ("entered", "measured", "is_cleared"),
    [
        (moment(60, NOW_S - 9e5, trusted=False), moment(600, NOW_S), False),
        (moment(60, NOW_S + 9e5, trusted=False), moment(600, NOW_S), False),
        (moment(60, NOW_S - 9e5, trusted=False), moment(600, NOW_S, boot="next"), False),
        (moment(60, NOW_S), moment(600, 0, trusted=False, boot="next"), False),
        (moment(60, NOW_S, trusted=False), moment(3 * 86400, NOW_S), True),
        (moment(60, NOW_S), moment(60, NOW_S + 3 * 86400, boot="next"), True),
    ],
)
def test_only_days_that_really_passed_outlast_low_oxygen(at_home, entered, measured, is_cleared):
    home = at_home()
    entry = replace(enter(home, saturation_percent=85), taken=entered)
    home.press()
    home.wait_for("saved")
    triage = HomeTriage(lambda: home.limits, [entry, replace(home.readings[0], taken=measured)])
    assert (not triage.state.calling_for_help) == is_cleared


def test_a_second_test_says_when_the_reliever_was_last_taken(waiting):
    waiting.wait(240)
    assert waiting.tap("stop")
    waiting.restart(60)
    waiting.wait(2)
    assert waiting.tap("reliever")
    waiting.press()
    words = words_of(waiting.wait_for("take reliever"))
    assert "taken for a test 5 minutes ago. Take it again only if your plan says so" in words


def test_nobody_who_must_call_the_emergency_number_is_offered_a_test(waiting):
    assert waiting.tap("worse")
    waiting.wait(1)
    assert not waiting.tap("reliever")
