"""lungwatch train"""

from pathlib import Path
from typing import Annotated

import typer

from lungwatch.errors import printable
from lungwatch.extras import needing_extra
from lungwatch.files.model_file import save_model
from lungwatch.presentation.output_paths import check_can_be_saved
from lungwatch_host.cli.evaluate import LabelsOption
from lungwatch_host.ml.corpus.reading import read_corpus
from lungwatch_host.ml.corpus.skipping import list_notes_and_skipped
from lungwatch_host.ml.evaluation import tables
from lungwatch_host.ml.evaluation.figures import figures
from lungwatch_host.ml.evaluation.predictions import measure
from lungwatch_host.ml.training.settings import TrainingSettings

_DEFAULTS = TrainingSettings()


def train(
    folder: Annotated[Path, typer.Argument(help="Labelled recordings, at any depth.")],
    labels: LabelsOption = None,
    out: Annotated[Path, typer.Option("--out", "-o", help="Where to save it.")] = Path(
        "model.json"
    ),
    folds: Annotated[
        int, typer.Option(min=2, help="Folds by person, whose networks calibrate the model.")
    ] = _DEFAULTS.folds,
    seed: Annotated[int, typer.Option(min=0, help="Of every random choice.")] = _DEFAULTS.seed,
    epochs: Annotated[int, typer.Option(min=1, help="Passes over the sound.")] = _DEFAULTS.epochs,
    leave_out: Annotated[
        list[str] | None, typer.Option(metavar="DATASET", help="Do not train on this set.")
    ] = None,
    keep: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Keep trained networks here, and reuse them.")
    ] = None,
) -> None:
    """Train a model on labelled recordings, and measure the recipe by cross-validation."""
    settings = TrainingSettings(folds, seed, epochs, frozenset(leave_out or ()))
    with needing_extra("train"):
        from lungwatch_host.ml.training import train as training

    check_can_be_saved(out)
    corpus = read_corpus(folder, labels)
    list_notes_and_skipped(corpus)
    trained = training.train(corpus.recordings, settings, keep)
    model = trained.model
    save_model(out, model)
    measured = measure(corpus.recordings, trained.fold_models.__getitem__)
    print(f"Cross-validation by person, {folds} folds. In brackets: 95% intervals.\n")
    print(tables.as_text(figures(measured.predictions)), end="\n\n")
    print(f"Saved {model.version} to {printable(out)} ({model.trained_on})")
