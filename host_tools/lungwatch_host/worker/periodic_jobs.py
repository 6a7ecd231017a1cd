"""What the lead worker does from time to time. Each job returns the seconds until its next run."""

import logging
import math
import time
from collections.abc import Callable
from dataclasses import dataclass

from lungwatch.triage.rule import DAY_S, HOUR_S
from lungwatch_host.clinic import baseline_review
from lungwatch_host.clinic.alerts import triage
from lungwatch_host.clinic.exchange import changes
from lungwatch_host.db import audio, baseline_flags, certificates, dead_letters, times
from lungwatch_host.db.dead_letters import DeadLetter
from lungwatch_host.fleet import provisioning, rollouts
from lungwatch_host.folder.authority import DEVICE_LIFETIME
from lungwatch_host.folder.clinic import Clinic
from lungwatch_host.folder.ledger import write_ledger
from lungwatch_host.timestamps import CLOCKS_MAY_DIFFER_S
from lungwatch_host.worker.ingest.parsing import parse_kept
from lungwatch_host.worker.ingest.transaction import is_outage, store_batch

_log = logging.getLogger(__name__)

_BATCH_SIZE = 50  # so that readings do not wait long
_REVIEWED_AT_ONCE = 10
_WAIT_AFTER_FAILURE_S = 60
_INDEX_EVERY_S = 30
# After an outage of its own, the host must hear the devices before it calls them silent.
_WAIT_FOR_STATUSES_S, _WAIT_FOR_BACKLOGS_S = 2, 10


@dataclass
class _Job:
    run: Callable[[], float]
    needs_trusted_clock: bool = False
    due_s: float = 0  # on the monotonic clock

    def schedule(self, wait_s: float) -> None:
        self.due_s = time.monotonic() + wait_s


