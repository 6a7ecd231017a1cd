"""lungwatch evaluate"""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer

from lungwatch.analysis.networks.model import SoundModel
from lungwatch.api.recordings import load_model_or_default
from lungwatch.command_line import print_error
from lungwatch.errors import InputError, naming, printable
from lungwatch.extras import needing_extra
from lungwatch_host.cli.analyze import ModelOption
from lungwatch_host.ml.corpus.reading import read_corpus
from lungwatch_host.ml.corpus.skipping import list_notes_and_skipped, list_skipped
from lungwatch_host.ml.evaluation import tables
from lungwatch_host.ml.evaluation.figures import figures
from lungwatch_host.ml.evaluation.predictions import measure
from lungwatch_host.ml.training.settings import TrainingSettings

_FORMAT = 1
_PANEL = "Cross-validation (needs the 'train' extra)"

LabelsOption = Annotated[
    Path | None,
    typer.Option(
        help="A spreadsheet of file, person and finding: CSV, TSV or .xlsx.",
        show_default="one in the folder",
    ),
]


def evaluate(
    folder: Annotated[Path, typer.Argument(help="Labelled recordings, at any depth.")],
    labels: LabelsOption = None,
    model: ModelOption = None,
    as_json: Annotated[bool, typer.Option("--json", help="One JSON document.")] = False,
    held_out: Annotated[
        bool, typer.Option("--held-out", help="Add a column for a fixed third of the people.")
    ] = False,
    jobs: Annotated[
        int | None, typer.Option(min=1, help="Processes that measure.", show_default="the cores")
    ] = None,
    folds: Annotated[
        int | None,
        typer.Option(min=2, help="Train this many models, by person.", rich_help_panel=_PANEL),
    ] = None,
    seed: Annotated[
        int | None, typer.Option(min=0, help="As for `train`.", rich_help_panel=_PANEL)
    ] = None,
    epochs: Annotated[
        int | None, typer.Option(min=1, help="As for `train`.", rich_help_panel=_PANEL)
    ] = None,
    leave_out: Annotated[
        list[str] | None,
        typer.Option(
            metavar="DATASET", help="Measure this set, never train on it.", rich_help_panel=_PANEL
        ),
    ] = None,
    keep: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Keep trained networks here.", rich_help_panel=_PANEL),
    ] = None,
) -> None:
    """Measure how often a model is right on labelled recordings."""
    given = {"seed": seed, "epochs": epochs, "leave-out": leave_out or None, "keep": keep}
    extra = [name for name, value in given.items() if value is not None]
    if extra and not folds:
        raise InputError(f"--{extra[0]} belongs to cross-validation; add --folds")
    if folds and model:
        raise InputError("--folds trains its own models; leave out --model")
    chosen: dict[str, Any] = {"folds": folds, "seed": seed, "epochs": epochs}
    settings = TrainingSettings(
        leave_out=frozenset(leave_out or ()),
        **{name: value for name, value in chosen.items() if value is not None},
    )

    given_model = None if folds else load_model_or_default(model)
    corpus = read_corpus(folder, labels)
    list_notes_and_skipped(corpus)
    about: dict[str, Any]
    if given_model:
        models = {each.person: given_model for each in corpus.recordings}
        about = {"model_version": given_model.version, "cross_validation": None}
        heading = _model_heading(given_model)
    else:
        with needing_extra("train"):
            from lungwatch_host.ml.training.train import fold_models

        models = fold_models(corpus.recordings, settings, keep)
        stated = asdict(settings) | {"leave_out": sorted(settings.leave_out)}
        about = {"model_version": None, "cross_validation": stated}
        heading = _cross_validation_heading(stated)

    measured = measure(corpus.recordings, models.__getitem__, jobs)
    list_skipped(measured.skipped)
    predictions = measured.predictions
    skipped = corpus.skipped + measured.skipped
    if not predictions:
        with naming(folder):
            raise InputError("none of its labelled recordings could be measured")
    everyone = figures(predictions)
    held_out_figures = figures(predictions, held_out_only=True) if held_out else None
    people = len({each.labels.person for each in predictions})
    if as_json:
        print_error(heading)
        document = {
            "format": _FORMAT,
            **about,
            "recordings": len(predictions),
            "people": people,
            "figures": tables.as_values(everyone, held_out_figures),
            "skipped": [{"file": str(each.path), "reason": each.reason} for each in skipped],
        }
        print(json.dumps(document, allow_nan=False))
    else:
        print(heading)
        print(f"Recordings: {len(predictions)}. People: {people}. Files skipped: {len(skipped)}.")
        print("In brackets: 95% intervals, by resampling people.\n")
        print(tables.as_text(everyone, held_out_figures))


def _model_heading(model: SoundModel) -> str:
    return (
        f"Model {printable(model.version)}, trained on {printable(model.trained_on)}.\n"
        "Warning: these figures mean nothing for people that the model was trained on. "
        "For them, use --folds."
    )


def _cross_validation_heading(settings: dict[str, Any]) -> str:
    text = "Cross-validation by person: {folds} folds, seed {seed}, {epochs} epochs."
    left_out = ", ".join(settings["leave_out"])
    return text.format(**settings) + (f" Never trained on: {left_out}." if left_out else "")
