"""Where a site lies on the drawing of the body. It marks only what the site's name says."""

from dataclasses import dataclass

from lungwatch.baseline.placement import body_region_of

# In the drawing's units, whose middle is at x = 100.
_HEIGHTS = {"upper": 100, "middle": 124, "lower": 148}
_DIRECTIONS = {"right": -1, "left": 1}  # as seen from the front
_RADIUS, _WHOLE_HEIGHT = 13, 36


@dataclass(frozen=True)
class Mark:
    x: int
    y: int
    half_height: int = _RADIUS


def views_of(site: str | None) -> dict[str, list[Mark]]:
    """The marks on the "front", the "back" or both. Left and right are the patient's own."""
    region = body_region_of(site)
    if region.is_neck:
        return {region.view or "front": [Mark(100, 68)]}
    y = _HEIGHTS[region.height or "middle"]
    if region.is_flank and region.side and not region.view:
        return {"front": [Mark(100 + 42 * _DIRECTIONS[region.side], y)]}
    if not (region.view or region.side or region.height):
        return {"front": [], "back": []}
    directions = [_DIRECTIONS[region.side]] if region.side else list(_DIRECTIONS.values())
    half_height = _RADIUS if region.height else _WHOLE_HEIGHT
    return {
        view: [Mark(100 + offset * each, y, half_height) for each in directions]
        for view, offset in (("front", 22), ("back", -22))
        if region.view in (None, view)
    }
