"""lungwatch broersen"""

from pathlib import Path
from typing import Annotated

import typer

from lungwatch._errors import printable
from lungwatch._extras import needing_extra
from lungwatch._from_files import model_at
from lungwatch_host._broersen.expirations import expirations_in
from lungwatch_host._cli.analyze import ModelOption


def broersen(
    first: Annotated[
        Path, typer.Argument(help="A folder of one person's recordings, in one state.")
    ],
    second: Annotated[Path, typer.Argument(help="The same person in another state.")],
    model: ModelOption = None,
) -> None:
    """Repeat Broersen and de Waele's six tables of model errors on two folders of recordings."""
    with needing_extra("train"):
        from lungwatch_host._broersen.tables import six_tables

    sound_model = model_at(model)
    states = [expirations_in(folder, sound_model) for folder in (first, second)]
    for number, (folder, state) in enumerate(zip((first, second), states, strict=True), 1):
        print(f"State {number}: {len(state)} expirations in {printable(folder)}")
    print("T1/P2 is the model error of state 1's tests against state 2's prototype.")
    for table in six_tables(*states):
        print(f"\n{table.as_text()}", flush=True)
