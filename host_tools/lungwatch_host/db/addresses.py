"""The addresses at which staff are told, and the messages that were sent to them."""

from collections import defaultdict
from dataclasses import dataclass, field

import msgspec
import sqlalchemy as sa

from lungwatch_host.db.tables import addresses, notifications, users


@dataclass(frozen=True)
class Address:
    number: int
    user_name: str
    target: str = field(repr=False)  # an e-mail address, or an Apprise URL with its secrets
    label: str  # safe to show
    gets_digest: bool
    digest_s: float  # when it last had one
    test_s: float | None  # when a test was asked for, until it has been tried
    told: dict[str, float]  # when it was last told of each thing that still waits, by its key
    attempts: int
    tried_s: float
    is_sending: bool
    failures: int  # in a row
    failing_since_s: float | None
    error: str | None
    is_disabled: bool  # its user is


@dataclass(frozen=True)
class Message:
    title: str
    body: str
    is_urgent: bool = False


@dataclass(frozen=True)
class SentMessage:
    user_name: str
    label: str
    sent_s: float
    title: str
    body: str


def all_addresses(db: sa.Connection) -> list[Address]:
    query = sa.select(addresses, users.c.is_disabled).select_from(addresses.join(users))
    rows = db.execute(query.order_by(addresses.c.user_name, addresses.c.number)).mappings()
    return [Address(**{**row, "told": msgspec.json.decode(row.told)}) for row in rows]


def addresses_in_use(db: sa.Connection) -> list[Address]:
    return [each for each in all_addresses(db) if not each.is_disabled]


def add_address(
    db: sa.Connection, user_name: str, target: str, label: str, gets_digest: bool, now_s: float
) -> int:
    row = {"user_name": user_name, "target": target, "label": label, "gets_digest": gets_digest}
    insert = addresses.insert().values(digest_s=now_s, told=b"{}", **row)
    key = db.execute(insert).inserted_primary_key
    assert key
    return int(key[0])


def delete_address(db: sa.Connection, number: int) -> None:
    db.execute(notifications.delete().filter_by(address_number=number))
    db.execute(addresses.delete().filter_by(number=number))


def ask_for_test(db: sa.Connection, number: int, now_s: float) -> None:
    db.execute(addresses.update().filter_by(number=number).values(test_s=now_s))


def update_unless_tried(db: sa.Connection, seen: Address, **values: object) -> bool:
    """Returns False if it is gone, or an attempt has begun or ended since `seen` was read."""
    if "told" in values:
        values["told"] = msgspec.json.encode(values["told"])
    unchanged = addresses.update().filter_by(
        number=seen.number, target=seen.target, attempts=seen.attempts, is_sending=seen.is_sending
    )
    return bool(db.execute(unchanged.values(values)).rowcount)


def add_sent(db: sa.Connection, number: int, message: Message, now_s: float) -> None:
    db.execute(notifications.insert().values(address_number=number, sent_s=now_s, **vars(message)))


def urgent_times_s(db: sa.Connection, start_s: float, end_s: float) -> dict[int, list[float]]:
    """When urgent messages were sent in that time, by their address's number."""
    query = sa.select(notifications.c.address_number, notifications.c.sent_s).where(
        notifications.c.is_urgent, notifications.c.sent_s.between(start_s, end_s)
    )
    found = defaultdict(list)
    for number, sent_s in db.execute(query):
        found[number].append(sent_s)
    return found


def newest_sent(db: sa.Connection, count: int) -> list[SentMessage]:
    query = sa.select(
        *addresses.c["user_name", "label"], *notifications.c["sent_s", "title", "body"]
    )
    query = query.select_from(notifications.join(addresses)).order_by(notifications.c.number.desc())
    return [SentMessage(*row) for row in db.execute(query.limit(count))]


def delete_sent_before(db: sa.Connection, time_s: float) -> None:
    db.execute(notifications.delete().where(notifications.c.sent_s < time_s))
