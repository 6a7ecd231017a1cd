"""The network's features of usable readings, kept so that a new model can score a baseline again.

They are never sent. Each file is named for all that choosing among them needs, so that no index
takes memory or can be damaged. No fault here reaches the caller: features are only ever missed.
"""

import hashlib
import logging
import os
import re
import shutil
import zlib
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from math import ceil
from pathlib import Path
from typing import TypeVar

import msgspec

from lungwatch.baseline.placement import Placement
from lungwatch.baseline.rescoring import KeptFeatures, Rescoring, recording_key
from lungwatch.baseline.stored import BaselineContent
from lungwatch.errors import InputError
from lungwatch.files.documents import Format
from lungwatch.files.durable import OWNER_ONLY, remove_drafts, write_durably
from lungwatch.files.text import read_capped
from lungwatch.limits import MAX_DOCUMENT_BYTES
from lungwatch.protocol.messages import Reading

_log = logging.getLogger(__name__)

# Of those that no baseline holds. 64 MB are about 700 recordings of 30 s.
_MOST_SPARE_BYTES, _MOST_SPARE_FILES = 64 << 20, 1000
_MOST_HELD_FOR_ROLLBACK = 120  # about four baselines from the dashboard
_DAY_S = 86400
_RECENT_S = 14 * _DAY_S
_LATEST_TIME_S = 10**10 - 1
_NAME = re.compile(r"(\d{10})_([0-9a-f]+)_([0-9a-f]+)\.features")
_HELD_FILE, _RESCORINGS_FILE = "held", "rescorings"

_Content = TypeVar("_Content")


@dataclass(frozen=True)
class _Held:
    keys: tuple[str, ...]  # the latest in use first


@dataclass(frozen=True)
class _Rescorings:
    rescorings: tuple[Rescoring, ...]


_FEATURES = Format("features", 1, KeptFeatures)
_HELD = Format("held features", 1, _Held)
_RESCORINGS = Format("rescorings", 1, _Rescorings)


@dataclass(frozen=True, order=True, slots=True)
class _File:
    time_s: int  # by a clock that may be wrong
    origin: str  # a digest of its site, sensor and model
    key: str
    size_bytes: int = 0

    @property
    def name(self) -> str:
        return f"{self.time_s:010}_{self.origin}_{self.key}.features"


