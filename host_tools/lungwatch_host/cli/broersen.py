"""lungwatch broersen"""

from pathlib import Path
from typing import Annotated

import typer

from lungwatch.api.recordings import load_model_or_default
from lungwatch.errors import printable
from lungwatch.extras import needing_extra
from lungwatch_host.cli.analyze import ModelOption
from lungwatch_host.studies.broersen.expirations import expirations_in


def broersen(
    first: Annotated[
        Path, typer.Argument(help="A folder of one person's recordings, in one state.")
    ],
    second: Annotated[Path, typer.Argument(help="The same person in another state.")],
    model: ModelOption = None,
) -> None:
    """Repeat Broersen and de Waele's six tables of model errors on two folders of recordings."""
    with needing_extra("train"):
        from lungwatch_host.studies.broersen.tables import six_tables

    sound_model = load_model_or_default(model)
    states = [expirations_in(folder, sound_model) for folder in (first, second)]
    for number, (folder, state) in enumerate(zip((first, second), states, strict=True), 1):
        print(f"State {number}: {len(state)} expirations in {printable(folder)}")
    print("T1/P2 is the model error of state 1's tests against state 2's prototype.")
    for table in six_tables(*states):
        print(f"\n{table.as_text()}", flush=True)
