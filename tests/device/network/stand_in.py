"""A real, private D-Bus daemon, and on it stand-ins for NetworkManager and systemd.

They follow NetworkManager 1.42's interface files. Nothing here joins a network by itself, as after
NetworkManager has given up.
"""

# ruff: noqa: N802

import subprocess
import tempfile
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from threading import Thread

import pytest
from jeepney import (
    DBusAddress,
    HeaderFields,
    MatchRule,
    MessageType,
    message_bus,
    new_error,
    new_method_return,
    new_signal,
)
from jeepney.io.blocking import open_dbus_connection

from tests.device.network import libnm

NM, ROOT = "org.freedesktop.NetworkManager", "/org/freedesktop/NetworkManager"
SYSTEMD = "org.freedesktop.systemd1"
CABLE, RADIO = f"{ROOT}/Devices/1", f"{ROOT}/Devices/2"
WIRELESS, SECURITY = "802-11-wireless", "802-11-wireless-security"
WPA2, WPA3, ENTERPRISE = 0x188, 0x488, 0x288

_CONFIG = """<busconfig><listen>unix:path={folder}/bus</listen><policy context="default">
<allow own="*"/><allow send_destination="*"/><allow receive_sender="*"/></policy></busconfig>"""
_SIGNATURES = {
    "GetAll": ("s", "a{sv}"),
    "Set": ("ssv", ""),
    "RequestScan": ("a{sv}", ""),
    "ListConnections": ("", "ao"),
    "GetSettings": ("", "a{sa{sv}}"),
    "AddConnection2": ("a{sa{sv}}ua{sv}", "oa{sv}"),
    "Update2": ("a{sa{sv}}ua{sv}", "a{sv}"),
    "Delete": ("", ""),
    "ActivateConnection": ("ooo", "o"),
    "AddAndActivateConnection2": ("a{sa{sv}}ooa{sv}", "ooa{sv}"),
    "DeactivateConnection": ("o", ""),
    "Subscribe": ("", ""),
    "StartUnit": ("ss", "o"),
}


@dataclass
class Router:
    ssid: bytes
    password: str
    signal: int = 70
    flags: int = WPA2
    is_hidden: bool = False
    gives_addresses: bool = True


@dataclass
class Stored:
    settings: dict
    is_saved: bool

    def get(self, table, key):
        return self.settings.get(table, {}).get(key, (None, None))[1]

    @property
    def login(self):
        return self.get(WIRELESS, "ssid").decode(errors="replace"), self.get(SECURITY, "psk")


@dataclass
class Active:
    path: str
    profile: str
    owner: str | None
    polls_left: int = 2


