"""When each recording was made, and how that is known. A date that is in doubt is not given."""

import filecmp
import os
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import Literal, get_args
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from lungwatch.arguments import described
from lungwatch.errors import InputError
from lungwatch.files.sound.date_stamps import (
    FIRST_YEAR,
    RECORDER_WORDS,
    SIX_DIGITS,
    UNIX_TIME,
    DateOrder,
    Stamp,
    stamps_in,
    time_in,
)
from lungwatch.files.sound.folders import is_named_as_sound
from lungwatch.files.sound.tags import Tags, read_tags
from lungwatch.limits import MIN_DURATION_S

DateSource = Literal["name", "folder", "metadata", "file time"]

_FURTHEST_ZONE = timedelta(hours=14)  # ahead of UTC
_CLOCKS_MAY_DIFFER_S = 3600
_SITTING_GAP_S = 15 * 60  # files written closer than this are of one sitting, or of one copying
_FOLDERS_ABOVE = 2  # as in 2026-03-01/left/a.wav
_COPY_WORDS = re.compile(r"back.?up|export|cop(y|ied)|download|takeout|archive|import|sync", re.I)
_VISIT_WORDS = ("", "visit", "session", "recording", "recordings", "day", "clinic")
_COPIED = "no date in its name or metadata, and its file time may be that of a copy"


@dataclass(frozen=True)
class RecordingDate:
    """The day and time are those of the clock on the wall. With no day, `why_undated` is set."""

    day: date | None = None
    time_of_day: time | None = None
    source: DateSource | None = None
    why_undated: str | None = None
    # Only for ordering: the wall clock repeats an hour when daylight saving ends.
    unix_time_s: float | None = None


@dataclass(frozen=True)
class _Doubt:
    """A name holds a date that cannot be taken as it is. Another source may confirm a candidate."""

    reason: str
    candidates: frozenset[date] = frozenset()


def dates_of(
    paths: Iterable[str | os.PathLike[str]],
    order: DateOrder | None = None,
    timezone: str | tzinfo | None = None,
) -> list[RecordingDate]:
    """One for each file: from its name, its folder's name, its metadata, or else its file time.

    Give all the files at once, since each is evidence about the others, as are those that lie
    beside them. `order` is the user's word on names such as 03-04-2026. Times in UTC are moved to
    `timezone`, which is by default this computer's. A file that cannot be read raises nothing.
    """
    if not isinstance(order, str | None) or order not in (None, *get_args(DateOrder)):
        raise InputError(
            f"a date order is {', '.join(get_args(DateOrder))}; got {described(order)}"
        )
    files = [Path(os.path.abspath(each)) for each in paths]  # noqa: PTH100, links keep their names
    dating = _Dating(files, order, _zone_named(timezone))
    return [dating.date_of(each) for each in files]


def _zone_named(timezone: str | tzinfo | None) -> tzinfo | None:
    if timezone is None or isinstance(timezone, tzinfo):
        return timezone
    try:
        return ZoneInfo(timezone)
    except (ZoneInfoNotFoundError, ValueError, TypeError, OSError):
        raise InputError(
            f"{described(timezone)} is not a time zone; name one like Europe/Paris"
        ) from None


