"""The worklist's ten days, and the charts' limits and time axis."""

import re
import time
from dataclasses import replace
from datetime import date
from itertools import pairwise

import pytest

from lungwatch_host.db import devices, notes, patients
from lungwatch_host.web.charts import TimeAxis
from lungwatch_host.web.routes import patient as patient_routes
from tests.host.web.plans import save_plan
from tests.host.web.test_patient import chart, numbers
from tests.host.web.ward import CALM, DAY_S, WHEEZY, page_of
from tests.postgres import ON_BOTH_ENGINES
from tests.samples import EVERY_ANSWER, IN_A_HOME, UNUSABLE, moment


def sparkline(nurse):
    return re.search('class="spark".*?</td>', nurse.get("/").text, re.DOTALL)[0]


def xs_of(text):
    return numbers(r'(?:<circle cx|"mark" x)="([\d.]+)%', text)


def score_xs(nurse, assignment, query=""):
    return xs_of(chart(nurse.get(page_of(assignment, query)).text, "Change score"))


@ON_BOTH_ENGINES
def test_the_trend_covers_ten_days_of_a_frequent_measurer_and_keeps_the_worst(ward, nurse):
    assignment = ward.patient("a", WHEEZY, days_ago=11)
    ward.measure(assignment, *[CALM] * 12, WHEEZY, *[CALM] * 12, days_ago=9)
    ward.measure(assignment, CALM, UNUSABLE, CALM, days_ago=5)
    ward.measure(assignment, *[CALM] * 40, days_ago=2)
    drawn = sparkline(nurse)
    assert numbers(r'x="([\d.]+)%" y="[\d.]+%"><path class="flagged', drawn) == [
        pytest.approx(10, abs=0.5)
    ]
    assert {round(x / 10) for x in xs_of(drawn)} == {1, 5, 8}
    assert (drawn.count('"missing"'), len(xs_of(drawn)) <= 7) == (1, True)
    assert re.search('"trend" d="(.*?)"', drawn)[1].count("M") == 3


@ON_BOTH_ENGINES
def test_the_trend_follows_a_correction_and_its_undoing(ward, nurse):
    ward.patient("a", CALM, WHEEZY)
    for finding, is_flagged in (("poor", False), (None, True)):
        with ward.database.writing() as db:
            notes.add_correction(db, 2, notes.Correction(time.time(), "nurse", finding, ""))
        assert ('"flagged"' in sparkline(nurse)) == is_flagged


def test_charts_draw_this_patients_limits(ward, nurse):
    assignment = ward.patient("a", replace(IN_A_HOME, wheeze_share=0.01))
    with ward.database.writing() as db:
        born = date(time.localtime().tm_year - 3, 1, 1)
        patients.set_birth(db, assignment.patient_id, born, time.time())
    save_plan(nurse, assignment, fast_per_min="60", best_peak_flow_l_min="400")
    ward.enter(assignment, EVERY_ANSWER)
    text = nurse.get(page_of(assignment)).text
    for title, limits in {
        "Breaths a minute": [15, 60],
        "Heartbeats": [60, 180],
        "Wheeze": [15],
        "Saturation": [92],
        "Temperature": [35, 38],
        "Peak expiratory": [200, 320],
        "Reliever puffs": [4],
    }.items():
        drawn = chart(text, title)
        low, *_, high = numbers(r'class="tick".*?>([\d.]+)<', drawn)
        values = [high - y / 100 * (high - low) for y in numbers(r'"limit" d="M0 ([\d.]+)', drawn)]
        assert values == pytest.approx(limits, abs=0.1), title
        assert " and ".join(map(str, limits)) in drawn


def test_a_first_week_fills_the_chart_and_a_silence_at_its_end_stays(ward, nurse):
    assignment = ward.patient("a", CALM, days_ago=7)
    ward.measure(assignment, CALM, days_ago=3.5)
    assert score_xs(nurse, assignment) == pytest.approx([2, 51], abs=0.5)
    assert "Nothing was measured from" in nurse.words(page_of(assignment))
    with ward.database.writing() as db:
        devices.backdate_assignment(db, assignment.id, time.time() - 8 * DAY_S)
    assert "Nothing was measured from" not in nurse.words(page_of(assignment))


def test_a_silence_before_the_latest_week_stays(ward, nurse):
    assignment = ward.patient("a", CALM, days_ago=40)
    ward.measure(assignment, CALM, days_ago=6)
    assert score_xs(nurse, assignment) == pytest.approx([80], abs=0.5)


def test_readings_that_were_not_loaded_do_not_look_like_a_silence(ward, nurse, monkeypatch):
    monkeypatch.setattr(patient_routes, "_MAX_READINGS_DRAWN", 3)
    assignment = ward.patient("a")
    for days_ago in (20, 0.5, 0.25, 0):
        ward.measure(assignment, CALM, days_ago=days_ago)
    assert score_xs(nurse, assignment) == pytest.approx([0, 50, 100], abs=0.5)
    assert "so the charts begin at" in nurse.words(page_of(assignment))


@pytest.mark.parametrize("hours", [1, 7, 30, 31, 49, 7 * 24, 30 * 24, 366 * 24])
def test_an_axis_has_a_few_ticks_that_are_far_apart(hours):
    now_s = time.time()
    xs = [each.position for each in TimeAxis(now_s - 3600 * hours, now_s).ticks()]
    assert 1 <= len(xs) <= 6
    assert all(later - earlier > 19 for later, earlier in pairwise(xs))


def test_with_no_time_server_a_known_age_dates_readings_and_entries(ward, nurse):
    clock = {"taken": moment(100, 5, False), "sent": moment(100 + 7200, 5, False)}
    assignment = ward.patient("a", CALM, **clock)
    ward.enter(assignment, EVERY_ANSWER, **clock)
    assert "2 hours ago" in nurse.words("/")
    for rest in ("/readings", "/entries"):
        words = nurse.words(page_of(assignment, rest))
        assert ("undated" in words, bool(re.search(r"about 20.{14}", words))) == (False, True)
    for (row,) in (ward.rows("readings"), ward.rows("entries")):
        assert row.earliest_s < row.latest_s == pytest.approx(row.received_s - 7200, abs=0.01)
