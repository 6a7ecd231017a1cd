"""The measurement as the patient meets it, on gpiozero's mock pins."""

from contextlib import closing
from dataclasses import replace
from datetime import datetime, time, timedelta
from itertools import groupby

import gpiozero
import pytest

from lungwatch import InputError
from lungwatch.analysis.report import Change, Nearest
from lungwatch.baseline.placement import Placement
from lungwatch.protocol.messages import READING
from lungwatch.triage.limits import Limits, limits_for_age
from lungwatch_device.measurement.live import Schedule
from lungwatch_device.measurement.source import SaveResult
from lungwatch_device.measurement.triage import HomeTriage
from lungwatch_device.panel import lights
from lungwatch_device.panel.interface import Instruction
from lungwatch_device.panel.recovery import RecoveringPanel
from lungwatch_device.panel.terminal import Terminal
from lungwatch_device.panel.words import words_of
from tests.device.patient import PINS, TICK_S, breathing, hiss
from tests.processes import wait_until
from tests.samples import IN_A_HOME, NOW_S, REPORT, UNUSABLE, moment, reading, refused

pytestmark = pytest.mark.device


def test_one_press_for_each_site_then_saved_then_sent(at_home):
    home = at_home(sites=("left", "right"))
    home.wait(600)
    assert (home.steps, home.readings, home.is_on("white")) == (["ready"], [], True)
    home.press()
    home.wait_for("listening")
    assert [home.is_on(each) for each in ("white", "blue", "buzzer")] == [False, True, False]
    home.press()  # a slip of the finger
    assert home.wait_for("place").count == 2
    home.wait(60)
    assert len(home.readings) == 1
    home.stethoscope.sound = breathing(rate_per_min=20)
    home.press()
    home.wait_for("saved")
    home.is_sent = True
    assert "does not mean that you are well" in words_of(home.wait_for("sent"))
    found = [(r.placement.site, r.prompt, r.report.duration_s) for r in home.readings]
    assert found == [("left", "button", 12), ("right", "button", 12)]
    assert [r.report.rate_per_min for r in home.readings] == pytest.approx([18, 20], abs=1)
    assert not home.stethoscope.is_listening
    assert not home.panel.help


@pytest.mark.parametrize(
    ("sound", "reason", "flashes"), [(hiss(1e-7), "no contact", 1), (hiss(3), "clipped", 3)]
)
def test_a_retake_is_asked_at_once_with_its_reason(at_home, sound, reason, flashes):
    home = at_home()
    home.stethoscope.sound = sound
    home.press()
    instruction = home.wait_for("retake")
    assert (reason in words_of(instruction), instruction.count) == (True, flashes)
    home.stethoscope.sound = breathing()
    home.press()
    home.wait_for("saved")
    assert [r.report.quality.reasons for r in home.readings] == [(reason,), ()]
    assert not home.panel.help


def test_three_failures_give_the_signal_to_seek_help_even_in_three_sittings(at_home):
    home = at_home()
    home.stethoscope.sound = hiss(1e-7)
    for _ in range(3):
        assert not home.panel.help
        home.press()
        home.wait_for("saved")
    ((words, is_sounded),) = home.panel.help
    assert words.startswith("Follow your action plan, or seek help")
    assert is_sounded
    wait_until(lambda: home.is_on("red") and home.is_on("buzzer"))


@pytest.mark.parametrize(
    ("reason", "flashes", "advice"),
    [
        ("not on the chest", 1, "bare skin"),
        ("someone was talking", 2, "not to talk"),
        ("music playing", 2, "Switch off"),
        ("crying", 5, "comfort them"),
        ("coughing", 5, "coughing pass"),
    ],
)
def test_a_sound_of_the_home_has_its_advice_and_counts_as_a_failure(
    at_home, reason, flashes, advice
):
    home = at_home()
    home.report = refused(reason)
    for _ in range(2):
        home.press()
        instruction = home.wait_for("retake")
        assert (advice in words_of(instruction), instruction.count) == (True, flashes)
    assert not home.panel.help
    home.press()
    home.wait_for("gave up")
    ((words, is_sounded),) = home.panel.help
    assert ("several attempts in a row" in words, is_sounded) == (True, True)