class _Dating:
    def __init__(self, files: Sequence[Path], order: DateOrder | None, zone: tzinfo | None) -> None:
        self._files, self._order, self._zone = files, order, zone
        self._now = datetime.now(UTC)
        self._latest = (self._now + _FURTHEST_ZONE).date()
        self._tags = cache(read_tags)
        self._listing = cache(_listing)
        self._named = cache(self._read_names)
        self._days_named_in = cache(self._find_days_named_in)
        self._converted = cache(self._find_converted)
        self._sittings = cache(self._find_sittings)
        self._is_copied = cache(self._looks_copied)

    def date_of(self, file: Path) -> RecordingDate:
        named, is_bare = self._by_name(file)
        tagged = None if file in self._converted() else self._by_tags(file)
        if isinstance(named, _Doubt):
            return self._despite(named, file, tagged)
        if named:
            if is_bare and tagged and _days_apart(named, tagged) > 1:
                return _in_conflict(named, tagged)
            return _with_time_of(named, tagged)
        filed = self._by_folder(file)
        if isinstance(filed, _Doubt):
            return tagged or self._despite(filed, file, None)
        other = tagged or self._by_file_time(file)
        if filed is None:
            return other
        # The folder may be named for the day of an import, or the recorder's clock may be wrong.
        return (
            _in_conflict(filed, other) if _is_before(other, filed) else _with_time_of(filed, tagged)
        )

    def _despite(self, doubt: _Doubt, file: Path, tagged: RecordingDate | None) -> RecordingDate:
        if tagged and (tagged.day in doubt.candidates or not doubt.candidates):
            return tagged
        if doubt.candidates and (written := self._by_file_time(file)).day in doubt.candidates:
            return written
        return RecordingDate(why_undated=doubt.reason)

    def _dated(self, day: date, clock: time | None, source: DateSource) -> RecordingDate | _Doubt:
        if day.year < FIRST_YEAR:
            return _Doubt(f"its {source} gives {day}, which is too early to believe")
        in_future = _Doubt(f"its {source} gives {day}, which is in the future")
        if day > self._latest:
            return in_future
        if clock is None:
            return RecordingDate(day, None, source)
        moment = datetime.combine(day, clock)
        if moment.tzinfo is None:
            moment = moment.replace(tzinfo=self._zone)
        elif moment.timestamp() > self._now.timestamp() + _CLOCKS_MAY_DIFFER_S:
            return in_future
        elif not moment.utcoffset():  # any other offset is that of the recorder's own wall clock
            moment = moment.astimezone(self._zone)
        return RecordingDate(moment.date(), moment.time(), source, None, moment.timestamp())

    # Names

    def _by_name(self, file: Path) -> tuple[RecordingDate | _Doubt | None, bool]:
        """With whether the date is a bare number, which metadata may put in doubt."""
        found = self._named(file.parent, False).get(file.name)
        if found is None:
            # Given by name, it need not end as sound does.
            found = _settled({file.name: stamps_in(file.stem, self._latest)}, self._order)[
                file.name
            ]
        if not found:
            return None, False
        stamp = found[0][0]
        if not stamp.has_year:
            return self._with_year(file, stamp), False
        return self._one_of(
            found, "name"
        ), stamp.is_bare and stamp.word_before not in RECORDER_WORDS

    def _read_names(self, folder: Path, are_folders: bool) -> dict[str, list["_Reading"]]:
        stamps = {}
        for path in self._listing(folder, are_folders):
            found = stamps_in(path.name if are_folders else path.stem, self._latest)
            stamps[path.name] = [_of_folder(each) for each in found] if are_folders else found
        return _settled(stamps, self._order)

    def _one_of(self, found: Sequence["_Reading"], source: DateSource) -> RecordingDate | _Doubt:
        # An adult's date of birth, beside the recording's date, is too early to compete.
        found = [each for each in found if max(each[1]).year >= FIRST_YEAR] or found
        candidates = frozenset(day for _, days in found for day in days)
        stamp = found[0][0]
        if len(candidates) == 1:
            return self._dated(min(candidates), stamp.time_of_day, source)
        choices = " or ".join(map(str, sorted(candidates)))
        advice = "; say which with --date-order" if len(found) == 1 else ""
        return _Doubt(f"its {source} could mean {choices}{advice}", candidates)

    def _with_year(self, file: Path, stamp: Stamp) -> RecordingDate | _Doubt:
        """For a name such as "1 March", which a folder such as "2026" completes."""
        (day,) = stamp.readings.values()
        years = range(FIRST_YEAR, self._latest.year + 1)
        above = {each.name for each in file.parents[:_FOLDERS_ABOVE]}
        named = [year for year in years if str(year) in above]
        candidates = []
        for year in named or years:
            with suppress(ValueError):  # 29 February
                candidates.append(day.replace(year=year))
        if len(candidates) == 1:
            return self._dated(candidates[0], stamp.time_of_day, "name")
        return _Doubt("its name gives no year", frozenset(candidates))

    def _by_folder(self, file: Path) -> RecordingDate | _Doubt | None:
        for folder in file.parents[:_FOLDERS_ABOVE]:
            if _COPY_WORDS.search(folder.name):
                return None
            found = self._nested_date(folder) or self._named(folder.parent, True).get(folder.name)
            if not found or not found[0][0].has_year:
                continue
            dated = self._one_of(found, "folder")
            if isinstance(dated, _Doubt):
                return dated
            if dated.day is None or self._days_named_in(file.parent) - {dated.day}:
                return None  # it holds other days too
            # A time in the folder's name is the sitting's, and not this recording's.
            return self._dated(dated.day, time_in(file.stem), "folder")
        return None

    def _nested_date(self, folder: Path) -> list["_Reading"]:
        """Of 2026/03/01, 2026-03/01 or 2026/March/1."""
        if folder.name.isdecimal():
            for levels in (2, 3):
                text = "-".join(folder.parts[-levels:]).lower().replace("_", "-")
                for stamp in stamps_in(text, self._latest):
                    if stamp.text == text and stamp.form == "plain" and stamp.has_year:
                        return [(stamp, set(stamp.readings.values()))]
        return []

    def _find_days_named_in(self, folder: Path) -> set[date]:
        named = (self._by_name(each)[0] for each in self._listing(folder, False))
        return {each.day for each in named if isinstance(each, RecordingDate) and each.day}

    # Metadata

    def _by_tags(self, file: Path) -> RecordingDate | None:
        found = []
        for text in self._tags(file).dates:
            for stamp in stamps_in(text, self._latest):
                days = set(stamp.readings.values())
                if len(days) == 1 and stamp.has_year and not stamp.has_short_year:
                    found.append(self._dated(days.pop(), stamp.time_of_day, "metadata"))
        dated = [each for each in found if isinstance(each, RecordingDate)]
        return _with_time_of(dated[0], dated[-1]) if dated else None

    def _find_converted(self) -> set[Path]:
        """Files that a program stamped as it made them, faster than they could be recorded."""
        stamped = sorted(
            (tagged.unix_time_s, file)
            for file in set(self._files)
            if (tagged := self._by_tags(file)) and tagged.unix_time_s
        )
        converted = set()
        for (earlier_s, earlier), (later_s, later) in pairwise(stamped):
            is_too_soon = later_s - earlier_s < _least_gap_s(self._tags(earlier), self._tags(later))
            if is_too_soon and not filecmp.cmp(earlier, later, shallow=False):
                converted |= {earlier, later}
        return converted

    # File times

    def _by_file_time(self, file: Path) -> RecordingDate:
        sitting = self._sittings().get(file)
        if sitting is None:
            return RecordingDate(why_undated="no date in its name, and it cannot be read")
        if self._is_copied(sitting):
            return RecordingDate(why_undated=_COPIED)
        try:
            written = datetime.fromtimestamp(int(sitting.times_s[file]), UTC)
        except (ValueError, OverflowError, OSError):
            return RecordingDate(why_undated="its file time is not a date")
        dated = self._dated(written.date(), written.timetz(), "file time")
        return RecordingDate(why_undated=dated.reason) if isinstance(dated, _Doubt) else dated

    def _find_sittings(self) -> dict[Path, "_Sitting"]:
        folders = {each.parent for each in self._files}
        written = []
        for file in {*self._files, *(x for each in folders for x in self._listing(each, False))}:
            with suppress(OSError, ValueError):
                if file.is_file():
                    written.append((file.stat().st_mtime, file))
        runs: list[dict[Path, float]] = []
        last_s = float("-inf")
        for time_s, file in sorted(written):
            if time_s - last_s > _SITTING_GAP_S:
                runs.append({})
            runs[-1][file] = last_s = time_s
        sittings = [_Sitting(run, len(run) / len(written)) for run in runs]
        return {file: each for each in sittings for file in each.times_s}

    def _looks_copied(self, sitting: "_Sitting") -> bool:
        times_s = sitting.times_s
        if len(times_s) == 1:
            return False
        # Nothing tells one sitting from files that were saved by hand, one after another.
        if sitting.share > 0.5:
            return True
        for earlier, later in pairwise(times_s):
            gap_s = times_s[later] - times_s[earlier]
            if gap_s < _least_gap_s(self._tags(earlier), self._tags(later)):
                return True
        for file, time_s in times_s.items():
            known = self._by_name(file)[0] or self._by_tags(file)
            if isinstance(known, RecordingDate) and known.day:
                noon_s = datetime.combine(known.day, time(12), UTC).timestamp()
                if time_s - noon_s > 36 * 3600:
                    return True
        return False


