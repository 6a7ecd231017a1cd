"""The events that the webhook accepted, kept outside the database so a restore repeats none."""

from collections.abc import Collection, Iterable
from contextlib import suppress
from pathlib import Path

import msgspec
import sqlalchemy as sa

from lungwatch.errors import naming
from lungwatch.files.durable import OWNER_ONLY, write_durably
from lungwatch_host.db import sent_events
from lungwatch_host.db.database import Database
from lungwatch_host.db.sent_events import SentEvent
from lungwatch_host.db.told_events import event_in, reserve_numbers
from lungwatch_host.db.webhook_queue import GIVEN_UP_AFTER_S

JOURNAL_FILE = "webhook-sent.jsonl"
_TOO_OLD = "it waited in a backup, and was too old to send"


def write_journal(database: Database, folder: Path) -> None:
    with database.reading() as db:
        sent = sent_events.all_sent(db)
    path = folder / JOURNAL_FILE
    with naming(path):
        if sent:
            write_durably(path, msgspec.json.Encoder().encode_lines(sent), OWNER_ONLY)
        else:
            path.unlink(missing_ok=True)


def read_journal(folder: Path) -> list[SentEvent]:
    """What cannot be read costs only a repeat, so it does not stop a restore."""
    found = []
    with suppress(OSError):
        for line in (folder / JOURNAL_FILE).read_bytes().splitlines():
            with suppress(ValueError):
                sent = msgspec.json.decode(line, type=SentEvent)
                event_in(sent.event.encode())
                found.append(sent)
    return found


def restore_sent_events(
    db: sa.Connection, sent: Iterable[SentEvent], erased_ids: Collection[str], now_s: float
) -> None:
    """Tells a database that has just been restored what was sent after its backup."""
    for each in sent:
        if sent_events.mark_sent(db, each.id):
            continue
        data = event_in(each.event.encode()).data
        if data.alert is not None and data.patient_id not in erased_ids:
            sent_events.add_sent(db, each, data.alert, data.patient_id)
    reserve_numbers(db)
    sent_events.give_up_unsent(db, now_s - GIVEN_UP_AFTER_S, _TOO_OLD)
