"""NetworkManager's connection profiles, as nm-settings-dbus(5) defines them."""

import uuid
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from lungwatch.protocol.hotspot import HOTSPOT_ADDRESS, Hotspot
from lungwatch_device.network.bus import without_types

ProfileSettings = dict[str, dict[str, tuple[str, Any]]]  # each value is after its D-Bus type

HOTSPOT_ID = "lungwatch-hotspot"
_OUR_PREFIX = "lungwatch-wifi-"
_WIRELESS, _SECURITY = "802-11-wireless", "802-11-wireless-security"
_HIGHEST_PRIORITY = 999
_POWERSAVE_OFF, _PMF_OFF = 2, 1


@dataclass(frozen=True)
class Profile:
    """One for joining a Wi-Fi network, without its password."""

    path: str
    ssid: bytes
    is_ours: bool
    is_hidden: bool
    is_automatic: bool
    priority: int
    assignment_id: str | None  # of the patient from whose page it came

    @property
    def name(self) -> str:
        return name_of(self.ssid)


def name_of(ssid: bytes) -> str:
    """An SSID is any bytes, though nearly always UTF-8."""
    return ssid.decode(errors="replace")


def read_profile(path: str, settings: ProfileSettings) -> Profile | None:
    """NetworkManager leaves out each value that is the default."""
    connection = without_types(settings["connection"])
    wireless = without_types(settings.get(_WIRELESS, {}))
    if "ssid" not in wireless or wireless.get("mode", "infrastructure") != "infrastructure":
        return None
    is_ours = connection["id"].startswith(_OUR_PREFIX)
    return Profile(
        path,
        wireless["ssid"],
        is_ours=is_ours,
        is_hidden=wireless.get("hidden", False),
        is_automatic=connection.get("autoconnect", True),
        priority=connection.get("autoconnect-priority", 0),
        assignment_id=(is_ours and connection["id"].partition(" ")[2]) or None,
    )


def client_settings(
    ssid: bytes,
    password: str,
    is_hidden: bool,
    others: Iterable[Profile],
    is_wpa3: bool = False,
    assignment_id: str | None = None,
) -> ProfileSettings:
    """It is preferred to the others, which remain in case it does not work."""
    unique = str(uuid.uuid4())
    priority = max([0, *(each.priority for each in others)]) + 1
    settings: ProfileSettings = {
        "connection": {
            "id": ("s", f"{_OUR_PREFIX}{unique[:8]} {assignment_id or ''}".rstrip()),
            "uuid": ("s", unique),
            "type": ("s", _WIRELESS),
            "autoconnect-priority": ("i", min(priority, _HIGHEST_PRIORITY)),
        },
        _WIRELESS: {
            "ssid": ("ay", ssid),
            "mode": ("s", "infrastructure"),
            "hidden": ("b", is_hidden),
            # A dozing radio can miss a phone's question for NAME.local.
            "powersave": ("u", _POWERSAVE_OFF),
        },
        "ipv4": {"method": ("s", "auto")},
        "ipv6": {"method": ("s", "auto")},
    }
    if password:
        key_management = "sae" if is_wpa3 else "wpa-psk"
        settings[_SECURITY] = {"key-mgmt": ("s", key_management), "psk": ("s", password)}
    return settings


def hotspot_settings(hotspot: Hotspot) -> ProfileSettings:
    address = {"address": ("s", HOTSPOT_ADDRESS), "prefix": ("u", 24)}
    return {
        "connection": {
            "id": ("s", HOTSPOT_ID),
            "uuid": ("s", str(uuid.uuid4())),
            "type": ("s", _WIRELESS),
            "autoconnect": ("b", False),
        },
        _WIRELESS: {
            "ssid": ("ay", hotspot.name.encode()),
            "mode": ("s", "ap"),
            # Every country allows this channel, and every phone has it.
            "band": ("s", "bg"),
            "channel": ("u", 6),
        },
        _SECURITY: {
            "key-mgmt": ("s", "wpa-psk"),
            "psk": ("s", hotspot.password),
            "proto": ("as", ["rsn"]),
            "pairwise": ("as", ["ccmp"]),
            "group": ("as", ["ccmp"]),
            # With protected management frames, a Pi's hotspot fails to start or lets nobody in.
            "pmf": ("i", _PMF_OFF),
        },
        "ipv4": {"method": ("s", "shared"), "address-data": ("aa{sv}", [address])},
        "ipv6": {"method": ("s", "disabled")},
    }
