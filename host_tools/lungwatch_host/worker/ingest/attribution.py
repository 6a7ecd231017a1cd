"""Whether a reading is surely of the patient whom it names. docs/fleet.md outlines the rules.

A device stamps each reading with the assignment that its card holds. A card that was written
again from an old file, or copied, holds the wrong one, and cannot know it. An entry is
judged as a reading is.

A card is a device's SD card, known by the stream id of its outbox. A handover is the end of an
assignment. Twins are two cards that are in use for one device at the same time.

Two cards written from one file are noticed only once both have been in use since the second began.
Until then the second looks like a replacement.
"""

from collections.abc import Collection
from dataclasses import replace
from functools import cached_property
from itertools import chain

import sqlalchemy as sa

from lungwatch.protocol.messages import BareReading, Entry, Health, Status
from lungwatch.protocol.orders import UNASSIGNED
from lungwatch_host.db import cards, devices, handovers
from lungwatch_host.db.batch_devices import BatchAssignment, BatchDevices
from lungwatch_host.db.cards import Card
from lungwatch_host.db.handovers import Handover
from lungwatch_host.db.held_readings import HoldReason
from lungwatch_host.timestamps import CLOCKS_MAY_DIFFER_S, Interval, date_reading, has_known_age
from lungwatch_host.worker.ingest.clones import CloneDetector

_UPTIME_ERROR_S = 0.5  # a status gives it in whole seconds
_TWIN_MARGIN_S = 120
_NEXT_FILE_S = 10  # the longest that a replay device takes to go on to a waiting file
# A device sends its status each minute, and sends each waiting reading again within that time.
_STATUS_INTERVAL_S = range(55, 130)


