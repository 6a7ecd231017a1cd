"""Dead letters: messages that could not be used, kept with the reason in the table `set_aside`.

A device keeps such a reading and sends it again, so the oldest can be dropped without loss.
"""

import hashlib
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import sqlalchemy as sa

from lungwatch.limits import (
    MAX_DEAD_LETTER_BYTES,
    MAX_DEAD_LETTERS,
    MAX_DEAD_LETTERS_OF_UNKNOWN_DEVICES,
    MAX_NEWER_READINGS_BYTES,
)
from lungwatch.protocol import topics
from lungwatch.protocol.link import Message
from lungwatch_host.db.assignments import Assignment
from lungwatch_host.db.bulk import among, insert_or_skip
from lungwatch_host.db.tables import dead_letters, devices


@dataclass(frozen=True)
class DeadLetter:
    message: Message
    device_id: str
    reason: str
    reading_id: str | None = None
    assignment_id: str | None = None
    is_newer_format: bool = False  # a later release can read it, so it is kept whole


def add(db: sa.Connection, letters: Sequence[DeadLetter], now_s: float) -> None:
    """Each replaces an earlier copy of the same message."""
    if not letters:
        return
    over_quota = _devices_over_quota(db, {x.device_id for x in letters if x.is_newer_format})
    rows = {}
    for letter in letters:
        topic, payload = letter.message.topic, letter.message.payload
        is_kept_whole = letter.is_newer_format and letter.device_id not in over_quota
        # Copies of a reading differ in when they were sent, so its id stands for its content.
        digest = _digest(topic, letter.reading_id.encode() if letter.reading_id else payload)
        rows[digest] = {
            "digest": digest,
            "topic": topic,
            "received_s": now_s,
            "reason": letter.reason,
            "message": payload if is_kept_whole else payload[:MAX_DEAD_LETTER_BYTES],
            "device_id": letter.device_id,
            "assignment_id": letter.assignment_id,
            "is_newer": is_kept_whole,
        }
    discard(db, rows)
    db.execute(insert_or_skip(db, dead_letters), list(rows.values()))
    is_of_devices = among(db, dead_letters.c.device_id, {each.device_id for each in letters})
    _trim(db, is_of_devices, MAX_DEAD_LETTERS, dead_letters.c.device_id)
    _trim(
        db,
        dead_letters.c.device_id.not_in(sa.select(devices.c.id)),
        MAX_DEAD_LETTERS_OF_UNKNOWN_DEVICES,
    )


def _devices_over_quota(db: sa.Connection, device_ids: Collection[str]) -> set[str]:
    if not device_ids:
        return set()
    query = sa.select(dead_letters.c.device_id).where(
        among(db, dead_letters.c.device_id, device_ids)
    )
    is_full = sa.func.sum(sa.func.length(dead_letters.c.message)) > MAX_NEWER_READINGS_BYTES
    return set(db.scalars(query.group_by(dead_letters.c.device_id).having(is_full)))


def _trim(
    db: sa.Connection,
    chosen: sa.ColumnElement[bool],
    count: int,
    per: sa.Column[str] | None = None,
) -> None:
    """Of those chosen, keeps the newest `count` for each value of `per`, or in all."""
    rank = sa.func.row_number().over(partition_by=per, order_by=dead_letters.c.received_s.desc())
    ranked = (
        sa.select(dead_letters.c.digest, rank.label("place"))
        .where(chosen, ~dead_letters.c.is_newer)
        .subquery()
    )
    oldest = sa.select(ranked.c.digest).where(ranked.c.place > count)
    db.execute(dead_letters.delete().where(dead_letters.c.digest.in_(oldest)))


def of_newer_format(
    db: sa.Connection, after_digest: str, count: int
) -> dict[str, tuple[Message, float]]:
    """A page of them with their times of arrival, by digest and in its order."""
    query = dead_letters.select().where(
        dead_letters.c.is_newer, dead_letters.c.digest > after_digest
    )
    rows = db.execute(query.order_by(dead_letters.c.digest).limit(count))
    return {row.digest: (Message(row.topic, row.message), row.received_s) for row in rows}


def payloads_on(db: sa.Connection, topic: str) -> list[bytes]:
    """The newest first."""
    query = sa.select(dead_letters.c.message).filter_by(topic=topic)
    return list(db.scalars(query.order_by(dead_letters.c.received_s.desc())))


def discard_readings(db: sa.Connection, ids_by_device: Mapping[str, Collection[str]]) -> None:
    """Deletes the dead letters of readings and entries that have now been stored."""
    is_of_devices = among(db, dead_letters.c.device_id, ids_by_device)
    existing = set(db.scalars(sa.select(dead_letters.c.digest).where(is_of_devices)))
    if not existing:
        return
    stored = {
        _digest(topics.topic(device_id, leaf), reading_id.encode())
        for device_id, reading_ids in ids_by_device.items()
        for reading_id in reading_ids
        for leaf in (topics.READING, topics.ENTRY)
    }
    discard(db, existing & stored)


def discard(db: sa.Connection, digests: Collection[str]) -> None:
    if digests:
        db.execute(dead_letters.delete().where(among(db, dead_letters.c.digest, digests)))


def count_by_reason(db: sa.Connection, device_id: str) -> dict[str, int]:
    query = sa.select(dead_letters.c.reason).filter_by(device_id=device_id)
    return Counter(db.scalars(query.order_by(dead_letters.c.received_s.desc())))


def unknown_device_ids(db: sa.Connection) -> list[str]:
    """Devices that have reported, and are not this clinic's."""
    is_unknown = dead_letters.c.device_id.not_in(sa.select(devices.c.id))
    query = sa.select(dead_letters.c.device_id).where(
        is_unknown, dead_letters.c.topic.endswith("/status")
    )
    return sorted(db.scalars(query.distinct()))


def may_be_of(theirs: Sequence[Assignment]) -> sa.ColumnElement[bool]:
    """Those that name one of these assignments, or came from its device and name none."""
    is_unnamed = dead_letters.c.assignment_id.is_(None)
    return dead_letters.c.assignment_id.in_([each.id for each in theirs]) | (
        is_unnamed & dead_letters.c.device_id.in_([each.device_id for each in theirs])
    )


def count_all(db: sa.Connection) -> int:
    return db.execute(sa.select(sa.func.count()).select_from(dead_letters)).scalar_one()


def _digest(topic: str, content: bytes) -> str:
    return hashlib.sha256(topic.encode() + b"\0" + content).hexdigest()
