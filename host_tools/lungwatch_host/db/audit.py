"""Who saw and changed what. Nothing deletes from it, so it holds no name and no note."""

from dataclasses import dataclass

import sqlalchemy as sa

from lungwatch.errors import printable
from lungwatch_host.db.tables import audit, patients


@dataclass(frozen=True)
class Entry:
    number: int
    time_s: float
    actor: str
    action: str
    subject: str | None
    patient_name: str | None  # None once they are erased


def record(db: sa.Connection, actor: str, action: str, subject: str | None, now_s: float) -> None:
    row = {"actor": printable(actor), "action": printable(action), "subject": subject}
    db.execute(audit.insert().values(time_s=now_s, **row))


def entries_before(db: sa.Connection, number: int, count: int, **equal: str) -> list[Entry]:
    """The newest first; all, or those whose `actor` or `subject` is as given."""
    joined = audit.outerjoin(patients, patients.c.id == audit.c.subject)
    query = sa.select(audit, patients.c.name).select_from(joined).where(audit.c.number < number)
    matching = (audit.c[key] == printable(value) for key, value in equal.items() if value)
    rows = db.execute(query.where(*matching).order_by(audit.c.number.desc()).limit(count))
    return [Entry(*row) for row in rows]
