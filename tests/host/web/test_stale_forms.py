"""A page that was left open, while a colleague or the patient changed something."""

import re
import time
from datetime import UTC, datetime, timedelta

import pytest

from lungwatch.errors import InputError
from lungwatch_host.db import devices, patients, tables
from lungwatch_host.web import form_guard
from lungwatch_host.web.app import create_app
from lungwatch_host.web.form_guard import is_exempt
from tests.host.web.test_access import routes_in
from tests.host.web.ward import CALM, FAST, MARKUP, WHEEZY, Browser, listed, page_of
from tests.processes import in_process


def test_every_form_has_the_guard_or_says_why_it_needs_none(ward):
    routes = [route for method, route in routes_in(ward.app.routes) if method != "GET"]
    assert len(routes) > 25
    for route in routes:
        is_guarded = "check_unchanged" in route.endpoint.__code__.co_names
        assert is_guarded != is_exempt(route.endpoint), route.path


def test_a_change_that_passed_no_guard_is_not_committed(ward, nurse, monkeypatch):
    page = page_of(ward.patient("a"), "/notes")
    monkeypatch.setattr(form_guard, "_UNGUARDED", {})
    with pytest.raises(RuntimeError, match="has no guard"):
        nurse.submit(page, note="Simulated")
    assert ward.rows("notes") == []


def without_views(ward):
    rows = {name: ward.rows(name) for name in tables.metadata.tables}
    return rows | {"audit": [x for x in rows["audit"] if not x.action.startswith("saw ")]}


NEXT_WEEK = str(datetime.now(UTC).date() + timedelta(7))
STEPS = {
    "assign": ("/care", "/device", {"device": "spare-1"}),
    "swap": ("/care", "/device", {"device": "spare-2"}),
    "release": ("/care", "/release", {}),
    "pause": ("/care", "/pause", {"until": NEXT_WEEK}),
    "resume": ("/care", "/resume", {}),
    "discharge": ("/care", "/discharge", {}),
    "give": ("/care", "/consent", {"do": "give"}),
    "refuse": ("/care", "/consent", {"do": "withdraw"}),
    "page on": ("/plan", "/page", {"do": "on"}),
    "correct": ("/readings/1", "/readings/1/correction", {"finding": "normal"}),
    "unusable": ("/readings/1", "/readings/1/correction", {"finding": "poor"}),
}


@pytest.fixture
def assignment(ward):
    with ward.database.writing() as db:
        devices.register(db, "spare-1")
        devices.register(db, "spare-2")
    return ward.patient("a", CALM)


def opened(browser, assignment, step):
    page, action, fields = STEPS[step]
    send = browser.open_form(page_of(assignment, page), page_of(assignment, action))
    return lambda note="Simulated": send(note=note, **fields)


@pytest.mark.parametrize(
    ("first", "mine", "theirs", "news"),
    [
        ("release", "assign", "swap", "they were given spare-2"),
        (None, "release", "swap", "they were given spare-2"),
        ("pause", "resume", "discharge", "they were discharged"),
        (None, "assign", "discharge", "they were discharged"),
        (None, "discharge", "swap", "they were given spare-2"),
        (None, "pause", "pause", "they are now paused until"),
        (None, "give", "refuse", "consent is now refused"),
        (None, "page on", "swap", "they were given spare-2"),
        (None, "correct", "unusable", "a clinician heard"),
    ],
)
def test_a_colleagues_change_refuses_the_form(ward, nurse, assignment, first, mine, theirs, news):
    colleague = ward.user("colleague")
    if first:
        opened(colleague, assignment, first)()
    send = opened(nurse, assignment, mine)
    assert "Not done" not in opened(colleague, assignment, theirs)()
    before = without_views(ward)
    words = send(MARKUP)
    assert f"Not done: this has changed since you opened it: {news}" in words
    assert without_views(ward) == before
    if mine not in ("release", "assign", "resume", "page on"):  # those have no box to type in
        assert "=Simulated &lt;img" in nurse.last.text


@pytest.mark.parametrize("step", ["assign", "release", "pause", "discharge", "give", "correct"])
def test_other_news_refuses_nothing(ward, nurse, assignment, step):
    send = opened(nurse, assignment, step)
    ward.measure(assignment, CALM)
    colleague = ward.user("colleague")
    colleague.submit(page_of(assignment, "/notes"), note="Simulated")
    colleague.submit(page_of(assignment, "/care"), page_of(assignment, "/details"), name="b")
    assert "Not done" not in send()


def test_acknowledging_a_closed_alert_is_refused_and_shows_the_new_one(ward, nurse):
    assignment = ward.patient("a", WHEEZY, WHEEZY, days_ago=0.1)
    page, action = page_of(assignment), page_of(assignment, "/alerts/1")
    send = nurse.open_form(page, action)
    ward.user("colleague").submit(page, action, do="close", outcome="advice given")
    ward.measure(assignment, FAST, FAST)
    words = send(do="acknowledge", note="Phoned them")
    for each in ("alert 1 is now closed (advice given)", "not sent: Phoned them", "Alert 2: new"):
        assert each in words
    assert listed(nurse) == [("a", "New alert")]
    assert "The note is saved" in send(do="note", note="Phoned them")