class Attribution:
    """For one transaction, which has locked the devices. Give it the messages in order."""

    def __init__(
        self,
        db: sa.Connection,
        batch_devices: BatchDevices,
        device_ids: Collection[str],
        now_s: float,
    ) -> None:
        self._db, self._batch_devices, self._now_s = db, batch_devices, now_s
        self._device_ids = device_ids
        self._cards = cards.cards_of(db, device_ids)
        self._changed_cards: dict[tuple[str, str], Card] = {}
        self._cards_with_readings: set[tuple[str, str]] = set()
        self._spares: list[Card] = []
        self._clones = CloneDetector(db, device_ids)
        ended = {each.id for each in batch_devices.assignments.values() if not each.is_current}
        self._handovers = handovers.handovers_of(
            db, device_ids if ended or batch_devices.erased else ()
        )
        recorded = {id_ for by_id in self._handovers.values() for id_ in by_id}
        for assignment_id in (ended | batch_devices.erased) - recorded:
            handover = handovers.reconstruct(db, assignment_id)
            self._handovers[handover.device_id][assignment_id] = handover
        self._correct_future_times()

    def _correct_future_times(self) -> None:
        """Times stored while the host's clock was ahead would seem later than all that follows."""
        now_s = self._now_s
        for card in chain.from_iterable(each.values() for each in self._cards.values()):
            if card.last_s > now_s + CLOCKS_MAY_DIFFER_S:
                card.first_s = card.last_s = min(card.first_s, now_s)
                self._changed_cards[card.device_id, card.stream_id] = card
        for handover in chain.from_iterable(each.values() for each in self._handovers.values()):
            if max(handover.ended_s, handover.confirmed_s or 0) > now_s + CLOCKS_MAY_DIFFER_S:
                handover.ended_s = min(handover.ended_s, handover.confirmed_s or now_s, now_s)
                if handover.confirmed_s:
                    handover.confirmed_s = handover.ended_s
                handovers.update(self._db, handover)

    def save(self) -> None:
        cards.delete(self._db, self._spares)
        cards.save(self._db, self._changed_cards.values())

    def handover(self, device_id: str, assignment_id: str | None) -> Handover | None:
        return self._handovers[device_id].get(assignment_id or "")

    def note_status(self, device_id: str, status: Status) -> None:
        if status.stream_id:
            if status.health:
                started_s = self._now_s - status.health.uptime_s
                self._forget_spares(device_id, status.stream_id, started_s)
            self._note_card(device_id, status.stream_id, self._now_s, is_dated=True)
        else:
            # Damage to the outbox gives one card a second stream, which would look like a twin.
            if status.health and not any("outbox" in each for each in status.health.faults):
                self._note_card_without_stream_id(device_id, status.health)
            self._expect_left_files(device_id, status)
        for handover in self._handovers[device_id].values():
            before = replace(handover)
            self._update_handover(handover, status)
            if handover != before:
                handovers.update(self._db, handover)

    def time_taken(self, reading: BareReading | Entry) -> Interval:
        """A device's clock that is wrong now is not believed about the past."""
        sent = reading.sent
        if (
            sent
            and sent.clock_trusted
            and abs(sent.unix_time_s - self._now_s) > CLOCKS_MAY_DIFFER_S
        ):
            reading = replace(
                reading,
                taken=replace(reading.taken, clock_trusted=False),
                sent=replace(sent, clock_trusted=False),
            )
        assignment = self._batch_devices.assignments.get(reading.assignment_id)
        taken = date_reading(reading, assignment.started_s if assignment else 0, None, self._now_s)
        return Interval(min(taken.earliest_s, self._now_s), min(taken.latest_s, self._now_s))

    def reason_to_hold(self, device_id: str, reading: BareReading | Entry) -> HoldReason | None:
        """Why a person must say whose it is. None if it is of the assignment that it names."""
        taken = self.time_taken(reading)
        assignment = self._batch_devices.find_assignment(device_id, reading.assignment_id)
        is_dated = taken.is_exact or has_known_age(reading)
        self._cards_with_readings.add((device_id, reading.stream_id))
        if is_dated:
            booted_s = taken.latest_s - reading.taken.monotonic_s
            self._forget_spares(device_id, reading.stream_id, booted_s)
        card = self._note_card(device_id, reading.stream_id, taken.latest_s, is_dated)
        handover = self.handover(device_id, reading.assignment_id)
        is_left_over = self._was_left_in_inbox(device_id, reading, taken.latest_s)
        if is_left_over and self._had_another_patient(device_id, assignment, handover):
            return "left in inbox"
        if not (assignment or handover):
            return "lost assignment"
        if handover and taken.latest_s > handover.ended_s:
            if is_dated:
                reason = self._reason_to_hold_dated(reading, taken.latest_s, card, handover)
            else:
                reason = self._reason_to_hold_undated(reading, taken.latest_s, card, handover)
            if reason:
                return reason
        if self._has_twin(card, taken.latest_s, assignment.started_s if assignment else 0):
            return "two cards"
        return "two cards" if self._clones.is_suspect(card, reading, taken) else None

    def _reason_to_hold_dated(
        self, reading: BareReading | Entry, taken_s: float, card: Card, handover: Handover
    ) -> HoldReason | None:
        """It was taken after the assignment ended: the device may only have been out of reach."""
        has_moved_on = handover.confirmed_s is not None and taken_s > handover.confirmed_s
        # It cannot go to another home without losing power.
        has_restarted = taken_s - reading.taken.monotonic_s > handover.ended_s
        if has_moved_on or has_restarted or self._is_replacement_after(card, handover):
            return "after handover"
        if isinstance(reading, Entry) or reading.prompt or reading.file_arrival == "running":
            return None
        return "left in inbox"

    def _reason_to_hold_undated(
        self, reading: BareReading | Entry, latest_s: float, card: Card, handover: Handover
    ) -> HoldReason | None:
        """It is merely late if it waited on the card that then took the next assignment."""
        has_moved_on = handover.confirmed_s is not None and latest_s > handover.confirmed_s
        is_awaited = handover.has_backlog and not handover.has_returned
        if self._is_replacement_after(card, handover) or (has_moved_on and not is_awaited):
            return "undated"
        came_while_stopped = isinstance(reading, BareReading) and reading.file_arrival == "stopped"
        return "left in inbox" if came_while_stopped else None

    def _expect_left_files(self, device_id: str, status: Status) -> None:
        """A device on release 3616ed8 does not say when a file came, and replays it at once."""
        device_handovers = self._handovers[device_id]
        if not device_handovers:
            return
        last = self._last_statuses[device_id]
        if not (last and last.health) or last.assignment_id == status.assignment_id:
            return
        if last.assignment_id == UNASSIGNED or last.health.uptime_s <= _NEXT_FILE_S:
            latest = max(device_handovers.values(), key=lambda each: each.ended_s)
            latest.inbox_until_s = self._now_s + _NEXT_FILE_S
            handovers.update(self._db, latest)

    def _was_left_in_inbox(
        self, device_id: str, reading: BareReading | Entry, taken_s: float
    ) -> bool:
        """Whether it replays a file that lay in the inbox before its assignment began."""
        if isinstance(reading, Entry):
            return False
        if reading.file_arrival or reading.prompt:
            return reading.file_arrival == "before assignment"
        for each in self._handovers[device_id].values():
            is_later = each.id != reading.assignment_id and each.ended_s <= taken_s
            if is_later and each.inbox_until_s and taken_s <= each.inbox_until_s:
                each.inbox_until_s = max(each.inbox_until_s, taken_s + _NEXT_FILE_S)
                handovers.update(self._db, each)
                return True
        return False

    def _is_replacement_after(self, card: Card, handover: Handover) -> bool:
        """Whether it took the place of another card, and was first seen after the handover."""
        others = self._cards[card.device_id].values()
        return card.first_s > handover.ended_s and any(x.first_s < card.first_s for x in others)

    def _had_another_patient(
        self, device_id: str, assignment: BatchAssignment | None, end: Handover | None
    ) -> bool:
        """Whether the device may have had another patient before this one."""
        if not (assignment or end):
            return True
        for handover in self._handovers[device_id].values():
            if end is None or handover.ended_s < end.ended_s:
                earlier = self._batch_devices.assignments.get(handover.id)
                if (
                    earlier is None
                    or assignment is None
                    or earlier.patient_id != assignment.patient_id
                ):
                    return True
        return False

    def _has_twin(self, card: Card, taken_s: float, assigned_s: float) -> bool:
        """A card that replaces another begins after it ends. Twins' times of use overlap."""
        return any(
            other.first_s < card.last_s
            and max(card.first_s, assigned_s) < other.last_s
            and taken_s >= other.first_s
            and card.vouched_s < max(other.first_s, assigned_s)
            for other in self._cards[card.device_id].values()
            if other is not card
        )

    def _forget_spares(self, device_id: str, stream_id: str, started_s: float) -> None:
        """A card that came and went while this one was off, and measured nothing, is no twin."""
        by_stream = self._cards[device_id]
        card = by_stream.get(stream_id)
        if card is None:
            return
        for other in [each for each in by_stream.values() if each is not card]:
            key = device_id, other.stream_id
            stood_in = card.last_s < other.first_s and other.last_s <= started_s + _UPTIME_ERROR_S
            if (
                stood_in
                and key not in self._cards_with_readings
                and not cards.has_measured(self._db, other)
            ):
                self._spares.append(by_stream.pop(other.stream_id))
                self._changed_cards.pop(key, None)

    def _note_card(self, device_id: str, stream_id: str, time_s: float, is_dated: bool) -> Card:
        """Unless `is_dated`, it was in use at some time up to `time_s`."""
        new = Card(device_id, stream_id, time_s, time_s)
        card = self._cards[device_id].setdefault(stream_id, new)
        card.first_s = min(card.first_s, time_s)
        if is_dated:
            card.last_s = max(card.last_s, time_s)
        self._changed_cards[device_id, stream_id] = card
        return card

    def _note_card_without_stream_id(self, device_id: str, health: Health) -> None:
        """Release 3616ed8 names no card. Any used since it started is its own, or a twin."""
        started_s, last = self._now_s - health.uptime_s, self._last_statuses[device_id]
        until_s = self._now_s
        if last and last.health and last.health.uptime_s > health.uptime_s:
            # Two may run at once, so whichever card measures next must overlap this one.
            until_s += _TWIN_MARGIN_S
        for card in list(self._cards[device_id].values()):
            if card.last_s > started_s + _UPTIME_ERROR_S:
                self._note_card(device_id, card.stream_id, until_s, is_dated=True)

    @cached_property
    def _last_statuses(self) -> dict[str, Status | None]:
        return devices.statuses_of(self._db, self._device_ids)

    def _update_handover(self, handover: Handover, status: Status) -> None:
        has_waiting = status.unconfirmed_readings > 0
        if status.assignment_id == handover.id:
            handover.has_returned = handover.confirmed_s is not None
            handover.has_backlog = has_waiting
        elif handover.confirmed_s is None:
            reported = self.handover(handover.device_id, status.assignment_id)
            # A device that reports an even earlier assignment may still switch to this one.
            if reported is None or reported.ended_s > handover.ended_s:
                handover.confirmed_s, handover.has_backlog = self._now_s, has_waiting
        elif handover.has_backlog:
            handover.has_backlog = has_waiting and not self._is_backlog_stuck(
                handover.device_id, status
            )

    def _is_backlog_stuck(self, device_id: str, status: Status) -> bool:
        """Readings that it cannot send, or that cannot be stored, must not delay an erasure."""
        last = self._last_statuses[device_id]
        if not (last and last.health and status.health):
            return False
        is_next = status.health.uptime_s - last.health.uptime_s in _STATUS_INTERVAL_S
        return is_next and status.unconfirmed_readings == last.unconfirmed_readings
