"""Broersen and de Waele's before-and-after study, on anyone's recordings of two states."""

import os
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from lungwatch.analysis.networks.model import SoundModel
from lungwatch.analysis.report import as_lists
from lungwatch.api.recordings import ModelLike, load_model_or_default
from lungwatch.arguments import PathLike, check_flag, path_of
from lungwatch.errors import InputError, naming, printable
from lungwatch.extras import needing_extra
from lungwatch.kernels.arrays import Floats
from lungwatch.presentation import report_table
from lungwatch.presentation.summary import html_cell, html_table
from lungwatch.presentation.wording import describe_count
from lungwatch_host.api.arguments import names_of, optional_count, optional_path
from lungwatch_host.ml.corpus.labels import Skipped
from lungwatch_host.ml.corpus.skipping import describe_skipped
from lungwatch_host.parallel import each_in_parallel
from lungwatch_host.presentation.columns import columns_text
from lungwatch_host.progress import showing_progress
from lungwatch_host.studies.broersen.detectors import DETECTORS, trial_of
from lungwatch_host.studies.broersen.expirations import expirations_in
from lungwatch_host.studies.broersen.subjects import (
    States,
    Subject,
    commonest_states,
    subject_folders,
    subject_in,
    unless_a_copy,
)

with needing_extra("flow"):
    from lungwatch_host.studies.broersen import group, output
    from lungwatch_host.studies.broersen.tables import Table, six_tables

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FORMAT = 1


@dataclass(frozen=True, repr=False)
class BeforeAfterStudy:
    """What `before_after_study` returns. It prints as the command does."""

    model_version: str
    states: States
    subjects: tuple[Subject, ...]
    # Each state's expirations, if one person's two folders were given.
    _expirations: tuple[Sequence[Floats], ...] = field(default=(), compare=False)

    @property
    def skipped(self) -> tuple[Skipped, ...]:
        return tuple(each for subject in self.subjects for each in subject.skipped)

    @property
    def misjudged(self) -> dict[str, list[str]]:
        """For each detector, the subjects whose two states it did not tell apart."""
        tested = [(each.name, each.trial.detections) for each in self.subjects if each.trial]
        return {
            detector: [name for name, found in tested if not found[detector].is_told_apart]
            for detector in DETECTORS
        }

    @cached_property
    def tables(self) -> tuple[Table, ...]:
        """The paper's six, for one person's two folders. They are computed at first use."""
        return tuple(six_tables(*self._expirations)) if self._expirations else ()

    def to_dict(self) -> dict[str, Any]:
        """The document that `lungwatch broersen --json` prints."""
        document = {
            "format": _FORMAT,
            "model_version": self.model_version,
            "states": self.states,
            "subjects": [output.as_values(each) for each in self.subjects],
            "misjudged": self.misjudged,
            "group": group.as_values(self.subjects) if self._has_group else None,
            "tables": [asdict(each) for each in self.tables],
            "skipped": [{"file": str(each.path), "reason": each.reason} for each in self.skipped],
        }
        return dict(as_lists(document))

    def plot(self) -> "Figure":
        """Every test of every subject, for each detector."""
        from lungwatch_host.studies.broersen.plot import verdict_figure

        if not any(each.trial for each in self.subjects):
            raise InputError("not drawn, since no subject could be tested")
        return verdict_figure(self.subjects, self.states)

    def save_table(self, path: PathLike) -> None:
        """Saves the table of `--csv`: a row for each subject."""
        target = path_of(path, "path")
        report_table.check_table_path(target, [])
        report_table.check_is_our_table(target, output.COLUMNS)
        output.save_verdicts(target, self.subjects, self.states)

    def __str__(self) -> str:
        verdicts = columns_text(output.HEADINGS, output.verdict_rows(self.subjects))
        lines = [self._heading, verdicts, *output.remarks_on(self.subjects)]
        if self._has_group:
            lines += ["", group.as_text(self.subjects)]
        if self.tables:
            lines.append("T1/P2 is the model error of state 1's tests against state 2's prototype.")
            lines += [f"\n{each.as_text()}" for each in self.tables]
        return "\n".join(lines)

    def __repr__(self) -> str:
        tested = sum(each.trial is not None for each in self.subjects)
        apart = (f"{tested - len(names)} by the {name}" for name, names in self.misjudged.items())
        return (
            f"<BeforeAfterStudy of {describe_count(len(self.subjects), 'subject')}: "
            f"{tested} tested; told apart: {' and '.join(apart)} detector>"
        )

    def _repr_html_(self) -> str:
        rows = ["".join(html_cell(each, "th") for each in output.HEADINGS)]
        rows += ["".join(map(html_cell, row)) for row in output.verdict_rows(self.subjects)]
        remarks = [*output.remarks_on(self.subjects), *(each.error for each in self.subjects)]
        if self._has_group:
            remarks += group.in_words(self.subjects)
        remarks.append(describe_skipped(self.skipped))
        return html_table(self._heading, rows, filter(None, remarks))

    @property
    def _has_group(self) -> bool:
        return not self._expirations and any(each.trial for each in self.subjects)

    @property
    def _heading(self) -> str:
        first, second = map(printable, self.states)
        if self._expirations:
            ones, twos = map(len, self._expirations)
            first, second = f"{first} ({ones} expirations)", f"{second} ({twos})"
        return f"State 1 is {first}, and state 2 is {second}."


