"""The present patient's latest readings and entries, and how far each has got."""

from collections import deque
from collections.abc import Callable, Collection
from dataclasses import dataclass, fields, replace
from datetime import date
from pathlib import Path

from lungwatch.files.documents import Format
from lungwatch.protocol.care_plan import CarePlan
from lungwatch.protocol.messages import BareReading, Entry, Moment
from lungwatch.triage.concerns import Concern
from lungwatch.triage.entries import (
    PEAK_FLOW_L_MIN,
    EntryContent,
    EntryObservation,
    PeakFlow,
    concerns_in_entry,
)
from lungwatch.triage.rule import READINGS_REPLAYED
from lungwatch_device.measurement.triage import HomeTriage
from lungwatch_device.panel.interface import Record
from lungwatch_device.storage.outbox import DiskOutbox
from lungwatch_device.storage.patient_files import PatientFile

_PEAKS_FOR_A_BEST = 3
_DAYS_FOR_A_BEST = 14  # fewer may all be of one attack
_CURVES_KEPT = 30

FlowVolume = tuple[tuple[float, float], ...]  # litres out, and litres a second


@dataclass(frozen=True)
class _HighestPeaks:
    """They outlast their entries, or the personal best would follow a slow decline."""

    by_entry: dict[str, PeakFlow]
    clipped_at_l_min: int = 0  # they have blown harder than this, by nobody knows how much
    days: frozenset[date] = frozenset()  # with a peak flow, until there are enough


@dataclass(frozen=True)
class _Curves:
    by_entry: dict[str, FlowVolume]


_HIGHEST_PEAKS = Format("highest peak flows", 1, _HighestPeaks)
_CURVES = Format("flow volume curves", 1, _Curves)


def stored_records(outbox: DiskOutbox, assignment_id: str) -> list[Record]:
    """The latest of one patient, in the order in which they were made."""
    readings = map(_without_detail, filter(is_surely_own, outbox.latest(READINGS_REPLAYED)))
    records: list[Record] = [*readings, *outbox.entries.latest(READINGS_REPLAYED)]
    return sorted((each for each in records if each.assignment_id == assignment_id), key=_position)


def is_surely_own(reading: BareReading) -> bool:
    """A file that lay in the inbox at a handover may be the last patient's."""
    return reading.file_arrival != "before assignment"


