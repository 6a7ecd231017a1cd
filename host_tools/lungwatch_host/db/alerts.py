"""Stored alerts, and the one definition of an alert's state."""

import time
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import msgspec
import sqlalchemy as sa

from lungwatch.triage.concerns import Concern, ConcernKey, Level
from lungwatch_host.db.tables import alerts

NOW_S = sa.bindparam("now_s", type_=sa.Double)
IS_OPEN = alerts.c.ended_s.is_(None)
NEEDS_SOMEONE = IS_OPEN | alerts.c.acknowledged_s.is_(None)
STATE = sa.case(
    (alerts.c.outcome.is_not(None), "closed"),
    (~IS_OPEN, "ended"),
    (alerts.c.snoozed_until_s > NOW_S, "snoozed"),
    (alerts.c.snoozed_until_s.is_(None) & alerts.c.acknowledged_s.is_not(None), "acknowledged"),
    else_="new",
)
_ALERTS = sa.select(alerts, STATE.label("state"), NEEDS_SOMEONE.label("needs_someone"))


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
class Alert:
    number: int
    patient_id: str
    raised_s: float  # when the host learnt of it
    began_s: float  # when the reading that raised it was taken, at the latest
    ended_s: float | None
    reasons: tuple[Reason, ...]
    level: Level
    urgency: int
    news_s: float
    acknowledged_s: float | None
    snoozed_until_s: float | None
    outcome: str | None
    state: Literal["new", "acknowledged", "snoozed", "closed", "ended"]
    needs_someone: bool

    def suggests_illness_at(self, time_s: float) -> bool:
        """Sounds that only lacked a baseline do not: they may be what is usual."""
        is_during = self.began_s <= time_s and (self.ended_s is None or time_s < self.ended_s)
        peaks = (each.peak for each in self.reasons)
        return is_during and any(x.level == "urgent" or x.kind == "change" for x in peaks)

    @property
    def digest(self) -> str:
        """Of its news, so that nobody sets aside what they have not read."""
        peaks = [(each.key, each.peak.severity) for each in self.reasons]
        return f"{zlib.crc32(msgspec.json.encode((self.news_s, peaks))):x}"


def newest_alerts(
    db: sa.Connection, patient_id: str, count: int | None = None, now_s: float | None = None
) -> list[Alert]:
    return find_alerts(db, [alerts.c.patient_id == patient_id], count, now_s)


def open_alert(db: sa.Connection, patient_id: str) -> Alert | None:
    """A patient has one at most."""
    return next(iter(find_alerts(db, [alerts.c.patient_id == patient_id, IS_OPEN], 1)), None)


def find_alerts(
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