class FeatureFolder:
    def __init__(self, state_folder: Path, assignment_id: str) -> None:
        self._root = state_folder / "features"
        self.still_needed: Collection[str] = ()  # the keys of a baseline that is yet to be made
        self.set_assignment(assignment_id)

    def set_assignment(self, assignment_id: str) -> None:
        self._folder = self._root / assignment_id
        self._held = (self._read(_HELD_FILE, _HELD) or _Held(())).keys

    def delete_others(self) -> None:
        """Those of other patients, and any that a power cut left half written."""
        with suppress(OSError):
            for folder in self._root.iterdir():
                if folder != self._folder:
                    shutil.rmtree(folder, ignore_errors=True)
            remove_drafts(self._folder)

    @property
    def stored_keys(self) -> set[str]:
        return {each.key for each in self._files()}

    def add(self, reading: Reading, kept: KeptFeatures) -> None:
        assert reading.profile, "only a usable reading has features"
        key = recording_key(reading.profile)
        if key in self.stored_keys:
            return
        time_s = min(max(int(reading.taken.unix_time_s), 0), _LATEST_TIME_S)
        new = _File(time_s, _origin(reading.placement, reading.report.model_version), key)
        self._write(new.name, _FEATURES.encode(kept))
        spare = [each for each in self._spare_files() if each.key != key]
        while len(spare) >= _MOST_SPARE_FILES or _size_bytes(spare) > _MOST_SPARE_BYTES:
            least = _least_missed_first(spare, time_s)[0]
            self._remove(least.name)
            spare.remove(least)

    def read(self, key: str) -> KeptFeatures | None:
        name = next((each.name for each in self._files() if each.key == key), None)
        return self._read(name, _FEATURES) if name else None

    def keys_alike(self, baseline: BaselineContent) -> list[str]:
        """Those of its site, sensor, model and days. Their order is as good as random."""
        origin = _origin(baseline.placement, baseline.model_version)
        return sorted(
            each.key
            for each in self._files()
            if each.origin == origin and _day_of(each.time_s) in baseline.days
        )

    def hold(self, in_use: Iterable[str]) -> None:
        """These are kept while they are in use, and after that until later ones displace them."""
        keys = dict.fromkeys(in_use)
        earlier = [each for each in self._held if each not in keys]
        held = (*keys, *earlier[:_MOST_HELD_FOR_ROLLBACK])
        if held != self._held:
            self._held = held
            self._write(_HELD_FILE, _HELD.encode(_Held(held)))

    def read_rescorings(self) -> tuple[Rescoring, ...]:
        return (self._read(_RESCORINGS_FILE, _RESCORINGS) or _Rescorings(())).rescorings

    def write_rescorings(self, rescorings: Iterable[Rescoring]) -> None:
        self._write(_RESCORINGS_FILE, _RESCORINGS.encode(_Rescorings(tuple(rescorings))))

    def drop_spare(self) -> bool:
        """For a disk that is filling. Returns whether anything was freed."""
        return self._drop_some(self._spare_files())

    def drop_any(self) -> bool:
        """For a reading that finds no room otherwise."""
        return self._drop_some(self._files())

    def _drop_some(self, files: Sequence[_File]) -> bool:
        if not files:
            return False
        dropped = _least_missed_first(files, files[-1].time_s)[: ceil(len(files) / 4)]
        return sum(self._remove(each.name) for each in dropped) > 0

    def _spare_files(self) -> list[_File]:
        needed = {*self._held, *self.still_needed}
        return [each for each in self._files() if each.key not in needed]

    def _files(self) -> list[_File]:
        files = []
        with suppress(OSError), os.scandir(self._folder) as entries:
            for entry in entries:
                if match := _NAME.fullmatch(entry.name):
                    with suppress(OSError):
                        files.append(_File(int(match[1]), match[2], match[3], entry.stat().st_size))
        return sorted(files)

    def _write(self, name: str, data: bytes) -> None:
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            # For its checksum above all: damaged features would still give scores.
            write_durably(self._folder / name, zlib.compress(data, 1), OWNER_ONLY)
        except OSError as error:
            _log.warning("Features cannot be saved: %s", error)

    def _read(self, name: str, form: Format[_Content]) -> _Content | None:
        try:
            unpacker = zlib.decompressobj()
            packed = read_capped(self._folder / name, MAX_DOCUMENT_BYTES)
            data = unpacker.decompress(packed, MAX_DOCUMENT_BYTES)
            if not unpacker.eof:
                raise InputError("it is cut short")
            return form.decode(data)
        except FileNotFoundError:
            return None
        except (InputError, OSError, zlib.error) as error:
            _log.warning("The features' file %s cannot be read: %s", name, error)
            return None

    def _remove(self, name: str) -> bool:
        try:
            (self._folder / name).unlink()
        except OSError:
            return False
        return True


def _least_missed_first(files: Sequence[_File], now_s: int) -> list[_File]:
    """By the gap that each would leave at its site, over its age. So the past thins out evenly."""
    by_origin = defaultdict(list)
    for each in files:
        by_origin[each.origin].append(each)
    losses = []
    for alike in by_origin.values():
        times_s = [alike[0].time_s - _DAY_S, *(x.time_s for x in alike), alike[-1].time_s + _DAY_S]
        for before_s, each, after_s in zip(times_s, alike, times_s[2:], strict=False):
            gap_s = min(after_s - before_s, 2 * _DAY_S)
            losses.append((gap_s / (abs(now_s - each.time_s) + _RECENT_S), each))
    return [each for _, each in sorted(losses)]


def _size_bytes(files: Iterable[_File]) -> int:
    return sum(each.size_bytes for each in files)


def _origin(placement: Placement, model_version: str) -> str:
    return hashlib.sha256(msgspec.json.encode([placement, model_version])).hexdigest()[:8]


def _day_of(time_s: int) -> str:
    return datetime.fromtimestamp(time_s, UTC).astimezone().date().isoformat()