class PeriodicJobs:
    def __init__(self, clinic: Clinic) -> None:
        self._clinic, self._database, self._clock = clinic, clinic.database, clinic.clock
        with self._database.reading() as db:
            self._clock.resume_from(times.last_stored_s(db))
        self._rollout_job = _Job(self._advance_rollout, needs_trusted_clock=True)
        self._alerts_job = _Job(self._raise_due_alerts)
        self._alerts_job.schedule(_WAIT_FOR_BACKLOGS_S)
        self._jobs = (
            _Job(self._retry_newer_formats),
            _Job(self._correct_future_times, needs_trusted_clock=True),
            self._rollout_job,
            _Job(self._delete_old_audio, needs_trusted_clock=True),
            _Job(self._renew_certificates, needs_trusted_clock=True),
            self._alerts_job,
            _Job(self._review_baselines),
            _Job(self._index_changes, needs_trusted_clock=True),
        )
        self._last_reviewed_id = ""
        self._last_retried_digest = ""
        self._was_connected = False
        self._was_clock_trusted = True

    def run_due_jobs(self, is_connected: bool) -> None:
        if not is_connected:
            self._rollout_job.schedule(_WAIT_FOR_STATUSES_S)
        elif not self._was_connected:
            self._alerts_job.schedule(_WAIT_FOR_BACKLOGS_S)
        self._was_connected = is_connected
        self._check_clock()
        for job in self._jobs:
            if time.monotonic() < job.due_s:
                continue
            if job.needs_trusted_clock and not self._clock.is_trusted:
                continue
            try:
                job.schedule(job.run())
            except Exception as error:
                if is_outage(error):
                    raise
                _log.error("A periodic job failed, and will be tried again (%r)", error)
                job.schedule(_WAIT_AFTER_FAILURE_S)

    def _check_clock(self) -> None:
        doubt = self._clock.doubt
        if doubt and self._was_clock_trusted:
            _log.error(
                "The clock is in doubt: %s. Nothing is deleted or renewed until it is set right, "
                "devices vouch for it, or you run `lungwatch clock --confirm`.",
                doubt,
            )
        elif not doubt and not self._was_clock_trusted:
            _log.info("The clock is trusted again")
            for job in self._jobs:
                if job.needs_trusted_clock:
                    job.schedule(0)
        self._was_clock_trusted = not doubt

    def _correct_future_times(self) -> float:
        now_s = self._clock.now_s()
        with self._database.writing() as db:
            count = times.correct_future_times(db, now_s, now_s + CLOCKS_MAY_DIFFER_S)
        if count:
            _log.warning("Corrected %d time(s) that a wrong clock had put in the future", count)
            write_ledger(self._clinic)  # it holds the times of withdrawals
        return HOUR_S

    def _advance_rollout(self) -> float:
        started_s = time.monotonic()
        with self._database.reading() as db:
            if not rollouts.needs_advancing(db):
                return 1
        with self._database.writing() as db:
            if reason := rollouts.advance(db, self._clock.now_s()):
                _log.error("The rollout has halted: %s", reason)
        # In a large fleet it takes a while, and holds up every worker.
        return max(1, 20 * (time.monotonic() - started_s))

    def _raise_due_alerts(self) -> float:
        """It runs even with no broker, or with the clock in doubt, by the best time known."""
        now_s, started_s = self._clock.now_s(), time.monotonic()
        with self._database.reading() as db:
            patient_ids = triage.due_patients(db, now_s)
        if not patient_ids:
            return 1
        with self._database.writing() as db:
            triage.review_patients(db, patient_ids, now_s)
        # It holds up every worker, so a whole fleet that is due takes its turn with the readings.
        return 4 * (time.monotonic() - started_s)

    def _review_baselines(self) -> float:
        """It goes round the patients in turn, and reads their readings while holding no lock."""
        started_s = time.monotonic()
        with self._database.reading() as db:
            ids = baseline_flags.needing_review(db, self._last_reviewed_id, _REVIEWED_AT_ONCE)
        self._last_reviewed_id = ids[-1] if len(ids) == _REVIEWED_AT_ONCE else ""
        if not ids:
            return 1
        # First, so that whatever changes from here on asks for another review.
        with self._database.writing() as db:
            baseline_flags.set_needs_review(db, ids, False)
        with self._database.reading() as db:
            flags = baseline_review.flags_for(db, ids, self._clock.now_s())
        with self._database.writing() as db:
            baseline_flags.set_flags(db, flags)
        # Nothing here is urgent, so it takes a twentieth of the worker's time.
        return min(20 * (time.monotonic() - started_s), 60)

    def _index_changes(self) -> float:
        """So that a search finds little left to index. It takes a twentieth of the time at most."""
        started_s = time.monotonic()
        has_more = changes.keep_up(self._clinic)
        return max(20 * (time.monotonic() - started_s), 0 if has_more else _INDEX_EVERY_S)

    def _delete_old_audio(self) -> float:
        days = self._clinic.config.audio_retention_days
        if days is None:
            return HOUR_S
        with self._database.writing() as db:
            count = audio.delete_audio_before(db, self._clock.now_s() - days * DAY_S, _BATCH_SIZE)
        if count:
            _log.info("Deleted the sound of %d reading(s), over %d days old", count, days)
        return 0 if count == _BATCH_SIZE else HOUR_S

    def _renew_certificates(self) -> float:
        if not self._clinic.issues_certificates:
            return HOUR_S
        now_s, lifetime_s = self._clock.now_s(), DEVICE_LIFETIME.total_seconds()
        authority = self._clinic.authority()
        if now_s < authority.certificate.not_valid_before_utc.timestamp():
            return HOUR_S  # nothing that it signs would be valid yet
        with self._database.reading() as db:
            ids = certificates.devices_expiring_before(db, now_s + lifetime_s / 2, _BATCH_SIZE)
            if not ids:
                ids = certificates.devices_not_yet_valid(db, now_s, lifetime_s)[:_BATCH_SIZE]
        if not ids:
            return HOUR_S
        with self._database.writing() as db:
            for device_id in ids:
                provisioning.renew(authority, db, device_id)
        return 1

    def _retry_newer_formats(self) -> float:
        """Once after each start, stores the readings that were too new for the last release."""
        with self._database.reading() as db:
            by_digest = dead_letters.of_newer_format(db, self._last_retried_digest, _BATCH_SIZE)
        if not by_digest:
            return math.inf
        now_s = self._clock.now_s()
        parsed = [parse_kept(each, now_s - received_s) for each, received_s in by_digest.values()]
        readable = [each for each in parsed if not isinstance(each.content, DeadLetter)]
        if readable:
            store_batch(self._database, readable, now_s, are_live=False)
        self._last_retried_digest = list(by_digest)[-1]
        return 0
