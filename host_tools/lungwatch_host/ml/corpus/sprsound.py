"""SPRSound: a JSON file for each recording, beside it or in a sibling folder."""

import re
from pathlib import Path
from typing import Annotated, TypeVar

import msgspec

from lungwatch.analysis.report import Finding, Sound
from lungwatch.errors import InputError, naming
from lungwatch.limits import MAX_LABELS
from lungwatch_host.ml.corpus.label_files import LabelFiles, read_label_text
from lungwatch_host.ml.corpus.labels import Event, Labelled

_Meaning = TypeVar("_Meaning")

_NAME = re.compile(r"(?P<patient>\d+)_[\d.]+_\d_(?P<site>p\d)_\d+", re.IGNORECASE)
_EVENTS: dict[str, Sound] = {
    "normal": "normal",
    "wheeze": "wheeze",
    "rhonchi": "rhonchi",
    "stridor": "stridor",
    "finecrackle": "fine_crackle",
    "coarsecrackle": "coarse_crackle",
    "wheezecrackle": "wheeze_and_crackle",
}
_RECORDS: dict[str, Finding | None] = {
    "normal": "normal",
    "cas": "continuous",
    "das": "discontinuous",
    "casdas": "both",
    "poorquality": None,
}


class _Event(msgspec.Struct):
    start: float
    end: float
    type: str


class _Labels(msgspec.Struct):
    event_annotation: Annotated[list[_Event], msgspec.Meta(max_length=MAX_LABELS)]
    record_annotation: str = ""
    recording_annotation: str = ""  # the publisher's description has this name


def read_sprsound(path: Path, files: LabelFiles) -> Labelled | None:
    name = _NAME.fullmatch(path.stem)
    file = files.beside(path, ".json") or files.in_sibling_folder(path, ".json")
    if not file:
        return None
    with naming(file.name):
        text = read_label_text(file)
        if not name and "event_annotation" not in text:
            return None  # some recorder's own metadata
        try:
            labels = msgspec.json.decode(text, type=_Labels, strict=False)
        except RecursionError:
            raise InputError("nested too deeply") from None
        except msgspec.DecodeError as error:
            raise InputError(f"not SPRSound labels ({error})") from None
        record = labels.record_annotation or labels.recording_annotation
        if not record:
            raise InputError("not SPRSound labels (record_annotation is missing)")
        finding = _look_up(record, _RECORDS)
        events = tuple(
            Event(each.start / 1000, each.end / 1000, _look_up(each.type, _EVENTS))
            for each in sorted(labels.event_annotation, key=lambda event: event.start)
        )
    person = f"sprsound/{path.stem.split('_')[0]}"
    site = name["site"].lower() if name else None
    return Labelled(path, "sprsound", person, finding, events, is_poor=finding is None, site=site)


def sprsound_person(path: Path) -> str | None:
    name = _NAME.fullmatch(path.stem)
    return f"sprsound/{name['patient']}" if name else None


def _look_up(label: str, known: dict[str, _Meaning]) -> _Meaning:
    letters = re.sub("[^a-z]", "", label.lower())
    if letters not in known:
        raise InputError(f"unknown label {label[:40]!r}")
    return known[letters]
