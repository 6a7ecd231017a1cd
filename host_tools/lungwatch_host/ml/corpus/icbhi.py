"""ICBHI 2017: whole recordings with a table of breath cycles, and single cycles cut from them."""

import re
from pathlib import Path

from lungwatch.analysis.report import Sound, finding_of
from lungwatch.errors import InputError, naming
from lungwatch.files.sound.reader import read_duration_s
from lungwatch_host.ml.corpus.label_files import (
    LabelFiles,
    folder_name,
    parse_events,
    parse_time_s,
    read_label_text,
)
from lungwatch_host.ml.corpus.labels import Event, Labelled

_NAME = re.compile(
    r"(?P<patient>\d+)_\d+[a-z]\d+_(?P<site>[a-z]{2})_[sm]c_[a-z0-9]+(?P<cycle>_cycle\d+)?",
    re.IGNORECASE,
)
_CYCLE_LINE = re.compile(r'^[ \t"]*\d.*\d[ \t",;]*$', re.MULTILINE)
# Keyed by (crackle, wheeze).
_SOUNDS: dict[tuple[str, ...], Sound] = {
    ("0", "0"): "normal",
    ("0", "1"): "wheeze",
    ("1", "0"): "fine_crackle",
    ("1", "1"): "wheeze_and_crackle",
}
_FOLDERS: dict[str, Sound] = {
    "normal": "normal",
    "wheeze": "wheeze",
    "crackle": "fine_crackle",
    "both": "wheeze_and_crackle",
}


def read_icbhi(path: Path, files: LabelFiles) -> Labelled | None:
    name, file = _NAME.fullmatch(path.stem), files.beside(path, ".txt")
    if not name or not file:
        return None
    with naming(file.name):
        text = read_label_text(file)
        if not _CYCLE_LINE.search(text):
            return None  # labelled again, in Audacity
        events = sorted(parse_events(text, _cycle), key=lambda event: event.start_s)
    finding = finding_of({event.sound for event in events if event.sound})
    person = f"icbhi/{name['patient']}"
    return Labelled(path, "icbhi", person, finding, tuple(events), site=name["site"].title())


def read_icbhi_cycle(path: Path) -> Labelled | None:
    name = _NAME.fullmatch(path.stem)
    if not name or not name["cycle"]:
        return None
    sound = _FOLDERS.get(folder_name(path).lower().removesuffix("s"))
    if not sound:
        raise InputError(f"an ICBHI cycle belongs in one of the folders {', '.join(_FOLDERS)}")
    event = Event(0, read_duration_s(path), sound, is_cycle=True, is_graded=False)
    person = f"icbhi/{name['patient']}"
    return Labelled(path, "icbhi_cycles", person, events=(event,), site=name["site"].title())


def icbhi_person(path: Path) -> str | None:
    name = _NAME.fullmatch(path.stem)
    return f"icbhi/{name['patient']}" if name else None


def _cycle(cells: list[str]) -> Event:
    sound = _SOUNDS.get(tuple(re.sub("[.,]0+$", "", cell) for cell in cells[2:]))
    if not sound:
        raise InputError("expected a start, a later end, and 0 or 1 for crackle and wheeze")
    return Event(
        parse_time_s(cells[0]), parse_time_s(cells[1]), sound, is_cycle=True, is_graded=False
    )
