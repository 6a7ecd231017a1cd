"""One transaction's messages, sorted by what must be done with each."""

import logging
from collections.abc import Sequence
from dataclasses import replace

import sqlalchemy as sa

from lungwatch.errors import InputError
from lungwatch.limits import MAX_SET_ASIDE
from lungwatch.protocol import topics
from lungwatch.protocol.link import Message
from lungwatch.protocol.messages import STATUS, Audio, BareReading, Offline, Status
from lungwatch.protocol.orders import UNASSIGNED
from lungwatch.protocol.pieces import AudioPiece
from lungwatch_host.clinic import baseline_versions
from lungwatch_host.clinic.consent import missed_withdrawals, recover_withdrawal
from lungwatch_host.clinic.filing import Incoming, file_readings
from lungwatch_host.clinic.limits import recover_limits
from lungwatch_host.db import dead_letters, held_readings
from lungwatch_host.db.bulk import among, set_each
from lungwatch_host.db.senders import Owner, Senders
from lungwatch_host.db.tables import devices
from lungwatch_host.fleet import adoption
from lungwatch_host.worker.ingest.attribution import Attribution
from lungwatch_host.worker.ingest.holding import Doubtful, hold_new
from lungwatch_host.worker.ingest.parsing import Arrival, refusal_of
from lungwatch_host.worker.ingest.result import BatchResult
from lungwatch_host.worker.ingest.sounds import take_sounds

_log = logging.getLogger(__name__)

_MOST_LOGGED = 10


