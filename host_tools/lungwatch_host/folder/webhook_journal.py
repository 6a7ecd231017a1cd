"""The events that the webhook took, kept outside the database so that a restore repeats none."""

from collections.abc import Collection, Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import msgspec
import sqlalchemy as sa

from lungwatch.errors import naming
from lungwatch.files.durable import OWNER_ONLY, write_durably
from lungwatch_host.db.database import Database
from lungwatch_host.db.tables import deliveries, patients
from lungwatch_host.db.told_events import event_in, reserve_numbers
from lungwatch_host.db.webhook_queue import GIVEN_UP_AFTER_S

JOURNAL_FILE = "webhook-sent.jsonl"
_TOO_OLD = "it waited in a backup, and was too old to send"


@dataclass(frozen=True)
class Sent:
    id: str
    created_s: float
    event: str


def sent_in(db: sa.Connection) -> list[Sent]:
    query = deliveries.select().filter_by(due_s=None, error=None).order_by("created_s")
    return [Sent(row.id, row.created_s, row.event.decode()) for row in db.execute(query)]


def write_journal(database: Database, folder: Path) -> None:
    with database.reading() as db:
        sent = sent_in(db)
    path = folder / JOURNAL_FILE
    with naming(path):
        if sent:
            write_durably(path, msgspec.json.Encoder().encode_lines(sent), OWNER_ONLY)
        else:
            path.unlink(missing_ok=True)


def read_journal(folder: Path) -> list[Sent]:
    """What cannot be read costs only a repeat, so it does not stop a restore."""
    found = []
    with suppress(OSError):
        for line in (folder / JOURNAL_FILE).read_bytes().splitlines():
            with suppress(ValueError):
                sent = msgspec.json.decode(line, type=Sent)
                event_in(sent.event.encode())
                found.append(sent)
    return found


def carry_over(
    db: sa.Connection, sent: Iterable[Sent], erased_ids: Collection[str], now_s: float
) -> None:
    """Into a database that has just been restored."""
    in_backup = set(db.scalars(sa.select(deliveries.c.id)))
    known_patients = set(db.scalars(sa.select(patients.c.id)))
    for each in {each.id: each for each in sent}.values():
        body = each.event.encode()
        data = event_in(body).data
        if each.id in in_backup:
            db.execute(deliveries.update().filter_by(id=each.id).values(due_s=None, error=None))
        elif data.alert is not None and data.patient_id not in erased_ids:
            patient_id = data.patient_id if data.patient_id in known_patients else None
            row = {"id": each.id, "created_s": each.created_s, "event": body, "attempts": 1}
            db.execute(
                deliveries.insert().values(patient_id=patient_id, told_alert=data.alert, **row)
            )
    reserve_numbers(db)
    is_stale = deliveries.c.due_s.is_not(None) & (deliveries.c.created_s < now_s - GIVEN_UP_AFTER_S)
    db.execute(deliveries.update().where(is_stale).values(due_s=None, error=_TOO_OLD))