def before_after_study(
    first: PathLike,
    second: PathLike | None = None,
    *,
    states: Sequence[str] | None = None,
    model: ModelLike | None = None,
    jobs: int | None = None,
    progress: bool = False,
) -> BeforeAfterStudy:
    """Tells two states apart by their prototypes, as `lungwatch broersen` does.

    `first` is a folder of subjects, each with a folder for each of two states. `states` names
    those two, the well one first. With `second`, the two are one person's folders. A subject who
    cannot be tested has an `error`. Nothing is printed but the bars that `progress` asks for.
    Raises InputError if the folders are not a study.
    """
    first, second = path_of(first, "first", "a folder"), optional_path(second, "second")
    jobs = optional_count(jobs, "jobs", 1)
    check_flag(progress, "progress")
    named = None if states is None else _two_states(states)
    if named and second:
        raise InputError("--states belongs to a folder of subjects, and two folders were given")
    sound_model = load_model_or_default(model)
    with showing_progress(progress):
        if second:
            return _of_one_subject(first, second, sound_model)
        return _of_many_subjects(first, named, sound_model, jobs)


def _two_states(states: object) -> States:
    names = names_of(states, "states")
    if len(names) != 2 or names[0].casefold() == names[1].casefold():
        raise InputError("--states takes two different names")
    return names


def _of_one_subject(first: Path, second: Path, model: SoundModel) -> BeforeAfterStudy:
    skipped: list[Skipped] = []
    found = [expirations_in(folder, model, skipped) for folder in (first, second)]
    home = Path(os.path.commonpath([first.resolve(), second.resolve()]))
    try:
        with naming("no verdict"):
            subject = Subject(home, trial_of(*found), skipped=tuple(skipped))
    except InputError as error:
        subject = Subject(home, None, str(error), tuple(skipped))
    samples = tuple([each.samples for each in state] for state in found)
    return BeforeAfterStudy(model.version, (str(first), str(second)), (subject,), samples)


def _of_many_subjects(
    top: Path, named: States | None, model: SoundModel, jobs: int | None
) -> BeforeAfterStudy:
    folders = subject_folders(top)
    states = named or commonest_states(top, folders)
    subjects: list[Subject] = []
    for each in each_in_parallel(lambda x: subject_in(x, states, model), folders, "Testing", jobs):
        subjects.append(unless_a_copy(each, subjects))
    return BeforeAfterStudy(model.version, states, tuple(subjects))
