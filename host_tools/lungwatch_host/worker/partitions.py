"""Dividing the devices among the workers, in a way that any MQTT broker can serve."""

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
_EVERY_LANE = frozenset(range(topics.LANES))


class Share:
    """While shares change hands, a lane may have two workers or none. Neither loses a reading."""

    def __init__(self, database: Database, number: int) -> None:
        if number and not database.is_shared:
            raise InputError("several workers need PostgreSQL; on SQLite, `serve` is the only one")
        self._database, self._number, self._token = database, number, secrets.token_hex(16)
        self._renewed_s = 0.0
        self._refused_s: float | None = None
        self.is_held = self.is_lead = not database.is_shared
        self.lanes = _EVERY_LANE if self.is_held else frozenset()
        self.filters = {topics.topic(topics.ANY_DEVICE, topics.ALL_UP)} if self.is_held else set()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._database.is_shared:
            with suppress(DatabaseError), self._database.ingesting() as db:
                leases.give_up(db, self._token)

    def covers(self, device_id: str) -> bool:
        return topics.lane_of(device_id) in self.lanes

    def renew(self, has_lost_broker: bool) -> None:
        """One that cannot hear its lanes leaves them to the others."""
        now_s = time.monotonic()
        if not self._database.is_shared or now_s - self._renewed_s < _RENEW_EVERY_S:
            return
        with self._database.ingesting() as db:
            if has_lost_broker:
                leases.stand_by(db, self._number, self._token)
            else:
                self.is_held = leases.renew(db, self._number, self._token)
            live = leases.live_workers(db)
        self._renewed_s = now_s
        if has_lost_broker:
            self.is_lead = self.is_lead and not live
        elif self.is_held:
            self._refused_s = None
            self._divide(live)
        else:
            self._wait_for_number(now_s)

    def _wait_for_number(self, now_s: float) -> None:
        """A worker that was killed holds its number until its lease ends."""
        if self._refused_s is None:
            _log.info("Another process has, or lately had, this number. Waiting for it to end.")
        self.is_lead, self._refused_s = False, self._refused_s or now_s
        if now_s - self._refused_s > leases.LEASE_S + 2 * _RENEW_EVERY_S:
            name = f"worker {self._number}" if self._number else "`lungwatch serve`"
            raise InputError(f"{name} is already running on this database")

    def _divide(self, live: list[int]) -> None:
        live = sorted({*live, self._number})
        place = live.index(self._number)
        lanes = frozenset(range(place, topics.LANES, len(live)))
        if lanes != self.lanes:
            _log.info(
                "Taking %d of %d lanes, among %d worker(s)", len(lanes), topics.LANES, len(live)
            )
        self.lanes, self.is_lead = lanes, place == 0
        # The lead also hears devices that have yet to be given a lane.
        heard = [*lanes, *[None] * self.is_lead]
        self.filters = {topics.topic(topics.ANY_DEVICE, "up/+", lane) for lane in heard}
