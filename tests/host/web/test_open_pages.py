"""Pages that are left open, in Chromium."""

import time

import pytest
from playwright.sync_api import expect

from lungwatch.limits import MAX_NOTE_CHARACTERS
from lungwatch_host.db import patients, tables
from tests.host.clinic.test_merging import merge
from tests.host.web.test_browser import press
from tests.host.web.ward import CALM, FAST, WHEEZY, page_of
from tests.processes import in_process

pytestmark = pytest.mark.browser


@pytest.fixture
def tab(page, address):
    """Its clock can be put forward, so that no test waits for a poll."""
    page.clock.install()
    page.visit = lambda path: page.goto(address + path)
    page.poll = lambda: page.clock.fast_forward(2100)
    return page


def log_in_as(tab, browser):
    cookie = {"name": "lungwatch", "value": browser.cookies["lungwatch"]}
    tab.context.add_cookies([cookie | {"domain": "127.0.0.1", "path": "/"}])


def test_a_new_alert_shows_beside_a_note_on_the_closed_one(ward, tab):
    assignment = ward.patient("Simulated 01", WHEEZY, WHEEZY, days_ago=0.1)
    path = page_of(assignment)
    tab.visit(path)
    tab.get_by_label("Note").fill("Half a note")
    ward.user("colleague").submit(path, f"{path}/alerts/1", do="close", outcome="advice given")
    ward.measure(assignment, FAST, FAST)
    tab.poll()
    expect(tab.get_by_role("heading", name="Alert 2: new")).to_be_visible()
    old = tab.locator("[action$='/alerts/1']")
    expect(old).to_contain_text("This has changed while")
    tab.keyboard.type(", and the rest")
    old.get_by_role("button", name="Acknowledge").click()
    expect(tab.locator(".refusal")).to_contain_text("alert 1 is now closed")
    expect(tab.locator("main")).to_contain_text("not sent: Half a note, and the rest")


def test_a_press_just_as_the_alert_worsens_is_refused(ward, tab):
    assignment = ward.patient("Simulated 01", WHEEZY, WHEEZY, days_ago=0.1)
    tab.clock.pause_at(time.time() + 60)
    tab.visit(page_of(assignment))
    ward.measure(assignment, FAST, FAST)
    tab.poll()
    expect(tab.locator("#pressing")).to_contain_text("rate 34")
    press(tab, "Acknowledge")
    expect(tab.locator(".refusal")).to_contain_text("new or worse reasons")
    press(tab, "Acknowledge")
    expect(tab.get_by_role("status")).to_contain_text("is acknowledged")


def test_the_care_page_follows_a_colleague_and_spares_what_is_typed(ward, tab):
    assignment, colleague = ward.patient("Simulated 01", CALM), ward.user("colleague")
    care, consent = page_of(assignment, "/care"), page_of(assignment, "/consent")
    colleague.submit(care, consent, do="give", note="A form")
    tab.visit(care)
    tab.get_by_label("Why").fill("Away")
    colleague.submit(care, consent, do="withdraw", note="By phone")
    colleague.submit(care, page_of(assignment, "/details"), name="Simulated 02")
    tab.poll()
    expect(tab.get_by_role("heading", name="Consent to audio: withdrawn")).to_be_visible()
    expect(tab.get_by_label("Name", exact=True)).to_have_value("Simulated 02")
    expect(tab.get_by_label("Why")).to_have_value("Away")
    assert tab.get_by_text("This has changed while").count() == 0
    tab.poll()
    tab.get_by_label("Why").fill("")
    tab.get_by_label("Who decided").fill("A new form")
    tab.get_by_label("Decision").select_option("give")
    press(tab, "Record consent")
    expect(tab.get_by_role("status")).to_contain_text("Consent to audio is given")


@pytest.mark.parametrize("ending", ["idle", "another logs in"])
def test_a_page_closes_with_its_login_and_the_note_waits_for_its_author(ward, nurse, tab, ending):
    path, colleague = page_of(ward.patient("Simulated 01"), "/notes"), ward.user("colleague")
    tab.visit(path)
    tab.get_by_label("A new note").fill("Half a note")

    def set_used(ago_s):
        with ward.database.writing() as db:
            theirs = tables.sessions.update().filter_by(user_name="nurse")
            db.execute(theirs.values(used_s=time.time() - ago_s))

    if ending == "idle":
        set_used(86400)
        tab.poll()
        expect(tab.get_by_role("heading", name="Log in")).to_be_visible()
        assert "Simulated" not in tab.content()
        log_in_as(tab, colleague)
        tab.visit(path)
    else:
        log_in_as(tab, colleague)
        tab.poll()
    expect(tab.get_by_role("link", name="colleague")).to_be_visible()
    expect(tab.get_by_label("A new note")).to_have_value("")
    assert tab.evaluate("sessionStorage.length + localStorage.length") == 0
    set_used(0)
    log_in_as(tab, nurse)
    tab.visit(path)
    expect(tab.get_by_label("A new note")).to_have_value("Half a note")
    assert ward.rows("notes") == []
    press(tab, "Add note")
    expect(tab.locator(".notes .typed")).to_have_text(["Half a note"])


