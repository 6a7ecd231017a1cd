"""What the lead worker does from time to time."""

import logging
import time
from collections.abc import Callable, Collection

import sqlalchemy as sa

from lungwatch.protocol.link import Message
from lungwatch_host.clinic import triage
from lungwatch_host.db import audio, certificates, dead_letters, times
from lungwatch_host.db.bulk import among
from lungwatch_host.db.database import DatabaseError, RejectedError
from lungwatch_host.db.tables import devices
from lungwatch_host.fleet import rollouts
from lungwatch_host.fleet.provisioning import renew
from lungwatch_host.folder.authority import DEVICE_LIFE
from lungwatch_host.folder.clinic import Clinic
from lungwatch_host.folder.ledger import write_ledger
from lungwatch_host.timestamps import CLOCKS_MAY_DIFFER_S
from lungwatch_host.worker.ingest import take_in
from lungwatch_host.worker.ingest.parsing import parse

_log = logging.getLogger(__name__)

_AT_ONCE = 50  # so that readings do not wait long
_HOUR_S, _AFTER_FAILURE_S = 3600, 60
# After an outage of its own, the host must hear the devices before it calls them silent.
_TO_HEAR_DEVICES_S, _TO_HEAR_BACKLOGS_S = 2, 10


class PeriodicJobs:
    def __init__(self, clinic: Clinic) -> None:
        self._clinic, self._database = clinic, clinic.database
        self._clock, self._was_clock_trusted = clinic.clock, True
        with self._database.reading() as db:
            self._clock.resume_from(times.last_stored_s(db))
        # These go by the time of day, and so wait while the clock is in doubt.
        self._timed = (self._mend_times, self._watch_rollout, self._delete_old_audio, self._renew)
        self._due_s: dict[Callable[[], float], float] = dict.fromkeys(
            (self._read_newer, *self._timed), 0
        )
        self._due_s[self._raise_due_alerts] = time.monotonic() + _TO_HEAR_BACKLOGS_S
        self._last_newer, self._was_linked = "", False

    def do_those_due(self, is_linked: bool) -> None:
        """Each chore returns how long to wait before it is done again."""
        if not is_linked:
            self._due_s[self._watch_rollout] = time.monotonic() + _TO_HEAR_DEVICES_S
        elif not self._was_linked:
            self._due_s[self._raise_due_alerts] = time.monotonic() + _TO_HEAR_BACKLOGS_S
        self._was_linked = is_linked
        self._watch_clock()
        for chore, due_s in self._due_s.items():
            if time.monotonic() >= due_s and (chore not in self._timed or self._clock.is_trusted):
                try:
                    wait_s = chore()
                except Exception as error:
                    if isinstance(error, DatabaseError) and not isinstance(error, RejectedError):
                        raise
                    _log.error("A chore failed, and will be tried again (%r)", error)
                    wait_s = _AFTER_FAILURE_S
                self._due_s[chore] = time.monotonic() + wait_s

    def take_due_devices(self) -> list[str]:
        with self._database.reading() as db:
            ids = list(db.scalars(sa.select(devices.c.id).where(devices.c.is_due).limit(_AT_ONCE)))
        if ids:
            with self._database.writing() as db:
                db.execute(
                    devices.update().where(among(db, devices.c.id, ids)).values(is_due=False)
                )
        return ids

    def note_refusals(self, device_ids: Collection[str]) -> None:
        """Every worker does this one."""
        if not device_ids:
            return
        with self._database.reading() as db:
            if not rollouts.trusts_any_of(db, device_ids):
                return
        with self._database.writing() as db:
            if reason := rollouts.note_refusals(db, device_ids, self._clock.now_s()):
                _log.error("The rollout has halted: %s", reason)

    def _watch_clock(self) -> None:
        doubt = self._clock.doubt
        if doubt and self._was_clock_trusted:
            _log.error(
                "The clock is in doubt: %s. Nothing is deleted or renewed until it is set right, "
                "devices vouch for it, or you run `lungwatch clock --confirm`.",
                doubt,
            )
        elif not doubt and not self._was_clock_trusted:
            _log.info("The clock is trusted again")
            self._due_s |= dict.fromkeys(self._timed, 0)
        self._was_clock_trusted = not doubt

    def _mend_times(self) -> float:
        now_s = self._clock.now_s()
        with self._database.writing() as db:
            count = times.mend_future_times(db, now_s, now_s + CLOCKS_MAY_DIFFER_S)
        if count:
            _log.warning("Mended %d time(s) that a wrong clock had put in the future", count)
            write_ledger(self._clinic)  # it holds the times of withdrawals
        return _HOUR_S

    def _watch_rollout(self) -> float:
        started_s = time.monotonic()
        with self._database.reading() as db:
            if not rollouts.needs_watching(db):
                return 1
        with self._database.writing() as db:
            if reason := rollouts.advance(db, self._clock.now_s()):
                _log.error("The rollout has halted: %s", reason)
        # In a large fleet it takes a while, and holds up every worker.
        return max(1, 20 * (time.monotonic() - started_s))

    def _raise_due_alerts(self) -> float:
        """It goes on with no broker, and with the clock in doubt, by the best time known."""
        now_s, started_s = self._clock.now_s(), time.monotonic()
        with self._database.reading() as db:
            if not triage.due_patients(db, now_s):
                return 1
        with self._database.writing() as db:
            triage.raise_due_alerts(db, now_s)
        # It holds up every worker, so a whole fleet that is due takes its turn with the readings.
        return 4 * (time.monotonic() - started_s)

    def _delete_old_audio(self) -> float:
        if (days := self._clinic.config.audio_retention_days) is None:
            return _HOUR_S
        with self._database.writing() as db:
            count = audio.delete_audio_before(db, self._clock.now_s() - days * 86400, _AT_ONCE)
        if count:
            _log.info("Deleted the sound of %d reading(s), over %d days old", count, days)
        return 0 if count == _AT_ONCE else _HOUR_S

    def _renew(self) -> float:
        if not self._clinic.issues_certificates:
            return _HOUR_S
        now_s, life_s = self._clock.now_s(), DEVICE_LIFE.total_seconds()
        authority = self._clinic.authority()
        if now_s < authority.certificate.not_valid_before_utc.timestamp():
            return _HOUR_S  # nothing that it signs would be valid yet
        with self._database.reading() as db:
            ids = certificates.devices_expiring_before(db, now_s + life_s / 2, _AT_ONCE)
            ids = ids or certificates.devices_not_yet_valid(db, now_s, life_s)[:_AT_ONCE]
        if ids:
            with self._database.writing() as db:
                for device_id in ids:
                    renew(authority, db, device_id)
        return 1 if ids else _HOUR_S

    def _read_newer(self) -> float:
        """Readings that an earlier release set aside for this one. Once at each start."""
        with self._database.reading() as db:
            waiting: dict[str, Message] = dead_letters.newer_after(db, self._last_newer, _AT_ONCE)
        arrivals = map(parse, waiting.values())
        if readable := [
            each for each in arrivals if not isinstance(each.content, dead_letters.Refused)
        ]:
            take_in(self._database, readable, self._clock.now_s(), are_live=False)
        self._last_newer = next(reversed(waiting), "")
        return 0 if waiting else float("inf")