class Diary:
    def __init__(
        self,
        outbox: DiskOutbox,
        assignment_id: str,
        folder: Path,
        earlier: Collection[Record],
        triage: HomeTriage,
        plan: Callable[[], CarePlan],
        now: Callable[[], Moment],
    ) -> None:
        self._outbox, self._assignment_id = outbox, assignment_id
        self.triage, self.plan, self.now = triage, plan, now
        self._readings = deque(
            (each for each in earlier if isinstance(each, BareReading)), READINGS_REPLAYED
        )
        self._entries = deque((x for x in earlier if isinstance(x, Entry)), READINGS_REPLAYED)
        self.records = tuple(earlier)  # the oldest first
        self._peaks = PatientFile(folder, _HIGHEST_PEAKS)
        self._curves = PatientFile(folder, _CURVES)
        self._sent_ids = frozenset[str]()
        self._sent_ids_hold_for: object = None
        self._own_best_l_min: int | None = None
        self._update_best()

    @property
    def best_peak_flow_l_min(self) -> int | None:
        is_sure = len(self._highest.days) >= _DAYS_FOR_A_BEST and not self._is_own_best_too_low
        return self.plan().limits.best_peak_flow_l_min or (
            self._own_best_l_min if is_sure else None
        )

    @property
    def curves(self) -> dict[str, FlowVolume]:
        """Of the latest blowing tests, by their entry. They stay on the device."""
        return self._curves.value.by_entry if self._curves.value else {}

    @property
    def unsaved_ids(self) -> frozenset[str]:
        return self._outbox.unsaved_ids

    @property
    def sent_ids(self) -> frozenset[str]:
        """Those that the host has confirmed. A disk that cannot be read adds none."""
        outbox = self._outbox
        counts = outbox.count_unconfirmed(), outbox.entries.count_unconfirmed()
        if (counts, self.records) != self._sent_ids_hold_for:
            self._sent_ids_hold_for = counts, self.records
            self._sent_ids = frozenset(each.id for each in self.records if self._is_sent(each))
        return self._sent_ids

    def entry(self, entry_id: str) -> Entry | None:
        return next((each for each in self._entries if each.id == entry_id), None)

    def add_reading(self, reading: BareReading) -> None:
        """Its source gives it to the triage."""
        if is_surely_own(reading):
            self._readings.append(_without_detail(reading))
            self._update_records()

    def keep_curve(self, entry_id: str, curve: FlowVolume) -> None:
        if curve:
            latest = list({**self.curves, entry_id: curve}.items())[-_CURVES_KEPT:]
            self._curves.save(_Curves(dict(latest)))

    def note_clipped(self, flow_l_min: int) -> None:
        if flow_l_min > self._highest.clipped_at_l_min:
            self._peaks.save(replace(self._highest, clipped_at_l_min=flow_l_min))

    def concerns_in(self, content: EntryContent) -> list[Concern]:
        """Those that it raises, or would if it were entered."""
        if content.best_peak_flow_l_min is None:
            content = self._with_best(content)
        return concerns_in_entry(EntryObservation("", 0, content, *self.triage.entry_rules()))

    def enter(self, entry_id: str, content: EntryContent, taken: Moment | None = None) -> Entry:
        """An id that is given again makes no second entry."""
        if known := self.entry(entry_id):
            return known
        is_simulated = bool(self._readings) and self._readings[-1].report.simulated
        entry = self._outbox.add_entry(
            entry_id,
            self._assignment_id,
            taken or self.now(),
            self._with_best(content),
            is_simulated,
        )
        self._entries.append(entry)
        self._update_records()
        self.triage.add(entry)
        self._update_best()
        return entry

    @property
    def _highest(self) -> _HighestPeaks:
        return self._peaks.value or _HighestPeaks({})

    @property
    def _is_own_best_too_low(self) -> bool:
        """Someone who clips the sensor when well gives it figures only when ill."""
        return (self._own_best_l_min or 0) < self._highest.clipped_at_l_min

    def _with_best(self, content: EntryContent) -> EntryContent:
        """A best that is not sure may raise a concern, and clear that one, but no more."""
        if content.peak_flow_l_min is None:
            return content
        if best := self.best_peak_flow_l_min:
            return replace(content, best_peak_flow_l_min=best)
        judged = replace(content, best_peak_flow_l_min=self._own_best_l_min)
        concerns = concerns_in_entry(EntryObservation("", 0, judged))
        if not self._is_own_best_too_low:
            concerns += self.triage.state.uncleared
        return judged if any(each.kind == "peak-flow" for each in concerns) else content

    def _is_sent(self, record: Record) -> bool:
        store = self._outbox.entries if isinstance(record, Entry) else self._outbox
        return record.id in self._sent_ids or store.is_confirmed(record.id)

    def _update_records(self) -> None:
        self.records = tuple(sorted([*self._readings, *self._entries], key=_position))

    def _update_best(self) -> None:
        """The second highest, so that one slip of the finger cannot set it."""
        stored, (lowest, highest) = self._highest, PEAK_FLOW_L_MIN
        peaks, days = dict(stored.by_entry), stored.days
        for entry in self._entries:
            if (peak := entry.content.peak_flow_l_min) and lowest <= peak <= highest:
                peaks[entry.id] = peak
                if len(days) < _DAYS_FOR_A_BEST and (taken := entry.taken.trusted_date):
                    days |= {taken.date()}
        top = sorted(peaks.items(), key=lambda each: -each[1])[:_PEAKS_FOR_A_BEST]
        if (updated := replace(stored, by_entry=dict(top), days=days)) != stored:
            self._peaks.save(updated)
        self._own_best_l_min = top[1][1] if len(top) == _PEAKS_FOR_A_BEST else None


def _position(record: Record) -> tuple[int, int]:
    if isinstance(record, Entry):
        return record.after_reading, record.sequence
    return record.sequence, 0


def _without_detail(reading: BareReading) -> BareReading:
    """The profile, phases and marks are most of a reading, and the page shows none of them."""
    bare = BareReading(**{each.name: getattr(reading, each.name) for each in fields(BareReading)})
    return replace(bare, report=replace(bare.report, phases=(), marks=()))