def test_updating_does_not_keep_a_login_alive(ward, tab):
    assignment = ward.patient("Simulated 01", CALM)
    tab.visit(page_of(assignment))
    then_s = time.time() - 600
    with ward.database.writing() as db:
        db.execute(tables.sessions.update().values(used_s=then_s))
    ward.measure(assignment, FAST, FAST)
    tab.poll()
    expect(tab.get_by_role("heading", name="Alert 1: new")).to_be_visible()
    assert [row.used_s for row in ward.rows("passes")] == [then_s]


def test_with_no_host_a_page_says_so_then_hides_and_loses_nothing(ward, tab):
    tab.visit(page_of(ward.patient("Simulated 01"), "/notes"))
    tab.get_by_label("A new note").fill("Half a note")
    tab.context.set_offline(True)
    tab.poll()
    expect(tab.get_by_text("has stopped updating")).to_be_visible()
    press(tab, "Add note")
    tab.clock.fast_forward("16:00")
    expect(tab.get_by_text("Simulated 01")).to_be_hidden()
    tab.context.set_offline(False)
    tab.poll()
    expect(tab.get_by_label("A new note")).to_be_visible()
    expect(tab.get_by_label("A new note")).to_have_value("Half a note")
    expect(tab.get_by_text("has stopped updating")).to_be_hidden()


def test_the_administrators_pages_update_too(ward, nurse, admin, tab):
    tab.visit(page_of(ward.patient("Simulated 01", CALM), "/readings/1"))
    log_in_as(tab, admin)
    tab.visit("/admin/audit")
    admin.submit("/admin", "/admin/users/nurse", do="disable")
    tab.clock.fast_forward(31_000)
    expect(tab.locator("tbody")).to_contain_text("disabled nurse")
    tab.set_viewport_size({"width": 375, "height": 740})
    assert tab.evaluate("document.documentElement.scrollWidth <= innerWidth")


@pytest.mark.parametrize("noticed_by", ["a poll", "the press"])
def test_a_note_follows_its_patient_through_a_merge(ward, tab, noticed_by):
    other = ward.patient("Simulated 01")
    with ward.database.writing() as db:
        kept_id = patients.add_patient(db, "Simulated 02", None, time.time())
    tab.clock.pause_at(time.time() + 60)
    tab.visit(page_of(other, "/notes"))
    tab.get_by_label("A new note").fill("Half a note")
    merge(ward.database, kept_id, other.patient_id, time.time())
    if noticed_by == "a poll":
        tab.poll()
    else:
        press(tab, "Add note")
    expect(tab.locator(".refusal")).to_contain_text("was merged into this one")
    expect(tab.get_by_label("A new note")).to_have_value("Half a note")
    press(tab, "Add note")
    expect(tab.get_by_role("status")).to_contain_text("The note is saved")
    assert "was not sent" not in tab.content()
    assert (kept_id, "Half a note") in [(x.patient_id, x.text) for x in ward.rows("notes")]


def test_a_note_on_an_erased_patient_is_not_kept(ward, nurse, tab):
    assignment = ward.patient("Simulated 01")
    tab.visit(page_of(assignment, "/notes"))
    tab.get_by_label("A new note").fill("Half a note")
    in_process("patients", "erase", assignment.patient_id, "--yes", "--clinic", ward.clinic.folder)
    tab.poll()
    expect(tab.get_by_role("heading", name="no such patient")).to_be_visible()
    assert "was not sent" not in nurse.words("/")


def test_a_pasted_note_that_is_too_long_is_refused_whole(ward, tab):
    tab.visit(page_of(ward.patient("Simulated 01"), "/notes"))
    text = "x" * MAX_NOTE_CHARACTERS + " allergic to penicillin"
    tab.get_by_label("A new note").focus()
    tab.keyboard.insert_text(text)
    press(tab, "Add note")
    expect(tab.locator(".refusal")).to_contain_text(f"up to {MAX_NOTE_CHARACTERS} characters")
    expect(tab.get_by_label("A new note")).to_have_value(text)
