"""Passing alerts on, to real servers on loopback."""

import base64
import hmac
import json
import re
import ssl
import threading
import time
from contextlib import contextmanager, suppress
from email.utils import formatdate
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from playwright.sync_api import expect

from lungwatch_host.db import webhook_queue
from lungwatch_host.folder.authority import Authority, new_key, pem_of, pem_of_key
from lungwatch_host.web.server import serving
from lungwatch_host.worker import webhook
from lungwatch_host.worker.webhook import delivering_events
from tests.host.web.test_alert_work import work_on
from tests.host.web.ward import DAY_S, FAST, WHEEZY
from tests.host.webhook import deliver_next
from tests.postgres import ON_BOTH_ENGINES
from tests.processes import wait_until

PAGE, GIVEN_UP = "/admin/webhook", "/admin/webhook/given-up"
BEHIND_S = 7200  # the receiver's clock


class Handler(BaseHTTPRequestHandler):
    """An answer is a status, a status and a function that gives Retry-After, or a way to stall."""

    def do_POST(self):
        server = self.server
        answer = server.answers.pop(0) if server.answers else 204
        server.got.append((self.headers, self.rfile.read(int(self.headers["content-length"]))))
        if answer == "drip":
            with suppress(OSError):
                self.wfile.write(b"HTTP/1.1 200 OK\r\nSlow: ")
                while not server.may_answer.wait(0.02):
                    self.wfile.write(b"a")
            return
        if answer == "hang":
            server.may_answer.wait()
            answer = 204
        status, retry_after = answer if isinstance(answer, tuple) else (answer, None)
        now_s = time.time() - BEHIND_S
        self.send_response_only(status)
        self.send_header("Date", formatdate(now_s, usegmt=True))
        self.send_header("Location", "/elsewhere")
        if retry_after:
            self.send_header("Retry-After", retry_after(now_s))
        self.end_headers()

    def log_message(self, *_):
        pass


@contextmanager
def receiving(tls=None):
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        if tls:
            server.socket = tls.wrap_socket(server.socket, server_side=True)
        server.url = f"{'https' if tls else 'http'}://127.0.0.1:{server.server_port}/in"
        server.got, server.answers, server.may_answer = [], [], threading.Event()
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield server
        finally:
            server.may_answer.set()
            server.shutdown()


@pytest.fixture
def receiver(admin):
    with receiving() as server:
        admin.submit(PAGE, do="set", url=server.url)
        server.secret = admin.secret()
        yield server


def is_genuine(secret, headers, body):
    key = base64.b64decode(secret.removeprefix("whsec_"))
    signed = f"{headers['webhook-id']}.{headers['webhook-timestamp']}.".encode() + body
    expected = f"v1,{base64.b64encode(hmac.digest(key, signed, 'sha256')).decode()}"
    return headers["webhook-signature"] == expected


def raise_alert(ward):
    return ward.patient("Simulated 01", WHEEZY, WHEEZY)


def tries(ward, now_s, *later_s):
    return [deliver_next(ward.database, now_s + each) for each in later_s]


def given_up(admin):
    return re.findall(r'name="event" value="(\w+)"', admin.get(PAGE).text)


@ON_BOTH_ENGINES
def test_the_webhook_is_signed_is_retried_and_carries_no_name(ward, admin, receiver):
    receiver.answers = [500, 307]
    assignment, now_s = raise_alert(ward), time.time()
    assert tries(ward, now_s, 0, 1, 6, 7) == [True, False] * 2
    assert "The webhook is failing" in admin.words("/")
    assert tries(ward, now_s, 40, DAY_S) == [True, False]
    assert "failing" not in admin.words("/")
    assert len({(headers["webhook-id"], body) for headers, body in receiver.got}) == 1

    ward.measure(assignment, FAST)
    work_on(admin, assignment, "close", outcome="other", note="Simulated 01 is better")
    with delivering_events(ward.database, ward.clinic.clock):
        wait_until(lambda: len(receiver.got) == 5)
    for headers, body in receiver.got:
        assert is_genuine(receiver.secret, headers, body)
        assert b"Simulated" not in body
    events = [json.loads(body) for _, body in receiver.got[2:]]
    assert [each["type"] for each in events] == ["alert.raised", "alert.worsened", "alert.closed"]
    assert events[1]["data"] == {
        "alert": 1,
        "patient_id": assignment.patient_id,
        "concerns": ["change", "rate"],
    }


