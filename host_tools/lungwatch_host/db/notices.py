"""A nurse's messages, and the notices that each assignment's device should hold."""

from collections.abc import Collection
from dataclasses import asdict, dataclass

import sqlalchemy as sa

from lungwatch.protocol.care_plan import NOTICES, Notices
from lungwatch_host.db.bulk import among, insert_or_skip
from lungwatch_host.db.tables import assignments, notices, nurse_messages


@dataclass(frozen=True)
class NoticesVersion:
    version: int = 0  # as a plan's
    name: str | None = None


@dataclass(frozen=True)
class StoredMessage:
    id: str
    assignment_id: str
    written_s: float
    author: str
    text: str
    version: int  # of the first notices that held it
    read_s: float | None = None
    is_read_time_known: bool | None = None  # if not, `read_s` is when the clinic heard of it


_MESSAGES = sa.select(*(nurse_messages.c[name] for name in StoredMessage.__dataclass_fields__))


def versions_of(db: sa.Connection, assignment_ids: Collection[str]) -> dict[str, NoticesVersion]:
    query = sa.select(notices.c.assignment_id, notices.c.version, notices.c.name)
    rows = db.execute(query.where(among(db, notices.c.assignment_id, assignment_ids)))
    return {id_: NoticesVersion(version, name) for id_, version, name in rows}


def notices_of(db: sa.Connection, assignment_id: str) -> Notices:
    content = db.scalar(sa.select(notices.c.content).filter_by(assignment_id=assignment_id))
    return NOTICES.decode(content) if content else Notices()


def set_notices(db: sa.Connection, assignment_id: str, content: Notices, version: int) -> None:
    row = {"version": version, "name": content.name, "content": NOTICES.encode(content)}
    db.execute(insert_or_skip(db, notices).values(assignment_id=assignment_id, **row))
    db.execute(notices.update().filter_by(assignment_id=assignment_id).values(row))


def add_message(db: sa.Connection, message: StoredMessage) -> None:
    db.execute(nurse_messages.insert().values(asdict(message)))


def newest_messages(
    db: sa.Connection, patient_id: str, count: int | None = None
) -> list[StoredMessage]:
    query = _MESSAGES.join(assignments).where(assignments.c.patient_id == patient_id)
    rows = db.execute(query.order_by(nurse_messages.c.number.desc()).limit(count))
    return [StoredMessage(*row) for row in rows]


def unread_messages(db: sa.Connection, assignment_ids: Collection[str]) -> list[StoredMessage]:
    is_theirs = among(db, nurse_messages.c.assignment_id, assignment_ids)
    rows = db.execute(_MESSAGES.where(is_theirs, nurse_messages.c.read_s.is_(None)))
    return [StoredMessage(*row) for row in rows]


def set_read(db: sa.Connection, message: StoredMessage, read_s: float, is_known: bool) -> None:
    chosen = nurse_messages.update().filter_by(assignment_id=message.assignment_id, id=message.id)
    db.execute(chosen.values(read_s=read_s, is_read_time_known=is_known))