class Batch:
    def __init__(self, db: sa.Connection, arrivals: Sequence[Arrival], now_s: float) -> None:
        self._db, self._arrivals, self._now_s = db, arrivals, now_s
        ids = list(filter(topics.IDENTIFIER.match, {each.device_id for each in arrivals}))
        self._senders = Senders(db, ids)
        self._attribution = Attribution(db, self._senders, ids, now_s)
        self._outcome = BatchResult()
        self._readings: list[Incoming] = []
        self._doubtful: list[Doubtful] = []
        self._sounds: list[tuple[str, Audio | AudioPiece]] = []
        self._statuses: dict[str, Status] = {}
        self._offline: dict[str, str] = {}
        self._heard: set[str] = set()
        self._refused: dict[str, list[dead_letters.Refused]] = {}

    def take_in(self, are_live: bool = True) -> BatchResult:
        """Messages that are not live were kept from earlier, and are no sign of life."""
        for arrival in self._arrivals:
            try:
                self._sort(arrival)
            except InputError as error:
                self._refuse(refusal_of(arrival.message, str(error)))
        self._store_readings()
        if are_live:
            self._attribution.save()
            self._note_devices()
        take_sounds(self._db, self._sounds, self._outcome, self._now_s)
        self._update_set_aside()
        self._outcome.consenting.update(
            each.device_id
            for each in self._senders.owners.values()
            if each.is_current and each.audio_consent
        )
        missed = missed_withdrawals(self._db, self._outcome.consenting, self._now_s)
        self._outcome.consenting.difference_update(missed)
        return self._outcome

    def _sort(self, arrival: Arrival) -> None:
        device_id, content, outcome = arrival.device_id, arrival.content, self._outcome
        if isinstance(content, dead_letters.Refused):
            return self._refuse(content)
        if isinstance(content, BareReading):
            return self._sort_reading(device_id, content, arrival.message.payload)
        self._senders.check(device_id)
        if isinstance(content, Offline):
            self._offline[device_id] = content.cause
            outcome.counts["offline"] += 1
            return None
        self._note_heard(device_id)
        if isinstance(content, Status):
            self._statuses[device_id] = content
            self._attribution.note_status(device_id, content)
            outcome.reported.add(device_id)
            if content.health and content.health.audio_waiting:
                outcome.has_audio.add(device_id)
            if content.holds("model").refusal:
                outcome.refusing.add(device_id)
            outcome.counts["status"] += 1
        else:
            self._sounds.append((device_id, content))
        return None

    def _note_heard(self, device_id: str) -> None:
        self._heard.add(device_id)
        self._offline.pop(device_id, None)

    def _sort_reading(self, device_id: str, reading: BareReading, message: bytes) -> None:
        claimed, senders = reading.assignment_id, self._senders
        has_ended = self._attribution.handover(device_id, claimed) is not None
        if claimed in senders.erased and not (has_ended and senders.is_trusted(device_id)):
            return self._drop_erased(device_id, reading.id)
        senders.check(device_id)
        self._note_heard(device_id)
        owner = senders.owner(device_id, claimed)
        if not (owner or has_ended):
            was_restored = device_id in senders.restored_ms
            if not (was_restored and adoption.is_lost(self._db, claimed)):
                raise InputError(f"this clinic never gave that device assignment {claimed}")
        if reason := self._attribution.doubt(device_id, reading):
            taken = self._attribution.taken(reading)
            self._doubtful.append(Doubtful(device_id, reading, message, taken, reason))
        elif owner:
            self._readings.append((owner, reading, message))
        else:
            return self._drop_erased(device_id, reading.id)
        self._outcome.stored[device_id].append(reading.id)
        return None

    def _store_readings(self) -> None:
        """A reading that was once held stays with the person who decides, however it now looks."""
        sent = {(owner.device_id, reading.id) for owner, reading, _ in self._readings}
        sent.update((each.device_id, each.reading.id) for each in self._doubtful)
        if not sent:
            return
        once_held = held_readings.was_ever_held(self._db, sent)
        doubtful = [x for x in self._doubtful if (x.device_id, x.reading.id) not in once_held]
        sure = [x for x in self._readings if (x[0].device_id, x[1].id) not in once_held]
        stored = file_readings(self._db, sure, self._now_s)
        held = hold_new(self._db, doubtful, self._now_s)
        repeated = len(self._readings) + len(self._doubtful) - stored - held
        self._outcome.counts.update(stored=stored, held=held, repeated=repeated)

    def _drop_erased(self, device_id: str, reading_id: str | None) -> None:
        """Confirmed, or the device would offer it for ever."""
        self._outcome.counts["erased"] += 1
        if reading_id and self._senders.is_trusted(device_id):
            self._outcome.stored[device_id].append(reading_id)

    def _refuse(self, refused: dead_letters.Refused) -> None:
        device_id = refused.device_id
        handover = self._attribution.handover(device_id, refused.assignment_id)
        may_be_anothers = handover is not None and handover.has_returned
        if refused.assignment_id in self._senders.erased and not may_be_anothers:
            return self._drop_erased(device_id, refused.reading_id)
        is_trusted = self._senders.is_trusted(device_id)
        is_own = is_trusted and self._senders.owner(device_id, refused.assignment_id)
        if refused.is_newer and not is_own:
            refused = replace(refused, is_newer=False)
        theirs = self._refused.setdefault(device_id, [])
        if refused.is_newer or len(theirs) < MAX_SET_ASIDE:
            theirs.append(refused)
        if refused.reading_id and topics.IDENTIFIER.match(device_id):
            self._outcome.set_aside[device_id].append(refused.reading_id)
        self._outcome.counts["set_aside"] += 1
        return None

    def _note_devices(self) -> None:
        db = self._db
        if self._heard:
            heard = devices.update().where(among(db, devices.c.id, self._heard))
            db.execute(heard.values(last_heard_s=self._now_s, offline=None))
        set_each(db, devices.c.offline, self._offline)
        kept = {id_: self._without_erased(each) for id_, each in self._statuses.items()}
        set_each(db, devices.c.status, {id_: STATUS.encode(each) for id_, each in kept.items()})
        own = {}
        for device_id, status in self._statuses.items():
            if owner := self._senders.owner(device_id, status.assignment_id):
                own[owner.id] = status
                self._recover_care(owner, status)
        baseline_versions.renumber_overtaken(db, own)
        without_patient = [
            device_id
            for device_id, status in self._statuses.items()
            if device_id in self._senders.restored_ms
            and (status.assignment_id == UNASSIGNED or status.assignment_id in self._senders.erased)
        ]
        if without_patient:
            adoption.follow_releases(db, without_patient, self._now_s)

    def _without_erased(self, status: Status) -> Status:
        return (
            replace(status, care=None) if status.assignment_id in self._senders.erased else status
        )

    def _recover_care(self, owner: Owner, status: Status) -> None:
        """The device may run on consent or limits that a restored backup lacks."""
        if not (restored_ms := self._senders.restored_ms.get(owner.device_id)):
            return
        restored_s = restored_ms / 1000
        if recover_withdrawal(self._db, owner.patient_id, status, restored_s, self._now_s):
            owner.audio_consent = False
        if owner.is_current:
            recover_limits(self._db, owner.patient_id, status, restored_s, self._now_s)

    def _update_set_aside(self) -> None:
        has_readings = self._readings or self._doubtful
        if waiting := has_readings and dead_letters.digests_of(self._db, self._outcome.stored):
            taken = (
                dead_letters.digest_of(Message(topics.topic(device_id, topics.READING), b""), id_)
                for device_id, ids in self._outcome.stored.items()
                for id_ in ids
            )
            dead_letters.discard(self._db, waiting.intersection(taken))
        refused = [each for theirs in self._refused.values() for each in theirs]
        dead_letters.put_aside(self._db, refused, self._now_s)
        for first, *_ in list(self._refused.values())[:_MOST_LOGGED]:
            _log.warning("Set aside a message on %s: %s", first.message.topic, first.reason)