def test_a_fast_pulse_is_measured_again_and_confirmed_though_the_lungs_are_not_heard(at_home):
    home = at_home(age_group="1 to 4")
    crying = (replace(IN_A_HOME.interference[0], kind="crying"),)
    home.report = replace(IN_A_HOME, heart_rate_per_min=170, interference=crying)
    home.press()
    assert "(170 a minute, over the limit of 150). If your child is crying" in words_of(
        home.wait_for("confirm")
    )
    home.report = replace(UNUSABLE, heart_rate_per_min=175)
    home.press()
    home.wait_for("retake")
    assert home.panel.help == [
        (
            "Follow your action plan, or seek help: "
            "the heartbeat is fast (175 a minute, over the limit of 150).",
            True,
        )
    ]


def test_a_sitting_stops_asking_after_three_attempts(at_home):
    home = at_home()
    home.stethoscope.sound = hiss(1e-7)
    for step in ("retake", "retake", "gave up"):
        home.press()
        home.wait_for(step)
    home.wait(600)
    assert (len(home.readings), home.steps[-1]) == (3, "saved")


@pytest.mark.parametrize(("age_group", "is_signalled"), [(None, True), ("1 to 4", False)])
def test_a_limit_for_the_age_gives_the_signal_with_no_clinic(at_home, age_group, is_signalled):
    home = at_home(age_group=age_group, paced_per_min=15)
    home.stethoscope.sound = breathing(rate_per_min=32)
    home.press()
    if is_signalled:
        assert "32 a minute, over the limit of 25" in words_of(home.wait_for("confirm"))
        assert not home.panel.help
        home.press()
    home.wait_for("saved")
    assert [is_sounded for _, is_sounded in home.panel.help] == [True] * is_signalled
    assert ("offer pacing" in home.steps) != is_signalled


def test_a_second_recording_without_the_concern_clears_it(at_home):
    home = at_home()
    home.stethoscope.sound = breathing(rate_per_min=32)
    home.press()
    home.wait_for("confirm")
    home.stethoscope.sound = breathing()
    home.press()
    home.wait_for("saved")
    assert (len(home.readings), home.panel.help) == (2, [])


def test_it_goes_on_asking_for_a_second_recording_and_a_failed_one_clears_nothing(at_home):
    home = at_home()
    home.stethoscope.sound = breathing(wheeze=0.8)
    home.press()
    assert "If you cannot" in words_of(home.wait_for("confirm"))
    home.stethoscope.sound = hiss(3)
    home.press()
    home.wait_for("retake")
    home.wait(900)
    assert (home.steps[-1], home.panel.help) == ("confirm", [])
    home.stethoscope.sound = breathing(wheeze=0.8)
    home.press()
    home.wait_for("saved")
    ((words, is_sounded),) = home.panel.help
    assert ("% of the time" in words, is_sounded) == (True, True)


def test_a_late_answer_is_not_taken_for_the_first_of_several_sites(at_home):
    home = at_home(sites=("left", "right"))
    home.press()
    home.wait_for("place")
    home.stethoscope.sound = breathing(rate_per_min=32)
    home.press()
    home.wait_for("confirm")
    home.wait(600)
    home.press()
    home.wait(60)
    assert (len(home.readings), home.steps[-1], home.panel.instructions[-1].count) == (
        2,
        "place",
        1,
    )


def test_new_limits_put_the_signal_out_or_on_with_no_new_reading(at_home):
    home = at_home()
    home.stethoscope.sound = breathing(rate_per_min=32)
    for step in ("confirm", "saved"):
        home.press()
        home.wait_for(step)
    for fast_per_min, is_on in ((35, False), (30, True)):
        home.limits = Limits(9, fast_per_min)
        home.wait(1)
        assert bool(home.panel.help[-1][0]) == is_on


def calling_for_help(*readings):
    state = HomeTriage(lambda: limits_for_age(None), readings).state
    return [(each.kind, each.site) for each in state.calling_for_help]


def test_the_signal_lasts_until_that_site_is_measured_without_its_cause():
    def at(site, report=REPORT, **changes):
        return reading(placement=Placement(site), report=replace(report, **changes))

    fast = [at("left", rate_per_min=30), at("left", rate_per_min=30)]
    others = [at("right"), at("left", UNUSABLE), at("left", rate_per_min=None)]
    assert calling_for_help(*fast, *others) == [("fast", "left")]
    assert calling_for_help(*fast, *others, at("left")) == []


