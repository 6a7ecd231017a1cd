"""Lists, duplicates and merging, in Chromium."""

import time

import pytest
from playwright.sync_api import expect

from lungwatch_host.db import patients
from lungwatch_host.db.patients import Details
from tests.host.clinic.test_patient_lists import FIRST, ONE, TOP, workbook
from tests.host.web.test_browser import fits_the_screen, follow, press
from tests.host.web.ward import CALM, MARKUP

pytestmark = pytest.mark.browser


@pytest.fixture
def phone(page, address):
    page.set_viewport_size({"width": 390, "height": 800})
    page.goto(f"{address}/enrol")
    return page


def upload(phone, data):
    follow(phone, "Enrol")
    file = {"name": "list", "mimeType": "application/octet-stream", "buffer": data}
    phone.get_by_label("CSV or .xlsx file").set_input_files(file)
    press(phone, "Check the file")


def answer(phone, *labels):
    for each in labels:
        phone.get_by_label(each).first.check()
    assert fits_the_screen(phone)
    press(phone, "Go on")


def test_a_list_that_was_saved_again_and_mended(ward, phone):
    upload(phone, FIRST.encode())
    press(phone, "Enrol 2 patient(s)")
    expect(phone.get_by_role("status")).to_contain_text("Enrolled 2")
    data = workbook(
        TOP.strip().split(","),
        ["Ward A"],
        [ONE.name, ONE.born, 4100, 7700900123],
        ["Simulated Two", "1971-11-30", "1.23E+09", "0123"],
        [MARKUP.removeprefix("="), "2026-03-25", 7],
    )
    upload(phone, data)
    answer(phone, "Leave it out")
    answer(phone, "They are the same patients")
    expect(phone.get_by_role("row", name="Simulated Two")).to_contain_text("updated: Phone: 0123")
    press(phone, "Enrol 1 patient(s), and update 1")
    expect(phone.get_by_role("status")).to_contain_text("Enrolled 1 patient(s), and updated 1.")
    assert sorted((row.reference, row.phone) for row in ward.rows("patients")) == [
        ("004100", "07700900123"),
        ("1234567890", "0123"),
        ("7", None),
    ]


def test_one_patient_who_may_be_known_is_a_question(ward, phone):
    with ward.database.writing() as db:
        patients.enrol_patient(db, ONE, time.time())
    start = phone.url
    for label, count in (("The same as Simulated One", 1), ("Someone else", 2)):
        phone.goto(start)
        phone.get_by_label("Name", exact=True).fill("One, Simulated")
        phone.get_by_label("Date of birth").fill("1960-03-25")
        press(phone, "Enrol patient")
        answer(phone, label)
        expect(phone.get_by_role("status")).to_contain_text("nrolled")
        assert len(ward.rows("patients")) == count


def test_two_records_are_merged_and_the_old_link_still_leads_there(ward, phone):
    measuring = ward.patient(ONE.name, CALM).patient_id
    with ward.database.writing() as db:
        patients.set_details(db, measuring, Details(ONE.name, None, "4100"), time.time())
        kept = patients.enrol_patient(db, ONE, time.time())
    follow(phone, "Find and merge duplicates")
    expect(phone.get_by_role("heading", name="Likely duplicates: 1")).to_be_visible()
    phone.get_by_label("The record to keep").fill("004100")
    phone.get_by_label("The record to move").fill("4100")
    press(phone, "Compare")
    expect(phone.get_by_role("row", name="Readings")).to_contain_text("1 (0 and 1)")
    assert fits_the_screen(phone)
    phone.once("dialog", lambda dialog: dialog.accept())
    press(phone, "Merge them")
    expect(phone.get_by_role("status")).to_contain_text("now one")
    phone.goto(phone.url.replace(kept, measuring))
    assert kept in phone.url
    assert [(row.id, row.reference) for row in ward.rows("patients")] == [(kept, "004100")]
    assert "nurse" in {row.actor for row in ward.rows("audit") if row.action.startswith("merged")}
