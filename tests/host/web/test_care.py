"""From enrolment to discharge, with no terminal."""

import time
import tomllib
from dataclasses import replace
from datetime import UTC, datetime, timedelta

from lungwatch_host.db import assignments, devices, tables
from tests.host.web.ward import CALM, FAST, MARKUP, WHEEZY, listed, page_of
from tests.postgres import ON_BOTH_ENGINES


@ON_BOTH_ENGINES
def test_from_enrolment_to_discharge(ward, nurse, admin):
    admin.submit("/fleet", "/fleet/devices", device="pi", microphone="USB", sites="left, right")
    assert tomllib.loads(admin.last.text)["source"]["sites"] == ["left", "right"]
    details = {"name": MARKUP, "born": "2020-02-29", "reference": "007", "phone": "+0 1"}
    words = nurse.submit("/enrol", **details | {"born": "2999-01-01"})
    assert ("between 1900 and today" in words, 'value="007"' in nurse.last.text) == (True, True)
    assert MARKUP in nurse.submit("/enrol", **details)
    care = nurse.last.url.path
    assert "already enrolled" in nurse.submit("/enrol", **details)

    def do(action, **fields):
        return nurse.submit(care, care.replace("care", action), **fields)

    assert "Consent to audio: given" in do("consent", do="give", note="A simulated form")
    assert "a device that is free" in do("device", device="another")
    assert "not yet confirmed for this patient" in do("device", device="pi")
    with ward.database.reading() as db:
        assignment = assignments.assignment_of(db, "pi")
    assert (assignment.audio_consent, assignment.born.year) == (True, 2020)

    today = datetime.now(UTC).astimezone().date()
    assert "a pause ends between" in do("pause", until=str(today + timedelta(91)))
    do("pause", until=str(today + timedelta(7)), note="Away")
    assert listed(nurse) == [(MARKUP, "Paused")]
    ward.measure(assignment, *[replace(FAST, rate_per_min=60.0)] * 2)
    assert listed(nurse) == [(MARKUP, "New alert", "Paused")]
    assert "deal with alert 1 first" in do("discharge")
    nurse.submit(
        page_of(assignment), page_of(assignment, "/alerts/1"), do="close", outcome="advice given"
    )
    do("discharge", note="Moved away")
    assert (listed(nurse), listed(nurse, "?q=007")) == ([], [(MARKUP, "Discharged")])
    with ward.database.reading() as db:
        assert devices.free_ids(db) == ["pi"]
    do("resume")
    assert listed(nurse) == [(MARKUP, "Over a limit", "No device")]
    admin.submit("/fleet", "/fleet/revoke", device="pi")
    assert "revoked" in nurse.words("/fleet")


def test_an_old_form_does_not_undo_a_colleagues_change(ward, nurse):
    assignment = ward.patient("a")
    care, action = page_of(assignment, "/care"), page_of(assignment, "/details")
    save = nurse.open_form(care, action)
    assert "are saved" in save(name="a", phone="111")
    assert "the phone is now 111" in save(name="b")
    assert [(row.name, row.phone) for row in ward.rows("patients")] == [("a", "111")]


def test_a_new_device_gets_no_baseline_from_the_old_ones_readings(ward, nurse, baseline):
    assignment = ward.patient("a", CALM, profile=baseline.recordings[0])
    with ward.database.writing() as db:
        devices.register(db, "new")
    nurse.submit(page_of(assignment, "/care"), page_of(assignment, "/device"), device="new")
    assert "Not done: some of those are from another" in nurse.submit(
        page_of(assignment, "/baseline"), reading="1"
    )


def test_a_pause_ends_by_itself(ward, nurse):
    ward.patient("a", CALM, days_ago=5)
    with ward.database.writing() as db:
        db.execute(tables.patients.update().values(paused_until_s=time.time()))
    assert listed(nurse) == [("a", "Not measuring")]


def test_a_baseline_suggests_only_calm_readings_and_wheeze_needs_confirming(ward, nurse, baseline):
    (profile,) = baseline.recordings
    assignment = ward.patient("a", CALM, profile=profile, standing=None)
    ward.measure(assignment, WHEEZY, profile=replace(profile, finding="continuous"))
    page = page_of(assignment, "/baseline")
    assert [f'value="{n}" checked' in nurse.get(page).text for n in (1, 2)] == [True, False]
    assert "tick the readings" in nurse.submit(page, reading=["1", "99"])
    assert "tick the box" in nurse.submit(page, reading=["1", "2"])
    assert ('value="2" checked' in nurse.last.text, ward.rows("baselines")) == (True, [])
    words = nurse.submit(page, reading=["1", "2"], confirm_abnormal="yes")
    assert "Baseline 1: not yet on the device" in words


def test_the_fleet_page_shows_and_steers_a_rollout(ward, nurse, admin):
    with ward.database.writing() as db:
        db.execute(tables.models.insert().values(version="net-new", content=b"", self_test=b""))
        row = {"model_version": "net-new", "started_s": 0, "trial_size": 1}
        db.execute(tables.rollouts.insert(), [row | {"state": x} for x in ("finished", "trial")])
    assert "Rollout 2 of net-new: trial" in nurse.words("/fleet")
    assert "halted by hand" in admin.submit("/fleet", "/fleet/rollout", do="halt")
    send = admin.open_form("/fleet", "/fleet/rollout")
    send(do="rollback")
    assert "rollout 2 is now rolled back" in send(do="rollback")
    assert [row.state for row in ward.rows("rollouts")] == ["finished", "rolled back"]
