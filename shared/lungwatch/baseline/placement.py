"""Where on the chest, and with what, a recording was made."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Annotated

import msgspec

from lungwatch.errors import InputError, printable
from lungwatch.limits import MAX_LABEL_CHARACTERS, MAX_SITE_CHARACTERS, MAX_SITES

Label = Annotated[str, msgspec.Meta(min_length=1, max_length=MAX_LABEL_CHARACTERS)]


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
