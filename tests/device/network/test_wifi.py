"""The device's Wi-Fi, on a real D-Bus, against a stand-in for NetworkManager."""

import logging
import time

import pytest

from lungwatch import InputError
from lungwatch.protocol.hotspot import hotspot_for
from lungwatch_device.cli.doctor.wifi import checks
from lungwatch_device.config.device import DeviceConfig, ReplaySource
from lungwatch_device.network import network_manager
from lungwatch_device.network import wifi as wifi_module
from lungwatch_device.network.country import save_country
from lungwatch_device.network.profiles import client_settings, hotspot_settings
from lungwatch_device.network.wifi import Failure, Wifi, WifiState
from tests.device.network import libnm
from tests.device.network.stand_in import ENTERPRISE, WPA3
from tests.processes import wait_until

pytestmark = pytest.mark.device

OWN = hotspot_for("0000-1111-2222-3333")
HOTSPOT = (OWN.name, OWN.password)
PASSWORD = "correct horse"


class Device:
    def __init__(self, folder, system):
        self.config = DeviceConfig(
            standalone=True, state_folder=folder / "state", source=ReplaySource(folder)
        )
        self.system, self.now_s, self.wifi = system, 0, None

    def start(self, hotspot=OWN):
        if self.wifi:
            self.wifi.close()
        self.wifi = Wifi(self.config, lambda: self.now_s)
        self.wifi.set_patient("first", hotspot)
        return self.after(0)

    def after(self, seconds):
        self.now_s += seconds
        self.wifi.step()
        return self.wifi.state()

    def open_hotspot(self):
        self.start()
        assert self.after(180).mode == "hotspot"

    def join(self, *arguments):
        self.wifi.join(*arguments)
        return self.after(2)

    def knows(self, name, password, **connection):
        settings = client_settings(name.encode(), password, False, [])
        settings["connection"] |= connection
        self.system.store(settings)

    def doctor(self):
        (check,) = checks(self.config)
        return f"{check.verdict} {check.words}"


@pytest.fixture
def device(tmp_path, pi_network, caplog):
    caplog.set_level(logging.DEBUG)
    yield (made := Device(tmp_path, pi_network))
    if made.wifi:
        made.wifi.close()
    log = "".join(each.getMessage() for each in caplog.get_records("call"))
    for secret in (PASSWORD, HOTSPOT[1], "Home"):
        assert secret not in log


@pytest.fixture
def home(pi_network):
    return pi_network.add_router("Home", PASSWORD)


def test_a_new_device_opens_its_hotspot_and_is_put_on_the_homes_network(device, pi_network, home):
    pi_network.is_radio_on = False
    save_country(device.config.state_folder.parent, "GB")
    pi_network.add_router("Cafe", "", signal=90)
    pi_network.add_router("Home", PASSWORD, signal=20)
    pi_network.add_router("Unseen", PASSWORD, is_hidden=True)
    assert device.start().mode == device.after(29).mode == "searching"
    assert pi_network.events == ["lungwatch-country@GB.service", "radio on"]
    assert (device.after(1).mode, pi_network.hotspot) == ("hotspot", HOTSPOT)
    found = [(each.name, each.signal_percent, each.security) for each in device.wifi.networks()]
    assert found == [("Cafe", 90, "open"), ("Home", 70, "wpa")]
    assert "own hotspot is open" in device.doctor()

    device.wifi.join("Home", PASSWORD)
    # The phone must still get its answer.
    assert (device.after(1), pi_network.hotspot) == (WifiState("joining", "Home", "GB"), HOTSPOT)
    with pytest.raises(InputError, match="already trying"):
        device.wifi.join("Cafe", "")
    assert device.after(1) == WifiState("connected", "Home", "GB")
    assert (pi_network.saved, len(pi_network.profiles)) == ([("Home", PASSWORD)], 1)
    assert device.doctor() == "ok connected to Home, country GB, signal 70%"


