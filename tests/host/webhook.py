"""The webhook's sender, on a clock of the test's own."""

from types import SimpleNamespace

from lungwatch_host.clinic.alerts.webhook_events import next_to_send
from lungwatch_host.worker.webhook import deliver


def deliver_next(database, now_s):
    """Returns whether an event was due."""
    with database.reading() as db:
        claimed = next_to_send(db, now_s)
    if claimed:
        deliver(database, SimpleNamespace(now_s=lambda: now_s, is_trusted=True), *claimed)
    return bool(claimed)
