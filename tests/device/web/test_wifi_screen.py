"""The Wi-Fi screen of the real service, against a stand-in for NetworkManager on a private bus."""

import logging
import subprocess
import sys

import pytest
from playwright.sync_api import expect

from lungwatch.protocol.care_plan import page_key_digest
from lungwatch.protocol.hotspot import HOTSPOT_ADDRESS, hotspot_for
from lungwatch_device.config.device import PageSettings
from lungwatch_device.network import wifi
from lungwatch_device.web.access import Gate
from tests.device.network.stand_in import ENTERPRISE
from tests.device.web.bedside import KEY
from tests.device.web.test_browser import MARKUP, scan
from tests.processes import wait_until

pytestmark = pytest.mark.device

PASSWORD, WRONG, SHORT = " correct & horse+é ", "not-the-right-one", "zq7shor"


@pytest.fixture
def network(pi_network, monkeypatch):
    for name, seconds in (("FIRST_HOTSPOT_AFTER_S", 0.3), ("_STEP_EVERY_S", 0.1), ("_ANSWER_S", 1)):
        monkeypatch.setattr(wifi, name, seconds)
    pi_network.add_router("Home", PASSWORD)
    pi_network.add_router(MARKUP, "", signal=40)
    pi_network.add_router("Office", PASSWORD, signal=30, flags=ENTERPRISE)
    return pi_network


@pytest.fixture
def holds(monkeypatch):
    calls, hold = [], wifi.Wifi.hold_hotspot
    monkeypatch.setattr(wifi.Wifi, "hold_hotspot", lambda self: calls.append(hold(self)))
    return calls


@pytest.mark.browser
def test_a_parent_mends_a_wrong_password_and_it_goes_nowhere_else(
    network, holds, phone, bedside, host, monkeypatch, caplog, capfd
):
    caplog.set_level(logging.DEBUG)
    # The test's page stays on loopback, but the device takes it for one that phones can reach.
    monkeypatch.setattr(PageSettings, "is_loopback", False)
    answers = []
    phone.page.on("requestfinished", lambda request: answers.append(request))
    bedside.start()
    monkeypatch.setattr(wifi, "RETRY_EVERY_S", 0.3)
    host.send_plan()
    assert wait_until(lambda: network.hotspot, 20)[0] == hotspot_for(KEY).name
    monkeypatch.setattr(wifi, "RETRY_EVERY_S", 300)
    scan(phone, bedside)
    bedside.enter()
    worried = bedside.post("/not-worried")
    assert "Check the Wi-Fi" in worried["main"]
    phone.tap("Nothing is being sent to your clinic")
    phone.is_at("The device is not on your Wi-Fi")
    for route in ("/wifi", "/wifi/networks", "/wifi/join"):
        bedside.get(route)
    assert holds == []
    phone.tap("Choose a network")
    phone.is_at("Which is your network?")
    phone.sees(MARKUP)
    phone.page.get_by_role("button", name="Home").click()
    phone.is_at("Which country are you in?")
    phone.page.get_by_label("Country").select_option("GB")
    phone.tap("Next")
    phone.is_at("This phone will lose the page")
    phone.sees("put this phone on “Home”")
    phone.tap("Next")
    phone.is_at("Type the Wi-Fi password")
    before = len(holds)
    phone.page.evaluate("touchedAt = 0")
    phone.fill("Password of", SHORT)
    wait_until(lambda: len(holds) > before, 20)
    phone.tap("Join")
    phone.sees("8 to 63 characters")
    expect(phone.page.get_by_label("Password of")).to_have_value("")
    phone.fill("Password of", WRONG)
    phone.tap("Show the password")
    expect(phone.page.get_by_label("Password of")).to_have_attribute("type", "text")
    phone.check("refused")
    phone.tap("Join")
    phone.is_at("The device is joining")
    phone.is_at("The Wi-Fi password was wrong")
    assert (wait_until(lambda: network.hotspot, 20)[0][:9], network.saved) == ("Lungwatch", [])
    bedside.wait_for("The Wi-Fi password was wrong")

    phone.tap("Try again")
    phone.is_at("This phone will lose the page")
    phone.tap("Next")
    phone.fill("Password of", PASSWORD)
    phone.page.keyboard.press("Enter")
    phone.is_at("The device is on Wi-Fi")
    assert network.saved == [("Home", PASSWORD)]
    assert "lungwatch-country@GB.service" in network.events

    seen = [caplog.text, *capfd.readouterr(), phone.page.content()]
    seen += [each.url + each.response().text() for each in list(answers)]
    seen += [each.payload.decode("latin-1") for each in host.heard]
    bedside.stop()
    seen += [x.read_text("latin-1") for x in bedside.folder.rglob("*") if x.is_file()]
    assert [x for x in ("horse", WRONG, SHORT) if any(x in each for each in seen)] == []


def test_refusals_a_hidden_network_and_no_hotspot_for_a_page_on_loopback(network, bedside):
    network.add_router("Unseen", PASSWORD, is_hidden=True)
    bedside.start().enter().wait_for("not on your Wi-Fi")
    bedside.post("/wifi/look")
    bedside.wait_for("Office", "/wifi/networks")
    assert "hotspot" not in network.events
    for fields, words in (
        ({"name": ""}, "1 to 32 letters"),
        ({"name": "é" * 17}, "1 to 32 letters"),
        ({"name": "Office"}, "kind of security"),
        ({"name": "Home "}, "needs a password"),
        ({"name": "Home", "password": "x" * 64}, "8 to 63"),
        ({"name": "Home", "country": "QQ"}, "not a country"),
        ({"name": MARKUP, "go": "password"}, "Anyone nearby could read"),
        ({"name": MARKUP, "password": PASSWORD}, None),
    ):
        screen = bedside.post("/wifi/join", **{"country": "GB", "go": "join", **fields})
        assert words in screen["main"] if words else "could not start" in screen["notice"]
        assert MARKUP not in screen["main"]
    for _ in range(2):
        bedside.post("/wifi/join", name="Unseen", password=PASSWORD, country="gb", go="join")
    bedside.wait_for("The device is on Wi-Fi", "/wifi")
    assert network.events.count("try Unseen") == 1


def test_a_device_that_does_not_manage_wifi_has_no_screen_for_it(bedside):
    assert "Wi-Fi" not in bedside.start().enter().get("/")["main"]
    routes = {bedside.get(each)["route"] for each in ("/wifi", "/wifi/networks", "/wifi/join")}
    assert routes == {bedside.post("/wifi/join", name="Home", go="join")["route"]} == {"/"}
    code = "import sys, lungwatch_device.cli.main, lungwatch_device.web.server; print(*sys.modules)"
    assert b"jeepney" not in subprocess.check_output([sys.executable, "-c", code])


@pytest.mark.parametrize("is_loopback", [False, True])
def test_the_hotspots_address_is_the_devices_own(is_loopback):
    gate = Gate(page_key_digest(KEY), "token", is_loopback, admits_owner=False)
    assert gate.is_own_host(f"{HOTSPOT_ADDRESS}:8470") != is_loopback
