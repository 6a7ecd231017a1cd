"""Sets that put the label in the name of the file, or of its folder."""

import re
from pathlib import Path

from lungwatch.analysis.report import Finding, PhaseName, Sound, finding_of
from lungwatch.errors import InputError
from lungwatch.files.sound.reader import read_duration_s
from lungwatch_host.ml.corpus.label_files import folder_name
from lungwatch_host.ml.corpus.labels import Event, Labelled

_KAUH = re.compile(r"[BDE]P(?P<number>\d+)_[^,]*,(?P<sound>[^,]*),(?P<site>[^,]*),.*", re.I)
_KAUH_CRACKLES = frozenset({"c", "crep"})
_KAUH_BRONCHIAL = frozenset({"b", "bronchial"})
_KAUH_WORDS = _KAUH_CRACKLES | _KAUH_BRONCHIAL | {"n", "w", "i", "e"}
_MANIKIN = re.compile(r"[FM]_(?P<sound>N|W|R|FC|CC|PR)_(?P<site>[LR][UML]A)", re.IGNORECASE)
_MANIKIN_SOUNDS: dict[str, Sound] = {
    "N": "normal",
    "W": "wheeze",
    "R": "rhonchi",
    "FC": "fine_crackle",
    "CC": "coarse_crackle",
}
_HF_LUNG = re.compile(r"(?:steth|trunc)_(\d{4})-?(\d\d)-?(\d\d)[-_].*", re.IGNORECASE)
_PHASES: tuple[PhaseName, ...] = ("inspiration", "expiration")


def read_kauh(path: Path) -> Labelled | None:
    name, person = _KAUH.fullmatch(path.stem), kauh_person(path)
    if not name or not person:
        return None
    words = set(name["sound"].lower().split())
    if not words <= _KAUH_WORDS or words <= {"i", "e"}:
        raise InputError(f"unknown KAUH sound label {name['sound']!r}")
    sounds: set[Sound] = {"wheeze"} if "w" in words else set()
    if words & _KAUH_CRACKLES:
        sounds.add("fine_crackle")
    # Bronchial breathing alone is not normal, and is neither of the adventitious kinds.
    finding = finding_of(sounds) if sounds or "n" in words else None
    return Labelled(
        path,
        "kauh",
        person,
        finding,
        is_bronchial=bool(words & _KAUH_BRONCHIAL),
        site="".join(name["site"].upper().split()) or None,
    )


def kauh_person(path: Path) -> str | None:
    """B, D and E are three filters on one recording."""
    name = _KAUH.fullmatch(path.stem)
    return f"kauh/{int(name['number'])}" if name else None


def read_manikin(path: Path) -> Labelled | None:
    name = _MANIKIN.fullmatch(path.stem)
    if not name:
        return None
    sound = _MANIKIN_SOUNDS.get(name["sound"].upper())
    finding: Finding = finding_of({sound}) if sound else "discontinuous"  # a pleural rub
    return Labelled(path, "manikin", "manikin/1", finding, sound=sound, site=name["site"].upper())


def read_hf_lung_clip(path: Path) -> Labelled | None:
    person = hf_lung_person(path)
    phase = next((each for each in _PHASES if each == folder_name(path).lower()), None)
    if not person or not phase:
        return None
    event = Event(0, read_duration_s(path), phase=phase)
    return Labelled(path, "hf_lung_clips", person, events=(event,))


def hf_lung_person(path: Path) -> str | None:
    """The set has no patient numbers. Recordings of one date are likely to be of one patient."""
    name = _HF_LUNG.fullmatch(path.stem)
    return f"hf_lung/{''.join(name.groups())}" if name else None


def read_rrujo(path: Path) -> Labelled | None:
    rate = re.fullmatch(r"[1-9]\d?", folder_name(path))
    if not rate or not re.fullmatch(r"\d{13}", path.stem):
        return None
    return Labelled(path, "rrujo", f"rrujo/{path.stem}", rate_per_min=float(rate[0]))
