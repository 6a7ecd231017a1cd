"""Which recording a spreadsheet's cell names, and when two spellings are one person."""

import os
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from lungwatch.errors import InputError, printable
from lungwatch.files.sound.folders import could_be_a_recording, is_named_as_sound

_Parts = tuple[str, ...]
_NUMBER = re.compile(r"0*(?P<digits>\d+?)([.,]0+)?")
_ABSOLUTE = re.compile(r"[/~]|[a-z]+:", re.IGNORECASE)
_MAX_NAME_CHARACTERS = 1024


@dataclass(frozen=True)
class Match:
    path: Path
    fit: tuple[int, bool]  # of two rows that name one file, the one that fits better has it


class NotFoundError(InputError):
    """No recording has that name."""


def person_key(name: str) -> str:
    """The same for "P01", "p 1" and "P-01", and for "007" and "7.0".

    Two people taken for one cost a little data, and one taken for two flatters every score.
    """
    text = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", name)).casefold().strip()
    text = re.sub(r"\A(\d+)[.,]0+\Z", r"\1", text)
    parts = re.findall(r"\d+|[^\d\s_.,#'-]", text)
    return " ".join(part.lstrip("0") or "0" for part in parts)


class RecordingIndex:
    """The recordings under a folder, by every name that a row may give them."""

    def __init__(self, root: Path, paths: Iterable[Path]) -> None:
        self._root = root
        self._by_last_folders: dict[tuple[_Parts, str], list[Path]] = defaultdict(list)
        self._by_all_folders: dict[tuple[_Parts, str], list[Path]] = defaultdict(list)
        self._by_person: dict[tuple[str, str], list[Path]] = defaultdict(list)
        for path in paths:
            folders = tuple(map(_folded, path.relative_to(root).parts[:-1]))
            for name in _keys_of_file(path):
                self._by_all_folders[folders, name].append(path)
                for start in range(len(folders) + 1):
                    self._by_last_folders[folders[start:], name].append(path)
                for person in set(map(person_key, folders)):
                    self._by_person[person, name].append(path)

    def find(self, cell: str, person: str = "") -> Match:
        """A folder named for `person` settles which of several files of one name is meant."""
        written = cell[:_MAX_NAME_CHARACTERS].strip("\"'").replace("\\", "/")
        *parents, name = [part for part in written.split("/") if part not in ("", ".")] or [""]
        folders = tuple(map(_folded, parents))
        for key in _keys_of_cell(name):
            fit, paths = self._by_folders(folders, key, bool(_ABSOLUTE.match(written)))
            own = self._by_person.get((person_key(person), key), [])
            if len(paths) > 1 and own and not folders:
                paths = own
            if len(paths) == 2:  # they may differ only in case
                paths = [x for x in paths if x.name == name] or paths
            if len(paths) == 1:
                return Match(paths[0], (fit, paths[0] in own))
            if paths:
                first, second = (printable(x.relative_to(self._root)) for x in paths[:2])
                raise InputError(
                    f"{len(paths)} recordings are named {cell[:80]!r}, such as {first} and "
                    f"{second}; write its folder and suffix too"
                )
        raise NotFoundError(f"no recording is named {cell[:200]!r}")

    def _by_folders(self, folders: _Parts, key: str, is_absolute: bool) -> tuple[int, list[Path]]:
        """The files whose folders agree best with those that were written, and how well."""
        if ((), key) not in self._by_last_folders:
            return 0, []
        for start in range(len(folders) + 1):
            last = folders[start:], key
            paths = self._by_all_folders.get(last) or self._by_last_folders.get(last)
            if not paths:
                continue
            if start == 0:
                return 2, paths
            if last in self._by_all_folders:
                return 1, paths
            # Another computer's folders may have other names, but "P03/1.wav" is not "P01/1.wav".
            if is_absolute:
                return 0, paths
        return 0, []


def outside_recording(cell: str, folder: Path) -> Path | None:
    """The recording at a path that leads out of `folder`, if this computer has it."""
    path = Path(os.path.normpath(folder / cell.strip("\"'").replace("\\", "/")))
    is_inside = Path(os.path.abspath(path)).is_relative_to(os.path.abspath(folder))  # noqa: PTH100
    is_there = could_be_a_recording(path) and os.path.isfile(path)  # noqa: PTH113, never raises
    return path if is_there and not is_inside else None


def _folded(name: str) -> str:
    """macOS stores accents apart from their letters, and Windows ignores case."""
    return " ".join(unicodedata.normalize("NFC", name).casefold().split())


def _keys_of_file(path: Path) -> Iterator[str]:
    yield f"name {_folded(path.name)}"
    yield from _keys_of_stem(path.stem)


def _keys_of_cell(name: str) -> Iterator[str]:
    """The strictest first."""
    yield f"name {_folded(name)}"
    yield from _keys_of_stem(name)
    if is_named_as_sound(Path(name)):  # it may have been converted since
        yield from _keys_of_stem(Path(name).stem)


def _keys_of_stem(stem: str) -> Iterator[str]:
    yield f"stem {_folded(stem)}"
    if number := _NUMBER.fullmatch(stem[:40]):
        yield f"number {number['digits']}"
