"""Concerns, limits and corrections, as a nurse and an integrator meet them."""

import csv
import io
import re
import time
from dataclasses import replace
from datetime import date

from lungwatch.protocol import topics
from lungwatch.protocol.link import Message
from lungwatch.protocol.messages import STATUS, Care
from lungwatch.triage.limits import Limits
from lungwatch_host.clinic.alerts.triage import raise_due_alerts
from lungwatch_host.db import assignments, patients
from lungwatch_host.fleet.versions import is_behind_in_care
from lungwatch_host.worker.ingest import ingest
from tests.host.patient import CALM, report
from tests.host.web.plans import save_plan
from tests.host.web.test_alert_work import work_on
from tests.host.web.ward import listed, page_of
from tests.samples import UNUSABLE, status_message

WHEEZY = report(wheeze=30, score=6)


def table(browser, path):
    return list(csv.DictReader(io.StringIO(browser.get(path).content.decode("utf-8-sig"))))


def correct(nurse, assignment, number, finding):
    page = page_of(assignment, f"/readings/{number}")
    return nurse.submit(page, f"{page}/correction", finding=finding)


def flagged(nurse, assignment):
    return nurse.get(page_of(assignment)).text.count('class="flagged"')


def test_a_noisy_retake_hides_neither_the_change_nor_its_wheeze(ward, nurse):
    ward.patient("a", report(wheeze=8, score=4), UNUSABLE)
    assert listed(nurse) == [("a", "Changed", "Poor recordings")]
    words = nurse.words("/")
    assert all(x in words for x in ("wheeze in 4 of 9", "not yet confirmed", "continuous sound"))


def test_a_value_over_a_limit_is_marked_everywhere_after_its_alert_is_closed(ward, nurse):
    child = ward.patient("a")
    with ward.database.writing() as db:
        born = date.fromtimestamp(time.time() - 8 * 366 * 86400)  # noqa: DTZ012
        patients.set_birth(db, child.patient_id, born, time.time())
    ward.measure(child, report(rate=38), report(rate=38))
    work_on(nurse, child, "close", outcome="advice given")
    assert listed(nurse, "?state=over-limit") == [("a", "Over a limit")]
    for rest in ("", "/readings", "/readings/2", "/summary", "/baseline"):
        assert "38.0 a minute over the limit of 30" in nurse.words(page_of(child, rest))
    assert "its alert is closed" in table(nurse, "/worklist.csv")[0]["reasons"]
    words = "rate 38: over the limit of 30"
    assert table(nurse, page_of(child, "/readings.csv"))[1]["over_limit"] == words
    items = nurse.get(f"/api/v1{page_of(child, '/readings')}").json()["items"]
    assert (items[1]["over_limit"], flagged(nurse, child)) == ([words], 2)


def test_a_sound_that_a_nurse_hears_is_followed_everywhere(ward, nurse):
    assignment = ward.patient("a", CALM)
    correct(nurse, assignment, 1, "both")
    assert listed(nurse, "?state=heard") == [("a", "New alert", "Sound heard")]
    assert listed(nurse, "?state=unchanged") == []
    assert "wheeze and crackles" in table(nurse, "/worklist.csv")[0]["reasons"]
    (row,) = table(nurse, page_of(assignment, "/readings.csv"))
    assert (row["finding"], row["device_finding"], row["wheeze_share"]) == ("both", "normal", "")
    assert flagged(nurse, assignment) == 2
    (item,) = nurse.get(f"/api/v1{page_of(assignment, '/readings')}").json()["items"]
    assert (item["finding"], item["report"]["finding"]) == ("both", "normal")


def test_so_is_a_sound_that_a_nurse_rules_out(ward, nurse):
    assignment = ward.patient("a", WHEEZY)
    assert (listed(nurse), flagged(nurse, assignment)) == ([("a", "Over a limit", "Changed")], 2)
    correct(nurse, assignment, 1, "normal")
    assert (listed(nurse), flagged(nurse, assignment)) == ([("a", "No change detected")], 0)
    assert 'class="flagged"' not in nurse.get("/").text
    (row,) = table(nurse, page_of(assignment, "/readings.csv"))
    assert (row["finding"], float(row["change_score"])) == ("normal", 0)
    correct(nurse, assignment, 1, "poor")
    assert listed(nurse) == [("a", "Poor recordings")]


def test_an_alert_links_to_its_peak_and_its_latest_and_not_to_a_failed_attempt(ward, nurse):
    assignment = ward.patient("a", *(report(rate=x) for x in (30, 44, 27)), UNUSABLE)
    text = nurse.get(page_of(assignment)).text
    links = re.findall(r"<b>(Peak|Latest):</b>\s*rate (\d+).*?, at 2.*?readings/(\d)", text, re.S)
    assert links == [("Peak", "44", "2"), ("Latest", "27", "3")]
    (alert,) = nurse.get("/api/v1/alerts").json()["items"]
    (reason,) = alert["concerns"]
    assert (alert["level"], reason["peak"]["value"], reason["latest"]["value"]) == (
        "urgent",
        44,
        27,
    )
    assert alert["reasons"][0].startswith("rate 44: over the limit of 25, at 2")


def test_silence_after_a_concern_ranks_above_a_device_that_was_never_started(ward, nurse):
    ward.patient("a")
    ward.patient("b", report(wheeze=8, score=4), days_ago=40)
    with ward.database.writing() as db:
        raise_due_alerts(db, time.time())
    assert listed(nurse) == [(name, "New alert", "Not measuring") for name in "ba"]
    assert "Urgent changed from the baseline: wheeze in 4 of 9" in nurse.words("/")


def test_a_nurse_sets_limits_and_sees_whether_the_device_has_them(ward, nurse):
    assignment = ward.patient("a", report(rate=27))
    page = page_of(assignment, "/plan")

    def save(**fields):
        return save_plan(nurse, assignment, **fields)

    def device_runs(care):
        status = replace(STATUS.decode(status_message(assignment, 1).payload), care=care)
        topic = topics.topic(assignment.device_id, topics.STATUS)
        ingest(ward.database, [Message(topic, STATUS.encode(status))], time.time())
        with ward.database.reading() as db:
            current = assignments.assignment_of(db, assignment.device_id)
        return is_behind_in_care(current, time.time())

    assert device_runs(Care(limits=Limits(9, 25)))  # it lacks the pulse's, and is sent them
    assert not device_runs(Care(limits=Limits(9, 25, 15, 40, 110)))
    for wrong in ("30.5", "-3", "1e2", "٣٠", "9" * 5000):
        assert "as a whole number" in save(fast_per_min=wrong)
    assert "between 5 and 100" in save(fast_per_min="101")
    assert "has changed since" in save(seen="earlier ones", fast_per_min="30")
    assert "The device has yet to confirm them" in save(fast_per_min=" 30 ")
    assert listed(nurse) == [("a", "No change detected")]
    assert "set the limits to a rate under 9 or over 30" in nurse.words(
        page_of(assignment, "/notes")
    )
    assert not device_runs(Care(limits=Limits(9, 30, 15, 40, 110)))
    assert "yet to confirm" not in nurse.words(page)
    # One that runs older software is not sent them again and again.
    assert not device_runs(Care())
    assert "keeps fixed limits" in nurse.words(page)