@dataclass(frozen=True, eq=False)
class _Sitting:
    """Files that were written one soon after another."""

    times_s: dict[Path, float]  # in order
    share: float  # of all the files


_Reading = tuple[Stamp, set[date]]  # with the days that it may still mean


def _settled(
    stamps: Mapping[str, Sequence[Stamp]], order: DateOrder | None
) -> dict[str, list[_Reading]]:
    """The surest stamps in each name of one folder, read as the folder's other names allow."""
    groups = defaultdict(list)
    for each in (each for found in stamps.values() for each in found):
        groups[_group_of(each)].append(each)
    orders = {key: _orders_of(group, order) for key, group in groups.items()}
    settled = {}
    for name, found in stamps.items():
        readings = []
        for each in found:
            allowed = orders[_group_of(each)]
            if each.readings and allowed:
                fitting = {day for way, day in each.readings.items() if way in allowed}
                readings.append((each, fitting or set(each.readings.values())))
        best = max((_sureness(each) for each, _ in readings), default=None)
        settled[name] = [each for each in readings if _sureness(each[0]) == best]
    return settled


def _group_of(stamp: Stamp) -> tuple[str, str | None]:
    """Numbers that may not be dates are judged only beside those that follow the same word."""
    is_sure = stamp.form.startswith(("plain", "year last")) and not stamp.needs_others
    return stamp.form, None if is_sure else stamp.word_before


