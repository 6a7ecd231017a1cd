"""Where on the chest, and with what, a recording was made."""

import re
from dataclasses import dataclass, replace
from typing import Annotated

import msgspec

from lungwatch.errors import InputError, printable
from lungwatch.limits import MAX_LABEL_CHARACTERS

Label = Annotated[str, msgspec.Meta(min_length=1, max_length=MAX_LABEL_CHARACTERS)]


@dataclass(frozen=True)
class Placement:
    """None is a name of its own: a baseline with no sensor does not fit one that is named."""

    site: Label | None = None
    sensor: Label | None = None

    def paced(self, per_min: int) -> "Placement":
        """A site of its own, so that it has its own baseline."""
        return replace(self, site=f"{self.site or ''} paced {per_min}".lstrip())

    def unpaced(self) -> "Placement":
        return replace(self, site=re.sub(r" ?paced \d+$", "", self.site or "") or None)

    def __str__(self) -> str:
        named = [f"{kind} {printable(name)}" for kind, name in vars(self).items() if name]
        return ", ".join(named) or "unnamed site and sensor"


UNNAMED = Placement()


def placement_of(site: str | None, sensor: str | None) -> Placement:
    return Placement(*(None if name is None else label_of(name) for name in (site, sensor)))


def label_of(text: str) -> str:
    """Case and spacing do not tell two names apart."""
    label = " ".join(text.lower().split())
    if not 0 < len(label) <= MAX_LABEL_CHARACTERS or not label.isprintable():
        raise InputError(
            f"a name is 1 to {MAX_LABEL_CHARACTERS} characters of plain text; "
            f"got '{printable(text[:80])}'"
        )
    return label
