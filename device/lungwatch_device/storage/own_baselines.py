"""The baselines that a device with no clinic has made. Each is stored twice, as a baseline file."""

import hashlib
import logging
from contextlib import suppress
from pathlib import Path

import msgspec

from lungwatch.baseline.placement import Placement
from lungwatch.baseline.stored import BASELINE, BaselineContent
from lungwatch.errors import InputError, naming
from lungwatch.files.durable import remove_drafts, sync_folder

_log = logging.getLogger(__name__)

_VERSION = 1  # one is never replaced while it is in use
_SUFFIXES = (".json", ".copy.json")
_GIVEN_UP = ".old.json"


class OwnBaselines:
    def __init__(self, state_folder: Path) -> None:
        self.folder = state_folder / "baselines"
        self._contents: dict[Placement, BaselineContent] = {}
        self._refusals: dict[str, str] = {}  # by the file's stem
        self._missing_copies: dict[Path, BaselineContent] = {}
        names = {path.name.partition(".")[0] for path in self.folder.glob("baseline-*.json")}
        for stem in sorted(names):
            self._load(stem)

    @property
    def contents(self) -> list[BaselineContent]:
        return list(self._contents.values())

    @property
    def faults(self) -> list[str]:
        return [
            f"{refusal}; no change is scored at its site until you run `lungwatch-device forget`"
            for refusal in self._refusals.values()
        ]

    def fitting(self, placement: Placement) -> tuple[int, BaselineContent] | tuple[None, None]:
        content = self._contents.get(placement)
        return (_VERSION, content) if content else (None, None)

    def has_had(self, placement: Placement) -> bool:
        """One that cannot be read counts: a new one in its place might absorb a decline."""
        return placement in self._contents or _stem(placement) in self._refusals

    def path_of(self, placement: Placement) -> Path:
        return self.folder / f"{_stem(placement)}{_SUFFIXES[0]}"

    def add(self, content: BaselineContent) -> None:
        """It is used only once it is on disk. Raises InputError if it cannot be stored."""
        first, copy = self._paths(_stem(content.placement))
        with naming(self.folder):
            self.folder.mkdir(exist_ok=True)
            sync_folder(self.folder.parent)
        BASELINE.write(first, content)
        self._contents[content.placement] = self._missing_copies[copy] = content
        self.mend()

    def mend(self) -> None:
        """Writes each copy that is missing or damaged. Only the folder's holder may call it."""
        with suppress(OSError):
            remove_drafts(self.folder)
        for path, content in list(self._missing_copies.items()):
            try:
                BASELINE.write(path, content)
                del self._missing_copies[path]
            except InputError as error:
                _log.warning("A baseline's second copy cannot be saved: %s", error)

    def give_up(self, placements: list[Placement] | None) -> int:
        """None for all, with any that cannot be read. Each stays as a file that is not used."""
        stems = [*map(_stem, self._contents), *self._refusals]
        if placements is not None:
            stems = [each for each in stems if each in map(_stem, placements)]
        with naming(self.folder):
            for stem in stems:
                for path in self._paths(stem)[::-1]:
                    with suppress(FileNotFoundError):
                        path.replace(self.folder / f"{stem}{_GIVEN_UP}")
                sync_folder(self.folder)
        return len(stems)

    def _paths(self, stem: str) -> list[Path]:
        return [self.folder / f"{stem}{suffix}" for suffix in _SUFFIXES]

    def _load(self, stem: str) -> None:
        found, refusals = {}, []
        for path in filter(Path.exists, self._paths(stem)):
            try:
                content = BASELINE.read(path)
                with naming(path):
                    content.check_front_end()
                    if _stem(content.placement) != stem:
                        raise InputError("its site or sensor is not the one it was made for")
                found[path] = content
            except InputError as error:
                refusals.append(str(error))
        if found:
            content = next(iter(found.values()))
            self._contents[content.placement] = content
            self._missing_copies |= {x: content for x in self._paths(stem) if x not in found}
        elif refusals:
            self._refusals[stem] = refusals[0]


def _stem(placement: Placement) -> str:
    """A site's name may hold any character."""
    return f"baseline-{hashlib.sha256(msgspec.json.encode(placement)).hexdigest()[:12]}"
