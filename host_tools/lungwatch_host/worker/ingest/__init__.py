"""Storing what devices send. No message, however bad, stops the next."""

from lungwatch_host.worker.ingest.transaction import ingest

__all__ = ["ingest"]
