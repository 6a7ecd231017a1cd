"""Decoding a message, or making a dead letter of it. No database is needed."""

from collections.abc import Iterable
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
from lungwatch_host.db.dead_letters import DeadLetter
from lungwatch_host.timestamps import as_if_sent_later

_FORMATS: dict[str, Format[Any]] = {
    topics.READING: messages.BARE_READING,
    topics.ENTRY: messages.ENTRY,
    topics.STATUS: messages.STATUS,
    topics.AUDIO: messages.AUDIO,
    topics.AUDIO_PIECE: AUDIO_PIECE,
    topics.OFFLINE: messages.OFFLINE,
}
_MAX_TOPIC_CHARACTERS = 200
_MAX_UNIX_TIME_S = 1e11  # a date can still be written for it


@dataclass(slots=True)
class ParsedMessage:
    message: Message
    device_id: str
    content: (
        messages.BareReading
        | messages.Entry
        | messages.Status
        | messages.Audio
        | AudioPiece
        | messages.Offline
        | DeadLetter
    )


class _Envelope(msgspec.Struct):
    """The keys that every format of a reading or an entry will have."""

    kind: Any = None
    format: Any = None
    id: Any = None
    assignment_id: Any = None


def parse(message: Message) -> ParsedMessage:
    device_id, leaf = topics.device_and_leaf(message.topic)
    if leaf not in _FORMATS:
        return rejected(message, "this release knows no such topic")
    try:
        return ParsedMessage(message, device_id, _FORMATS[leaf].decode(message.payload))
    except InputError as error:
        return rejected(message, str(error))


def parse_kept(message: Message, waited_s: float) -> ParsedMessage:
    """A dead letter that arrived so long ago."""
    parsed = parse(message)
    if not isinstance(parsed.content, messages.BareReading | messages.Entry):
        return parsed
    payload = as_if_sent_later(message.payload, parsed.content.sent, waited_s)
    return parse(Message(message.topic, payload))


def rejected(message: Message, reason: str) -> ParsedMessage:
    device_id, _ = topics.device_and_leaf(message.topic)
    return ParsedMessage(message, device_id, dead_letter_of(message, reason))


def dead_letter_of(message: Message, reason: str) -> DeadLetter:
    device_id, leaf = (
        printable(each[:_MAX_TOPIC_CHARACTERS]) for each in topics.device_and_leaf(message.topic)
    )
    # Only what is known to hold no sound is kept: there may be no consent for it.
    is_soundless = leaf in _FORMATS and leaf not in (topics.AUDIO, topics.AUDIO_PIECE)
    payload = message.payload if is_soundless else b""
    envelope = _Envelope()
    if len(payload) <= MAX_DOCUMENT_BYTES:
        with suppress(ValueError, RecursionError):
            envelope = msgspec.json.decode(payload, type=_Envelope)
    reading_id, assignment_id = _identifier(envelope.id), _identifier(envelope.assignment_id)
    is_newer_format = False
    if leaf in (topics.READING, topics.ENTRY) and envelope.kind == _FORMATS[leaf].kind:
        is_later = type(envelope.format) is int and envelope.format > _FORMATS[leaf].version
        is_newer_format = bool(is_later and reading_id and assignment_id)
    kept = Message(topics.topic(device_id, leaf), payload)
    return DeadLetter(kept, device_id, reason, reading_id, assignment_id, is_newer_format)


def trusted_device_times(batch: Iterable[ParsedMessage]) -> dict[str, float]:
    """The time according to each device whose own clock is trusted."""
    times_s = {}
    for parsed in batch:
        time_s = _trusted_time_s(parsed.content)
        if time_s is not None and 0 < time_s < _MAX_UNIX_TIME_S:
            times_s[parsed.device_id] = time_s
    return times_s


def _trusted_time_s(content: object) -> float | None:
    if isinstance(content, messages.BareReading) and content.sent and content.sent.clock_trusted:
        return content.sent.unix_time_s
    if isinstance(content, messages.Status) and content.health and content.health.clock_trusted:
        return content.health.unix_time_s
    return None


def _identifier(value: object) -> str | None:
    return value if isinstance(value, str) and topics.IDENTIFIER.match(value) else None
