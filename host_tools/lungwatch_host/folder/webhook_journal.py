"""The events that the webhook accepted, kept outside the database so a restore repeats none."""

from collections.abc import Collection, Iterable
from contextlib import suppress
from pathlib import Path

import msgspec
import sqlalchemy as sa

from lungwatch.errors import naming
from lungwatch.files.durable import OWNER_ONLY, write_durably
from lungwatch_host.db import delivered_events
from lungwatch_host.db.database import Database
from lungwatch_host.db.delivered_events import DeliveredEvent
from lungwatch_host.db.webhook_queue import decode_event, reserve_alert_numbers

JOURNAL_FILE = "webhook-sent.jsonl"
_TOO_OLD = "it waited in a backup, and was too old to send"


def write_journal(database: Database, folder: Path) -> None:
    with database.reading() as db:
        sent = delivered_events.all_delivered(db)
    path = folder / JOURNAL_FILE
    with naming(path):
        if sent:
            write_durably(path, msgspec.json.Encoder().encode_lines(sent), OWNER_ONLY)
        else:
            path.unlink(missing_ok=True)


def read_journal(folder: Path) -> list[DeliveredEvent]:
    """What cannot be read costs only a repeat, so it does not stop a restore."""
    found = []
    with suppress(OSError):
        for line in (folder / JOURNAL_FILE).read_bytes().splitlines():
            with suppress(ValueError):
                sent = msgspec.json.decode(line, type=DeliveredEvent)
                decode_event(sent.event.encode())
                found.append(sent)
    return found


def restore_delivered(
    db: sa.Connection,
    sent: Iterable[DeliveredEvent],
    erased_ids: Collection[str],
    give_up_before_s: float,
) -> None:
    """Tells a database that has just been restored what was sent after its backup."""
    for each in sent:
        if delivered_events.mark_delivered(db, each.id):
            continue
        data = decode_event(each.event.encode()).data
        if data.alert is not None and data.patient_id not in erased_ids:
            delivered_events.add_delivered(db, each, data.alert, data.patient_id)
    reserve_alert_numbers(db)
    delivered_events.give_up_undelivered(db, give_up_before_s, _TOO_OLD)
