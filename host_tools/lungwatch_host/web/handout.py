"""What a patient's handout shows: the QR code of their page, and where the stethoscope goes."""

import re
from dataclasses import dataclass

import segno
import sqlalchemy as sa
from markupsafe import Markup

from lungwatch.baseline.placement import label_of
from lungwatch_host.db import devices
from lungwatch_host.db.devices import Device
from lungwatch_host.fleet.device_file import EQUIPMENT

# In the coordinates of one figure of templates/handout.html, which is 100 wide.
_MIDDLE_X, _SIDE_OFFSET, _NECK_Y = 50, 14, 33
_HEIGHTS = {
    **dict.fromkeys(("apex", "apical", "upper", "top"), 52),
    **dict.fromkeys(("middle", "mid"), 70),
    **dict.fromkeys(("base", "basal", "lower", "bottom"), 88),
}
_VIEWS = {"front": "front", "anterior": "front", "back": "back", "posterior": "back"}
_SIDES = ("left", "right")
_NECK = {"trachea", "tracheal", "windpipe", "neck", "throat"}


@dataclass(frozen=True)
class Site:
    name: str
    view: str | None = None  # "front" or "back"; None if it is not drawn
    x: float = 0
    y: float = 0


def qr_code(link: str) -> Markup:
    code = segno.make_qr(link, error="q")
    return Markup(code.svg_inline(omitsize=True, light="#fff", title="The QR code of your page"))


def sites_of(db: sa.Connection, device: Device) -> list[Site]:
    """Those that were sent to it, or else that it was set up with."""
    names = list(device.wanted_settings.sites or ())
    if not names and (stored := devices.equipment_of(db, device.id)):
        names = list(map(label_of, EQUIPMENT.decode(stored).sites))
    return list(map(placed, names))


def placed(name: str) -> Site:
    """It is drawn only if its name says all of where it is. A wrong mark is worse than none."""
    words = set(re.findall(r"\w+", name)) - {"chest", "lung", "of", "the"}
    if words and words <= _NECK:
        return Site(name, "front", _MIDDLE_X, _NECK_Y)
    sides = words.intersection(_SIDES)
    views = {_VIEWS[each] for each in words if each in _VIEWS}
    heights = {_HEIGHTS[each] for each in words if each in _HEIGHTS}
    has_other_words = bool(words.difference(_SIDES, _VIEWS, _HEIGHTS))
    if has_other_words or not len(sides) == len(views) == len(heights) == 1:
        return Site(name)
    (side,), (view,), (y,) = sides, views, heights
    # Seen from the front, their right is on the reader's left.
    is_on_readers_left = (side == "right") == (view == "front")
    return Site(name, view, _MIDDLE_X + (-_SIDE_OFFSET if is_on_readers_left else _SIDE_OFFSET), y)
