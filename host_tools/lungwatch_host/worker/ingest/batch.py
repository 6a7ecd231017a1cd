"""One transaction's messages: what is done with each, and what is confirmed to its device."""

import logging
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import sqlalchemy as sa

from lungwatch.errors import InputError, printable
from lungwatch.limits import MAX_DEAD_LETTERS
from lungwatch.protocol import topics
from lungwatch.protocol.messages import Audio, BareReading, Confirmation, Entry, Offline, Status
from lungwatch.protocol.orders import UNASSIGNED
from lungwatch.protocol.pieces import AudioPiece, NextPiece
from lungwatch_host.clinic import baseline_versions
from lungwatch_host.clinic.alerts.triage import PatientTriage
from lungwatch_host.clinic.audio import accept_audio, accept_piece
from lungwatch_host.clinic.consent import missed_withdrawals, recover_withdrawal
from lungwatch_host.clinic.filing import Incoming, file_batch
from lungwatch_host.clinic.held_review import DeviceHistory, warnings_of
from lungwatch_host.clinic.limits import recover_limits
from lungwatch_host.clinic.plans.messages import note_receipts
from lungwatch_host.db import assignments, dead_letters, devices, held_readings
from lungwatch_host.db.batch_devices import BatchAssignment, BatchDevices
from lungwatch_host.db.dead_letters import DeadLetter
from lungwatch_host.db.held_readings import HeldReading, HoldReason
from lungwatch_host.fleet import adoption
from lungwatch_host.fleet.settings import recover_settings
from lungwatch_host.timestamps import Interval
from lungwatch_host.worker.ingest.attribution import Attribution
from lungwatch_host.worker.ingest.parsing import ParsedMessage, dead_letter_of

_log = logging.getLogger(__name__)

_MAX_LOGGED_DEVICES = 10


def _ids_by_device() -> defaultdict[str, list[str]]:
    return defaultdict(list)


@dataclass(frozen=True)
class BatchResult:
    # By device, as in its `Confirmation`.
    stored: defaultdict[str, list[str]] = field(default_factory=_ids_by_device)
    set_aside: defaultdict[str, list[str]] = field(default_factory=_ids_by_device)
    audio: defaultdict[str, list[str]] = field(default_factory=_ids_by_device)
    next_pieces: dict[str, NextPiece] = field(default_factory=dict)
    # Ids of devices.
    sent_status: set[str] = field(default_factory=set)
    has_audio_waiting: set[str] = field(default_factory=set)
    refused_model: set[str] = field(default_factory=set)
    has_audio_consent: set[str] = field(default_factory=set)
    # How many messages met each fate, by the labels of the metric.
    counts: Counter[str] = field(default_factory=Counter)

    def confirmations(self) -> dict[str, Confirmation]:
        """For each device that has something to be told."""
        device_ids = self.has_audio_waiting & self.has_audio_consent
        device_ids.update(self.stored, self.set_aside, self.audio, self.next_pieces)
        return {
            device_id: Confirmation(
                stored=tuple(self.stored.get(device_id, ())),
                set_aside=tuple(self.set_aside.get(device_id, ())),
                audio=tuple(self.audio.get(device_id, ())),
                wants_audio=device_id in self.has_audio_consent,
                next_piece=self.next_pieces.get(device_id),
            )
            for device_id in device_ids
        }

    def __add__(self, later: "BatchResult") -> "BatchResult":
        return BatchResult(
            stored=_joined(self.stored, later.stored),
            set_aside=_joined(self.set_aside, later.set_aside),
            audio=_joined(self.audio, later.audio),
            next_pieces=self.next_pieces | later.next_pieces,
            sent_status=self.sent_status | later.sent_status,
            has_audio_waiting=self.has_audio_waiting | later.has_audio_waiting,
            refused_model=self.refused_model | later.refused_model,
            has_audio_consent=self.has_audio_consent | later.has_audio_consent,
            counts=self.counts + later.counts,
        )


