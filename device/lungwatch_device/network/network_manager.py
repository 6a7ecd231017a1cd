"""What we ask of NetworkManager. Each call blocks, some for as long as a network takes to join.

The numbers are those of its nm-dbus-interface.h.
"""

import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from threading import Event
from typing import Any, Literal

from lungwatch_device.network.bus import Bus, GoneError, NetworkError, RefusedError
from lungwatch_device.network.profiles import (
    HOTSPOT_ID,
    Profile,
    ProfileSettings,
    name_of,
    read_profile,
)

# Unsupported are WEP, Enhanced Open, and networks that ask for a user's name.
Security = Literal["open", "wpa", "wpa3", "unsupported"]
Cause = Literal["wrong-password", "not-found", "no-address", "failed"]

_NM, _ROOT = "org.freedesktop.NetworkManager", "/org/freedesktop/NetworkManager"
_DEVICE, _WIRELESS = f"{_NM}.Device", f"{_NM}.Device.Wireless"
_ACTIVE, _PROFILE = f"{_NM}.Connection.Active", f"{_NM}.Settings.Connection"
_NONE = "/"

_ETHERNET, _WIFI, _MODEM = 1, 2, 8
_UNMANAGED, _DISCONNECTED, _DEVICE_ACTIVATED, _FAILED = 10, 30, 100, 120
_ACTIVATED, _DEACTIVATED = 2, 4
_CAN_BE_HOTSPOT = 0x40
_PRIVACY, _PSK, _SAE = 0x1, 0x100, 0x400
_TO_DISK = 0x1
# With nobody to ask for another password, a wrong one ends as "no secrets".
_CAUSES: dict[int, Cause] = {
    5: "no-address",
    7: "wrong-password",
    8: "wrong-password",
    17: "no-address",
    53: "not-found",
}

_POLL_S = 0.25
_SETTLE_S = 15  # for a scan, or for the radio to change its mode
_JOIN_S = 90  # NetworkManager gives up sooner: 25 s to associate, and 45 s for an address


@dataclass(frozen=True)
class Network:
    name: str
    signal_percent: int
    security: Security
    ssid: bytes = field(repr=False)


@dataclass(frozen=True)
class Radio:
    path: str
    is_on: bool
    can_be_hotspot: bool
    active_path: str | None  # of the connection that is up, and not just being tried
    profile_path: str | None
    is_hotspot: bool  # ours


@dataclass(frozen=True)
class Links:
    has_cable: bool
    radio: Radio | None


