"""MQTT topics. Each device has its own branch, so that a broker's ACL can confine it."""

import re
import zlib
from typing import Annotated

import msgspec

READING, ENTRY, STATUS = "up/reading", "up/entry", "up/status"
AUDIO, AUDIO_PIECE, OFFLINE = "up/audio", "up/audio-piece", "up/offline"
CONFIRMATION, ROOTS, UPDATE_PIECE = "down/confirmation", "down/roots", "down/update-piece"
ALL_UP, ALL_DOWN = "up/#", "down/+"
ANY_DEVICE = "+"

# A lane is the wire's word for a partition. Workers divide them between them, so that each
# device's messages stay in order.
PARTITION_COUNT = 64
Partition = Annotated[int, msgspec.Meta(ge=0, lt=PARTITION_COUNT)]

IDENTIFIER = re.compile(r"\A[A-Za-z0-9][A-Za-z0-9_-]{0,63}\Z")
Identifier = Annotated[str, msgspec.Meta(pattern=IDENTIFIER.pattern)]

_PREFIX = "lungwatch/v1/devices/"


def topic(device_id: str, leaf: str, lane: int | None = None) -> str:
    if lane is None:
        return f"{_PREFIX}{device_id}/{leaf}"
    return f"{_PREFIX}{device_id}/{leaf}/{lane}"


def device_and_leaf(name: str) -> tuple[str, str]:
    """The leaf is without its lane."""
    device_id, *levels = name.removeprefix(_PREFIX).split("/", 3)
    return device_id, "/".join(levels[:2])


def partition_of(device_id: str) -> int:
    return zlib.crc32(device_id.encode()) % PARTITION_COUNT
