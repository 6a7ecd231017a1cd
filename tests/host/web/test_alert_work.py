"""Working on alerts, and passing them on."""

import base64
import hmac
import json
import threading
import time
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from lungwatch_host.db import tables
from lungwatch_host.worker.webhook import deliver_next, delivering_events
from tests.host.web.ward import CALM, DAY_S, FAST, MARKUP, WHEEZY, listed, page_of
from tests.postgres import ON_BOTH_ENGINES
from tests.processes import wait_until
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


@pytest.fixture
def receiver():
    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            server.got.append((self.headers, self.rfile.read(int(self.headers["content-length"]))))
            self.send_response(server.answers.pop(0) if server.answers else 204)
            self.send_header("Location", "/elsewhere")
            self.end_headers()

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.got, server.answers, server.url = [], [], f"http://127.0.0.1:{server.server_port}/in"
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        yield server
        server.shutdown()


@ON_BOTH_ENGINES
def test_the_webhook_is_signed_is_retried_and_carries_no_name(ward, admin, receiver):
    admin.submit("/admin/webhook", "/admin/webhook", do="set", url=receiver.url)
    key, receiver.answers = base64.b64decode(admin.secret().removeprefix("whsec_")), [500, 307]
    assignment, now_s = ward.patient("Simulated 01", WHEEZY, WHEEZY), time.time()
    assert [deliver_next(ward.database, now_s + x) for x in (0, 1, 6, 7)] == [True, False] * 2
    assert "The webhook is failing" in admin.words("/")
    assert [deliver_next(ward.database, now_s + x) for x in (40, DAY_S)] == [True, False]
    assert "failing" not in admin.words("/")
    assert len({(headers["webhook-id"], body) for headers, body in receiver.got}) == 1

    with delivering_events(ward.database, ward.clinic.clock):
        ward.measure(assignment, FAST)
        work_on(admin, assignment, "close", outcome="other", note="Simulated 01 is better")
        wait_until(lambda: len(receiver.got) == 5)
    for headers, body in receiver.got:
        signed = f"{headers['webhook-id']}.{headers['webhook-timestamp']}.".encode() + body
        assert (
            headers["webhook-signature"]
            == f"v1,{base64.b64encode(hmac.digest(key, signed, 'sha256')).decode()}"
        )
        assert b"Simulated" not in body
    events = [json.loads(body) for _, body in receiver.got[2:]]
    assert [each["type"] for each in events] == ["alert.raised", "alert.worsened", "alert.closed"]
    assert events[1]["data"] == {
        "alert": 1,
        "patient_id": assignment.patient_id,
        "concerns": ["change", "rate"],
    }


def test_an_event_is_given_up_after_three_days(ward, admin, receiver):
    admin.submit("/admin/webhook", "/admin/webhook", do="set", url=receiver.url)
    admin.submit("/admin/webhook", "/admin/webhook", do="test")
    receiver.answers = [503]
    assert [deliver_next(ward.database, time.time() + x * DAY_S) for x in (3.1, 9)] == [True, False]
    assert "test: given up it answered 503" in admin.words("/admin/webhook")


@pytest.mark.parametrize("url", ["http://clinic.invalid/", "file:///a", "https://", "https://a:b/"])
def test_a_webhook_needs_https_or_loopback(ward, admin, url):
    assert "starts with https://" in admin.submit(
        "/admin/webhook", "/admin/webhook", do="set", url=url
    )
    assert ward.rows("webhooks") == []