@pytest.mark.parametrize(
    ("name", "password", "cause"),
    [
        ("Home", "not the one", "wrong-password"),
        ("Elsewhere", PASSWORD, "not-found"),
        ("Broken", PASSWORD, "no-address"),
    ],
)
def test_a_failed_join_brings_the_hotspot_back_and_says_why(
    device, pi_network, home, name, password, cause
):
    pi_network.add_router("Broken", PASSWORD, gives_addresses=False)
    device.open_hotspot()
    expected = WifiState("hotspot", failure=Failure(name, cause))
    assert device.join(name, password) == device.after(600) == expected
    assert (pi_network.hotspot, len(pi_network.profiles)) == (HOTSPOT, 1)
    assert device.join("Home", PASSWORD) == WifiState("connected", "Home")


def test_a_join_that_never_ends_is_given_up(device, pi_network, home, monkeypatch):
    device.start(None)
    monkeypatch.setattr(network_manager, "_JOIN_S", 0.02)
    pi_network.never_finishes = True
    assert device.join("Home", PASSWORD).failure == Failure("Home", "failed")
    assert pi_network.profiles == {}


def test_a_working_network_outlives_a_wrong_password_for_it(device, pi_network, home):
    device.start()
    device.join("Home", PASSWORD)
    failure = Failure("Home", "wrong-password")
    assert device.join("Home", "not the one") == WifiState("connected", "Home", None, failure)
    assert (pi_network.saved, "hotspot" in pi_network.events) == ([("Home", PASSWORD)], False)
    assert device.after(3601).failure is None


def test_a_changed_password_is_named_and_replaces_only_our_own_profile(device, pi_network, home):
    device.knows("Clinic", "the clinic's")
    device.knows("Home", "the old one")
    device.knows("Home", "from the imager", id=("s", "preconfigured"))
    device.start()
    assert device.after(179).mode == "searching"
    assert device.after(1) == WifiState("hotspot", failure=Failure("Home", "wrong-password"))
    device.join("Home", PASSWORD)
    kept = [("Clinic", "the clinic's"), ("Home", "from the imager"), ("Home", PASSWORD)]
    assert pi_network.saved == kept


def test_a_network_that_could_not_be_saved_replaces_nothing_until_it_is(device, pi_network, home):
    device.knows("Home", "the old one")
    device.start()
    pi_network.refused.add("Update2")
    assert device.join("Home", PASSWORD).mode == "connected"
    assert pi_network.saved == [("Home", "the old one")]
    pi_network.refused.clear()
    device.after(5)
    assert pi_network.saved == [("Home", PASSWORD)]


@pytest.mark.parametrize("can_scan", [True, False])
def test_a_router_that_was_off_for_a_night_is_joined_again(device, pi_network, can_scan):
    device.knows("Home", PASSWORD)
    if not can_scan:
        pi_network.refused.add("RequestScan")
    device.open_hotspot()
    assert {device.after(3600) for _ in range(8)} == {WifiState("hotspot")}
    pi_network.add_router("Home", PASSWORD)
    assert device.after(299).mode == "hotspot"
    assert device.after(1) == WifiState("connected", "Home")
    pi_network.lose_link()
    assert device.after(5).mode == device.after(179).mode == "searching"


def test_someone_who_is_typing_keeps_the_hotspot_but_not_for_ever(device, pi_network):
    device.knows("Home", PASSWORD)
    device.open_hotspot()
    pi_network.add_router("Home", PASSWORD)
    modes = []
    for _ in range(20):
        device.wifi.hold_hotspot()
        modes.append(device.after(200).mode)
    assert modes == ["hotspot"] * 19 + ["connected"]
    assert pi_network.events == ["hotspot", "try Home"]


