"""Taking in what devices send. No message, however bad, stops the next."""

import logging
from collections.abc import Sequence

from lungwatch.errors import printable
from lungwatch.protocol.link import Message
from lungwatch_host.db.database import Database, DatabaseError, RejectedError
from lungwatch_host.worker.ingest.batch import Batch
from lungwatch_host.worker.ingest.parsing import Arrival, failed, parse
from lungwatch_host.worker.ingest.result import BatchResult

_log = logging.getLogger(__name__)


def ingest(database: Database, messages: Sequence[Message], now_s: float) -> BatchResult:
    """It is committed by the time there is an outcome to confirm."""
    return take_in(database, list(map(parse, messages)), now_s)


def take_in(
    database: Database, arrivals: Sequence[Arrival], now_s: float, are_live: bool = True
) -> BatchResult:
    """In one transaction. If that fails for their content, in halves, until one is to blame."""
    try:
        with database.ingesting() as db:
            return Batch(db, arrivals, now_s).take_in(are_live)
    except Exception as error:
        if isinstance(error, DatabaseError) and not isinstance(error, RejectedError):
            raise
        cause = f"{type(error).__name__}: {printable(error)[:200]}"
    if half := len(arrivals) // 2:
        first, second = (
            take_in(database, each, now_s, are_live) for each in (arrivals[:half], arrivals[half:])
        )
        return first + second
    _log.error("A message on %s could not be stored (%s)", arrivals[0].message.topic, cause)
    if not are_live:
        return BatchResult()
    with database.ingesting() as db:
        return Batch(
            db, [failed(arrivals[0], f"it could not be stored ({cause})")], now_s
        ).take_in()
