"""Alerts, kept up to date in the transaction that stores each reading."""

from dataclasses import dataclass, replace

import msgspec
import sqlalchemy as sa

from lungwatch._documents import Format
from lungwatch._errors import InputError
from lungwatch_host._alerts.rule import Observation, Watch, advance, raises_alert
from lungwatch_host._store.bulk import set_each
from lungwatch_host._store.tables import alerts, patients

_WATCH = Format("watch", 1, Watch)


@dataclass(frozen=True)
class Alert:
    number: int
    raised_s: float  # when the host learnt of it
    began_s: float  # when the reading that raised it was taken, at the latest
    ended_s: float | None
    reasons: tuple[str, ...]

    def covers(self, time_s: float) -> bool:
        return self.began_s <= time_s and (self.ended_s is None or time_s < self.ended_s)


def observe(
    db: sa.Connection, patient_id: str, before: Watch, seen: Observation, now_s: float
) -> Watch:
    """The caller passes the result to `remember`, in the same transaction."""
    after = advance(before, seen)
    if not after.episode or after.episode == before.episode:
        return after
    open_alert = alerts.update().filter_by(patient_id=patient_id, ended_s=None)
    reasons = msgspec.json.encode(after.episode.reasons)
    if raises_alert(before, after):
        db.execute(open_alert.values(ended_s=seen.taken_s))
        raised = alerts.insert().values(patient_id=patient_id, raised_s=now_s, began_s=seen.taken_s)
        db.execute(raised.values(reasons=reasons))
    else:
        db.execute(open_alert.values(reasons=reasons, ended_s=after.episode.ended_s))
    return after


def close_alert(db: sa.Connection, number: int, now_s: float) -> None:
    chosen = alerts.update().filter_by(number=number, ended_s=None)
    patient_id = db.scalar(chosen.values(ended_s=now_s).returning(alerts.c.patient_id))
    if patient_id is None:
        raise InputError(f"there is no open alert {number}")
    watch = watch_in(db.scalar(sa.select(patients.c.watch).filter_by(id=patient_id)))
    ended = watch.episode and replace(watch.episode, concerns=(), ended_s=now_s)
    remember(db, {patient_id: replace(watch, episode=ended)})


def watch_in(stored: bytes | None) -> Watch:
    return _WATCH.decode(stored) if stored else Watch()


def remember(db: sa.Connection, by_patient: dict[str, Watch]) -> None:
    set_each(db, patients.c.watch, {id_: _WATCH.encode(each) for id_, each in by_patient.items()})


def newest_alerts(db: sa.Connection, patient_id: str, count: int | None = None) -> list[Alert]:
    query = sa.select(alerts).filter_by(patient_id=patient_id).order_by(alerts.c.number.desc())
    return [
        Alert(
            row.number,
            row.raised_s,
            row.began_s,
            row.ended_s,
            tuple(msgspec.json.decode(row.reasons, type=dict[str, str]).values()),
        )
        for row in db.execute(query.limit(count))
    ]
