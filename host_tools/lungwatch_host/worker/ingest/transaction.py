"""Storing a batch in one transaction, and finding the message to blame if that fails."""

import logging
from collections.abc import Sequence

from lungwatch.errors import printable
from lungwatch.protocol.link import Message
from lungwatch_host.db.database import Database, DatabaseError, RejectedError
from lungwatch_host.worker.ingest.batch import Batch, BatchResult
from lungwatch_host.worker.ingest.parsing import ParsedMessage, parse, rejected

_log = logging.getLogger(__name__)


def ingest(database: Database, messages: Sequence[Message], now_s: float) -> BatchResult:
    """Parses and stores them. They are committed when it returns, so they can be confirmed."""
    return store_batch(database, [parse(each) for each in messages], now_s)


def store_batch(
    database: Database, messages: Sequence[ParsedMessage], now_s: float, are_live: bool = True
) -> BatchResult:
    """If their content makes the transaction fail, it bisects them until one is to blame."""
    try:
        with database.ingesting() as db:
            return Batch(db, messages, now_s).store(are_live)
    except Exception as error:
        if is_outage(error):
            raise
        cause = f"{type(error).__name__}: {printable(error)[:200]}"
    if len(messages) > 1:
        half = len(messages) // 2
        first = store_batch(database, messages[:half], now_s, are_live)
        return first + store_batch(database, messages[half:], now_s, are_live)
    message = messages[0].message
    _log.error("A message on %s could not be stored (%s)", message.topic, cause)
    if not are_live:
        return BatchResult()
    with database.ingesting() as db:
        return Batch(db, [rejected(message, f"it could not be stored ({cause})")], now_s).store()


def is_outage(error: Exception) -> bool:
    """Whether the database is at fault, and not what it was given."""
    return isinstance(error, DatabaseError) and not isinstance(error, RejectedError)
