"""The page of a running service, through HTTP."""

import io
import os
import re
import socket
import threading
import time
from contextlib import ExitStack, suppress

import httpx
import pytest
from babel.messages.mofile import write_mo
from babel.messages.pofile import read_po

from lungwatch.protocol import messages, topics
from lungwatch.protocol.care_plan import Notices, NurseMessage, page_key_digest
from lungwatch.protocol.orders import Orders
from lungwatch_device import language
from lungwatch_device.config.device import ReplaySource
from lungwatch_device.service import page
from lungwatch_device.storage import updates
from lungwatch_device.storage.patient_files import patient_folder
from lungwatch_device.web import access, exchange, findings, server
from tests import catalogue
from tests.device.web.bedside import KEY
from tests.processes import wait_until

pytestmark = pytest.mark.device


def test_a_stranger_gets_nothing_and_a_guesser_shuts_out_no_phone_that_is_in(bedside):
    http = bedside.start().enter().http
    for headers, status in [
        ({"Host": "evil.example"}, 421),
        ({"Host": "127.0.0.1.evil.example"}, 421),
        ({"Origin": "http://127.0.0.1:1"}, 403),
        ({"Origin": "null"}, 403),
        ({"Authorization": "Bearer"}, 401),
        ({"Authorization": f"Bearer {KEY}"}, 401),
    ]:
        assert http.post("/screens/worried", headers=headers).status_code == status
        assert http.get("/export.csv", headers=headers).status_code == status
    assert http.post("/screens/diary", content=b"x" * 70_000).status_code == 413
    guesses = [http.post("/enter", data={"key": f"guess {n}"}).status_code for n in range(7)]
    assert guesses == [401] * 5 + [429] * 2
    assert http.post("/enter", data={"key": KEY}).status_code == 429
    assert "Nothing has been measured" in bedside.get("/history")["main"]
    headers = http.get("/").headers
    assert headers["Cache-Control"] == "no-store"
    assert headers["Content-Security-Policy"].startswith("default-src 'none'; script-src 'self';")


def test_only_the_user_who_runs_it_gets_in_without_a_key(bedside, monkeypatch):
    http = bedside.start().enter().http
    assert http.post("/enter").status_code == 200
    other = os.getuid() + 1
    monkeypatch.setattr(access.os, "getuid", lambda: other)
    assert http.post("/enter").status_code == 401


def test_on_the_home_network_its_own_names_are_known():
    gate = access.Gate(page_key_digest(KEY), "token", is_loopback=False, admits_owner=False)
    for host in (f"{access.local_name().upper()}:8470", "localhost", "127.0.0.2:8470"):
        assert gate.is_own_host(host)
    for host in ("", "other.local", f"{access.local_name()}.example", "[::1]:8470"):
        assert not gate.is_own_host(host)


def test_a_clinics_device_follows_its_key_and_forgets_its_last_patient(bedside, host):
    bedside.start()
    assert host.status.page == messages.PageStatus(address=f"{bedside.address}/")
    assert not bedside.is_open()
    host.send_plan()
    bedside.enter()
    assert bedside.http.post("/enter").status_code == 401
    wait_until(lambda: host.status.page.is_open, 20)
    host.send("notices", Notices((NurseMessage("m", 0, "Rest."),)))
    bedside.post("/read", message="m")
    for peak in (300, 310, 320):
        bedside.post("/diary", peak_flow_l_min=peak, go="save")
    assert "Get help now" in bedside.post("/worried")["main"]

    bedside.stop()
    host.heard.clear()
    bedside.start()
    assert [each.message_id for each in host.status.page.receipts] == ["m"]
    wait_until(lambda: bedside.is_open() and bedside.http.get("/screens/").status_code == 200, 20)
    assert "Get help now" in bedside.get("/")["main"]
    host.send_plan(None)
    wait_until(lambda: not bedside.is_open(), 20)
    host.send_plan()
    wait_until(bedside.is_open, 20)
    assert bedside.http.get("/screens/").status_code == 401

    first = host.assignment_id
    host.send("orders", Orders("next", bedside.config.assigned_ms + 1))
    wait_until(lambda: not bedside.is_open(), 20)
    host.assignment_id = "next"
    host.send_plan()
    assert "Nothing has been measured" in bedside.enter().get("/history")["main"]
    assert "Get help" not in bedside.get("/")["main"]
    assert host.status.page.receipts == ()
    # The host holds back an erasure, and awaits undated entries, only while this is over 0.
    assert host.status.unconfirmed_readings == 4
    judged = bedside.post("/diary", peak_flow_l_min=200, go="save")["main"]
    assert "does not know the personal best" in judged
    assert not list(bedside.folder.rglob(f"patient/{first}"))
    wait_until(lambda: len(host.entries) == 5, 20)
    assert [each.assignment_id for each in host.entries] == [first] * 4 + ["next"]


