"""Messages that could not be taken in, kept with the reason."""

import hashlib

import sqlalchemy as sa

from lungwatch._protocol.link import Message
from lungwatch_host._store.tables import set_aside

# A device keeps what was set aside and offers it again, so the oldest can go without loss.
_MOST_KEPT = 1000


def put_aside(
    db: sa.Connection, message: Message, reading_id: str | None, reason: str, now_s: float
) -> None:
    """Replaces an earlier copy of the same message."""
    discard(db, message, reading_id)
    db.execute(
        set_aside.insert().values(
            digest=_digest(message, reading_id),
            topic=message.topic,
            received_s=now_s,
            reason=reason,
            message=message.payload,
        )
    )
    newest = sa.select(set_aside.c.digest).order_by(set_aside.c.received_s.desc()).limit(_MOST_KEPT)
    db.execute(set_aside.delete().where(set_aside.c.digest.not_in(newest)))


def discard(db: sa.Connection, message: Message, reading_id: str | None) -> None:
    db.execute(set_aside.delete().where(set_aside.c.digest == _digest(message, reading_id)))


def count_set_aside(db: sa.Connection, topic: str) -> int:
    query = sa.select(sa.func.count()).select_from(set_aside).where(set_aside.c.topic == topic)
    return db.execute(query).scalar_one()


def _digest(message: Message, reading_id: str | None) -> str:
    """Copies of a reading differ in when they were sent, so its id stands for its content."""
    content = reading_id.encode() if reading_id else message.payload
    return hashlib.sha256(message.topic.encode() + b"\0" + content).hexdigest()
