"""Readings and entries that may be of another patient than they name, until a person decides."""

from collections.abc import Collection, Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Literal

import msgspec
import sqlalchemy as sa

from lungwatch.protocol.messages import BARE_READING, ENTRY, BareReading, Entry
from lungwatch_host.db.bulk import among, insert_or_skip
from lungwatch_host.db.tables import entries, held_readings, readings, streams
from lungwatch_host.timestamps import Interval

HoldReason = Literal["after handover", "undated", "left in inbox", "two cards", "lost assignment"]
IS_WAITING = held_readings.c.message.is_not(None)


class _Kind(msgspec.Struct):
    kind: str


@dataclass(frozen=True)
class HeldReading:
    device_id: str
    reading_id: str  # or an entry's
    claimed_id: str  # the assignment that it names
    stream_id: str
    reason: HoldReason
    received_s: float
    earliest_s: float  # 0 if nothing is known of it
    latest_s: float
    is_concerning: bool
    message: bytes
    number: int = 0  # until it is stored

    @cached_property
    def content(self) -> BareReading | Entry:
        is_entry = msgspec.json.decode(self.message.decode("utf-8-sig"), type=_Kind).kind == "entry"
        return ENTRY.decode(self.message) if is_entry else BARE_READING.decode(self.message)

    @property
    def taken(self) -> Interval:
        return Interval(self.earliest_s, self.latest_s)


def hold(db: sa.Connection, new: Sequence[HeldReading]) -> None:
    rows = [{key: value for key, value in asdict(each).items() if key != "number"} for each in new]
    if rows:
        db.execute(insert_or_skip(db, held_readings), rows)


def was_ever_held(db: sa.Connection, sent: Collection[tuple[str, str]]) -> set[tuple[str, str]]:
    """Which of these pairs of a device's id and a reading's id are held, or once were."""
    is_sender = among(db, held_readings.c.device_id, {device_id for device_id, _ in sent})
    # Few devices ever had one, so most batches end here.
    senders = set(db.scalars(sa.select(held_readings.c.device_id).where(is_sender).distinct()))
    if not senders:
        return set()
    query = sa.select(held_readings.c.device_id, held_readings.c.reading_id).where(
        among(db, held_readings.c.device_id, senders),
        among(db, held_readings.c.reading_id, {id_ for each, id_ in sent if each in senders}),
    )
    return {(device_id, id_) for device_id, id_ in db.execute(query)}.intersection(sent)


def is_filed(db: sa.Connection, sent: BareReading | Entry) -> bool:
    """Whether it is in a record already, as after a restore, when a device sends all again."""
    table = entries if isinstance(sent, Entry) else readings
    query = sa.select(table.c.number).select_from(table.join(streams))
    query = query.where(streams.c.assignment_id == sent.assignment_id)
    return db.scalar(query.where(table.c.id == sent.id).limit(1)) is not None


def find_waiting(
    db: sa.Connection,
    numbers: Collection[int] | None = None,
    limit: int | None = None,
    **equal: str,
) -> list[HeldReading]:
    """Those of concern first, and then by arrival."""
    query = held_readings.select().where(IS_WAITING).filter_by(**equal)
    if numbers is not None:
        query = query.where(among(db, held_readings.c.number, numbers))
    query = query.order_by(held_readings.c.is_concerning.desc(), held_readings.c.number)
    return [HeldReading(**row) for row in db.execute(query.limit(limit)).mappings()]


def count_waiting(db: sa.Connection, **equal: str) -> tuple[int, int]:
    """How many wait, and how many of those are of concern."""
    concerning = sa.func.count(sa.case((held_readings.c.is_concerning, 1)))
    query = sa.select(sa.func.count(), concerning).select_from(held_readings).where(IS_WAITING)
    count, of_concern = db.execute(query.filter_by(**equal)).one()
    return count, of_concern


def mark_decided(db: sa.Connection, numbers: Collection[int]) -> None:
    """Keeps only their ids, so that a copy sent again is neither held nor filed."""
    chosen = held_readings.update().where(among(db, held_readings.c.number, numbers))
    db.execute(chosen.values(message=None, is_concerning=False, earliest_s=0, latest_s=0))


def concerning_arrivals_s(db: sa.Connection) -> dict[int, float]:
    """When each waiting one that is of concern arrived, by its number."""
    query = sa.select(held_readings.c.number, held_readings.c.received_s)
    rows = db.execute(query.where(IS_WAITING, held_readings.c.is_concerning))
    return {row.number: row.received_s for row in rows}
