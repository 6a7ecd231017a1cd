"""A study's folder: a folder for each subject, and in that a folder for each state."""

import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from lungwatch.analysis.networks.model import SoundModel
from lungwatch.errors import InputError, naming, printable
from lungwatch_host.ml.corpus.labels import Skipped
from lungwatch_host.progress import showing_progress
from lungwatch_host.studies.broersen.detectors import Trial, trial_of
from lungwatch_host.studies.broersen.expirations import expirations_in

States = tuple[str, str]
# The sliding detector listens for what the first state lacks, so that should be the well one.
_WELL_NAMES = ("well", "healthy", "stable", "normal", "baseline", "control", "before", "pre")
_HIDDEN_PREFIXES = (".", "__MACOSX", "@eaDir", "$RECYCLE")
_LAYOUT = "expected a folder for each subject, each with a folder for each of two states"


@dataclass(frozen=True)
class Subject:
    folder: Path
    trial: Trial | None
    error: str | None = None  # why there is no trial
    skipped: tuple[Skipped, ...] = ()

    @property
    def name(self) -> str:
        return printable(self.folder.name or self.folder)


def subject_folders(top: Path) -> list[Path]:
    with naming(top):
        folders = _folders_in(top)
        if not folders:
            raise InputError(_LAYOUT)
    return folders


def commonest_states(top: Path, subjects: Sequence[Path]) -> States:
    """The two names that most subjects have a folder for, in any case."""
    counts: Counter[str] = Counter()
    for subject in subjects:
        try:
            counts.update({each.name.casefold() for each in _folders_in(subject)})
        except OSError:
            continue  # it is named when its turn comes
    ranked = counts.most_common(3)
    with naming(top):
        if len(ranked) < 2:
            raise InputError(f"{_LAYOUT}; for one subject, give their two folders")
        if len(ranked) > 2 and ranked[1][1] == ranked[2][1]:
            names = printable(", ".join(sorted(name for name, _ in ranked)))
            raise InputError(f"the states could be any of {names}; name two with --states")
    first, second = sorted(
        (name for name, _ in ranked[:2]), key=lambda x: (x not in _WELL_NAMES, x)
    )
    return first, second


def subject_in(folder: Path, states: States, model: SoundModel) -> Subject:
    """One who cannot be tested is returned with the cause."""
    skipped: list[Skipped] = []
    try:
        with naming(folder):
            state_folders = [_state_folder(folder, name) for name in states]
        with showing_progress(False):  # the subjects have a bar
            first, second = (expirations_in(each, model, skipped) for each in state_folders)
        with naming(folder):
            return Subject(folder, trial_of(first, second), skipped=tuple(skipped))
    except InputError as error:
        return Subject(folder, None, str(error), tuple(skipped))


def unless_a_copy(subject: Subject, earlier: Sequence[Subject]) -> Subject:
    """The group's statistics count each person once. Only the same sound gives the same ratios."""
    for each in earlier:
        if subject.trial and subject.trial == each.trial:
            cause = f"{printable(subject.folder)}: it has the same recordings as {each.name}"
            return Subject(subject.folder, None, cause, subject.skipped)
    return subject


def _state_folder(subject: Path, name: str) -> Path:
    found = [each for each in _folders_in(subject) if each.name.casefold() == name.casefold()]
    if len(found) != 1:
        raise InputError(f"expected one folder named '{printable(name)}', found {len(found)}")
    return found[0]


def _folders_in(folder: Path) -> list[Path]:
    """With broken links, so that a subject on a disk that is gone is named."""
    entries = (each for each in folder.iterdir() if not each.name.startswith(_HIDDEN_PREFIXES))
    return sorted(x for x in entries if not os.path.isfile(x))  # noqa: PTH113, it never raises
