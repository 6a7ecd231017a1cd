"""Working on alerts."""

import time
from dataclasses import replace

import pytest

from lungwatch_host.db import tables
from tests.host.web.ward import CALM, DAY_S, FAST, MARKUP, WHEEZY, listed, page_of
from tests.postgres import ON_BOTH_ENGINES
from tests.samples import UNUSABLE, moment


def alert_form(nurse, assignment, number=1):
    return nurse.open_form(page_of(assignment), page_of(assignment, f"/alerts/{number}"))


def work_on(nurse, assignment, do, number=1, **fields):
    return alert_form(nurse, assignment, number)(do=do, **fields)


@ON_BOTH_ENGINES
def test_acknowledge_note_snooze_and_close(ward, nurse):
    assignment = ward.patient("a", WHEEZY, WHEEZY)
    work_on(nurse, assignment, "acknowledge")
    assert listed(nurse) == [("a", "Alert in hand")]
    assert f"nurse · alert 1 {MARKUP}" in work_on(nurse, assignment, "note", note=MARKUP)
    work_on(nurse, assignment, "snooze", hours=24)
    assert listed(nurse) == [("a", "Alert snoozed")]
    assert ward.alert_of(assignment).snoozed_until_s == pytest.approx(time.time() + DAY_S, abs=60)
    with ward.database.writing() as db:
        db.execute(tables.alerts.update().values(snoozed_until_s=time.time()))
    assert listed(nurse) == [("a", "New alert")]

    words = work_on(nurse, assignment, "close", note="A long note, not to be lost")
    assert all(x in words for x in ("Not done: choose an outcome", "A long note, not to be lost"))
    work_on(nurse, assignment, "close", outcome="treatment changed")
    assert (ward.alert_of(assignment).outcome, listed(nurse)) == (
        "treatment changed",
        [("a", "Changed")],
    )
    words = work_on(nurse, assignment, "close", outcome="advice given", note="From a colleague")
    assert all(
        x in words for x in ("alert 1 is now closed (treatment changed)", "From a colleague")
    )


@pytest.mark.parametrize(
    ("first", "worse"),
    [(WHEEZY, FAST), *((FAST, replace(FAST, rate_per_min=x)) for x in (48.0, 5.0))],
)
def test_a_worsening_ends_a_snooze_and_cannot_be_closed_unread(ward, nurse, first, worse):
    assignment = ward.patient("a", first, first)
    work_on(nurse, assignment, "snooze", hours=72)
    ward.measure(assignment, first)
    assert listed(nurse) == [("a", "Alert snoozed")]
    before = alert_form(nurse, assignment)
    ward.measure(assignment, worse)
    assert listed(nurse) == [("a", "New alert")]
    assert "new or worse reasons" in before(do="close", outcome="advice given")
    assert ward.alert_of(assignment).ended_s is None


def test_closing_an_alert_hides_neither_an_earlier_one_nor_a_late_reading(ward, nurse):
    assignment = ward.patient("a", FAST, FAST, days_ago=3)
    ward.measure(assignment, CALM, CALM, CALM, UNUSABLE, UNUSABLE, UNUSABLE)
    words = work_on(nurse, assignment, "close", number=2, outcome="advice given")
    assert all(x in words for x in ("Alert 1: ended before anyone saw it", "rate 34"))
    ward.measure(
        assignment,
        *[replace(FAST, rate_per_min=50)] * 2,
        stream_id="earlier",
        taken=moment(unix_time_s=time.time() - 9 * DAY_S),
    )
    assert "Alert ended unseen Urgent rate 50" in nurse.words("/")


def test_an_alert_that_ends_by_itself_waits_until_someone_has_seen_it(ward, nurse):
    assignment = ward.patient("a", FAST, FAST, days_ago=3)
    ward.measure(assignment, CALM, CALM, CALM)
    assert listed(nurse) == [("a", "Alert ended unseen")]
    work_on(nurse, assignment, "acknowledge")
    assert listed(nurse) == [("a", "No change detected")]
