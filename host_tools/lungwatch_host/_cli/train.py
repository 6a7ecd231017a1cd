"""lungwatch train"""

from pathlib import Path
from typing import Annotated

import typer

from lungwatch._command_line import complain
from lungwatch._errors import InputError, naming, printable
from lungwatch._sounds.model_file import save_model
from lungwatch_host._cli.extras import needing_extra


def train(
    corpus: Annotated[Path, typer.Argument(help="A folder that holds sprsound/, icbhi/ or both.")],
    out: Annotated[Path, typer.Option("--out", "-o", help="Where to save it.")] = Path(
        "model.json"
    ),
) -> None:
    """Train a sound model on labelled recordings."""
    with needing_extra("train"):
        from lungwatch_host._training import train as training
        from lungwatch_host._training.corpus import read_corpus
        from lungwatch_host._training.examples import example_of

    if not out.parent.is_dir():
        with naming(out):
            raise InputError("its folder does not exist")
    labelled = read_corpus(corpus)
    print(f"Training on {len(labelled)} recordings", flush=True)
    examples = []
    for labels in labelled:
        try:
            examples.append(example_of(labels))
        except InputError as error:
            complain(error)
    if len(examples) < len(labelled):
        raise typer.Exit(1)
    with naming(corpus):
        model = training.train(examples)
    save_model(out, model)
    print(f"Saved {model.version} to {printable(out)} ({model.trained_on})")