def test_the_paced_part_is_marked_and_gives_no_rate(at_home):
    home = at_home(paced_per_min=30)
    home.press()
    home.wait_for("offer pacing")
    home.stethoscope.sound = breathing(rate_per_min=30)
    home.press()
    home.wait_for("breathe in")
    lit = []
    for _ in range(40):
        lit.append(home.is_on("blue"))
        home.wait(0.25)
    assert [(is_on, len(list(run))) for is_on, run in groupby(lit)] == [(True, 4), (False, 4)] * 5
    home.wait_for("saved")
    paced = READING.decode(READING.encode(home.readings[1]))
    assert (paced.paced_per_min, paced.placement.site) == (30, "back paced 30")
    assert (paced.report.rate_per_min, paced.report.ie_ratio) == (None, None)
    assert paced.profile.is_paced
    assert not home.panel.help


def test_an_unplugged_stethoscope_is_reported_and_recovered_from(at_home):
    home = at_home()
    home.press()
    home.wait_for("listening")
    home.stethoscope.is_plugged_in = False
    home.wait_for("fault")
    assert home.is_on("amber")
    (failed,) = home.readings
    assert failed.report.quality.reasons == ("sensor fault",)
    assert list(failed.notes) == home.source.faults == ["sound: it is unplugged; plug it in"]
    home.stethoscope.is_plugged_in = True
    home.wait(8)
    assert (home.steps[-1], home.source.faults) == ("saved", [])


def test_a_reading_that_is_only_in_memory_is_not_called_saved(at_home):
    home = at_home()
    home.can_save = False
    home.press()
    home.wait_for("not saved")
    assert "saved" not in home.steps


def test_a_missed_time_is_a_reminder_and_records_nothing(at_home):
    home = at_home(when="schedule", times=("00:10", "1.00"), sites=("a", "b"))
    home.stethoscope.sound = hiss(1e-7)
    home.wait(3000)
    assert (home.steps, home.readings) == (["ready", *["remind"] * 3, "ready"], [])
    assert not home.panel.help
    home.wait_for("remind")
    home.stethoscope.sound = breathing()
    home.press()
    home.wait_for("place")
    home.wait(600)
    assert [(r.placement.site, r.prompt) for r in home.readings] == [("a", "schedule")]


def test_a_schedule_survives_a_clock_that_jumps():
    day = datetime.fromisoformat("2030-01-01")
    schedule = Schedule([time(8), time(0)], datetime.fromisoformat("1970-01-01"))
    hours = [7.9, 8.1, 8.2, 7.5, 8.1, 23.99, 24.01, 40, 56.2]
    assert [h for h in hours if schedule.is_due(day + timedelta(hours=h))] == [8.1, 24.01, 56.2]


def test_continuous_measuring_sounds_once_and_sends_one_reading_for_a_fault(at_home):
    home = at_home(when="continuous")
    home.stethoscope.sound = breathing(rate_per_min=32)
    home.wait(120)
    assert len(home.readings) >= 6
    assert sum(is_sounded for _, is_sounded in home.panel.help) == 1
    before, home.stethoscope.is_plugged_in = len(home.readings), False
    home.wait(300)
    assert len(home.readings) == before + 1
    home.stethoscope.is_plugged_in = True
    home.wait(25)
    assert home.readings[-1].report.quality.usable


def test_the_count_of_a_cue_reaches_the_light_and_the_buzzer(pins, monkeypatch):
    monkeypatch.setattr(lights, "_TICK_S", 0.001)
    with closing(lights.Lights(PINS)) as panel:
        panel.show(Instruction("retake", reasons=("clipped",)))
        amber, buzzer = pins.pin(PINS.amber), pins.pin(PINS.buzzer)
        wait_until(lambda: len(amber.states) > 20 and len(buzzer.states) > 6)
        assert [each.state for each in buzzer.states] == [False, *[True, False] * 3]
        assert not any(each.state for each in pins.pin(PINS.white).states)


def test_a_pin_that_cannot_be_used_is_named(pins):
    with gpiozero.LED(PINS.red), pytest.raises(InputError, match=r"GPIO25.*terminal"):
        lights.Lights(PINS)


def test_the_buzzer_calls_again_once_an_alarm_is_over(pins, monkeypatch):
    monkeypatch.setattr(lights, "_TICK_S", 0.001)
    with closing(lights.Lights(PINS)) as panel:
        buzzer = pins.pin(PINS.buzzer)
        panel.show_help(["any concern"], is_sounded=True)
        wait_until(lambda: not panel._is_alarm_sounding)
        panel.show(Instruction("place", site_number=2))
        wait_until(lambda: len(buzzer.states) > 24)
        assert sum(each.state for each in buzzer.states) == 10 + 2


