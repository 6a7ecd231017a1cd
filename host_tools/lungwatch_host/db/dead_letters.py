"""Messages that could not be taken in, kept with the reason."""

import hashlib
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import sqlalchemy as sa

from lungwatch.limits import (
    MAX_NEWER_READINGS_BYTES,
    MAX_SET_ASIDE,
    MAX_SET_ASIDE_BYTES,
    MAX_SET_ASIDE_OF_STRANGERS,
)
from lungwatch.protocol.link import Message
from lungwatch_host.db.assignments import Assignment
from lungwatch_host.db.bulk import among, insert_or_skip
from lungwatch_host.db.tables import devices, set_aside

# A device keeps what was set aside and offers it again, so the oldest can go without loss.


@dataclass(frozen=True)
class Refused:
    message: Message
    device_id: str
    reason: str
    reading_id: str | None = None
    assignment_id: str | None = None
    is_newer: bool = False  # a reading that a later release can read: kept whole


def put_aside(db: sa.Connection, refused: Sequence[Refused], now_s: float) -> None:
    """Each replaces an earlier copy of the same message."""
    full = _with_no_room(db, {each.device_id for each in refused if each.is_newer})
    refused = [replace(x, is_newer=False) if x.device_id in full else x for x in refused]
    rows = {
        digest_of(each.message, each.reading_id): {
            "topic": each.message.topic,
            "received_s": now_s,
            "reason": each.reason,
            "message": each.message.payload[: None if each.is_newer else MAX_SET_ASIDE_BYTES],
            "device_id": each.device_id,
            "assignment_id": each.assignment_id,
            "is_newer": each.is_newer,
        }
        for each in refused
    }
    if not rows:
        return
    discard(db, rows)
    db.execute(insert_or_skip(db, set_aside), [{"digest": k, **row} for k, row in rows.items()])
    is_theirs = among(db, set_aside.c.device_id, {each.device_id for each in refused})
    _trim(db, is_theirs, MAX_SET_ASIDE, set_aside.c.device_id)
    _trim(db, set_aside.c.device_id.not_in(sa.select(devices.c.id)), MAX_SET_ASIDE_OF_STRANGERS)


def _with_no_room(db: sa.Connection, device_ids: Collection[str]) -> set[str]:
    if not device_ids:
        return set()
    query = sa.select(set_aside.c.device_id).where(among(db, set_aside.c.device_id, device_ids))
    is_full = sa.func.sum(sa.func.length(set_aside.c.message)) > MAX_NEWER_READINGS_BYTES
    return set(db.scalars(query.group_by(set_aside.c.device_id).having(is_full)))


def _trim(
    db: sa.Connection,
    chosen: sa.ColumnElement[bool],
    count: int,
    each: sa.Column[str] | None = None,
) -> None:
    place = (
        sa.func.row_number()
        .over(partition_by=each, order_by=set_aside.c.received_s.desc())
        .label("place")
    )
    ranked = sa.select(set_aside.c.digest, place).where(chosen, ~set_aside.c.is_newer).subquery()
    oldest = sa.select(ranked.c.digest).where(ranked.c.place > count)
    db.execute(set_aside.delete().where(set_aside.c.digest.in_(oldest)))


def digests_of(db: sa.Connection, device_ids: Collection[str]) -> set[str]:
    is_theirs = among(db, set_aside.c.device_id, device_ids)
    return set(db.scalars(sa.select(set_aside.c.digest).where(is_theirs)))


def newer_after(db: sa.Connection, digest: str, count: int) -> dict[str, Message]:
    query = set_aside.select().where(set_aside.c.is_newer, set_aside.c.digest > digest)
    rows = db.execute(query.order_by(set_aside.c.digest).limit(count))
    return {row.digest: Message(row.topic, row.message) for row in rows}


def discard(db: sa.Connection, digests: Collection[str]) -> None:
    if digests:
        db.execute(set_aside.delete().where(among(db, set_aside.c.digest, digests)))


def reasons_of(db: sa.Connection, device_id: str) -> dict[str, int]:
    query = sa.select(set_aside.c.reason).filter_by(device_id=device_id)
    return Counter(db.scalars(query.order_by(set_aside.c.received_s.desc())))


def strangers(db: sa.Connection) -> list[str]:
    """Devices that have reported, and are not this clinic's."""
    is_unknown = set_aside.c.device_id.not_in(sa.select(devices.c.id))
    query = sa.select(set_aside.c.device_id).where(
        is_unknown, set_aside.c.topic.endswith("/status")
    )
    return sorted(db.scalars(query.distinct()))


def may_be_of(theirs: Sequence[Assignment]) -> sa.ColumnElement[bool]:
    """Those that name one of these assignments, or came from its device and name none."""
    is_unnamed = set_aside.c.assignment_id.is_(None)
    return set_aside.c.assignment_id.in_([each.id for each in theirs]) | (
        is_unnamed & set_aside.c.device_id.in_([each.device_id for each in theirs])
    )


def digest_of(message: Message, reading_id: str | None) -> str:
    """Copies of a reading differ in when they were sent, so its id stands for its content."""
    content = reading_id.encode() if reading_id else message.payload
    return hashlib.sha256(message.topic.encode() + b"\0" + content).hexdigest()


def count_all(db: sa.Connection) -> int:
    return db.execute(sa.select(sa.func.count()).select_from(set_aside)).scalar_one()
