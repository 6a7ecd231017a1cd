"""What a clinic tells a patient through their device: the care plan, and a nurse's messages."""

import hashlib
import re
import secrets
from dataclasses import dataclass, replace
from typing import Annotated, Literal

from msgspec import Meta

from lungwatch.files.documents import Format
from lungwatch.limits import (
    MAX_ACTION_PLAN_CHARACTERS,
    MAX_NURSE_MESSAGES,
    MAX_SEEN_IDS,
    MAX_TEXT_CHARACTERS,
    MAX_WATCHED_PERIODS,
)
from lungwatch.protocol.messages import Milliseconds
from lungwatch.protocol.orders import digest_of
from lungwatch.protocol.topics import Identifier
from lungwatch.triage.entries import DEFAULT_ENTRY_LIMITS, EntryLimits

Diagnosis = Literal["asthma", "COPD", "other"]
# As it is shown. Without its spaces, brackets, dots and dashes, it can be dialled.
PHONE = re.compile(r"\A\+?[0-9(][0-9 ().-]{0,29}[0-9]\Z")
Phone = Annotated[str, Meta(pattern=PHONE.pattern)]
_Text = Annotated[str, Meta(min_length=1, max_length=MAX_TEXT_CHARACTERS)]
_Minute = Annotated[int, Meta(ge=0, le=24 * 60)]

# Crockford's base 32, which survives being read aloud and typed. A key has 80 bits.
_KEY_ALPHABET = "0123456789ABCDEFGHJKMNPQRSTVWXYZ"
_LOOK_ALIKES = str.maketrans("OIL", "011")
_KEY_GROUPS, _GROUP_LENGTH = 4, 4


@dataclass(frozen=True)
class WatchedPeriod:
    """Hours in which someone at the clinic watches. One that ends before it starts is overnight."""

    weekdays: Annotated[tuple[Annotated[int, Meta(ge=0, le=6)], ...], Meta(max_length=7)]
    start_minute: _Minute  # of the day. Monday is 0
    end_minute: _Minute


@dataclass(frozen=True)
class Reliever:
    """Allows the reliever test. The dose is the clinician's, since Lungwatch gives none."""

    instruction: _Text
    wait_minutes: Annotated[int, Meta(ge=1, le=60)] = 15


@dataclass(frozen=True, kw_only=True)
class CarePlan:
    diagnosis: Diagnosis | None = None
    action_plan: Annotated[str, Meta(max_length=MAX_ACTION_PLAN_CHARACTERS)] = ""
    clinic_phone: Phone | None = None
    emergency_phone: Phone | None = None
    watched: Annotated[tuple[WatchedPeriod, ...], Meta(max_length=MAX_WATCHED_PERIODS)] = ()
    time_zone: Annotated[str, Meta(max_length=64)] | None = None  # of those, as "Europe/London"
    reliever: Reliever | None = None
    limits: EntryLimits = DEFAULT_ENTRY_LIMITS
    # The device opens no port without it. The key itself is only on the handout and at the clinic.
    page_key_digest: Annotated[str, Meta(pattern=r"\A[0-9a-f]{64}\Z")] | None = None
    # It follows from the key, and only the device can read it. See `hotspot.seal`.
    sealed_hotspot: Annotated[bytes, Meta(max_length=256)] | None = None

    @property
    def name(self) -> str | None:
        plan = replace(self, sealed_hotspot=None)
        return None if plan == CarePlan() else f"plan-{digest_of(plan)}"


@dataclass(frozen=True)
class NurseMessage:
    id: Identifier
    written_ms: Milliseconds
    text: _Text


@dataclass(frozen=True)
class Notices:
    messages: Annotated[tuple[NurseMessage, ...], Meta(max_length=MAX_NURSE_MESSAGES)] = ()
    # The latest readings and entries that a person at the clinic has said they saw.
    seen_ids: Annotated[tuple[Identifier, ...], Meta(max_length=MAX_SEEN_IDS)] = ()

    @property
    def name(self) -> str | None:
        return None if self == Notices() else f"notices-{digest_of(self)}"


def new_page_key() -> str:
    return "-".join(
        "".join(secrets.choice(_KEY_ALPHABET) for _ in range(_GROUP_LENGTH))
        for _ in range(_KEY_GROUPS)
    )


def page_key_bytes(key: str) -> bytes:
    """The same whatever the key's case, spaces and dashes."""
    return "".join(filter(str.isalnum, key.upper())).translate(_LOOK_ALIKES).encode()


def page_key_digest(key: str) -> str:
    return hashlib.sha256(page_key_bytes(key)).hexdigest()


def page_link(address: str, key: str) -> str:
    """What the handout's QR code holds. A browser keeps the part after # out of its requests."""
    return f"{address}#{key}"


CARE_PLAN = Format("plan", 1, CarePlan)
NOTICES = Format("notices", 1, Notices)
