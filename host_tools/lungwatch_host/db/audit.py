"""Who saw and changed what. Nothing deletes from it, so it holds no name and no note.

The function that makes a change calls `record_action`, in the same transaction. So the dashboard,
the terminal and an import all leave the same entry.
"""

import re
import time
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

import sqlalchemy as sa

from lungwatch.errors import printable
from lungwatch_host.db.bulk import among
from lungwatch_host.db.tables import audit, merged_patients, patients

_MAX_SEARCH_WORDS = 16

REFERENCE = re.compile(r"(.* )(reading|entry) ([0-9]{1,18})")
HOST_ACTOR = "Lungwatch"
# Set once for each request or command. What the host does by itself has the default.
ACTOR: ContextVar[str] = ContextVar("actor", default=HOST_ACTOR)


@dataclass(frozen=True)
class Entry:
    number: int
    time_s: float
    actor: str
    action: str
    subject: str | None
    patient_name: str | None  # None once they are erased


@dataclass(frozen=True)
class Search:
    """What is left empty matches every entry."""

    actor: str = ""
    patient_ids: Collection[str] = ()
    from_s: float | None = None
    before_s: float | None = None


@contextmanager
def acting_as(actor: str) -> Iterator[None]:
    token = ACTOR.set(actor)
    try:
        yield
    finally:
        ACTOR.reset(token)


def record_action(db: sa.Connection, action: str, patient_id: str | None = None) -> None:
    """End `action` with "reading N" or "entry N", by its stored number, to refer to one."""
    record(db, ACTOR.get(), action, patient_id, time.time())


def record(db: sa.Connection, actor: str, action: str, subject: str | None, now_s: float) -> None:
    """For an actor other than the present one, such as someone who is logging in."""
    row = {"actor": printable(actor), "action": printable(action), "subject": subject}
    db.execute(audit.insert(), {"time_s": now_s, **row})


def follow_new_numbers(
    db: sa.Connection, patient_ids: Collection[str], kind: str, numbers: Mapping[int, int]
) -> None:
    """Keeps the trail pointing at the same readings or entries, once a merge has numbered them."""
    for row in db.execute(audit.select().where(among(db, audit.c.subject, patient_ids))).all():
        found = REFERENCE.fullmatch(row.action)
        if found and found[2] == kind and int(found[3]) in numbers:
            action = f"{found[1]}{kind} {numbers[int(found[3])]}"
            db.execute(audit.update().filter_by(number=row.number).values(action=action))


def entries_before(db: sa.Connection, number: int, count: int, search: Search) -> list[Entry]:
    """The newest first."""
    # An entry about a record that was merged is now about the one that it went into.
    subject = sa.func.coalesce(merged_patients.c.patient_id, audit.c.subject)
    joined = audit.outerjoin(merged_patients, merged_patients.c.id == audit.c.subject)
    joined = joined.outerjoin(patients, patients.c.id == subject)
    columns = (audit.c.number, audit.c.time_s, audit.c.actor, audit.c.action, subject)
    query = sa.select(*columns, patients.c.name).select_from(joined).where(audit.c.number < number)
    if search.actor:
        actor, name = audit.c.actor, printable(search.actor)
        is_their_token = actor.startswith("token ") & actor.endswith(f" of {name}", autoescape=True)
        query = query.where((sa.func.lower(actor) == sa.func.lower(name)) | is_their_token)
    if search.patient_ids:
        is_theirs = among(db, merged_patients.c.patient_id, search.patient_ids)
        ids = [*search.patient_ids, *db.scalars(sa.select(merged_patients.c.id).where(is_theirs))]
        query = query.where(among(db, audit.c.subject, ids))
    if search.from_s is not None:
        query = query.where(audit.c.time_s >= search.from_s)
    if search.before_s is not None:
        query = query.where(audit.c.time_s < search.before_s)
    return [Entry(*row) for row in db.execute(query.order_by(audit.c.number.desc()).limit(count))]
