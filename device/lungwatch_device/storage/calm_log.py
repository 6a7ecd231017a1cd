"""The readings that may become a device's own baseline, on a timeline that needs no true clock.

The timeline counts only time that is known to have passed: while the device was on, or between
two moments of a trusted clock. So a wrong clock can delay a baseline, and never hasten one.
"""

import logging
from dataclasses import dataclass, replace
from pathlib import Path

from lungwatch.baseline.placement import Placement
from lungwatch.baseline.rescoring import recording_key
from lungwatch.errors import InputError
from lungwatch.files.documents import Format
from lungwatch.protocol.messages import Moment, Reading
from lungwatch.triage.calm_days import SPAN_S

_log = logging.getLogger(__name__)

_MOST_AT_A_SITE = 40
_SAVE_EVERY_S = 3600  # a power cut loses no more of the time that the device was on
_LEAST_CORRECTION_S = 3600


@dataclass(frozen=True)
class Entry:
    reading_id: str
    time_s: float  # on the timeline
    boot_id: str
    placement: Placement
    model_version: str
    key: str | None  # of its recording, if it was usable


@dataclass(frozen=True)
class _Position:
    """A moment, and its place on the timeline."""

    moment: Moment
    time_s: float


@dataclass(frozen=True)
class _Content:
    latest: _Position | None = None
    latest_trusted: _Position | None = None
    entries: tuple[Entry, ...] = ()  # usable readings, the oldest first
    urgent: Entry | None = None  # the latest such reading, at any site


_FORMAT = Format("calm days", 1, _Content)


class CalmLog:
    def __init__(self, state_folder: Path) -> None:
        self._path, self._content = state_folder / "calm-days.json", _Content()
        try:
            if self._path.exists():
                self._content = _FORMAT.read(self._path)
        except InputError as error:
            _log.warning("The count of calm days starts again: %s", error)
        self._saved_s = self._now_s

    @property
    def entries(self) -> tuple[Entry, ...]:
        return self._content.entries

    @property
    def urgent(self) -> Entry | None:
        return self._content.urgent

    def pass_time(self, now: Moment) -> None:
        self._content = _advanced(self._content, now)
        if (self.entries or self.urgent) and self._now_s - self._saved_s >= _SAVE_EVERY_S:
            self.save()

    def add(self, reading: Reading, is_candidate: bool, is_urgent: bool) -> None:
        self._content = _advanced(self._content, reading.taken)
        new = Entry(
            reading.id,
            self._now_s,
            reading.taken.boot_id,
            reading.placement,
            reading.report.model_version,
            recording_key(reading.profile) if reading.profile else None,
        )
        if is_urgent:
            self._content = replace(self._content, urgent=new)
        # A file that is played twice is one recording, and of one day.
        if is_candidate and all(each.key != new.key for each in self.entries):
            entries = [
                each
                for each in self.entries
                if each.model_version == new.model_version and each.time_s > new.time_s - SPAN_S
            ]
            self._content = replace(self._content, entries=_thinned([*entries, new]))
        self.save()

    def clear(self, placements: list[Placement] | None) -> None:
        """None for every site. An urgent reading is still remembered."""
        kept = (x for x in self.entries if placements is not None and x.placement not in placements)
        self._content = replace(self._content, entries=tuple(kept))
        self.save()

    def save(self) -> None:
        self._saved_s = self._now_s
        try:
            _FORMAT.write(self._path, self._content)
        except InputError as error:
            _log.warning("The count of calm days cannot be saved: %s", error)

    @property
    def _now_s(self) -> float:
        return self._content.latest.time_s if self._content.latest else 0


def _advanced(content: _Content, now: Moment) -> _Content:
    latest, trusted = content.latest, content.latest_trusted
    if latest is None:
        time_s = now.unix_time_s  # any start would do
    elif latest.moment.boot_id == now.boot_id:
        time_s = latest.time_s + max(now.monotonic_s - latest.moment.monotonic_s, 0)
    else:
        time_s = latest.time_s + now.monotonic_s
    if now.clock_trusted and trusted:
        unseen_s = trusted.time_s + now.unix_time_s - trusted.moment.unix_time_s - time_s
        if unseen_s >= _LEAST_CORRECTION_S:
            content = _corrected(content, trusted.time_s, now.boot_id, unseen_s)
        time_s += max(unseen_s, 0)
    position = _Position(now, time_s)
    trusted = position if now.clock_trusted else trusted
    return replace(content, latest=position, latest_trusted=trusted)


def _corrected(content: _Content, since_s: float, boot_id: str, unseen_s: float) -> _Content:
    """The device was off for `unseen_s`. Of the readings since, only this boot's can be dated."""

    def moved(entry: Entry) -> Entry:
        return replace(entry, time_s=entry.time_s + unseen_s) if entry.time_s > since_s else entry

    dated = (each for each in content.entries if each.time_s <= since_s or each.boot_id == boot_id)
    urgent = moved(content.urgent) if content.urgent else None
    return replace(content, entries=tuple(map(moved, dated)), urgent=urgent)


def _thinned(entries: list[Entry]) -> tuple[Entry, ...]:
    """At the newest one's site, the one whose neighbours are closest goes, however it sounded."""
    at_site = [each for each in entries if each.placement == entries[-1].placement]
    if len(at_site) > _MOST_AT_A_SITE:
        inner = range(1, len(at_site) - 1)
        index = min(inner, key=lambda at: at_site[at + 1].time_s - at_site[at - 1].time_s)
        entries.remove(at_site[index])
    return tuple(entries)
