"""What a patient's handout shows: its QR codes, and where the stethoscope goes."""

from dataclasses import dataclass
from urllib.parse import urlsplit

import segno
import sqlalchemy as sa
from markupsafe import Markup

from lungwatch.baseline.placement import body_region_of, label_of
from lungwatch.protocol.hotspot import HOTSPOT_ADDRESS, Hotspot, hotspot_for
from lungwatch_host.db import devices
from lungwatch_host.db.devices import Device
from lungwatch_host.fleet.device_file import EQUIPMENT

# In the coordinates of one figure of templates/handout.html, which is 100 wide.
_MIDDLE_X, _SIDE_OFFSET, _NECK_Y = 50, 14, 33
_HEIGHTS = {"upper": 52, "middle": 70, "lower": 88}


@dataclass(frozen=True)
class Site:
    name: str
    view: str | None = None  # "front" or "back"; None if it is not drawn
    x: float = 0
    y: float = 0


@dataclass(frozen=True)
class WifiHelp:
    """How to reach the page when the device has no network."""

    hotspot: Hotspot
    address: str
    qr_code: Markup


def qr_code(text: str, title: str) -> Markup:
    code = segno.make_qr(text, error="q")
    return Markup(code.svg_inline(omitsize=True, light="#fff", title=title))


def wifi_help(address: str, key: str) -> WifiHelp | None:
    """None for a page that only the device's own computer can open."""
    if not (urlsplit(address).hostname or "").endswith(".local"):
        return None
    hotspot = hotspot_for(key)
    on_hotspot = f"http://{HOTSPOT_ADDRESS}:{address.rpartition(':')[2]}"
    return WifiHelp(hotspot, on_hotspot, qr_code(hotspot.qr_text, "The QR code of the hotspot"))


def sites_of(db: sa.Connection, device: Device) -> list[Site]:
    """Those that were sent to it, or else that it was set up with."""
    names = list(device.wanted_settings.sites or ())
    if not names and (stored := devices.equipment_of(db, device.id)):
        names = list(map(label_of, EQUIPMENT.decode(stored).sites))
    return list(map(placed, names))


def placed(name: str) -> Site:
    """It is drawn only if its name says all of where it is. A wrong mark is worse than none."""
    region = body_region_of(name)
    if not region.is_exact:
        return Site(name)
    if region.is_neck:
        return Site(name, "front", _MIDDLE_X, _NECK_Y)
    assert region.height, "an exact name has one"
    # Seen from the front, their right is on the reader's left.
    is_on_readers_left = (region.side == "right") == (region.view == "front")
    x = _MIDDLE_X + (-_SIDE_OFFSET if is_on_readers_left else _SIDE_OFFSET)
    return Site(name, region.view, x, _HEIGHTS[region.height])