def test_with_no_key_nothing_opens_and_a_new_key_changes_the_hotspot(device, pi_network, home):
    device.start(None)
    assert (device.after(9999).mode, pi_network.events) == ("searching", [])
    device.wifi.set_patient("first", OWN)
    assert device.after(300).mode == "hotspot"
    device.join("Home", "not the one")
    device.wifi.set_patient("first", other := hotspot_for("another"))
    assert device.after(1) == WifiState("hotspot")
    assert pi_network.hotspot == (other.name, other.password)
    device.wifi.set_patient("first", None)
    assert (device.after(1).mode, pi_network.hotspot) == ("searching", None)


def test_a_patients_network_leaves_the_card_once_the_next_is_on_another(device, pi_network):
    for name in ("Home", "Next"):
        pi_network.add_router(name, PASSWORD)
    device.knows("Clinic", PASSWORD)
    device.open_hotspot()
    assert device.join("Home", PASSWORD).network == "Home"
    device.wifi.set_patient("second", OWN)
    assert (device.after(5).network, len(pi_network.saved)) == ("Home", 2)
    assert device.join("Next", PASSWORD).network == "Next"
    assert sorted(pi_network.saved) == [("Clinic", PASSWORD), ("Next", PASSWORD)]


def test_a_cable_closes_the_hotspot_and_nothing_more_is_done(device, pi_network):
    device.open_hotspot()
    pi_network.has_cable = True
    assert (device.after(5).mode, pi_network.hotspot) == ("cable", None)
    pi_network.is_radio_on, pi_network.events = False, []
    assert device.doctor().startswith("warning it is on a cable, and the radio is off")
    save_country(device.config.state_folder.parent, "GB")
    device.start()
    assert (device.after(9999).mode, pi_network.events) == ("cable", [])


def test_with_no_radio_or_no_answer_it_does_nothing(device, pi_network, monkeypatch, tmp_path):
    pi_network.has_radio = False
    assert device.start().mode == device.after(9999).mode == "unmanaged"
    assert (pi_network.events, "no radio" in device.doctor()) == ([], True)
    monkeypatch.setenv("LUNGWATCH_WIFI_BUS", f"unix:path={tmp_path}/absent")
    assert (device.start().mode, "does not answer" in device.doctor()) == ("unmanaged", True)
    with pytest.raises(InputError, match="does not manage"):
        device.wifi.join("Home", PASSWORD)


def test_a_laptops_networks_are_never_touched(device, pi_network, monkeypatch):
    monkeypatch.setenv("DBUS_SYSTEM_BUS_ADDRESS", wifi_module.bus_address())
    monkeypatch.delenv("LUNGWATCH_WIFI_BUS")
    assert device.start().mode == device.after(9999).mode == "unmanaged"
    assert (device.doctor().split()[0], pi_network.calls) == ("unknown", {})


def test_the_radio_stays_off_until_its_country_is_set(device, pi_network, home):
    pi_network.is_radio_on = pi_network.can_set_country = False
    assert device.start().mode == device.after(9999).mode == "no-country"
    with pytest.raises(InputError, match="until it has a country"):
        device.wifi.join("Home", PASSWORD)
    assert device.join("Home", PASSWORD, "de").failure == Failure("Home", "failed")
    assert (device.after(400).mode, pi_network.is_radio_on) == ("searching", False)
    pi_network.can_set_country = True
    assert device.join("Home", PASSWORD, "fr") == WifiState("connected", "Home", "FR")
    pi_network.events.clear()
    assert (device.start().country, pi_network.events) == ("FR", ["lungwatch-country@FR.service"])