def _sureness(stamp: Stamp) -> tuple[bool, bool, bool]:
    return stamp.has_year, not stamp.is_bare, stamp.time_of_day is not None


def _orders_of(group: Sequence[Stamp], order: DateOrder | None) -> set[DateOrder]:
    """The orders in which stamps of one form may be written. None, if they are not dates."""
    distinct = {each.text: each.readings for each in group}
    dates = [each for each in distinct.values() if each]
    if 3 * len(dates) <= 2 * len(distinct) and any(each.is_bare for each in group):
        return set()
    if len(dates) < 2 and order is None and all(each.needs_others for each in group):
        return set()
    form = group[0].form
    if form == UNIX_TIME and _are_serial_numbers(group):
        return set()
    every: set[DateOrder] = set(get_args(DateOrder))
    shared = every.intersection(*dates)
    if form == SIX_DIGITS and "year-first" in shared:
        # Recorders put the year first. But 150326 and 160326 are likelier two days than two years.
        def unlikeliness(way: DateOrder) -> tuple[timedelta, int]:
            days = [each[way] for each in dates]
            return max(days) - min(days), -max(days).toordinal()

        if unlikeliness("year-first") == min(map(unlikeliness, shared)):
            return {"year-first"}
    possible = shared or every
    return {order} if order in possible else possible


def _are_serial_numbers(group: Sequence[Stamp]) -> bool:
    """No two recordings begin within a moment of each other, but files share a patient's number."""
    counts = Counter(int(each.text[:10]) for each in group)
    close = sum(later - earlier < MIN_DURATION_S for earlier, later in pairwise(sorted(counts)))
    return 3 * (close + len(group) - len(counts)) >= len(group)


def _of_folder(stamp: Stamp) -> Stamp:
    """One folder named for a person and a date may give their date of birth."""
    return stamp if stamp.word_before in _VISIT_WORDS else replace(stamp, needs_others=True)


def _listing(folder: Path, are_folders: bool) -> list[Path]:
    try:
        with os.scandir(folder) as entries:
            return [
                Path(each.path)
                for each in entries
                if (each.is_dir() if are_folders else is_named_as_sound(Path(each.name)))
            ]
    except (OSError, ValueError):
        return []


def _least_gap_s(earlier: Tags, later: Tags) -> float:
    """Between two recordings' times, whether those are of their starts or of their ends."""
    return max(min(earlier.duration_s, later.duration_s), MIN_DURATION_S)


def _days_apart(one: RecordingDate, other: RecordingDate) -> int:
    return abs((one.day - other.day).days) if one.day and other.day else 0


def _is_before(one: RecordingDate, other: RecordingDate) -> bool:
    """By more than time zones could explain."""
    return bool(one.day and other.day and (other.day - one.day).days > 1)


def _in_conflict(one: RecordingDate, other: RecordingDate) -> RecordingDate:
    return RecordingDate(
        why_undated=f"its {one.source} gives {one.day}, but its {other.source} gives {other.day}"
    )


def _with_time_of(dated: RecordingDate, other: RecordingDate | None) -> RecordingDate:
    if dated.time_of_day is None and other and other.day == dated.day:
        return replace(dated, time_of_day=other.time_of_day, unix_time_s=other.unix_time_s)
    return dated
