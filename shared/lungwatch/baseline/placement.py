"""Where on the chest, and with what, a recording was made."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Annotated, Literal, TypeVar

import msgspec

from lungwatch.errors import InputError, printable
from lungwatch.limits import MAX_LABEL_CHARACTERS, MAX_SITE_CHARACTERS, MAX_SITES

Label = Annotated[str, msgspec.Meta(min_length=1, max_length=MAX_LABEL_CHARACTERS)]
View = Literal["front", "back"]
Side = Literal["left", "right"]  # the patient's own
Height = Literal["upper", "middle", "lower"]

_VIEWS: dict[str, View] = {
    **dict.fromkeys(("front", "anterior"), "front"),
    **dict.fromkeys(("back", "posterior"), "back"),
}
_SIDES: dict[str, Side] = {"left": "left", "right": "right"}
_HEIGHTS: dict[str, Height] = {
    **dict.fromkeys(("upper", "top", "apex", "apical"), "upper"),
    **dict.fromkeys(("middle", "mid"), "middle"),
    **dict.fromkeys(("lower", "bottom", "base", "basal"), "lower"),
}
_NECK = {"neck", "throat", "trachea", "tracheal", "windpipe"}
_FLANK = {"lateral", "axilla", "axillary", "armpit"}
_FILLERS = {"chest", "lung", "of", "the"}

_Meaning = TypeVar("_Meaning")


@dataclass(frozen=True)
class Placement:
    """None is a name of its own: a baseline with no sensor does not fit one that is named."""

    site: Label | None = None
    sensor: Label | None = None

    def paced(self, per_min: int) -> "Placement":
        """Paced breathing counts as a separate site, so that it gets its own baseline."""
        return replace(self, site=f"{self.site or ''} paced {per_min}".lstrip())

    def unpaced(self) -> "Placement":
        return replace(self, site=re.sub(r" ?paced \d+$", "", self.site or "") or None)

    def __str__(self) -> str:
        named = [f"{kind} {printable(name)}" for kind, name in vars(self).items() if name]
        return ", ".join(named) or "unnamed site and sensor"


UNNAMED = Placement()


@dataclass(frozen=True)
class BodyRegion:
    """What the English words of a site's name say. None where they are silent, or disagree."""

    view: View | None
    side: Side | None
    height: Height | None
    is_neck: bool
    is_flank: bool
    is_exact: bool  # the neck, or a view, a side and a height, and no other word


def body_region_of(site: str | None) -> BodyRegion:
    words = set(re.findall(r"[^\W\d_]+|\d+", site or "")) - _FILLERS
    view, side, height = _only(words, _VIEWS), _only(words, _SIDES), _only(words, _HEIGHTS)
    if is_neck := bool(words & _NECK):
        is_exact = words <= _NECK
    else:
        is_exact = bool(view and side and height) and words <= {*_VIEWS, *_SIDES, *_HEIGHTS}
    return BodyRegion(view, side, height, is_neck, bool(words & _FLANK), is_exact)


def _only(words: set[str], meanings: Mapping[str, _Meaning]) -> _Meaning | None:
    found = {meanings[each] for each in words if each in meanings}
    return found.pop() if len(found) == 1 else None


def placement_of(site: str | None, sensor: str | None) -> Placement:
    return Placement(
        site=None if site is None else label_of(site),
        sensor=None if sensor is None else label_of(sensor),
    )


def checked_sites(names: Iterable[str], *, is_continuous: bool = False) -> tuple[str, ...]:
    """The labels of the sites at which a device with sensors measures.

    Raises InputError if no device could measure at them.
    """
    sites = tuple(label_of(name) for name in names)
    if len(set(sites)) < len(sites):
        raise InputError("two sites have the same name")
    if len(sites) > MAX_SITES or any(len(site) > MAX_SITE_CHARACTERS for site in sites):
        raise InputError(
            f"a device takes up to {MAX_SITES} sites, of up to {MAX_SITE_CHARACTERS} characters"
        )
    if is_continuous and len(sites) > 1:
        raise InputError("continuous measuring takes one site")
    return sites


def label_of(text: str) -> str:
    """A name in lower case with single spaces, so that neither tells two names apart."""
    label = " ".join(text.lower().split())
    if not 0 < len(label) <= MAX_LABEL_CHARACTERS or not label.isprintable():
        raise InputError(
            f"a name is 1 to {MAX_LABEL_CHARACTERS} characters of plain text; "
            f"got '{printable(text[:80])}'"
        )
    return label