def test_a_key_is_replaced_on_a_full_disk_too(bedside, host, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    bedside.start()
    host.send_plan()
    bedside.enter()
    monkeypatch.setattr(updates, "write_durably", full)
    host.send_plan("the key of the next handout")
    wait_until(lambda: bedside.is_open() and bedside.http.get("/screens/").status_code == 401, 20)


def test_the_owners_own_files_in_the_state_folder_are_left_alone(tmp_path):
    (folder := tmp_path / "patient/letters").mkdir(parents=True)
    (folder / "session.json").write_text("{}")
    patient_folder(tmp_path, "next")
    assert (folder / "session.json").exists()


def test_a_port_in_use_is_reported_and_tried_again(bedside, host, monkeypatch):
    monkeypatch.setattr(page, "_RETRY_AFTER_S", 0.1)
    with socket.create_server(("127.0.0.1", bedside.port)):
        bedside.start()
        host.send_plan()
        assert "page: it cannot open" in wait_until(lambda: host.status.health.faults, 20)[0]
    bedside.enter()


def test_stalled_clients_a_flood_and_a_broken_screen_cost_no_measurement(
    bedside, host, monkeypatch
):
    def flood():
        with httpx.Client(headers=bedside.http.headers, trust_env=False) as client:
            while not is_over.is_set():
                with suppress(httpx.TransportError):
                    client.get(f"{bedside.address}/screens/summary")

    bedside.start()
    host.send_plan()
    bedside.enter()
    is_over = threading.Event()
    with ExitStack() as opened:
        for _ in range(40):
            stalled = opened.enter_context(socket.create_connection(("127.0.0.1", bedside.port)))
            stalled.sendall(b"GET / HT")
        bedside.http = opened.enter_context(
            httpx.Client(base_url=bedside.address, headers=bedside.http.headers, trust_env=False)
        )
        turn, _ = bedside.press("guide")
        assert "already moved on" in bedside.post("/press", turn=turn, choice="next")["notice"]
        bedside.press("next")
        opened.callback(is_over.set)
        threading.Thread(target=flood).start()
        monkeypatch.setattr(findings, "lines_of", lambda _: 1 / 0)
        reading = wait_until(lambda: host.received(topics.READING, messages.READING), 30)[0]
        is_over.set()
        assert (reading.report.quality.usable, reading.notes) == (True, ())
        assert 'href="tel:112"' in bedside.wait_for("could not be shown", "/history")


def test_the_pages_threads_rest_once_they_have_used_their_share(monkeypatch):
    class Closing:
        def wait(self, duration_s):
            clock["now"] += duration_s

    clock = {"now": 0, "busy": 0}
    monkeypatch.setattr(server, "monotonic", lambda: clock["now"])
    monkeypatch.setattr(server, "thread_time", lambda: clock["busy"])
    budget = server._TimeBudget(Closing())
    for _ in range(10_000):
        with budget.spending():
            clock.update({name: value + 0.01 for name, value in clock.items()})
    assert clock["busy"] / clock["now"] == pytest.approx(0.15, abs=0.01)


def test_a_loop_that_hangs_makes_the_page_stale(bedside, monkeypatch):
    assert not bedside.start().enter().get("/")["live"]["is_stale"]
    monkeypatch.setattr(exchange, "_STALE_AFTER_S", 0.1)
    monkeypatch.setattr(exchange.Exchange, "publish", lambda *_: None)
    wait_until(lambda: bedside.get("/")["live"]["is_stale"], 20)


def test_a_replay_device_has_results_and_a_diary_and_exports_text_as_text(bedside):
    (inbox := bedside.folder / "inbox").mkdir()
    (bedside.folder / "chest.wav").rename(inbox / "1.wav")
    bedside.start(source=ReplaySource(inbox, "=1+1")).enter()
    assert "cannot listen by itself" in bedside.wait_for("No wheeze or crackles were heard")
    routes = {bedside.post("/diary", once="a", cough="more", go="save")["route"] for _ in range(2)}
    urgent = bedside.post("/diary", breathlessness="severe", temperature_c="hot")["main"]
    assert "Call the emergency number now" in urgent
    routes.add(bedside.post("/diary", once="a", cough="more", go="save")["route"])
    rows = bedside.http.get("/export.csv").text.splitlines()
    assert (len(routes), len(rows), ",'=1+1," in rows[1]) == (1, 4, True)


def test_the_template_for_translators_is_current():
    assert catalogue.TEMPLATE.read_bytes() == catalogue.template_bytes(), catalogue.__doc__


@pytest.fixture
def bracketed(tmp_path, monkeypatch):
    """A catalogue for "de", which puts each text in brackets."""
    texts = read_po(io.BytesIO(catalogue.TEMPLATE.read_bytes()), "de")
    for each in filter(lambda x: x.id, texts):
        each.string = tuple(f"⟦{x}⟧" for x in each.id) if each.pluralizable else f"⟦{each.id}⟧"
    (folder := tmp_path / "locale/de/LC_MESSAGES").mkdir(parents=True)
    with (folder / "lungwatch.mo").open("wb") as file:
        write_mo(file, texts)
    monkeypatch.setattr(language, "FOLDER", tmp_path / "locale")
    for _ in range(2):
        language._languages.cache_clear()
        language._catalogue.cache_clear()
        if tmp_path / "locale" == language.FOLDER:
            yield
            monkeypatch.setattr(language, "FOLDER", catalogue.TEMPLATE.parent)


def test_a_catalogue_translates_every_word_in_the_browsers_language(bedside, bracketed):
    http = bedside.start().enter().http
    assert "⟦" not in http.get("/", headers={"Accept-Language": "fr, en;q=0.9, de;q=0.8"}).text
    http.headers.update({"Accept-Language": "fr-CH, de-CH;q=0.9, en;q=0.8"})
    http.headers["Phone-Time"] = str(round(time.time()))
    pages = [http.get("/").text, bedside.press("guide")[1]["main"]]
    assert '<html lang="de"' in pages[0]
    bedside.press("next")
    wait_until(lambda: bedside.get("/")["last_measured"], 20)
    pages.append(bedside.post("/diary", reliever_puffs=12, go="save")["main"])
    for route in ("/", "/result", "/diary", "/history", "/summary", "/plan", "/plan/edit", "/age"):
        pages += map(bedside.get(route).get, ("main", "banner", "help"))
    text = re.sub(r"<[^>]*>", " ", " ".join(pages))
    while "⟦" in text:
        text = re.sub(r"⟦[^⟦⟧]*⟧", " ", text)
    assert set(re.findall(r"[a-z]{2,}", text.lower())) == {"lungwatch", "left", "lower", "back"}


def test_someone_with_copd_and_no_clinic_can_enter_their_doctors_limits(bedside):
    entered = {"reliever_puffs": 8, "saturation_percent": 90, "peak_flow_l_min": 150}
    assert (
        "Call the emergency"
        in bedside.start().enter().post("/diary", go="confirm", **entered)["main"]
    )
    assert 'value="4"' not in bedside.get("/plan/edit")["main"]
    bedside.post("/plan/edit", least_saturation=88)
    assert "does not hold their number" in bedside.wait_for("Call your doctor today")
    bedside.post("/plan/edit", least_saturation=88, most_puffs=8)
    assert 'value="8"' in bedside.get("/plan/edit")["main"]
    assert "What would you like to do?" in bedside.get("/")["main"]
    unjudged = bedside.post("/diary", go="save", peak_flow_l_min=90)["main"]
    assert "cannot say whether this peak flow is low" in unjudged


def test_someone_who_always_wheezes_and_has_no_clinic_can_enter_their_doctors_limit(bedside):
    bedside.breathe(wheeze=0.6)
    bedside.start().enter()
    for choice in ("guide", "next"):
        bedside.press(choice)
    bedside.wait_for("again")
    bedside.press("next")
    bedside.wait_for("Get help now")
    assert "60" in bedside.post("/plan/edit", wheeze=61)["main"]
    bedside.post("/plan/edit", wheeze=60, fast_rate=30)
    assert 'value="30"' in bedside.get("/plan/edit")["main"]
    assert "Get help now" not in bedside.wait_for("Call your doctor today")