@pytest.mark.parametrize(
    ("ssid", "password", "options"),
    [
        (b"-a \"b\" 'c': $(d);\\ ", " -p \"q\" 'r': $(s);\\ ", {}),
        ("👨‍👩‍👧 Müller".encode(), "pässwörd", {}),
        (b"x" * 32, "y" * 63, {}),
        (b"x", "aF" * 32, {}),
        (b"\xe9" * 32, PASSWORD, {}),
        (b"Open", "", {}),
        (b"New", PASSWORD, {"flags": WPA3}),
        (b"Unseen", PASSWORD, {"is_hidden": True}),
    ],
)
def test_every_kind_of_name_and_network_is_joined(device, pi_network, ssid, password, options):
    pi_network.add_router(ssid, password, **options)
    device.open_hotspot()
    name = ssid.decode(errors="replace")
    assert device.join(name, password) == WifiState("connected", name)
    assert pi_network.saved == [(name, password or None)]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("", PASSWORD), "1 to 32 bytes"),
        (("x" * 33, PASSWORD), "1 to 32 bytes"),
        (("🙂" * 9, PASSWORD), "1 to 32 bytes"),
        (("x" * 10**7, PASSWORD), "1 to 32 bytes"),
        (("a\0b", PASSWORD), "not text"),
        (("Home", "\ud800" + PASSWORD), "not text"),
        (("Home", "7 short"), "8 to 63"),
        (("Home", "g" * 64), "8 to 63"),
        (("Home", "a" * 65), "8 to 63"),
        (("Home", ""), "needs a password"),
        (("Cafe", PASSWORD), "has no password"),
        (("Office", PASSWORD), "kind of security"),
        (("Home", PASSWORD, "UK"), "GB for the UK"),
        (("Home", PASSWORD, "ß"), "two letters"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_what_cannot_work_is_refused_and_the_hotspot_stays(
    device, pi_network, home, arguments, cause
):
    pi_network.add_router("Cafe", "")
    pi_network.add_router("Office", PASSWORD, flags=ENTERPRISE)
    device.open_hotspot()
    with pytest.raises(InputError, match=cause):
        device.wifi.join(*arguments)
    assert (device.after(2).mode, pi_network.events) == ("hotspot", ["hotspot"])


def test_a_refusal_that_repeats_the_password_is_not_logged_and_passes(device, pi_network, home):
    device.open_hotspot()
    pi_network.refused.add("AddAndActivateConnection2")
    assert device.join("Home", PASSWORD).failure == Failure("Home", "failed")
    pi_network.refused.clear()
    assert device.after(5).mode == "hotspot"
    pi_network.lose_link()
    assert device.after(5).mode == "hotspot"


def test_the_list_is_refreshed_on_request_while_connected(device, pi_network, home):
    device.start()
    device.join("Home", PASSWORD)
    pi_network.add_router("New", PASSWORD, signal=99)
    device.wifi.networks()
    device.after(30)
    assert [each.name for each in device.wifi.networks()] == ["New", "Home"]


def test_its_thread_holds_up_no_caller_and_leaves_no_hotspot(device, pi_network, home, monkeypatch):
    for name in ("FIRST_HOTSPOT_AFTER_S", "_ANSWER_S"):
        monkeypatch.setattr(wifi_module, name, 0)
    wifi = Wifi(device.config)
    wifi.set_patient("first", OWN)
    with wifi.running():
        wait_until(lambda: wifi.state().mode == "hotspot", 10)
    wait_until(lambda: not pi_network.profiles, 10)

    pi_network.never_finishes = True
    with Wifi(device.config).running() as wifi:
        wait_until(wifi.networks, 10)
        wifi.join("Home", PASSWORD)
        wait_until(lambda: pi_network.joined, 10)
        assert wifi.state() == WifiState("joining", "Home")
        stopping_s = time.monotonic()
    assert time.monotonic() - stopping_s < network_manager._JOIN_S / 3


def test_libnm_takes_the_hotspot_as_wpa2_and_would_notice_a_mistake(pi_network):
    settings = hotspot_settings(OWN)
    security = libnm.normalised(settings)["802-11-wireless-security"]
    assert (security["proto"][1], security["pairwise"][1]) == (["rsn"], ["ccmp"])
    for key, value in (("psk", ("s", "short")), ("pmf", ("s", "1")), ("pmff", ("i", 1))):
        wrong = settings["802-11-wireless-security"] | {key: value}
        with pytest.raises(ValueError, match=key):
            libnm.normalised(settings | {"802-11-wireless-security": wrong})