@pytest.mark.parametrize("do", ["set", "test"])
@pytest.mark.parametrize("url", ["http://clinic.invalid/", "file:///a", "https://", "https://a:b/"])
def test_a_webhook_needs_https_or_loopback(ward, admin, receiver, url, do):
    assert "starts with https://" in admin.submit(PAGE, do=do, url=url)
    assert ([x.url for x in ward.rows("webhooks")], ward.rows("deliveries")) == ([receiver.url], [])


@pytest.mark.parametrize(
    ("is_installed", "host", "outcome"),
    [
        (True, "127.0.0.1", "delivered"),
        (False, "127.0.0.1", "CERTIFICATE_VERIFY_FAILED"),
        (True, "another.invalid", "CERTIFICATE_VERIFY_FAILED"),
    ],
)
def test_a_private_authority_is_trusted_once_the_system_trusts_it(
    ward, admin, tmp_path, monkeypatch, is_installed, host, outcome
):
    authority, key = Authority.create(), new_key()
    certificate = authority.issue_broker(key.public_key(), [host])
    (tmp_path / "server.pem").write_text(pem_of(certificate) + pem_of_key(key))
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(tmp_path / "server.pem")
    # OpenSSL takes this for the system's store. On loopback httpx reads no variable itself.
    trusted = authority if is_installed else Authority.create()
    (tmp_path / "system.pem").write_text(pem_of(trusted.certificate))
    monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "system.pem"))
    with receiving(tls) as server:
        admin.submit(PAGE, do="set", url=server.url)
        raise_alert(ward)
        assert deliver_next(ward.database, time.time())
    assert outcome in admin.words(PAGE).partition("The latest events")[2]
    assert len(server.got) == (outcome == "delivered")


def test_a_slow_answer_holds_up_neither_another_patients_event_nor_shutdown(ward, receiver):
    receiver.answers = ["hang"]
    slow = raise_alert(ward)
    ward.measure(slow, FAST)
    with delivering_events(ward.database, ward.clinic.clock):
        wait_until(lambda: receiver.got)
        other = raise_alert(ward)
        wait_until(lambda: any(each.due_s is None for each in ward.rows("deliveries")))
    # The first is still in flight, and its patient's next event has not overtaken it.
    told = [json.loads(body)["data"]["patient_id"] for _, body in receiver.got]
    assert told == [slow.patient_id, other.patient_id]
    assert sorted(each.attempts for each in ward.rows("deliveries")) == [0, 0, 1]
    receiver.may_answer.set()
    wait_until(lambda: sum(each.attempts for each in ward.rows("deliveries")) == 2)


@pytest.mark.parametrize("answer", ["hang", "drip"])
def test_the_wait_is_for_the_whole_answer(ward, receiver, monkeypatch, answer):
    assert 15 <= webhook._TIMEOUT_S <= 30
    monkeypatch.setattr(webhook, "_TIMEOUT_S", 0.3)
    receiver.answers = [answer]
    raise_alert(ward)
    assert deliver_next(ward.database, time.time())
    (event,) = ward.rows("deliveries")
    assert (event.error, event.due_s is None) == ("it did not answer within 0.3 s", False)


@pytest.mark.parametrize(
    ("retry_after", "waits_s"),
    [
        (lambda _: "120", 120),
        (lambda now_s: formatdate(now_s + 120, usegmt=True), 120),
        (lambda now_s: time.asctime(time.gmtime(now_s + 120)), 120),
        (lambda _: "9" * 400, 3600),
        (lambda _: "Fri, 31 Dec 9999 23:59:59 GMT", 3600),
        (lambda now_s: formatdate(now_s - 120, usegmt=True), 5),
        (lambda _: "0", 5),
        (lambda _: "-9", 5),
        (lambda _: "soon", 5),
    ],
)
def test_retry_after_is_honoured_up_to_an_hour(ward, receiver, retry_after, waits_s):
    receiver.answers = [(503, retry_after)]
    raise_alert(ward)
    assert tries(ward, time.time(), 0, waits_s - 1, waits_s + 1) == [True, False, True]


@pytest.mark.parametrize(("status", "others_wait"), [(429, True), (503, True), (500, False)])
def test_a_busy_receiver_is_sent_no_other_event_meanwhile(ward, receiver, status, others_wait):
    receiver.answers = [(status, lambda _: "60")]
    raise_alert(ward)
    raise_alert(ward)
    assert tries(ward, time.time(), 0, 1, 61, 61) == [True, not others_wait, True, others_wait]


def test_a_wait_that_a_wrong_clock_wrote_holds_nothing_up(ward, receiver):
    with ward.database.writing() as db:
        webhook_queue.set_busy_until(db, time.time() + 400 * DAY_S)
    raise_alert(ward)
    assert deliver_next(ward.database, time.time())


