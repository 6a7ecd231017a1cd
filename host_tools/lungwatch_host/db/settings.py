"""The settings sent to each patient's device. None is deleted, and the newest holds."""

from dataclasses import dataclass

import sqlalchemy as sa

from lungwatch.protocol.orders import SETTINGS, Adjustments
from lungwatch_host.db.tables import settings


@dataclass(frozen=True)
class QueuedSettings:
    created_s: float
    adjustments: Adjustments


def history_of(db: sa.Connection, assignment_id: str) -> list[QueuedSettings]:
    """The oldest first."""
    query = sa.select(settings).filter_by(assignment_id=assignment_id).order_by(settings.c.number)
    rows = db.execute(query)
    return [QueuedSettings(row.created_s, SETTINGS.decode(row.content).adjust) for row in rows]


def add_settings(db: sa.Connection, assignment_id: str, content: bytes, now_s: float) -> None:
    row = {"assignment_id": assignment_id, "created_s": now_s, "content": content}
    db.execute(settings.insert().values(row))
