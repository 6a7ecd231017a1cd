"""When each of a device's cards was in use. A card is known by its outbox's stream id."""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass

import sqlalchemy as sa

from lungwatch_host.db.bulk import among, insert_rows, set_rows
from lungwatch_host.db.tables import assignments, cards, held_readings, streams


@dataclass(slots=True)
class Card:
    device_id: str
    stream_id: str
    first_s: float
    last_s: float
    vouched_s: float = 0  # when a person last said that it is with the device's patient
    id: int | None = None  # None until it is stored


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
    set_rows(db, [cards.c.first_s, cards.c.last_s], known)


def has_measured(db: sa.Connection, card: Card) -> bool:
    """Whether a reading of it is filed, or was ever held."""
    filed = sa.select(streams.c.number).join(assignments)
    filed = filed.where(assignments.c.device_id == card.device_id, streams.c.id == card.stream_id)
    held = sa.select(held_readings.c.number)
    held = held.filter_by(device_id=card.device_id, stream_id=card.stream_id)
    return bool(db.scalar(sa.select(filed.exists() | held.exists())))


def forget(db: sa.Connection, unused: Collection[Card]) -> None:
    if ids := [each.id for each in unused if each.id is not None]:
        db.execute(cards.delete().where(cards.c.id.in_(ids)))


def vouch(db: sa.Connection, device_id: str, stream_id: str, now_s: float) -> None:
    chosen = cards.update().filter_by(device_id=device_id, stream_id=stream_id)
    db.execute(chosen.values(vouched_s=now_s))
