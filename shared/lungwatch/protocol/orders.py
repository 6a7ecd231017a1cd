"""What a clinic tells a device: whom it serves, and how to measure."""

import hashlib
import re
from dataclasses import dataclass
from datetime import time
from typing import Annotated

import msgspec
from msgspec import Meta

from lungwatch.baseline.placement import Label
from lungwatch.files.documents import Format
from lungwatch.files.settings import Settings
from lungwatch.limits import MAX_AUDIO_DURATION_S, MAX_SITE_CHARACTERS, MAX_SITES, MAX_TIMES_OF_DAY
from lungwatch.protocol.messages import Milliseconds, Prompt
from lungwatch.protocol.topics import Identifier, Partition

UNASSIGNED = "unassigned"
Seconds = Annotated[int, Meta(ge=6, le=MAX_AUDIO_DURATION_S)]
Sites = Annotated[
    tuple[Annotated[str, Meta(max_length=MAX_SITE_CHARACTERS)], ...], Meta(max_length=MAX_SITES)
]


@dataclass(frozen=True)
class Orders:
    assignment_id: Identifier
    assigned_ms: Milliseconds = 0  # a restored host cannot undo a later assignment
    lane: Partition | None = None
    resend_ms: Milliseconds = 0  # a new value asks for every reading again
    erased: tuple[Identifier, ...] = ()  # assignments whose readings are to be deleted

    @property
    def name(self) -> str:
        return digest_of(self)


class Adjustments(Settings, frozen=True, omit_defaults=True):
    """None is as provisioned. An unknown key is refused, since it would not be obeyed."""

    when: Prompt | None = None
    times: Annotated[tuple[str, ...], Meta(max_length=MAX_TIMES_OF_DAY)] | None = None
    seconds: Seconds | None = None
    paced_per_min: Annotated[int, Meta(ge=0, le=40)] | None = None  # 0 for no paced part
    paced_seconds: Seconds | None = None
    sites: Sites | None = None
    sensor: Label | None = None

    @property
    def name(self) -> str | None:
        return None if self == Adjustments() else f"set-{digest_of(self)}"


@dataclass(frozen=True)
class DeviceSettings:
    adjust: Adjustments


@dataclass(frozen=True)
class Renewal:
    """A later certificate for the key that the device already has."""

    certificate: str


def time_of_day(text: str) -> time:
    if not (match := re.fullmatch(r"\s*([01]?\d|2[0-3])[:.]([0-5]\d)(:00)?\s*", text)):
        raise ValueError(f'a time runs from "00:00" to "23:59"; got "{text}"')
    return time(int(match[1]), int(match[2]))


def digest_of(content: object) -> str:
    return hashlib.sha256(msgspec.json.encode(content)).hexdigest()[:10]


ORDERS = Format("orders", 1, Orders)
SETTINGS = Format("settings", 1, DeviceSettings)
RENEWAL = Format("renewal", 1, Renewal)
