"""From a message to its content, or to the reason why it has none. No database is needed."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import msgspec

from lungwatch.errors import InputError, printable
from lungwatch.files.documents import Format
from lungwatch.limits import MAX_DOCUMENT_BYTES
from lungwatch.protocol import messages, topics
from lungwatch.protocol.link import Message
from lungwatch.protocol.pieces import AUDIO_PIECE, AudioPiece
from lungwatch_host.db.dead_letters import Refused

_FORMATS: dict[str, Format[Any]] = {
    topics.READING: messages.BARE_READING,
    topics.STATUS: messages.STATUS,
    topics.AUDIO: messages.AUDIO,
    topics.AUDIO_PIECE: AUDIO_PIECE,
    topics.OFFLINE: messages.OFFLINE,
}
_LONGEST_TOPIC = 200


@dataclass(slots=True)
class Arrival:
    message: Message
    device_id: str
    leaf: str
    content: (
        messages.BareReading
        | messages.Status
        | messages.Audio
        | AudioPiece
        | messages.Offline
        | Refused
    )


class _Claims(msgspec.Struct):
    """What every format of a reading will hold."""

    kind: Any = None
    format: Any = None
    id: Any = None
    assignment_id: Any = None


def parse(message: Message) -> Arrival:
    device_id, leaf = topics.device_and_leaf(message.topic)
    try:
        if leaf not in _FORMATS:
            raise InputError("this release knows no such topic")
        return Arrival(message, device_id, leaf, _FORMATS[leaf].decode(message.payload))
    except InputError as error:
        return Arrival(message, device_id, leaf, refusal_of(message, str(error)))


def failed(arrival: Arrival, reason: str) -> Arrival:
    refused = refusal_of(arrival.message, reason)
    return Arrival(arrival.message, arrival.device_id, arrival.leaf, refused)


def refusal_of(message: Message, reason: str) -> Refused:
    device_id, leaf = (
        printable(each[:_LONGEST_TOPIC]) for each in topics.device_and_leaf(message.topic)
    )
    # Only what is known to hold no sound is kept: there may be no consent for it.
    is_soundless = leaf in _FORMATS and leaf not in (topics.AUDIO, topics.AUDIO_PIECE)
    payload = message.payload if is_soundless else b""
    claims = _Claims()
    if len(payload) <= MAX_DOCUMENT_BYTES:
        with suppress(ValueError, RecursionError):
            claims = msgspec.json.decode(payload, type=_Claims)
    reading_id, assignment_id = _identifier(claims.id), _identifier(claims.assignment_id)
    is_reading = (leaf, claims.kind) == (topics.READING, messages.READING.kind)
    is_later = type(claims.format) is int and claims.format > messages.READING.version
    is_newer = bool(is_reading and is_later and reading_id and assignment_id)
    kept = Message(topics.topic(device_id, leaf), payload)
    return Refused(kept, device_id, reason, reading_id, assignment_id, is_newer)


def _identifier(claim: object) -> str | None:
    return claim if isinstance(claim, str) and topics.IDENTIFIER.match(claim) else None