class NetworkManager:
    def __init__(self, address: str, stop: Event | None = None) -> None:
        self._bus, self._stop = Bus(address, _NM), stop or Event()
        self._changes = self._bus.watch(f"{_DEVICE}.StateChanged")

    def close(self) -> None:
        """This ends the hotspot too."""
        self._bus.close()

    def links(self) -> Links:
        manager = self._bus.properties(_ROOT, _NM)
        devices = dict(self._each(manager["Devices"], _DEVICE))
        has_cable = any(
            each["DeviceType"] in (_ETHERNET, _MODEM) and each["State"] == _DEVICE_ACTIVATED
            for each in devices.values()
        )
        radios = [
            self._radio(path, each, manager["WirelessEnabled"])
            for path, each in devices.items()
            if each["DeviceType"] == _WIFI and each["State"] > _UNMANAGED
        ]
        in_use = [each for each in radios if each.active_path]
        return Links(has_cable, next(iter(in_use + radios), None))

    def turn_radio_on(self) -> None:
        self._bus.set_property(_ROOT, _NM, "WirelessEnabled", ("b", True))

    def wait_for(self, radio: Radio) -> None:
        """Until a radio that was off can be used."""
        self._wait(lambda: self._bus.properties(radio.path, _DEVICE)["State"] >= _DISCONNECTED)

    def scan(self, radio: Radio) -> bool:
        """False if none was made, as while the radio is busy joining."""

        def last_scan() -> Any:
            return self._bus.properties(radio.path, _WIRELESS)["LastScan"]

        before = last_scan()
        try:
            self._bus.call(radio.path, f"{_WIRELESS}.RequestScan", "a{sv}", {})
        except RefusedError:
            return False
        return self._wait(lambda: last_scan() != before)

    def networks(self, radio: Radio) -> tuple[Network, ...]:
        """Each name once, the strongest first."""
        paths = self._bus.properties(radio.path, _WIRELESS)["AccessPoints"]
        points = [each for _, each in self._each(paths, f"{_NM}.AccessPoint")]
        found: dict[str, Network] = {}
        for point in sorted(points, key=lambda each: -each["Strength"]):
            ssid = point["Ssid"]
            if ssid.strip(b"\0"):  # a hidden network sends nothing, or zeros
                name = name_of(ssid)
                found.setdefault(name, Network(name, point["Strength"], _security(point), ssid))
        return tuple(found.values())

    def profiles(self) -> list[Profile]:
        """The most preferred first."""
        found = []
        for path in self._bus.call(f"{_ROOT}/Settings", f"{_NM}.Settings.ListConnections")[0]:
            with suppress(RefusedError):  # it is gone, or private to another user
                (settings,) = self._bus.call(path, f"{_PROFILE}.GetSettings")
                found.append(read_profile(path, settings))
        return sorted(filter(None, found), key=lambda each: -each.priority)

    def add(self, settings: ProfileSettings) -> str:
        """Saves a profile without trying it, and returns its path."""
        method, signature = f"{_NM}.Settings.AddConnection2", "a{sa{sv}}ua{sv}"
        path, _ = self._bus.call(f"{_ROOT}/Settings", method, signature, settings, _TO_DISK, {})
        return str(path)

    def save(self, profile: Profile) -> None:
        if self._bus.properties(profile.path, _PROFILE)["Unsaved"]:
            self._bus.call(profile.path, f"{_PROFILE}.Update2", "a{sa{sv}}ua{sv}", {}, _TO_DISK, {})

    def delete(self, profile: Profile) -> None:
        with suppress(GoneError):
            self._bus.call(profile.path, f"{_PROFILE}.Delete")

    def begin_activating(self, radio: Radio, profile_path: str) -> str:
        """Returns the path of the connection that is being tried."""
        method = f"{_NM}.ActivateConnection"
        return str(self._bus.call(_ROOT, method, "ooo", profile_path, radio.path, _NONE)[0])

    def activate(self, radio: Radio, profile: Profile) -> Cause | None:
        """Returns why it failed, as the next two do."""
        self._changes.clear()
        try:
            active = self.begin_activating(radio, profile.path)
        except RefusedError:  # it may be meant for another radio
            return "failed"
        return self._outcome(radio, active)

    def try_new(self, radio: Radio, settings: ProfileSettings) -> Cause | None:
        """Unless it is then saved, NetworkManager forgets the profile when it goes down."""
        return self._add_and_activate(radio, settings, "none")

    def start_hotspot(self, radio: Radio, settings: ProfileSettings) -> Cause | None:
        """It lasts only as long as this connection, so a crash cannot strand the device."""
        return self._add_and_activate(radio, settings, "dbus-client")

    def deactivate(self, active_path: str) -> None:
        # Not the device's Disconnect, after which it would join nothing by itself.
        with suppress(RefusedError):  # it is down already
            self._bus.call(_ROOT, f"{_NM}.DeactivateConnection", "o", active_path)
        self._wait(lambda: self._state_of(active_path) == _DEACTIVATED)

    def _add_and_activate(self, radio: Radio, settings: ProfileSettings, bind: str) -> Cause | None:
        self._changes.clear()
        options = {"persist": ("s", "volatile"), "bind-activation": ("s", bind)}
        method, signature = f"{_NM}.AddAndActivateConnection2", "a{sa{sv}}ooa{sv}"
        _, active, _ = self._bus.call(
            _ROOT, method, signature, settings, radio.path, _NONE, options
        )
        return self._outcome(radio, active)

    def _outcome(self, radio: Radio, active_path: str) -> Cause | None:
        from jeepney import HeaderFields

        self._wait(lambda: self._state_of(active_path) in (_ACTIVATED, _DEACTIVATED), _JOIN_S)
        if self._state_of(active_path) == _ACTIVATED:
            return None
        self.deactivate(active_path)
        # From the signals, since the device's own StateReason has moved on by now.
        for change in reversed(self._changes):
            state, _, reason = change.body
            if change.header.fields[HeaderFields.path] == radio.path and state == _FAILED:
                return _CAUSES.get(reason, "failed")
        return "failed"

    def _radio(self, path: str, device: dict[str, Any], is_on: bool) -> Radio:
        active: dict[str, Any] = {}
        if device["State"] == _DEVICE_ACTIVATED:
            with suppress(GoneError):
                active = self._bus.properties(device["ActiveConnection"], _ACTIVE)
        abilities = self._bus.properties(path, _WIRELESS)["WirelessCapabilities"]
        return Radio(
            path,
            is_on,
            can_be_hotspot=bool(abilities & _CAN_BE_HOTSPOT),
            active_path=device["ActiveConnection"] if active else None,
            profile_path=active.get("Connection"),
            is_hotspot=active.get("Id") == HOTSPOT_ID,
        )

    def _state_of(self, active_path: str) -> int:
        try:
            return int(self._bus.properties(active_path, _ACTIVE)["State"])
        except GoneError:
            return _DEACTIVATED

    def _each(self, paths: list[str], interface: str) -> Iterator[tuple[str, dict[str, Any]]]:
        for path in paths:
            with suppress(GoneError):
                yield path, self._bus.properties(path, interface)

    def _wait(self, condition: Callable[[], bool], timeout_s: float | None = None) -> bool:
        deadline_s = time.monotonic() + (timeout_s or _SETTLE_S)
        while not condition():
            if time.monotonic() > deadline_s:
                return False
            if self._stop.wait(_POLL_S):
                raise NetworkError("the service is stopping")
        return True


def _security(point: dict[str, Any]) -> Security:
    offered = point["WpaFlags"] | point["RsnFlags"]
    if offered & _PSK:
        return "wpa"
    if offered & _SAE:
        return "wpa3"
    return "unsupported" if point["Flags"] & _PRIVACY else "open"
