"""Alerts, kept up to date in the transaction that stores each reading."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace

import msgspec
import sqlalchemy as sa

from lungwatch._documents import Format
from lungwatch._errors import InputError
from lungwatch_host._alerts.rule import Observation, Watch, advance, raises_alert
from lungwatch_host._store.bulk import set_each, set_rows
from lungwatch_host._store.deliveries import announce
from lungwatch_host._store.tables import alerts, patients

_WATCH = Format("watch", 1, Watch)
NEEDS_SOMEONE = alerts.c.ended_s.is_(None) | alerts.c.acknowledged_s.is_(None)
_URGENCY = {"rate": 4, "wheeze": 4, "change": 2, "failures": 1}


@dataclass(frozen=True)
class Alert:
    number: int
    patient_id: str
    raised_s: float  # when the host learnt of it
    began_s: float  # when the reading that raised it was taken, at the latest
    ended_s: float | None
    reasons: tuple[str, ...]
    urgency: int
    acknowledged_s: float | None
    snoozed_until_s: float | None
    outcome: str | None
    level: str
    news_s: float

    def covers(self, time_s: float) -> bool:
        return self.began_s <= time_s and (self.ended_s is None or time_s < self.ended_s)

    @property
    def digest(self) -> str:
        """Of what a person reads, so that nobody closes what they have not."""
        return f"{zlib.crc32(msgspec.json.encode(self.reasons)):x}"

    @property
    def needs_someone(self) -> bool:
        return self.ended_s is None or self.acknowledged_s is None

    def state(self, now_s: float) -> str:
        if self.ended_s is not None:
            return "closed" if self.outcome else "ended"
        if self.snoozed_until_s:
            return "snoozed" if self.snoozed_until_s > now_s else "new"
        return "acknowledged" if self.acknowledged_s else "new"


def observe(
    db: sa.Connection, patient_id: str, before: Watch, seen: Observation, now_s: float
) -> Watch:
    """The caller passes the result to `remember`, in the same transaction."""
    after = advance(before, seen)
    if not (episode := after.episode) or episode == before.episode:
        return after
    theirs = alerts.update().filter_by(patient_id=patient_id, ended_s=None)
    urgency = sum(_URGENCY[each] for each in episode.kinds)
    row = {"reasons": msgspec.json.encode(episode.reasons), "urgency": urgency}
    change: sa.Insert | sa.Update
    if raises_alert(before, after):
        db.execute(theirs.values(ended_s=seen.taken_s))
        new = alerts.insert().values(patient_id=patient_id, raised_s=now_s, began_s=seen.taken_s)
        event, change = "alert.raised", new
    elif before.episode and episode.is_worse_than(before.episode):
        # Whoever set it aside did not know of this.
        event, change = "alert.worsened", theirs.values(acknowledged_s=None, snoozed_until_s=None)
    else:
        event, change = "" if episode.is_open else "alert.ended", theirs
    number = db.scalar(change.values(ended_s=episode.ended_s, **row).returning(alerts.c.number))
    if event and number:
        announce(db, event, now_s, patient_id, number, episode.kinds)
    return after


def close_alert(db: sa.Connection, number: int, now_s: float, outcome: str = "other") -> str:
    """Returns the patient's id."""
    chosen = alerts.update().filter_by(number=number, ended_s=None)
    closing = chosen.values(ended_s=now_s, outcome=outcome).returning(alerts.c.patient_id)
    patient_id: str | None = db.scalar(closing)
    if patient_id is None:
        raise InputError(f"there is no open alert {number}")
    acknowledge(db, number, now_s)
    watch = watch_in(db.scalar(sa.select(patients.c.watch).filter_by(id=patient_id)))
    ended = watch.episode and replace(watch.episode, concerns=(), ended_s=now_s)
    set_each(db, patients.c.watch, {patient_id: _WATCH.encode(replace(watch, episode=ended))})
    announce(db, "alert.closed", now_s, patient_id, number, ended.kinds if ended else ())
    return patient_id


def acknowledge(db: sa.Connection, number: int, now_s: float, until_s: float | None = None) -> None:
    """With `until_s`, it is as new again from then."""
    chosen = alerts.update().filter_by(number=number)
    db.execute(chosen.values(acknowledged_s=now_s, snoozed_until_s=until_s))


def watch_in(stored: bytes | None) -> Watch:
    return _WATCH.decode(stored) if stored else Watch()


def remember(db: sa.Connection, by_patient: dict[str, Watch]) -> None:
    rows = [(id_, _WATCH.encode(each), *each.latest) for id_, each in by_patient.items()]
    set_rows(db, (patients.c.watch, patients.c.latest, patients.c.latest_s), rows)


def newest_alerts(db: sa.Connection, patient_id: str, count: int | None = None) -> list[Alert]:
    return find_alerts(db, [alerts.c.patient_id == patient_id], count)


def find_alerts(
    db: sa.Connection, conditions: Sequence[sa.ColumnElement[bool]], count: int | None = None
) -> list[Alert]:
    """The newest first."""
    query = alerts.select().where(*conditions).order_by(alerts.c.number.desc()).limit(count)
    return [
        Alert(**{**row, "reasons": tuple(msgspec.json.decode(row.reasons).values())})
        for row in db.execute(query).mappings()
    ]