def test_a_calm_reading_or_one_as_bad_does_not_refuse_an_acknowledgement(ward, nurse):
    assignment = ward.patient("a", FAST, FAST, days_ago=0.01)
    send = nurse.open_form(page_of(assignment), page_of(assignment, "/alerts/1"))
    ward.measure(assignment, FAST, CALM)
    assert "Alert 1 is acknowledged" in send(do="acknowledge")


def test_only_a_refusal_that_told_of_the_change_renews_the_form(ward, nurse, assignment):
    page, action = page_of(assignment, "/care"), page_of(assignment, "/pause")
    send, colleague = nurse.open_form(page, action), ward.user("colleague")
    opened(colleague, assignment, "pause")()
    opened(colleague, assignment, "resume")()
    assert "write the end of the pause" in send(until="soon")
    assert "has changed since" in nurse.form_in(nurse.last, page, action)(until=NEXT_WEEK)
    assert "Paused until" in nurse.form_in(nurse.last, page, action)(until=NEXT_WEEK)


def test_a_reset_does_not_let_in_a_user_who_was_disabled_meanwhile(ward, nurse, admin):
    send = admin.open_form("/admin", "/admin/users/nurse")
    admin.submit("/admin", "/admin/users/nurse", do="disable")
    assert "nurse is now disabled" in send(do="reset")
    assert [row.is_disabled for row in ward.rows("users") if row.name == "nurse"] == [True]


def test_no_device_undoes_a_discharge(ward, nurse, assignment, tmp_path):
    def command(*arguments):
        return in_process(*arguments, "--clinic", ward.clinic.folder)

    opened(nurse, assignment, "discharge")()
    assert "Assign device" not in nurse.words(page_of(assignment, "/care"))
    whose = ("--patient-id", assignment.patient_id)
    for each in (
        ("assign", "spare-1"),
        ("reassign", "spare-1"),
        ("add", "x", "-o", tmp_path / "x"),
    ):
        with pytest.raises(InputError, match="is discharged"):
            command("devices", *each, *whose)
    assert ward.rows("patients")[0].discharged_s
    command("patients", "resume", assignment.patient_id)
    assert "spare-1 is for a" in command("devices", "assign", "spare-1", *whose)


def test_adopting_a_device_that_measures_them_ends_a_discharge_and_says_so(ward, nurse, assignment):
    opened(nurse, assignment, "discharge")()
    with ward.database.writing() as db:
        devices.assign(db, "spare-1", assignment.patient_id, time.time(), adopted_id="lost")
    assert "back onto the worklist, since they had" in nurse.words(page_of(assignment, "/notes"))


def test_consent_that_was_never_given_is_refused_and_not_withdrawn(ward, nurse, assignment):
    words = opened(nurse, assignment, "refuse")()
    assert ("Consent to audio: refused" in words, "withdrawn" in words) == (True, False)
    shown = in_process("audio", "show", "--device", "pi-1", "--clinic", ward.clinic.folder)
    assert ("Consent: refused" in shown, "withdrawn" in shown) == (True, False)
    opened(nurse, assignment, "give")()
    assert "Consent to audio: withdrawn" in opened(nurse, assignment, "refuse")()


def test_a_note_sent_after_the_login_ended_waits_for_its_author_alone(ward, nurse, assignment):
    page, login = page_of(assignment, "/notes"), nurse.cookies["lungwatch"]
    send, colleague = nurse.open_form(page), ward.user("colleague")
    nurse.cookies.set("lungwatch", colleague.cookies["lungwatch"])
    assert "Half a note" not in send(note="Half a note") + colleague.words("/")
    assert "not sent" not in colleague.words("/")
    nurse.cookies.set("lungwatch", login)
    assert "A form was not sent" in nurse.words("/")
    assert "Half a note" not in nurse.get(page, headers={"X-Refresh": "idle"}).text
    assert "Half a note</textarea>" in nurse.get(page).text
    assert ("not sent" in nurse.words("/"), ward.rows("notes")) == (False, [])


@pytest.mark.parametrize("is_own_token", [True, False])
def test_a_restarted_host_keeps_a_draft_only_with_the_token_of_its_page(ward, nurse, is_own_token):
    page = page_of(ward.patient("a"), "/notes")
    author = re.search(r'name="author" value="(.*?)"', nurse.get(page).text)[1]
    browser = Browser(create_app(ward.clinic, lambda: True))
    fields = {"author": author if is_own_token else "nurse:0", "note": "Half a note"}
    browser.post(page, data=fields, headers={"Referer": f"http://127.0.0.1{page}"})
    browser.cookies.set("lungwatch", nurse.cookies["lungwatch"])
    assert ("Half a note" in browser.words(page)) == is_own_token


def test_a_merge_is_refused_once_the_other_record_is_someone_else(ward, nurse):
    other = ward.patient("Simulated 01")
    with ward.database.writing() as db:
        ids = {"keep": patients.add_patient(db, "Simulated 01", None, time.time())}
    ids["other"] = other.patient_id
    send = nurse.open_form("/merge?keep={keep}&other={other}".format(**ids), "/merge")
    nurse.submit(page_of(other, "/care"), page_of(other, "/details"), name="Simulated 02")
    assert "The other record would now be Simulated 02" in send(**ids)
    assert len(ward.rows("patients")) == 2
