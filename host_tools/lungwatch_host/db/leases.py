"""Which workers are alive. The times are the database's own, so machines' clocks may differ."""

import sqlalchemy as sa

from lungwatch_host.db.bulk import insert_or_skip, is_postgres
from lungwatch_host.db.tables import workers

LEASE_S = 8
_STANDBY_OFFSET = 1000  # added to the number of a worker that has lost the broker
_NOW_S = sa.cast(sa.extract("epoch", sa.func.clock_timestamp()), sa.Double)
_IS_LIVE = workers.c.heard_s > _NOW_S - LEASE_S


def renew(db: sa.Connection, number: int, token: str) -> bool:
    """Takes or extends the lease. Returns False while another process holds that number."""
    db.execute(insert_or_skip(db, workers).values(number=number, token=token, heard_s=_NOW_S))
    available = (
        workers.update().filter_by(number=number).where((workers.c.token == token) | ~_IS_LIVE)
    )
    return bool(db.execute(available.values(token=token, heard_s=_NOW_S)).rowcount)


def stand_by(db: sa.Connection, number: int, token: str) -> None:
    """Gives up its partitions, but still counts as running, so that no restore begins."""
    release(db, token)
    renew(db, number + _STANDBY_OFFSET, token)


def release(db: sa.Connection, token: str) -> None:
    db.execute(workers.delete().filter_by(token=token))


def live_workers(db: sa.Connection) -> list[int]:
    return [each for each in _running(db) if each < _STANDBY_OFFSET]


def is_any_running(db: sa.Connection) -> bool:
    return bool(_running(db))


def _running(db: sa.Connection) -> list[int]:
    if not is_postgres(db):
        return []
    return list(db.scalars(sa.select(workers.c.number).where(_IS_LIVE).order_by(workers.c.number)))
