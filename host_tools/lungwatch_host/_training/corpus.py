"""The labelled public recordings, in their publishers' formats."""

import hashlib
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import msgspec

from lungwatch._errors import InputError, naming
from lungwatch._recordings.sound import is_named_as_sound
from lungwatch._recordings.text import decode_text
from lungwatch._report import Finding, Sound
from lungwatch._sounds.kinds import finding_of

_SPRSOUND_EVENTS: dict[str, Sound] = {
    "normal": "normal",
    "wheeze": "wheeze",
    "rhonchi": "rhonchi",
    "stridor": "stridor",
    "fine crackle": "fine_crackle",
    "coarse crackle": "coarse_crackle",
    "wheeze+crackle": "wheeze_and_crackle",
    "wheeze & crackle": "wheeze_and_crackle",
}
_SPRSOUND_RECORDS: dict[str, Finding | None] = {
    "normal": "normal",
    "cas": "continuous",
    "das": "discontinuous",
    "cas & das": "both",
    "poor quality": None,
}
# ICBHI does not say whether a crackle is fine or coarse. Keyed by (crackle, wheeze).
_ICBHI_EVENTS: dict[tuple[str, ...], Sound] = {
    ("0", "0"): "normal",
    ("0", "1"): "wheeze",
    ("1", "0"): "fine_crackle",
    ("1", "1"): "wheeze_and_crackle",
}


@dataclass(frozen=True)
class Event:
    start_s: float
    end_s: float
    sound: Sound

    def __post_init__(self) -> None:
        if not 0 <= self.start_s < self.end_s < 1e6:
            raise InputError(f"an event runs from {self.start_s} s to {self.end_s} s")


@dataclass(frozen=True)
class Labelled:
    path: Path
    dataset: str
    person: str
    finding: Finding | None  # None for a recording marked as poor
    events: tuple[Event, ...]


def is_held_out(dataset: str, person: str) -> bool:
    """A fixed third of the people. Nothing is tuned on them, so accuracy is measured on them."""
    return hashlib.sha256(f"{dataset}/{person}".encode()).digest()[0] % 3 == 0


def sound_files(folder: Path) -> list[Path]:
    paths = folder.iterdir() if folder.is_dir() else ()
    return sorted(filter(is_named_as_sound, paths))


def read_corpus(folder: Path) -> list[Labelled]:
    """`folder` holds sprsound/ and icbhi/, or a data/ folder that does."""
    data = folder / "data" if (folder / "data").is_dir() else folder
    corpus = [*_sprsound(data / "sprsound"), *_icbhi(data / "icbhi")]
    if not corpus:
        with naming(folder):
            raise InputError("no labelled recordings (expected a sprsound or icbhi folder in it)")
    return corpus


class _SprsoundEvent(msgspec.Struct):
    start: float
    end: float
    type: str


class _SprsoundLabels(msgspec.Struct):
    record_annotation: str
    event_annotation: list[_SprsoundEvent]


def _sprsound(folder: Path) -> Iterator[Labelled]:
    for path in sound_files(folder):
        with naming(path.with_suffix(".json")):
            text = decode_text(path.with_suffix(".json").read_bytes())
            try:
                labels = msgspec.json.decode(text, type=_SprsoundLabels, strict=False)
                finding = _SPRSOUND_RECORDS[labels.record_annotation.strip().lower()]
                events = tuple(
                    Event(e.start / 1000, e.end / 1000, _SPRSOUND_EVENTS[e.type.strip().lower()])
                    for e in sorted(labels.event_annotation, key=lambda event: event.start)
                )
            except msgspec.DecodeError as error:
                raise InputError(f"not SPRSound labels ({error})") from None
            except KeyError as error:
                raise InputError(f"unknown label {error}") from None
        yield Labelled(path, "sprsound", path.stem.split("_")[0], finding, events)


def _icbhi(folder: Path) -> Iterator[Labelled]:
    for path in sound_files(folder):
        with naming(path.with_suffix(".txt")):
            lines = decode_text(path.with_suffix(".txt").read_bytes()).splitlines()
            rows = [(number, re.findall(r'[^\s;"]+', line)) for number, line in enumerate(lines, 1)]
            events = tuple(_icbhi_event(number, cells) for number, cells in rows if cells)
            if not events:
                raise InputError("it holds no breath cycles")
        finding = finding_of({event.sound for event in events})
        yield Labelled(path, "icbhi", path.stem.split("_")[0], finding, events)


def _icbhi_event(line_number: int, cells: list[str]) -> Event:
    try:
        start_s, end_s = (float(cell.replace(",", ".")) for cell in cells[:2])
        return Event(start_s, end_s, _ICBHI_EVENTS[tuple(cells[2:])])
    except (KeyError, ValueError):
        raise InputError(
            f"line {line_number}: expected a start, a later end, and 0 or 1 for crackle and wheeze"
        ) from None
