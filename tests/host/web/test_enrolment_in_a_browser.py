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


def enrol(ward, *everyone):
    with ward.database.writing() as db:
        return [patients.enrol_patient(db, each, time.time()) for each in everyone]


def test_a_second_answer_for_all_leaves_the_first_as_it_was(ward, phone):
    enrol(ward, *(Details(f"Simulated {x}", ONE.born, f"00{n}") for n, x in enumerate("ABCD", 1)))
    lines = ["A,1960-03-25,7", "B,1960-03-25,8", "C,1960-03-26,003", "D,1960-03-26,004"]
    upload(phone, ("Name,DOB,MRN\n" + "".join(f"Simulated {x}\n" for x in lines)).encode())
    answer(phone, "They are others")
    answer(phone, "They are the same patients")
    expect(phone.get_by_role("button", name="Enrol 2 patient(s), and update 2")).to_be_visible()


def test_a_list_that_is_refused_as_stale_keeps_its_file_and_answers(ward, phone):
    upload(phone, (FIRST + "Ward A,,,\n").encode())
    answer(phone, "Leave it out")
    enrol(ward, ONE)
    press(phone, "Enrol 2 patient(s)")
    expect(phone.locator(".refusal")).to_contain_text("this has changed")
    press(phone, "Enrol 1 patient(s)")
    expect(phone.get_by_role("status")).to_contain_text("Enrolled 1")


def test_a_refused_answer_keeps_the_patients_details(ward, phone):
    enrol(ward, ONE)
    phone.get_by_label("Name", exact=True).fill(ONE.name)
    phone.get_by_label("Phone").fill("0123")
    press(phone, "Enrol patient")
    expect(phone.get_by_label("Someone else")).to_be_visible()
    enrol(ward, Details(ONE.name))
    answer(phone, "Someone else")
    expect(phone.locator(".refusal")).to_contain_text("this has changed")
    expect(phone.get_by_label("Phone")).to_have_value("0123")
