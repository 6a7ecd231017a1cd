"""What the page makes of typed numbers, times, sites and concerns."""

from datetime import datetime
from functools import partial

import pytest

from lungwatch.protocol.care_plan import CarePlan, WatchedPeriod
from lungwatch.triage.entries import Answers, EntryContent, EntryObservation, RelieverTest
from lungwatch.triage.rule import TriageState, advance_by_entry
from lungwatch_device.panel.words import cause_of
from lungwatch_device.web import numbers
from lungwatch_device.web.advice import advice_of
from lungwatch_device.web.body import views_of
from lungwatch_device.web.times import PageClock, is_watched, watched_hours
from tests.samples import NOW_S, moment

SATURATION = partial(numbers.saturation, least_percent=92)
PEAK = partial(numbers.peak_flow, best_l_min=400)


@pytest.mark.parametrize(
    ("read", "text", "value", "is_questioned"),
    [
        (numbers.temperature, " 38,5 °C", 38.5, False),
        (numbers.temperature, "٣٧\N{ARABIC DECIMAL SEPARATOR}٢", 37.2, False),
        (numbers.temperature, "98.6F", 37, True),
        (numbers.temperature, "34.9", 34.9, True),
        (numbers.temperature, "45", 45, True),
        (SATURATION, "92%", 92, False),
        (SATURATION, "91", 91, True),
        (numbers.puffs, "0", 0, False),
        (numbers.puffs, "21 puffs", 21, True),
        (PEAK, "380 L/min", 380, False),
        (PEAK, "38", 38, True),
        (PEAK, "830", 830, True),
    ],
)
def test_an_unlikely_number_is_questioned(read, text, value, is_questioned):
    assert (read(text).value, bool(read(text).doubt)) == (value, is_questioned)


@pytest.mark.parametrize("read", [numbers.temperature, numbers.puffs, SATURATION, PEAK])
@pytest.mark.parametrize("text", ["nan", "-40", "1e2", "1001", "9" * 5000, "6.5", "97 72", "1,000"])
def test_an_impossible_number_is_refused(read, text):
    with pytest.raises(numbers.RefusedError):
        read(text)


@pytest.mark.parametrize(
    ("utc", "expected"),
    [
        ("01-04 02:59", False),
        ("01-05 02:59", False),
        ("01-05 03:00", True),
        ("01-05 10:59", True),
        ("01-05 11:00", False),
    ],
)
def test_watched_hours_are_the_clinics_and_may_run_overnight(utc, expected):
    plan = CarePlan(watched=(WatchedPeriod((0,), 22 * 60, 6 * 60),), time_zone="America/New_York")
    assert is_watched(plan, datetime.fromisoformat(f"2027-{utc}Z")) is expected


def test_hours_are_given_in_words_and_never_judged_without_a_clock():
    plan = CarePlan(watched=(WatchedPeriod((0, 1, 2, 3, 4, 6), 510, 1080),))
    assert watched_hours(plan) == ["Monday to Friday, Sunday, 08:30 to 18:00"]
    assert is_watched(plan, PageClock(moment(trusted=False), "soon", "../x").now) is None


def test_a_wrong_clock_dates_nothing_but_the_phones_can():
    clock = PageClock(moment(700, unix_time_s=0, trusted=False), str(int(NOW_S)), "Asia/Tokyo")
    assert clock.when(moment(100, unix_time_s=0, trusted=False)) == "Today 16:50"
    assert clock.when(moment(100, trusted=False, boot="earlier")) == "Date unknown"


def test_the_drawing_marks_the_patients_own_left_and_guesses_nothing():
    (front,), (back,) = views_of("left upper front")["front"], views_of("back left base")["back"]
    assert (back.x < 100 < front.x, front.y < back.y) == (True, True)
    assert views_of("site 2") == views_of(None) == {"front": [], "back": []}
    assert list(views_of("left")) == ["front", "back"]
    assert (list(views_of("neck")), list(views_of("back of the neck"))) == (["front"], ["back"])


def answers(**given):
    return EntryContent(answers=Answers(**given))


SILENT = RelieverTest(before_id="a", after_id="b", verdict="cannot tell", may_be_silent_chest=True)


@pytest.mark.parametrize(
    ("content", "urgency"),
    [
        (answers(breathlessness="severe"), "emergency"),
        (answers(saturation_percent=91), "emergency"),
        (EntryContent(reliever_test=SILENT), "emergency"),
        (answers(is_worried=True), "urgent"),
        (answers(reliever_puffs=12), "urgent"),
        (answers(cough="blood"), "urgent"),
        (answers(temperature_c=34), "urgent"),
        (answers(reliever_puffs=5, woke_at_night=True), "today"),
    ],
)
def test_an_urgent_entry_has_advice_of_its_own_and_no_number_of_puffs(content, urgency):
    advice = advice_of(advance_by_entry(TriageState(), EntryObservation("entry", 0, content)))
    assert (advice.urgency, len(advice.what_to_do)) == (urgency, 1 + advice.needs_help)
    assert "puff" not in " ".join([*advice.what_to_do, *map(cause_of, advice.concerns)])
