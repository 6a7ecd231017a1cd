"""Finding the latest stored time, and correcting those that a wrong clock put in the future.

A decision on consent from the future is moved to the present. If it renewed consent, sound from
before the move is refused.
"""

import sqlalchemy as sa

from lungwatch_host.db.second_factors import STEP_S
from lungwatch_host.db.tables import (
    alerts,
    assignments,
    audio,
    consents,
    dead_letters,
    devices,
    failed_logins,
    patients,
    readings,
    rollout_offers,
    second_factors,
    sessions,
    streams,
    webhook_queue,
)

_MAX_PAUSE_S = 92 * 86400
_MAX_RETRY_DELAY_S = 3600
# Each starts a wait. Left in the future, it would hold up whatever comes at the end of that wait.
_START_TIMES = (
    assignments.c.started_s,
    audio.c.received_s,
    consents.c.recorded_s,
    rollout_offers.c.offered_s,
    dead_letters.c.received_s,
)


def last_stored_s(db: sa.Connection) -> float | None:
    columns = (devices.c.last_heard_s, assignments.c.started_s)
    found = [db.scalar(sa.select(sa.func.max(each))) for each in columns]
    return max((each for each in found if each is not None), default=None)


def correct_future_times(db: sa.Connection, now_s: float, future_s: float) -> int:
    """Undoes what times after `future_s` would hide or hold up. Returns how many rows it changed.

    Readings, notes and the audit trail are a record, and keep the times that they were given.
    """
    last_reading_s = (
        sa.select(sa.func.max(readings.c.received_s))
        .select_from(readings.join(streams).join(assignments))
        .where(assignments.c.device_id == devices.c.id, readings.c.received_s <= future_s)
        .scalar_subquery()
    )
    cause = sa.func.coalesce(devices.c.offline, "the host's clock was wrong")
    changes = [
        devices.update()
        .where(devices.c.last_heard_s > future_s)
        .values(last_heard_s=last_reading_s, offline=cause),
        alerts.update()
        .where(alerts.c.acknowledged_s > future_s, alerts.c.snoozed_until_s > now_s)
        .values(snoozed_until_s=now_s),
        patients.update()
        .where(patients.c.paused_until_s > future_s + _MAX_PAUSE_S)
        .values(paused_until_s=None),
        patients.update().where(patients.c.latest_s > future_s).values(triage_due_s=0),
        webhook_queue.update()
        .where(webhook_queue.c.due_s > future_s + _MAX_RETRY_DELAY_S)
        .values(due_s=0),
        sessions.delete().where(sessions.c.used_s > future_s, sessions.c.kind != "token"),
        failed_logins.delete().where(failed_logins.c.failed_s > future_s),
        second_factors.update()
        .where(second_factors.c.used_step > int(future_s // STEP_S))
        .values(used_step=int(now_s // STEP_S)),
        *(
            each.table.update().where(each > future_s).values({each: now_s})
            for each in _START_TIMES
        ),
    ]
    return sum(db.execute(each).rowcount for each in changes)
