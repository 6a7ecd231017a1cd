"""Where a site lies on the drawing of the body. It marks only what the site's name says."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeVar

# In the drawing's units, whose middle is at x = 100.
_HEIGHTS = {
    **dict.fromkeys(("upper", "top", "apex", "apical"), 100),
    **dict.fromkeys(("middle", "mid"), 124),
    **dict.fromkeys(("lower", "base", "basal", "bottom"), 148),
}
_FACES = {
    **dict.fromkeys(("front", "anterior"), "front"),
    **dict.fromkeys(("back", "posterior"), "back"),
}
_SIDES = {"right": -1, "left": 1}  # as seen from the front
_NECK = {"neck", "throat", "trachea", "tracheal", "windpipe"}
_FLANK = {"lateral", "axilla", "axillary", "armpit"}
_RADIUS, _WHOLE_HEIGHT = 13, 36

_Meaning = TypeVar("_Meaning")


@dataclass(frozen=True)
class Mark:
    x: int
    y: int
    half_height: int = _RADIUS


def views_of(site: str | None) -> dict[str, list[Mark]]:
    """The marks on the "front", the "back" or both. Left and right are the patient's own."""
    named = set(re.findall(r"[a-z]+", site or ""))
    if named & _NECK:
        return {"front": [Mark(100, 68)]}
    face, side, y = _only(named, _FACES), _only(named, _SIDES), _only(named, _HEIGHTS)
    if named & _FLANK and side and not face:
        return {"front": [Mark(100 + 42 * side, y or _HEIGHTS["middle"])]}
    if not (face or side or y):
        return {"front": [], "back": []}
    return {
        view: [
            Mark(
                100 + (22 if view == "front" else -22) * each,
                y or _HEIGHTS["middle"],
                _RADIUS if y else _WHOLE_HEIGHT,
            )
            for each in ([side] if side else _SIDES.values())
        ]
        for view in ([face] if face else ["front", "back"])
    }


def _only(named: set[str], meanings: Mapping[str, _Meaning]) -> _Meaning | None:
    found = {meanings[each] for each in named if each in meanings}
    return found.pop() if len(found) == 1 else None
