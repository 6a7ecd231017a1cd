"""When each of a device's SD cards was in use. A card is known by its outbox's stream id."""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass

import sqlalchemy as sa

from lungwatch_host.db.bulk import among, insert_rows, update_rows
from lungwatch_host.db.tables import assignments, cards, held_readings, readings, streams
from lungwatch_host.timestamps import Interval


@dataclass(slots=True)
class Card:
    device_id: str
    stream_id: str
    first_s: float
    last_s: float
    vouched_s: float = 0  # when a person last said that it is with the device's patient
    id: int | None = None  # None until it is stored


@dataclass(frozen=True)
class LastReading:
    assignment_id: str
    stream_id: str
    taken: Interval
    message: bytes


def cards_of(db: sa.Connection, device_ids: Collection[str]) -> defaultdict[str, dict[str, Card]]:
    """By device, and then by stream."""
    found: defaultdict[str, dict[str, Card]] = defaultdict(dict)
    query = sa.select(*(cards.c[name] for name in Card.__slots__))
    for row in db.execute(query.where(among(db, cards.c.device_id, device_ids))).all():
        card = Card(*row)
        found[card.device_id][card.stream_id] = card
    return found


def save(db: sa.Connection, changed: Collection[Card]) -> None:
    new = [(x.device_id, x.stream_id, x.first_s, x.last_s) for x in changed if x.id is None]
    insert_rows(db, cards, ("device_id", "stream_id", "first_s", "last_s"), new)
    known = [(x.id, x.first_s, x.last_s) for x in changed if x.id is not None]
    update_rows(db, [cards.c.first_s, cards.c.last_s], known)


def has_measured(db: sa.Connection, card: Card) -> bool:
    """Whether a reading or an entry of it is filed, or was ever held."""
    filed = sa.select(streams.c.number).join(assignments)
    filed = filed.where(assignments.c.device_id == card.device_id, streams.c.id == card.stream_id)
    held = sa.select(held_readings.c.number)
    held = held.filter_by(device_id=card.device_id, stream_id=card.stream_id)
    return bool(db.scalar(sa.select(filed.exists() | held.exists())))


def times_held_for_two_cards(
    db: sa.Connection, device_ids: Collection[str]
) -> dict[tuple[str, str], list[float]]:
    """When each reading that waits for that reason was taken, by its assignment and stream."""
    held = held_readings.c
    query = sa.select(held.claimed_id, held.stream_id, held.latest_s).where(
        among(db, held.device_id, device_ids),
        held.message.is_not(None),
        held.reason == "two cards",
    )
    found: dict[tuple[str, str], list[float]] = {}
    for assignment_id, stream_id, taken_s in db.execute(query):
        found.setdefault((assignment_id, stream_id), []).append(taken_s)
    return found


def last_reading_of_streams(db: sa.Connection, device_ids: Collection[str]) -> list[LastReading]:
    in_stream = readings.alias()
    last = sa.select(in_stream.c.number).where(in_stream.c.stream_number == streams.c.number)
    last = last.order_by(in_stream.c.sequence.desc()).limit(1).correlate(streams)
    query = (
        sa.select(streams.c.assignment_id, streams.c.id)
        .add_columns(readings.c.earliest_s, readings.c.latest_s, readings.c.message)
        .select_from(streams.join(assignments))
        .join(readings, readings.c.number == last.scalar_subquery())
        .where(among(db, assignments.c.device_id, device_ids))
    )
    return [
        LastReading(assignment_id, stream_id, Interval(earliest_s, latest_s), message)
        for assignment_id, stream_id, earliest_s, latest_s, message in db.execute(query)
    ]


def delete(db: sa.Connection, unused: Collection[Card]) -> None:
    if ids := [each.id for each in unused if each.id is not None]:
        db.execute(cards.delete().where(cards.c.id.in_(ids)))


def vouch(db: sa.Connection, device_id: str, stream_id: str, now_s: float) -> None:
    chosen = cards.update().filter_by(device_id=device_id, stream_id=stream_id)
    db.execute(chosen.values(vouched_s=now_s))
