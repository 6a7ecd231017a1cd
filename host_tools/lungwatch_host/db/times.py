"""Stored times that tell of the host's clock: the latest, and those that a wrong clock wrote."""

import sqlalchemy as sa

from lungwatch_host._store.tables import assignments, devices


def last_stored_s(db: sa.Connection) -> float | None:
    columns = (devices.c.last_heard_s, assignments.c.started_s)
    found = [db.scalar(sa.select(sa.func.max(each))) for each in columns]
    return max((each for each in found if each is not None), default=None)