@ON_BOTH_ENGINES
def test_410_stops_the_webhook_and_loses_no_event(ward, admin, nurse, receiver):
    receiver.answers = [410]
    raise_alert(ward)
    raise_alert(ward)
    assert tries(ward, time.time(), 0, 1) == [True, False]
    raise_alert(ward)
    assert tries(ward, time.time(), 0, DAY_S) == [False, False]
    assert "The webhook has stopped" in nurse.words("/")
    events = given_up(admin)
    assert "save its address first" in admin.submit(PAGE, GIVEN_UP, do="send", event=events)

    admin.submit(PAGE, do="set", url=receiver.url)
    assert "3 event(s) never reached the webhook" in nurse.words("/")
    admin.submit(PAGE, GIVEN_UP, do="send", event=events)
    assert tries(ward, time.time(), 0, 0, 0, 0) == [True, True, True, False]
    assert sorted(headers["webhook-id"] for headers, _ in receiver.got[1:]) == sorted(events)
    assert "webhook" not in nurse.words("/")


def test_an_event_that_was_given_up_stays_until_someone_decides(ward, admin, receiver):
    receiver.answers = [503, 503, 204, 503]
    raise_alert(ward)
    raise_alert(ward)
    assert tries(ward, time.time(), 3.1 * DAY_S, 3.1 * DAY_S, 9 * DAY_S) == [True, True, False]
    raise_alert(ward)
    assert tries(ward, time.time(), 400 * DAY_S) == [True]  # which clears the old ones away
    assert admin.words(PAGE).count("given up it answered 503") == 2

    kept, unwanted = given_up(admin)
    left_open = admin.open_form(PAGE, GIVEN_UP)
    admin.submit(PAGE, GIVEN_UP, do="discard", event=unwanted)
    assert "someone has just" in left_open(do="send", event=[kept, unwanted])
    with ward.database.writing() as db:
        webhook_queue.send_again(db, [kept], time.time() + 400 * DAY_S)
    # It has three more days.
    assert tries(ward, time.time() + 400 * DAY_S, 0, 6, 99) == [True, True, False]
    assert (given_up(admin), receiver.got[-1][0]["webhook-id"]) == ([], kept)


def test_a_test_is_tried_once_and_its_answer_changes_nothing(ward, admin, receiver):
    receiver.answers = [410]
    admin.submit(PAGE, do="test", url=receiver.url)
    assert tries(ward, time.time(), 0, 99) == [True, False]
    assert f"test to {receiver.url} : failed it answered 410" in admin.words(PAGE)
    assert "webhook" not in admin.words("/")


def test_a_page_left_open_does_not_replace_a_colleagues_new_secret(ward, admin, receiver):
    left_open = admin.open_form(PAGE, f"{PAGE}/secret")
    admin.submit(PAGE, f"{PAGE}/secret")
    secret = admin.secret()
    assert "its secret is new" in left_open()
    assert ward.rows("webhooks")[0].secret == secret != receiver.secret
    admin.submit(PAGE, f"{PAGE}/remove")
    assert ward.rows("webhooks") == []


@pytest.mark.browser
def test_a_test_goes_to_the_address_shown_and_enter_keeps_the_secret(
    ward, admin, receiver, chromium
):
    receiver.answers = [410]
    raise_alert(ward)
    deliver_next(ward.database, time.time())
    with (
        receiving() as new,
        serving(ward.app, 0) as address,
        delivering_events(ward.database, ward.clinic.clock),
        chromium.new_context(viewport={"width": 375, "height": 800}) as context,
    ):
        context.add_cookies(
            [{"name": "lungwatch", "value": admin.cookies["lungwatch"], "url": address}]
        )
        page = context.new_page()
        page.goto(f"{address}admin/webhook")
        page.get_by_label("Address", exact=True).fill(new.url)
        page.get_by_role("button", name="Send a test").click()
        expect(page.get_by_text("is not saved yet")).to_be_visible()
        expect(page.locator("#events li").first).to_contain_text("delivered", timeout=60_000)
        assert (len(receiver.got), ward.rows("webhooks")[0].url) == (1, receiver.url)
        assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")

        page.get_by_label("Address", exact=True).press("Enter")
        expect(page.get_by_text("The secret is the same as before")).to_be_visible()
        page.get_by_role("button", name="Send again").click()
        wait_until(lambda: len(new.got) == 2)
    assert all(is_genuine(receiver.secret, *each) for each in new.got)
