"""Choosing the readings and entries that are replayed, and putting them in order."""

from collections import deque
from collections.abc import Collection, Sequence
from math import inf

import sqlalchemy as sa

from lungwatch.protocol.messages import BareReading
from lungwatch.triage.concerns import Observation
from lungwatch.triage.entries import EntryLimits, EntryObservation
from lungwatch.triage.limits import AgeGroup, Limits
from lungwatch.triage.rule import (
    DAY_S,
    READINGS_REPLAYED,
)
from lungwatch_host.db import entries, readings
from lungwatch_host.db.entries import StoredEntry
from lungwatch_host.db.readings import StoredReading
from lungwatch_host.timestamps import CLOCKS_MAY_DIFFER_S, Interval, is_later

_ENTRIES_REPLAYED = 200
# No reading can clear an entry's concern sooner, so an entry this old needs no earlier readings.
_ENTRIES_BEFORE_READINGS_S = 2 * DAY_S


def readings_to_replay(
    db: sa.Connection, patient_id: str, new_ids: Collection[str]
) -> list[StoredReading]:
    """The newest first: the latest readings, and then any new one that is older than those."""
    latest = readings.newest_readings(db, patient_id, READINGS_REPLAYED)
    older_ids = set(new_ids) - {each.bare.id for each in latest}
    older = readings.with_ids(db, patient_id, older_ids).values()
    return latest + sorted(older, key=lambda each: (each.taken.latest_s, each.number), reverse=True)


def as_observations(
    newest_first: Sequence[StoredReading], limits: Limits, now_s: float
) -> list[Observation]:
    """The oldest first, with clinicians' corrections."""
    observations = []
    time_s = now_s + CLOCKS_MAY_DIFFER_S
    for stored in newest_first:
        # None was taken after the next one, whatever a wrong clock made of it.
        time_s = min(time_s, stored.taken.latest_s)
        observations.append(stored.as_observation(time_s, limits))
    return observations[::-1]


def entries_to_replay(
    db: sa.Connection, patient_id: str, new_ids: Collection[str], replayed: Sequence[Observation]
) -> list[StoredEntry]:
    """The oldest first: those from the time of the replayed readings, the last, and any new one."""
    latest = entries.newest_entries(db, patient_id, _ENTRIES_REPLAYED)
    if not latest:
        return []
    since_s = -inf
    if len(replayed) >= READINGS_REPLAYED:
        since_s = replayed[-READINGS_REPLAYED].time_s - _ENTRIES_BEFORE_READINGS_S
    chosen = {x.entry.id: x for x in latest if x.taken.latest_s >= since_s or x is latest[0]}
    return entries.in_order((chosen | entries.with_ids(db, patient_id, new_ids)).values())


def with_entries(
    timed: Sequence[tuple[StoredReading, Observation]],
    entered: Sequence[StoredEntry],
    limits: EntryLimits,
    age_group: AgeGroup | None,
    now_s: float,
) -> list[Observation | EntryObservation]:
    """Puts each entry before the first reading that was taken after it. All are oldest first."""
    merged: list[Observation | StoredEntry] = []
    waiting = deque(entered)
    for stored, observation in timed:
        taken = Interval(
            min(stored.taken.earliest_s, observation.time_s, now_s), observation.time_s
        )
        while waiting and _is_after(stored.bare, taken, waiting[0]):
            merged.append(waiting.popleft())
        merged.append(observation)

    newest_first: list[Observation | EntryObservation] = []
    time_s = now_s + CLOCKS_MAY_DIFFER_S
    for each in reversed([*merged, *waiting]):
        if isinstance(each, Observation):
            time_s = each.time_s
            newest_first.append(each)
        else:
            time_s = min(time_s, each.taken.latest_s)
            newest_first.append(each.entry.as_observation(time_s, limits, age_group))
    return newest_first[::-1]


def _is_after(reading: BareReading, taken: Interval, stored: StoredEntry) -> bool:
    by_count = None
    if reading.stream_id == stored.entry.stream_id:
        by_count = reading.sequence > stored.entry.after_reading
    return is_later(taken, stored.taken, by_count)