def test_wheeze_in_the_paced_part_is_cleared_at_its_own_site_alone():
    wheezy = replace(REPORT, finding="continuous", wheeze_share=0.8, rate_per_min=None)
    paced = reading(placement=Placement("left").paced(15), paced_per_min=15, report=wheezy)
    right, left = (reading(placement=Placement(site)) for site in ("right", "left"))
    assert calling_for_help(paced, paced, right) == [("wheeze", "left")]
    assert calling_for_help(paced, paced, left) == []


def test_in_continuous_measuring_a_new_kind_of_cause_sounds_again(at_home):
    home = at_home(when="continuous")
    for sound in (hiss(1e-7), breathing(rate_per_min=32)):
        home.stethoscope.sound = sound
        home.wait(90)
    assert ["32 a minute" in words for words, is_sounded in home.panel.help if is_sounded] == [0, 1]


def nearer(name, ratio=2.0, changed=False, other="obstructed", **figures):
    errors = dict.fromkeys(("well", other), 40 * ratio) | {name: 40}
    change = Change(1.5 if changed else 0.2, 40, changed, nearest=Nearest(name, ratio, errors))
    return replace(REPORT, change=change, **figures)


@pytest.mark.parametrize(
    ("report", "words"),
    [
        (nearer("obstructed"), "nearer to your sound during a flare-up than to your usual sound."),
        (nearer("well", 1.2), "flare-up. This does not mean that you are well"),
        (nearer("well", changed=True), "but the device has found something else"),
        (nearer("well", heart_rate_per_min=150), "but the device has found something else"),
        (nearer("cured", other="cured"), '"cured" than to your usual sound. This does not mean'),
        (nearer("well", 1.19), None),
        (nearer("obstructed", 1.19), None),
        (REPORT, None),
    ],
)
def test_the_nearer_state_is_said_when_it_is_clear_and_never_as_health(at_home, report, words):
    home = at_home()
    home.report = report
    home.press()
    home.wait(20)
    assert len(home.readings) == 1
    assert [words in each for each in home.panel.notes] == ([True] if words else [])


def test_the_terminal_prints_a_note_as_plain_text(capsys):
    RecoveringPanel(lambda: Terminal(has_button=True)).show_result(
        reading(report=nearer("\x1b[2J", other="\x1b[2J")), has_concern=False
    )
    assert 'nearer to the recordings named "\\x1b[2J"' in capsys.readouterr().out


def test_with_no_clinic_nothing_is_said_to_be_sent_or_told(at_home):
    home = at_home(has_clinic=False)
    home.press()
    assert "does not mean that you are well" in words_of(home.wait_for("ready"))
    home.stethoscope.sound = hiss(1e-7)
    for step in ("retake", "retake", "gave up"):
        home.press()
        home.wait_for(step)
    home.wait(10)
    assert home.panel.help[-1][1]
    said = " ".join(words_of(each) for each in home.panel.instructions).lower()
    assert ("sent" in said, "will be told" in said, "seek advice" in home.steps) == (False,) * 3


@pytest.mark.parametrize("has_clinic", [False, True])
def test_with_no_clinic_to_review_a_confirmed_sound_the_patient_is_told(at_home, has_clinic):
    home = at_home(has_clinic=has_clinic)
    home.report = replace(REPORT, finding="discontinuous")
    home.press()
    home.wait_for("confirm")
    home.press()
    instruction = home.wait_for("saved" if has_clinic else "seek advice")
    assert has_clinic or "doctor or nurse today: crackles were heard" in words_of(instruction)
    assert not home.panel.help
    home.report = REPORT
    home.press()
    home.wait_for("saved" if has_clinic else "ready")


def test_and_between_continuous_recordings(at_home):
    home = at_home(has_clinic=False, when="continuous")
    home.report = replace(REPORT, finding="discontinuous")
    for hours in range(3):
        earlier = reading(report=home.report, taken=moment(unix_time_s=NOW_S - 3600 * (3 - hours)))
        home.source.on_result(SaveResult(earlier, is_saved=True))
    home.wait_for("seek advice")
    home.wait_for("listening")


def test_other_work_may_hold_up_the_loop_only_while_nobody_measures(at_home):
    home = at_home()
    assert home.source.is_idle
    home.press()
    while home.steps[-1] != "saved":
        assert not home.source.is_idle
        home.wait(TICK_S)
    for _ in range(1300):
        assert home.source.is_idle != home.stethoscope.is_listening
        home.wait(TICK_S)
