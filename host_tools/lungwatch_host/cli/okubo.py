"""lungwatch okubo"""

from pathlib import Path
from typing import Annotated

import typer

from lungwatch.extras import needing_extra


def okubo(
    folder: Annotated[Path, typer.Argument(help="Labelled recordings, at any depth.")],
    held_out: Annotated[
        bool, typer.Option("--held-out", help="Test only a fixed third of the people.")
    ] = False,
) -> None:
    """Repeat Okubo et al.'s experiment with segment HMMs on labelled recordings."""
    with needing_extra("train"):
        from lungwatch_host.studies.okubo.study import run_study

    print(run_study(folder, held_out))
