"""lungwatch train"""

import os
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from lungwatch.analysis.networks.model import SoundModel
from lungwatch.arguments import described
from lungwatch.command_line import print_error
from lungwatch.errors import InputError, printable
from lungwatch.extras import needing_extra
from lungwatch.files.model_file import default_model, save_model
from lungwatch_host.api.adaptation import adapt, check_can_take_a_model
from lungwatch_host.cli.evaluate import LabelsOption
from lungwatch_host.ml.adaptation.comparison import compare_models
from lungwatch_host.ml.corpus.reading import read_corpus
from lungwatch_host.ml.corpus.skipping import list_notes_and_skipped, list_skipped
from lungwatch_host.ml.evaluation import tables
from lungwatch_host.ml.evaluation.figures import figures
from lungwatch_host.ml.evaluation.predictions import measure
from lungwatch_host.ml.evaluation.training_overlap import training_overlap
from lungwatch_host.ml.training.settings import TrainingSettings

_DEFAULTS = TrainingSettings()
_FEW_RECORDINGS = 500
_PANEL = "From nothing (needs the 'train' extra)"


def _checked_base(base: str | None) -> str | None:
    """Without its value, --from takes the next option or the folder for one."""
    if base and (base.startswith("-") or (base != "shipped" and os.path.isdir(base))):  # noqa: PTH112
        raise InputError(
            f"--from needs the model to adapt, and got {described(base)}: "
            "write --from shipped, or --from MODEL.json"
        )
    return base


def train(
    folder: Annotated[
        Path, typer.Argument(help="Labelled recordings, at any depth, or their spreadsheet.")
    ],
    base: Annotated[
        str | None,
        typer.Option(
            "--from",
            metavar="MODEL",
            callback=_checked_base,
            help="Adapt this model, a file or `shipped`. A few dozen recordings are enough.",
        ),
    ] = None,
    labels: LabelsOption = None,
    out: Annotated[Path, typer.Option("--out", "-o", help="Where to save it.")] = Path(
        "model.json"
    ),
    folds: Annotated[
        int, typer.Option(min=2, help="Folds by person, each of which is held out in turn.")
    ] = _DEFAULTS.folds,
    seed: Annotated[int, typer.Option(min=0, help="Of every random choice.")] = _DEFAULTS.seed,
    epochs: Annotated[
        int | None,
        typer.Option(
            min=1,
            help="Passes over the sound.",
            show_default=str(_DEFAULTS.epochs),
            rich_help_panel=_PANEL,
        ),
    ] = None,
    leave_out: Annotated[
        list[str] | None,
        typer.Option(metavar="DATASET", help="Do not train on this set.", rich_help_panel=_PANEL),
    ] = None,
    keep: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR",
            help="Keep trained networks here, and reuse them.",
            rich_help_panel=_PANEL,
        ),
    ] = None,
) -> None:
    """Adapt a model to your labelled recordings with --from, or train one from nothing."""
    check_can_take_a_model(out)
    settings = TrainingSettings(folds, seed)
    if base is None:
        leaving_out = frozenset(leave_out or ())
        settings = replace(settings, epochs=epochs or settings.epochs, leave_out=leaving_out)
        model = _from_nothing(folder, labels, settings, keep, out)
        print(f"Saved {model.version} to {printable(out)} ({printable(model.trained_on)})")
    else:
        for name, value in {"epochs": epochs, "leave-out": leave_out, "keep": keep}.items():
            if value:
                raise InputError(f"--{name} belongs to training from nothing, and not to --from")
        _adapt(folder, labels, settings, Path(base), out)


def _adapt(
    folder: Path, labels: Path | None, settings: TrainingSettings, base: Path, out: Path
) -> None:
    if base.exists() and out.exists() and out.samefile(base):
        raise InputError(f"{printable(out)}: that is the old model; name another file with --out")
    adaptation = adapt(
        folder, labels, model=base, folds=settings.folds, seed=settings.seed, progress=True
    )
    adaptation.save(out)
    for note in adaptation.notes:
        print_error(note)
    list_skipped(adaptation.skipped)
    print(adaptation, end="\n\n")
    print(f"Saved the new model, {adaptation.model.version}, to {printable(out)}")


def _from_nothing(
    folder: Path, labels: Path | None, settings: TrainingSettings, keep: Path | None, out: Path
) -> SoundModel:
    try:
        with needing_extra("train"):
            from lungwatch_host.ml.training import train as training
    except InputError as error:
        raise InputError(f"{error}, or adapt a model with --from shipped") from None

    corpus = read_corpus(folder, labels)
    list_notes_and_skipped(corpus)
    if len(corpus.recordings) < _FEW_RECORDINGS:
        print_error(
            f"A model that starts from nothing learns little from {len(corpus.recordings)} "
            "recordings. To keep what the shipped model knows, add --from shipped."
        )
    trained = training.train(corpus.recordings, settings, keep)
    save_model(out, trained.model)
    new = measure(corpus.recordings, trained.fold_models.__getitem__).predictions
    print(f"Cross-validation by person, {settings.folds} folds. In brackets: 95% intervals.\n")
    print(tables.as_text(figures(new)), end="\n\n")
    shipped, measured = default_model(), [each.labels for each in new]
    if training_overlap(shipped, measured)[0] == "none":
        old = measure(measured, lambda _: shipped).predictions
        print("Old is the shipped model, on the same people.", end="\n\n")
        print(compare_models(old, new), end="\n\n")
    return trained.model