class System:
    def __init__(self, address):
        self.routers, self.profiles, self.active = [], {}, None
        self.has_radio = self.is_radio_on = self.can_set_country = True
        self.has_cable = self.never_finishes = False
        self.refused = set()  # methods
        self.calls, self.events, self.faults = Counter(), [], []
        self._seen, self._scans, self._numbers = [], 0, count(1)
        self._bus = open_dbus_connection(address)
        for name in (NM, SYSTEMD):
            self._bus.send_and_get_reply(message_bus.RequestName(name))
        self._bus.send_and_get_reply(message_bus.AddMatch(MatchRule(member="NameOwnerChanged")))

    def add_router(self, name, password, **options):
        ssid = name if isinstance(name, bytes) else name.encode()
        self.routers.append(router := Router(ssid, password, **options))
        return router

    @property
    def saved(self):
        return [each.login for each in self.profiles.values() if each.is_saved]

    @property
    def hotspot(self):
        return self._up_as("ap")

    @property
    def joined(self):
        return self._up_as("infrastructure")

    def _up_as(self, mode):
        profile = self.active and self.profiles[self.active.profile]
        return profile.login if profile and profile.get(WIRELESS, "mode") == mode else None

    def lose_link(self):
        active, self.active = self.active, None
        if active and not self.profiles[active.profile].is_saved:
            del self.profiles[active.profile]

    def scan(self):
        self._seen, self._scans = list(self.routers), self._scans + 1

    def serve(self):
        with suppress(OSError), self._bus:
            while True:
                message = self._bus.receive()
                if message.header.message_type is MessageType.method_call:
                    self._bus.send(self._answer(message))
                elif self.active and message.body[1:] == (self.active.owner, ""):
                    self.lose_link()  # NameOwnerChanged says that its owner has left

    def _answer(self, message):
        fields = message.header.fields
        member, self._sender = fields[HeaderFields.member], fields[HeaderFields.sender]
        self.calls[member] += 1
        try:
            if member in self.refused:
                raise PermissionError
            taken, given = _SIGNATURES[member]
            assert fields.get(HeaderFields.signature, "") == taken
            body = getattr(self, f"on_{member}")(fields[HeaderFields.path], *message.body)
            return new_method_return(message, given or None, body or ())
        except LookupError:
            return new_error(message, "org.freedesktop.DBus.Error.UnknownMethod")
        except PermissionError:
            # A careless service, which repeats all that it was sent.
            return new_error(message, f"{NM}.PermissionDenied", "s", (repr(message.body),))
        except (AssertionError, ValueError) as fault:
            self.faults.append(f"{member}: {fault!r}")
            return new_error(message, f"{NM}.Failed")

    def _emit(self, path, signal, signature, *body):
        interface, _, member = signal.rpartition(".")
        self._bus.send(new_signal(DBusAddress(path, interface=interface), member, signature, body))

    def on_GetAll(self, path, interface):
        return (self.properties(path, interface.removeprefix(NM)),)

    def properties(self, path, kind):
        if kind == "":
            devices = [CABLE, RADIO] if self.has_radio else [CABLE]
            return {"Devices": ("ao", devices), "WirelessEnabled": ("b", self.is_radio_on)}
        if kind == ".Device" and path == CABLE:
            return {"DeviceType": ("u", 1), "State": ("u", 100 if self.has_cable else 20)}
        if kind == ".Device":
            self._advance()
            active, idle = self.active, 30 if self.is_radio_on else 20
            state = idle if not active else 50 if active.polls_left else 100
            return {
                "DeviceType": ("u", 2),
                "State": ("u", state),
                "ActiveConnection": ("o", active.path if active else "/"),
            }
        if kind == ".Device.Wireless":
            points = [f"{ROOT}/AccessPoint/{at}" for at in range(len(self._seen))]
            return {
                "WirelessCapabilities": ("u", 0x7FF),
                "LastScan": ("x", self._scans or -1),
                "AccessPoints": ("ao", points),
            }
        if kind == ".AccessPoint":
            router = self._seen[int(path.rpartition("/")[2])]
            return {
                "Ssid": ("ay", b"" if router.is_hidden else router.ssid),
                "Strength": ("y", router.signal),
                "Flags": ("u", int(bool(router.password))),
                "WpaFlags": ("u", 0),
                "RsnFlags": ("u", router.flags if router.password else 0),
            }
        if kind == ".Settings.Connection":
            return {"Unsaved": ("b", not self.profiles[path].is_saved)}
        assert kind == ".Connection.Active"
        self._advance()
        if not self.active or self.active.path != path:
            raise LookupError
        return {
            "State": ("u", 1 if self.active.polls_left else 2),
            "Id": ("s", self.profiles[self.active.profile].get("connection", "id")),
            "Connection": ("o", self.active.profile),
        }

    def _advance(self):
        if not self.active or not self.active.polls_left or self.never_finishes:
            return
        self.active.polls_left -= 1
        if self.active.polls_left or self.hotspot:
            return
        if reason := self._failure(self.profiles[self.active.profile]):
            self._emit(RADIO, f"{NM}.Device.StateChanged", "uuu", 120, 50, reason)
            self._emit(RADIO, f"{NM}.Device.StateChanged", "uuu", 30, 120, 0)
            self.lose_link()

    def _failure(self, profile):
        router = next((x for x in self.routers if x.ssid == profile.get(WIRELESS, "ssid")), None)
        if router is None or (router.is_hidden and not profile.get(WIRELESS, "hidden")):
            return 53
        if router.flags == WPA3 and profile.get(SECURITY, "key-mgmt") != "sae":
            return 53
        if (profile.get(SECURITY, "psk") or "") != router.password:
            return 7
        return None if router.gives_addresses else 5

    def on_Set(self, _, interface, name, value):
        assert (interface, name, value) == (NM, "WirelessEnabled", ("b", True))
        self.is_radio_on = True
        self.events.append("radio on")

    def on_RequestScan(self, _, options):
        if self.hotspot or not self.is_radio_on:
            raise PermissionError
        self.scan()

    def on_ListConnections(self, _):
        return (list(self.profiles),)

    def on_GetSettings(self, path):
        return (libnm.normalised(self.profiles[path].settings),)

    def on_AddConnection2(self, _, settings, flags, options):
        assert flags == 1
        return self.store(settings), {}

    def store(self, settings, is_saved=True):
        libnm.normalised(settings)
        self.profiles[path := f"{ROOT}/Settings/{next(self._numbers)}"] = Stored(settings, is_saved)
        return path

    def on_Update2(self, path, settings, flags, options):
        assert (settings, flags) == ({}, 1)
        self.profiles[path].is_saved = True
        return ({},)

    def on_Delete(self, path):
        assert not self.active or self.active.profile != path
        del self.profiles[path]

    def on_ActivateConnection(self, _, profile, device, specific, owner=None):
        assert (device, specific, self.is_radio_on) == (RADIO, "/", True)
        self.lose_link()
        self.active = Active(f"{ROOT}/ActiveConnection/{next(self._numbers)}", profile, owner)
        self.events.append("hotspot" if self.hotspot else f"try {self.joined[0]}")
        if self.hotspot:
            self._seen = []
        return (self.active.path,)

    def on_AddAndActivateConnection2(self, _, settings, device, specific, options):
        assert options["persist"] == ("s", "volatile")
        owner = {"dbus-client": self._sender, "none": None}[options["bind-activation"][1]]
        profile = self.store(settings, is_saved=False)
        return profile, *self.on_ActivateConnection(_, profile, device, specific, owner), {}

    def on_DeactivateConnection(self, _, path):
        if not self.active or self.active.path != path:
            raise PermissionError
        self.lose_link()

    def on_Subscribe(self, _):
        pass

    def on_StartUnit(self, path, unit, mode):
        self.events.append(unit)
        result = "done" if self.can_set_country else "failed"
        removed = f"{SYSTEMD}.Manager.JobRemoved"
        self._emit(path, removed, "uoss", 1, f"{path}/job/1", "another.service", "done")
        self._emit(path, removed, "uoss", 2, f"{path}/job/2", unit, result)
        return (f"{path}/job/2",)


class SystemBus:
    def __init__(self, daemon):
        self._daemon = daemon

    def __enter__(self):
        try:
            libnm.library()
        except OSError:
            pytest.skip("libnm is not installed")
        self._folder = tempfile.TemporaryDirectory()  # a socket's path must be short
        config = Path(self._folder.name, "bus.conf")
        config.write_text(_CONFIG.format(folder=self._folder.name))
        command = [self._daemon, f"--config-file={config}", "--nofork", "--print-address"]
        self._process = subprocess.Popen(command, stdout=subprocess.PIPE, text=True)
        self.address = self._process.stdout.readline().strip()
        self.system = System(self.address)
        self._thread = Thread(target=self.system.serve, daemon=True)
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._process.kill()
        self._process.communicate()
        self._thread.join()
        self._folder.cleanup()
        assert self.system.faults == []
