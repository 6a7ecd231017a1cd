"""Dividing the devices among the workers, in a way that any MQTT broker can serve.

Each device belongs to one partition, which topics and orders call its lane.

MQTT's shared subscriptions are not used, because RabbitMQ grants them and delivers nothing on them.
"""

import logging
import secrets
import time
from contextlib import suppress
from typing import Self

from lungwatch.errors import InputError
from lungwatch.protocol import topics
from lungwatch_host.db import leases
from lungwatch_host.db.database import Database, DatabaseError

_log = logging.getLogger(__name__)

_RENEW_EVERY_S = 1


class Partitions:
    """One worker's. A partition may briefly have two workers or none, which loses no reading."""

    def __init__(self, database: Database, number: int) -> None:
        if number and not database.is_shared:
            raise InputError("several workers need PostgreSQL; on SQLite, `serve` is the only one")
        self._database, self._number, self._token = database, number, secrets.token_hex(16)
        self._renewed_s = 0.0
        self._refused_s: float | None = None
        self.has_lease = self.is_lead = False
        self.owned: frozenset[int] = frozenset()
        self.topic_filters: set[str] = set()
        if not database.is_shared:
            self.has_lease = self.is_lead = True
            self.owned = frozenset(range(topics.PARTITION_COUNT))
            self.topic_filters = {topics.topic(topics.ANY_DEVICE, topics.ALL_UP)}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._database.is_shared:
            with suppress(DatabaseError), self._database.ingesting() as db:
                leases.release(db, self._token)

    def covers(self, device_id: str) -> bool:
        return topics.partition_of(device_id) in self.owned

    def renew_lease(self, has_lost_broker: bool) -> None:
        """A worker that has lost the broker leaves its partitions to the others."""
        now_s = time.monotonic()
        if not self._database.is_shared or now_s - self._renewed_s < _RENEW_EVERY_S:
            return
        with self._database.ingesting() as db:
            if has_lost_broker:
                leases.stand_by(db, self._number, self._token)
            else:
                self.has_lease = leases.renew(db, self._number, self._token)
            live = leases.live_workers(db)
        self._renewed_s = now_s
        if has_lost_broker:
            self.is_lead = self.is_lead and not live
        elif self.has_lease:
            self._refused_s = None
            self._rebalance(live)
        else:
            self._wait_for_lease(now_s)

    def _wait_for_lease(self, now_s: float) -> None:
        """A worker that was killed holds its number until its lease ends."""
        if self._refused_s is None:
            _log.info("Another process has, or lately had, this number. Waiting for it to end.")
            self._refused_s = now_s
        self.is_lead = False
        if now_s - self._refused_s > leases.LEASE_S + 2 * _RENEW_EVERY_S:
            name = f"worker {self._number}" if self._number else "`lungwatch serve`"
            raise InputError(f"{name} is already running on this database")

    def _rebalance(self, live_workers: list[int]) -> None:
        workers = sorted({*live_workers, self._number})
        rank = workers.index(self._number)
        owned = frozenset(range(rank, topics.PARTITION_COUNT, len(workers)))
        if owned != self.owned:
            _log.info(
                "Taking %d of %d partitions, among %d worker(s)",
                len(owned),
                topics.PARTITION_COUNT,
                len(workers),
            )
        self.owned, self.is_lead = owned, rank == 0
        self.topic_filters = {topics.topic(topics.ANY_DEVICE, "up/+", each) for each in owned}
        if self.is_lead:
            # For devices that have yet to be told their partition.
            self.topic_filters.add(topics.topic(topics.ANY_DEVICE, "up/+"))