def _joined(*parts: dict[str, list[str]]) -> defaultdict[str, list[str]]:
    joined = _ids_by_device()
    for part in parts:
        for device_id, ids in part.items():
            joined[device_id] += ids
    return joined


@dataclass(frozen=True)
class _DoubtfulReading:
    device_id: str
    reading: BareReading | Entry
    message: bytes
    taken: Interval
    reason: HoldReason


class Batch:
    """It sorts the messages by kind, and then stores each kind with a few statements."""

    def __init__(self, db: sa.Connection, messages: Sequence[ParsedMessage], now_s: float) -> None:
        self._db, self._messages, self._now_s = db, messages, now_s
        device_ids = list(filter(topics.IDENTIFIER.match, {each.device_id for each in messages}))
        self._batch_devices = BatchDevices(db, device_ids)
        self._attribution = Attribution(db, self._batch_devices, device_ids, now_s)
        self._result = BatchResult()
        self._readings: list[Incoming] = []
        self._doubtful: list[_DoubtfulReading] = []
        self._sounds: list[tuple[str, Audio | AudioPiece]] = []
        self._statuses: dict[str, Status] = {}
        self._offline_causes: dict[str, str] = {}
        self._heard: set[str] = set()
        self._dead_letters: dict[str, list[DeadLetter]] = {}

    def store(self, are_live: bool = True) -> BatchResult:
        """Messages that are not live were kept from earlier, and are no sign of life."""
        for parsed in self._messages:
            try:
                self._add(parsed)
            except InputError as error:
                self._add_dead_letter(dead_letter_of(parsed.message, str(error)))
        self._store_readings()
        if are_live:
            self._attribution.save()
            self._store_statuses()
            self._store_receipts()
            self._catch_up_after_restore()
        for device_id, sound in self._sounds:
            self._store_sound(device_id, sound)
        self._store_dead_letters()
        self._result.has_audio_consent.update(self._devices_with_audio_consent())
        return self._result

    def _add(self, parsed: ParsedMessage) -> None:
        device_id, content = parsed.device_id, parsed.content
        if isinstance(content, DeadLetter):
            self._add_dead_letter(content)
        elif isinstance(content, BareReading | Entry):
            self._add_reading(device_id, content, parsed.message.payload)
        elif isinstance(content, Status):
            self._add_status(device_id, content)
        elif isinstance(content, Offline):
            self._batch_devices.check(device_id)
            self._offline_causes[device_id] = content.cause
            self._result.counts["offline"] += 1
        else:
            self._accept_device(device_id)
            self._sounds.append((device_id, content))

    def _accept_device(self, device_id: str) -> None:
        """Raises for a device that is unknown or revoked. Any other now counts as online."""
        self._batch_devices.check(device_id)
        self._heard.add(device_id)
        self._offline_causes.pop(device_id, None)

    def _add_status(self, device_id: str, status: Status) -> None:
        self._accept_device(device_id)
        self._statuses[device_id] = status
        self._attribution.note_status(device_id, status)
        self._result.sent_status.add(device_id)
        if status.health and status.health.audio_waiting:
            self._result.has_audio_waiting.add(device_id)
        if status.holds("model").refusal:
            self._result.refused_model.add(device_id)
        self._result.counts["status"] += 1

    def _add_reading(self, device_id: str, reading: BareReading | Entry, payload: bytes) -> None:
        """An entry takes the same path, here and below."""
        assignment_id, batch_devices = reading.assignment_id, self._batch_devices
        has_ended = self._attribution.handover(device_id, assignment_id) is not None
        if assignment_id in batch_devices.erased and not (
            has_ended and batch_devices.is_trusted(device_id)
        ):
            self._drop_erased(device_id, reading.id)
            return
        self._accept_device(device_id)
        assignment = batch_devices.find_assignment(device_id, assignment_id)
        if not (assignment or has_ended):
            was_restored = device_id in batch_devices.restored_ms
            if not (was_restored and adoption.is_unknown_assignment(self._db, assignment_id)):
                raise InputError(f"this clinic never gave that device assignment {assignment_id}")
        if reason := self._attribution.reason_to_hold(device_id, reading):
            taken = self._attribution.time_taken(reading)
            self._doubtful.append(_DoubtfulReading(device_id, reading, payload, taken, reason))
        elif assignment:
            self._readings.append(Incoming(assignment, reading, payload))
        else:
            self._drop_erased(device_id, reading.id)
            return
        self._result.stored[device_id].append(reading.id)

    def _drop_erased(self, device_id: str, reading_id: str | None) -> None:
        """An erased patient's reading is still confirmed, or the device would send it for ever."""
        self._result.counts["erased"] += 1
        if reading_id and self._batch_devices.is_trusted(device_id):
            self._result.stored[device_id].append(reading_id)

    def _add_dead_letter(self, letter: DeadLetter) -> None:
        device_id, batch_devices = letter.device_id, self._batch_devices
        handover = self._attribution.handover(device_id, letter.assignment_id)
        may_be_anothers = handover is not None and handover.has_returned
        if letter.assignment_id in batch_devices.erased and not may_be_anothers:
            self._drop_erased(device_id, letter.reading_id)
            return
        if not (
            batch_devices.is_trusted(device_id)
            and batch_devices.find_assignment(device_id, letter.assignment_id)
        ):
            letter = replace(letter, is_newer_format=False)
        letters = self._dead_letters.setdefault(device_id, [])
        if letter.is_newer_format or len(letters) < MAX_DEAD_LETTERS:
            letters.append(letter)
        if letter.reading_id and topics.IDENTIFIER.match(device_id):
            self._result.set_aside[device_id].append(letter.reading_id)
        self._result.counts["set_aside"] += 1

    def _store_readings(self) -> None:
        """A reading that was once held stays with the person who decides, however it now looks."""
        sent = {(each.assignment.device_id, each.content.id) for each in self._readings}
        sent.update((each.device_id, each.reading.id) for each in self._doubtful)
        if not sent:
            return
        once_held = held_readings.was_ever_held(self._db, sent)
        to_hold = [x for x in self._doubtful if (x.device_id, x.reading.id) not in once_held]
        to_file = [
            x for x in self._readings if (x.assignment.device_id, x.content.id) not in once_held
        ]
        stored = file_batch(self._db, to_file, self._now_s)
        held = _hold_new(self._db, to_hold, self._now_s)
        repeated = len(self._readings) + len(self._doubtful) - stored - held
        self._result.counts.update(stored=stored, held=held, repeated=repeated)

    def _store_statuses(self) -> None:
        devices.set_heard(self._db, self._heard, self._now_s)
        devices.set_offline(self._db, self._offline_causes)
        to_store = dict(self._statuses)
        for device_id, status in self._statuses.items():
            if status.assignment_id in self._batch_devices.erased:
                page = status.page and replace(status.page, receipts=())
                to_store[device_id] = replace(status, care=None, page=page)
        devices.set_statuses(self._db, to_store)
        new_models = {
            device_id: model
            for device_id, status in self._statuses.items()
            if (model := printable(status.model_version))
            != self._batch_devices.running_models[device_id]
        }
        if new_models:
            devices.set_running_models(self._db, new_models)

    def _store_receipts(self) -> None:
        by_assignment = {
            status.assignment_id: status.page.receipts
            for device_id, status in self._statuses.items()
            if status.page
            and status.page.receipts
            and self._batch_devices.find_assignment(device_id, status.assignment_id)
        }
        note_receipts(self._db, by_assignment, self._now_s)

    def _catch_up_after_restore(self) -> None:
        """A status may tell of changes that were made after the backup that was restored."""
        batch_devices = self._batch_devices
        by_assignment, without_patient = {}, []
        for device_id, status in self._statuses.items():
            if assignment := batch_devices.find_assignment(device_id, status.assignment_id):
                by_assignment[assignment.id] = status
                self._recover_care(assignment, status)
            is_free = (
                status.assignment_id == UNASSIGNED or status.assignment_id in batch_devices.erased
            )
            if is_free and device_id in batch_devices.restored_ms:
                without_patient.append(device_id)
        baseline_versions.renumber_overtaken(self._db, by_assignment)
        if without_patient:
            adoption.recover_releases(self._db, without_patient, self._now_s)

    def _recover_care(self, assignment: BatchAssignment, status: Status) -> None:
        """The device may run on consent, limits or settings that a restored backup lacks."""
        if assignment.device_id not in self._batch_devices.restored_ms:
            return
        restored_s = self._batch_devices.restored_ms[assignment.device_id] / 1000
        if assignment.audio_consent and recover_withdrawal(
            self._db, assignment.patient_id, status, restored_s, self._now_s
        ):
            assignment.audio_consent = False
        if assignment.is_current:
            patient = PatientTriage.from_row(assignment.triage_row)
            recover_limits(self._db, patient, status, restored_s, self._now_s)
            recover_settings(self._db, status, restored_s)

    def _store_sound(self, device_id: str, sound: Audio | AudioPiece) -> None:
        """Sound that is not kept is confirmed all the same, so that the device deletes it."""
        found = assignments.find_assignments(self._db, id=sound.assignment_id, device_id=device_id)
        next_start = None
        if found and isinstance(sound, AudioPiece):
            next_start = accept_piece(self._db, found[0], sound, self._now_s)
        elif found and isinstance(sound, Audio):
            accept_audio(self._db, found[0], sound, self._now_s)
        if next_start is None:
            self._result.audio[device_id].append(sound.reading_id)
            self._result.counts["audio"] += 1
        else:
            self._result.next_pieces[device_id] = NextPiece(sound.reading_id, next_start)
            self._result.counts["audio_piece"] += 1

    def _store_dead_letters(self) -> None:
        if self._readings or self._doubtful:
            dead_letters.discard_readings(self._db, self._result.stored)
        new = [each for letters in self._dead_letters.values() for each in letters]
        dead_letters.add(self._db, new, self._now_s)
        for letters in list(self._dead_letters.values())[:_MAX_LOGGED_DEVICES]:
            _log.warning("Dead letter on %s: %s", letters[0].message.topic, letters[0].reason)

    def _devices_with_audio_consent(self) -> set[str]:
        current = (each for each in self._batch_devices.assignments.values() if each.is_current)
        device_ids = {each.device_id for each in current if each.audio_consent}
        return device_ids.difference(missed_withdrawals(self._db, device_ids, self._now_s))


def _hold_new(db: sa.Connection, doubtful: Sequence[_DoubtfulReading], now_s: float) -> int:
    """Holds those that are not in a patient's record already, and returns how many."""
    histories = {
        device_id: DeviceHistory.load(db, device_id)
        for device_id in {each.device_id for each in doubtful}
    }
    new = {}
    for each in doubtful:
        reading, history = each.reading, histories[each.device_id]
        if held_readings.is_filed(db, reading):
            continue
        new[each.device_id, reading.id] = HeldReading(
            device_id=each.device_id,
            reading_id=reading.id,
            claimed_id=reading.assignment_id,
            stream_id=reading.stream_id,
            reason=each.reason,
            received_s=now_s,
            earliest_s=each.taken.earliest_s,
            latest_s=each.taken.latest_s,
            is_concerning=bool(warnings_of(reading, each.reason, each.taken.latest_s, history)),
            message=each.message,
        )
    held_readings.hold(db, list(new.values()))
    for device_id in {device_id for device_id, _ in new}:
        _log.warning("Readings of %s are held; see `lungwatch devices held list`", device_id)
    return len(new)
