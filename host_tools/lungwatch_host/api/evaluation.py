"""How often a model is right on labelled recordings."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass
from typing import Any

from lungwatch.analysis.networks.model import SoundModel
from lungwatch.analysis.report import as_lists
from lungwatch.api.recordings import ModelLike, load_model_or_default
from lungwatch.arguments import PathLike, check_flag, path_of
from lungwatch.errors import InputError, naming, printable
from lungwatch.extras import needing_extra
from lungwatch.presentation import report_table
from lungwatch.presentation.summary import html_cell, html_table
from lungwatch.presentation.wording import NOTICE, describe_count
from lungwatch_host.api.arguments import names_of, optional_count, optional_path
from lungwatch_host.ml.corpus.labels import Skipped
from lungwatch_host.ml.corpus.reading import read_corpus
from lungwatch_host.ml.corpus.skipping import describe_skipped
from lungwatch_host.ml.evaluation import summary, tables, verdicts
from lungwatch_host.ml.evaluation.figures import Figure, figures
from lungwatch_host.ml.evaluation.predictions import measure
from lungwatch_host.ml.evaluation.training_overlap import Overlap, training_overlap
from lungwatch_host.ml.evaluation.verdicts import FileResult
from lungwatch_host.ml.training.settings import TrainingSettings
from lungwatch_host.presentation.columns import columns_text
from lungwatch_host.progress import showing_progress

_FORMAT = 1


@dataclass(frozen=True, repr=False)
class Evaluation:
    """What `evaluate` returns. It prints as the command does."""

    model_version: str | None  # None for cross-validation
    cross_validation: TrainingSettings | None
    training_overlap: Overlap
    files: tuple[FileResult, ...]  # each that was measured
    figures: Mapping[str, Figure]  # by set and measure, such as "spreadsheet.recordings"
    held_out_figures: Mapping[str, Figure] | None
    skipped: tuple[Skipped, ...]
    notes: tuple[str, ...]  # on how the labels were read
    people: int
    heading: str  # the model, and whether it can have been trained on these people

    @property
    def misjudged(self) -> tuple[FileResult, ...]:
        """The surest mistakes first, and the refusals last."""
        return verdicts.misjudged(self.files)

    def to_dict(self) -> dict[str, Any]:
        """The document that `lungwatch evaluate --json` prints."""
        settings = self.cross_validation
        stated = settings and asdict(settings) | {"leave_out": sorted(settings.leave_out)}
        document = {
            "format": _FORMAT,
            "model_version": self.model_version,
            "cross_validation": stated,
            "training_overlap": self.training_overlap,
            "recordings": len(self.files),
            "people": self.people,
            "figures": tables.as_values(self.figures, self.held_out_figures),
            "misjudged": [asdict(each) for each in self.misjudged],
            "files": [asdict(each) for each in self.files],
            "skipped": [{"file": str(each.path), "reason": each.reason} for each in self.skipped],
            "notes": self.notes,
        }
        return dict(as_lists(document))

    def save_table(self, path: PathLike) -> None:
        """Saves the table of `--csv`: a row for each file, and for each that was skipped."""
        target = path_of(path, "path")
        report_table.check_table_path(target, [])
        report_table.check_is_our_table(target, verdicts.COLUMNS)
        rows = verdicts.table_rows(self.files, self.skipped)
        report_table.save_table(target, rows, verdicts.COLUMNS)

    def __str__(self) -> str:
        blocks = [f"{self.heading}\n{self._counts}", "\n".join(self._answer)]
        if misjudged := self.misjudged:
            listing = columns_text(summary.HEADINGS, summary.listed_rows(misjudged))
            blocks.append(f"{summary.title_of_list(misjudged)}\n{listing}")
        blocks.append("The figures, with 95% intervals in brackets:")
        blocks += [tables.as_text(self.figures, self.held_out_figures), NOTICE]
        return "\n\n".join(filter(None, blocks))

    def __repr__(self) -> str:
        people = tables.describe_people(self.people)
        return (
            f"<Evaluation of {self.model_version or 'cross-validation'}: "
            f"{describe_count(len(self.files), 'recording')} of {people}; "
            f"{len(self.misjudged)} misjudged; {len(self.skipped)} skipped>"
        )

    def _repr_html_(self) -> str:
        lines = [*self.heading.split("\n"), *self._answer]
        wide = '<td colspan="5"'
        rows = [html_cell(line.strip()).replace("<td", wide, 1) for line in lines]
        if misjudged := self.misjudged:
            rows.append(html_cell(summary.title_of_list(misjudged)).replace("<td", wide, 1))
            rows.append("".join(html_cell(each, "th") for each in summary.HEADINGS))
            rows += ["".join(map(html_cell, row)) for row in summary.listed_rows(misjudged)]
        remarks = [*self.notes, describe_skipped(self.skipped), "Print it to see every figure."]
        return html_table(self._counts, rows, filter(None, remarks))

    @property
    def _counts(self) -> str:
        skipped = len(self.skipped)
        return f"Recordings: {len(self.files)}. People: {self.people}. Files skipped: {skipped}."

    @property
    def _answer(self) -> list[str]:
        return list(summary.in_plain_words(self.files, self.figures))


def evaluate(
    source: PathLike,
    labels: PathLike | None = None,
    *,
    model: ModelLike | None = None,
    held_out: bool = False,
    folds: int | None = None,
    seed: int | None = None,
    epochs: int | None = None,
    leave_out: str | Iterable[str] | None = None,
    keep: PathLike | None = None,
    jobs: int | None = None,
    progress: bool = False,
) -> Evaluation:
    """Measures how often a model is right on labelled recordings, as `lungwatch evaluate` does.

    `source` is a folder of recordings, or a spreadsheet of file, person and finding. `labels`
    names such a spreadsheet for a folder. `model` is a file made by `lungwatch train`. With
    `folds`, models are trained and tested by person, by `seed`, `epochs`, `leave_out` and `keep`.
    `held_out` adds the figures of a fixed third of the people. Nothing is printed but the bars
    that `progress` asks for. Raises InputError if nothing can be measured.
    """
    source, labels = (
        path_of(source, "source", "a folder or a spreadsheet"),
        optional_path(labels, "labels"),
    )
    keep = optional_path(keep, "keep")
    jobs = optional_count(jobs, "jobs", 1)
    check_flag(held_out, "held_out")
    check_flag(progress, "progress")
    settings = _settings(folds, seed, epochs, leave_out, keep)
    if settings and model is not None:
        raise InputError("--folds trains its own models; leave out --model")

    given = None if settings else load_model_or_default(model)
    corpus = read_corpus(source, labels)
    with showing_progress(progress):
        if settings:
            with needing_extra("train"):
                from lungwatch_host.ml.training.train import fold_models

            models = fold_models(corpus.recordings, settings, keep)
        measured = measure(corpus.recordings, lambda person: given or models[person], jobs)
    predictions, skipped = measured.predictions, corpus.skipped + measured.skipped
    if not predictions:
        with naming(source):
            cause = describe_skipped(measured.skipped)
            raise InputError(f"none of its labelled recordings could be measured. {cause}")

    overlap, why = training_overlap(given, [each.labels for each in predictions])
    return Evaluation(
        model_version=given.version if given else None,
        cross_validation=settings,
        training_overlap=overlap,
        files=tuple(map(verdicts.result_of, predictions)),
        figures=figures(predictions),
        held_out_figures=figures(predictions, held_out_only=True) if held_out else None,
        skipped=skipped,
        notes=corpus.notes,
        people=len({each.labels.person for each in predictions}),
        heading=f"{_what_was_measured(given, settings)}\n{why}",
    )


def _settings(
    folds: object, seed: object, epochs: object, leave_out: object, keep: object
) -> TrainingSettings | None:
    chosen: dict[str, Any] = {
        "folds": optional_count(folds, "folds", 2),
        "seed": optional_count(seed, "seed", 0),
        "epochs": optional_count(epochs, "epochs", 1),
        "leave_out": frozenset(() if leave_out is None else names_of(leave_out, "leave_out"))
        or None,
    }
    given = {name: value for name, value in chosen.items() if value is not None}
    if folds is not None:
        return TrainingSettings(**given)
    if given or keep:
        name = next(iter(given), "keep").replace("_", "-")
        raise InputError(f"--{name} belongs to cross-validation; add --folds")
    return None


def _what_was_measured(model: SoundModel | None, settings: TrainingSettings | None) -> str:
    if model:
        return f"Model {printable(model.version)}, trained on {printable(model.trained_on)}."
    assert settings
    text = (
        f"Cross-validation by person: {settings.folds} folds, seed {settings.seed}, "
        f"{settings.epochs} epochs."
    )
    left_out = ", ".join(sorted(settings.leave_out))
    return f"{text} Never trained on: {left_out}." if left_out else text
