"""Label tracks, where phases and sounds are spans that may overlap: Audacity, HF_Lung, RespAnno."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import compress
from pathlib import Path

from lungwatch.analysis.report import CONTINUOUS, PhaseName, Sound, finding_of
from lungwatch.errors import InputError, naming, printable
from lungwatch.files.sound.reader import read_duration_s
from lungwatch_host.ml.corpus.by_name import hf_lung_person
from lungwatch_host.ml.corpus.label_files import (
    LabelFiles,
    parse_events,
    parse_time_s,
    read_label_text,
)
from lungwatch_host.ml.corpus.labels import Dataset, Event, Labelled
from lungwatch_host.ml.corpus.overlaps import marks_on_a_phase, phases_with_a_mark

# The first label of each track that Lungwatch writes. A person who checks the track deletes it.
UNCHECKED = "unchecked: made by Lungwatch. Delete this label when you have checked the others"

_PHASES: dict[str, PhaseName] = {
    **dict.fromkeys(("inspiration", "inspiratory", "inhalation", "inhale"), "inspiration"),
    **dict.fromkeys(("insp", "in", "i"), "inspiration"),
    **dict.fromkeys(("expiration", "expiratory", "exhalation", "exhale"), "expiration"),
    **dict.fromkeys(("exp", "out", "e"), "expiration"),
}
_SOUNDS: dict[str, Sound] = {
    "normal": "normal",
    **dict.fromkeys(("wheeze", "wheezes", "wheezing"), "wheeze"),
    **dict.fromkeys(("rhonchi", "rhonchus"), "rhonchi"),
    "stridor": "stridor",
    **dict.fromkeys(("crackle", "crackles", "d"), "fine_crackle"),
}
_PRECEDENCE = ("stridor", "wheeze", "rhonchi", "coarse_crackle", "fine_crackle", "normal")
_POOR = re.compile(
    r'\d[ \t",;]+poor( quality)? *(\(.{0,200}\))?[ \t",;]*$', re.IGNORECASE | re.MULTILINE
)
_GRADES = frozenset({"fine", "coarse"})
_POINT_S = 0.02


class UncheckedError(InputError):
    """The labels are a model's own, and nobody has said that they checked them.

    A model would learn from its own answers, and be scored against them.
    """


def read_hf_lung(path: Path, files: LabelFiles) -> Labelled | None:
    file = files.beside(path, "_label.txt")
    if not file:
        return None
    person = hf_lung_person(path) or f"hf_lung/{path.stem}"
    with naming(file.name):
        spans = list(parse_events(read_label_text(file), _hf_lung_span))
        return _from_spans(path, "hf_lung", person, spans, are_sounds_marked=True)


def read_respanno(path: Path, files: LabelFiles) -> Labelled | None:
    file = files.beside(path, "_events.csv")
    if not file:
        return None
    length_s = read_duration_s(path)
    with naming(file.name):
        spans = list(parse_events(read_label_text(file), _respanno_span))
        _check_within(spans, length_s)
        return _from_spans(path, "respanno", f"respanno/{path.stem}", spans)


def read_audacity(path: Path, file: Path, person: str) -> Labelled:
    with naming(file.name):
        text = read_label_text(file)
    if re.search(r"\bunchecked\b", text, re.IGNORECASE):
        raise UncheckedError(
            f"{printable(file.name)}: these are a model's own labels; "
            "correct them, then delete the label 'unchecked'"
        )
    length_s = read_duration_s(path)
    with naming(file.name):
        if _POOR.search(text):
            return Labelled(path, "audacity", person, is_poor=True)
        spans = list(parse_events(text, _audacity_span))
        _check_within(spans, length_s)
        return _from_spans(path, "audacity", person, spans)


def _check_within(spans: Sequence[Event], length_s: float) -> None:
    """Catches times that are in milliseconds or in samples."""
    last_s = max((span.start_s for span in spans), default=0)
    if last_s >= length_s:
        raise InputError(f"a label starts at {last_s} s, the sound ends at {length_s:.1f} s")


def _hf_lung_span(cells: list[str]) -> Event:
    if len(cells) != 3:
        raise InputError("expected a label, a start and an end, such as I 00:00:01.5 00:00:02.4")
    return _span(cells[1], cells[2], cells[0])


def _respanno_span(cells: list[str]) -> Event:
    if len(cells) < 3:
        raise InputError("expected the columns start, end and label")
    return _span(*cells[:3])


def _audacity_span(cells: list[str]) -> Event | None:
    if cells[0] == "\\":
        return None  # the frequency range of the label above
    if len(cells) < 3:
        raise InputError("expected an Audacity label: a start, an end and a text, parted by tabs")
    return _span(cells[0], cells[1], " ".join(cells[2:]))


def _span(start: str, end: str, label: str) -> Event:
    start_s, end_s = parse_time_s(start), parse_time_s(end)
    # Brackets hold remarks: "wheeze (400 Hz)".
    words = set(re.findall(r"[^\W_]+", re.sub(r"\([^()]*\)", "", label.lower()))) - {"and"}
    phases = {_PHASES[word] for word in words if word in _PHASES}
    sounds = {_SOUNDS[word] for word in words if word in _SOUNDS}
    has_crackles = "fine_crackle" in sounds
    unknown = words - {*_PHASES, *_SOUNDS, *(_GRADES if has_crackles else ())}
    if unknown or len(phases) > 1 or not words:
        raise InputError(
            f"unknown label {label[:40]!r} (expected inspiration, expiration, normal, wheeze, "
            "rhonchi, stridor, crackles, fine crackles or coarse crackles)"
        )
    if "coarse" in words:
        sounds = sounds - {"fine_crackle"} | {"coarse_crackle"}
    if start_s == end_s:
        if phases or "normal" in sounds:
            raise InputError(f"{label[:40]!r} marks a point; drag it over the whole phase")
        end_s += _POINT_S
    sound = _combined_sound(sounds)
    is_graded = sound not in ("fine_crackle", "coarse_crackle") or len(words & _GRADES) == 1
    return Event(start_s, end_s, sound, min(phases, default=None), is_graded=is_graded)


def _combined_sound(sounds: set[Sound]) -> Sound | None:
    """The one name for sounds that were heard in one span."""
    if finding_of(sounds) == "both":
        return "wheeze_and_crackle"
    return min(sounds, key=_PRECEDENCE.index, default=None)


def _from_spans(
    path: Path,
    dataset: Dataset,
    person: str,
    spans: Sequence[Event],
    are_sounds_marked: bool = False,
) -> Labelled:
    """Each phase takes the sounds that overlap it. A sound outside all phases is an event too."""
    if not spans:
        raise InputError("it holds no labels")
    phases = [span for span in spans if span.phase]
    marks = [span for span in spans if not span.phase]
    sounds = {span.sound for span in spans if span.sound}
    are_sounds_marked |= bool(sounds)
    is_on_a_phase = marks_on_a_phase(marks, phases)
    events = [mark for mark, is_on in zip(marks, is_on_a_phase, strict=True) if not is_on]
    events += map(_with_sounds, phases, _marks_on(phases, marks)) if are_sounds_marked else phases
    events.sort(key=lambda event: event.start_s)
    finding = finding_of(sounds) if are_sounds_marked else None
    return Labelled(path, dataset, person, finding, tuple(events))


def _marks_on(phases: Sequence[Event], marks: Sequence[Event]) -> list[list[Event]]:
    """For each phase, one mark to stand for each kind of mark that lies on it."""
    by_kind = defaultdict(list)
    for mark in marks:
        by_kind[mark.sound, mark.is_graded].append(mark)
    found: list[list[Event]] = [[] for _ in phases]
    for of_kind in by_kind.values():
        for own in compress(found, phases_with_a_mark(phases, of_kind)):
            own.append(of_kind[0])
    return found


def _with_sounds(phase: Event, marks: Iterable[Event]) -> Event:
    graded = {(each.sound, each.is_graded) for each in (phase, *marks) if each.sound}
    sounds = {each for each, _ in graded}
    # A mark of the same kind does not rename a phase: rhonchi are marked as a low wheeze.
    if phase.sound and finding_of({phase.sound}) == finding_of(sounds):
        sounds = {phase.sound}
    sound = _combined_sound(sounds) or "normal"
    is_graded = sound in CONTINUOUS or sound == "normal" or (sound, True) in graded
    return replace(phase, sound=sound, is_graded=is_graded)
