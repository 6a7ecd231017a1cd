"""Stored alerts, and the one definition of an alert's state."""

import time
import zlib
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Literal

import msgspec
import sqlalchemy as sa

from lungwatch.triage.concerns import ENTRY_KINDS, Concern, ConcernKey, Level
from lungwatch_host.db.bulk import NOW_S, among
from lungwatch_host.db.tables import acknowledgements, alerts

IS_OPEN = alerts.c.ended_s.is_(None)
NEEDS_ATTENTION = IS_OPEN | alerts.c.acknowledged_s.is_(None)
STATE = sa.case(
    (alerts.c.outcome.is_not(None), "closed"),
    (~IS_OPEN, "ended"),
    (alerts.c.snoozed_until_s > NOW_S, "snoozed"),
    (alerts.c.snoozed_until_s.is_(None) & alerts.c.acknowledged_s.is_not(None), "acknowledged"),
    else_="new",
)
_IS_UNANSWERED = alerts.c.acknowledged_s.is_(None) | alerts.c.snoozed_until_s.is_not(None)
# It is urgent now, or was so at some time since anyone last saw it.
IS_URGENT = (IS_OPEN & (alerts.c.level == "urgent")) | (
    _IS_UNANSWERED & (alerts.c.waiting_level == "urgent")
)
_ALERTS = sa.select(alerts, STATE.label("state"), NEEDS_ATTENTION.label("needs_attention"))


@dataclass(frozen=True)
class Reason:
    """One kind of concern at one site, over the time of one alert."""

    peak: Concern
    latest: Concern
    ended_s: float | None = None

    @property
    def key(self) -> ConcernKey:
        return self.latest.key


@dataclass(frozen=True)
class Wait:
    """An alert's wait for a person. Once urgent it stays so, even if the alert eases or ends."""

    level: Level
    since_s: float


@dataclass(frozen=True)
class Alert:
    number: int
    patient_id: str
    raised_s: float  # when the host learnt of it
    began_s: float  # when the reading that raised it was taken, at the latest
    ended_s: float | None
    reasons: tuple[Reason, ...]
    level: Level
    urgency: int  # the higher, the earlier on the worklist
    news_s: float  # when the reading was taken that raised it, or last made it worse
    acknowledged_s: float | None
    snoozed_until_s: float | None
    outcome: str | None  # if a person closed it
    state: Literal["new", "acknowledged", "snoozed", "closed", "ended"]
    needs_attention: bool
    waiting_since_s: float
    waiting_level: Level
    nurse: str | None  # the user to whom it is given
    given_s: float | None  # None if they took it themselves

    def wait_at(self, now_s: float) -> Wait | None:
        """None while it is in hand, snoozed or closed."""
        if self.acknowledged_s is None:
            return Wait(self.waiting_level, self.waiting_since_s)
        if self.ended_s is None and self.snoozed_until_s and self.snoozed_until_s <= now_s:
            return Wait(self.waiting_level, self.snoozed_until_s)
        return None

    @property
    def digest(self) -> str:
        """Changes when it worsens, so that nobody acknowledges what they have not read."""
        peaks = [(each.key, each.peak.severity) for each in self.reasons]
        entered = [x.latest.reading_id for x in self.reasons if x.latest.kind in ENTRY_KINDS]
        return f"{zlib.crc32(msgspec.json.encode((self.news_s, peaks, entered))):x}"


def newest_alerts(
    db: sa.Connection, patient_id: str, count: int | None = None, now_s: float | None = None
) -> list[Alert]:
    return _find(db, [alerts.c.patient_id == patient_id], count, now_s)


def find_open_alert(db: sa.Connection, patient_id: str) -> Alert | None:
    """A patient has one at most."""
    found = _find(db, [alerts.c.patient_id == patient_id, IS_OPEN], 1)
    return found[0] if found else None


def find_alert(db: sa.Connection, number: int) -> Alert | None:
    found = _find(db, [alerts.c.number == number])
    return found[0] if found else None


def pending_alerts(db: sa.Connection, patient_ids: Collection[str], now_s: float) -> list[Alert]:
    """The alerts that are open, or that ended before anyone saw them."""
    return _find(db, [among(db, alerts.c.patient_id, patient_ids), NEEDS_ATTENTION], now_s=now_s)


def urgent_or_given(db: sa.Connection, now_s: float) -> list[Alert]:
    """The pending alerts of which someone may have to be told."""
    return _find(db, [NEEDS_ATTENTION, IS_URGENT | alerts.c.given_s.is_not(None)], now_s=now_s)


def patients_with_urgent_alerts(db: sa.Connection) -> set[str]:
    return set(db.scalars(sa.select(alerts.c.patient_id).where(NEEDS_ATTENTION, IS_URGENT)))


def raised_between(db: sa.Connection, start_s: float, end_s: float, now_s: float) -> list[Alert]:
    return _find(db, [alerts.c.raised_s >= start_s, alerts.c.raised_s < end_s], now_s=now_s)


def alerts_before(
    db: sa.Connection, number: int, count: int, now_s: float, only_open: bool = False
) -> list[Alert]:
    """A page of the clinic's alerts, from below this number."""
    is_chosen = IS_OPEN if only_open else sa.true()
    return _find(db, [alerts.c.number < number, is_chosen], count, now_s)


def count_open(db: sa.Connection) -> int:
    return db.execute(sa.select(sa.func.count()).where(IS_OPEN)).scalar_one()


def add_alert(
    db: sa.Connection, patient_id: str, began_s: float, now_s: float, number: int | None = None
) -> int:
    row = {"raised_s": now_s, "began_s": began_s, "news_s": now_s, "reasons": b"[]"}
    if number is not None:
        row["number"] = number
    key = db.execute(alerts.insert().values(patient_id=patient_id, **row)).inserted_primary_key
    assert key
    return int(key[0])


def update_alert(db: sa.Connection, number: int, **values: object) -> None:
    if "reasons" in values:
        values["reasons"] = msgspec.json.encode(values["reasons"])
    db.execute(alerts.update().filter_by(number=number).values(values))


def add_acknowledgement(db: sa.Connection, alert: Alert, wait: Wait, now_s: float) -> None:
    row = {"patient_id": alert.patient_id, "alert_number": alert.number, **vars(wait)}
    db.execute(acknowledgements.insert().values(acknowledged_s=now_s, **row))


def _find(
    db: sa.Connection,
    conditions: Sequence[sa.ColumnElement[bool]],
    count: int | None = None,
    now_s: float | None = None,
) -> list[Alert]:
    """The newest first."""
    query = _ALERTS.where(*conditions).order_by(alerts.c.number.desc()).limit(count)
    return [
        Alert(**{**row, "reasons": msgspec.json.decode(row.reasons, type=tuple[Reason, ...])})
        for row in db.execute(query, {"now_s": time.time() if now_s is None else now_s}).mappings()
    ]
