"""The --clinic option, and opening that clinic."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from lungwatch._errors import InputError
from lungwatch_host._cli.extras import needing_extra

if TYPE_CHECKING:
    from lungwatch_host._clinic.folder import Clinic

DEFAULT_FOLDER = Path("clinic")
FolderOption = Annotated[Path, typer.Option("--clinic", help="The clinic's folder.")]
DeviceOption = Annotated[str, typer.Option("--device", help="The id of the patient's device.")]
YesOption = Annotated[bool, typer.Option("--yes", help="Do not ask first.")]


@contextmanager
def opened(folder: Path) -> Iterator["Clinic"]:
    """Inside it, the rest of the host can be imported."""
    with needing_extra("host"):
        from lungwatch_host._clinic.folder import Clinic

        with Clinic(folder) as clinic:
            yield clinic


def ask_first(question: str, yes: bool) -> None:
    try:
        is_agreed = yes or typer.confirm(question)
    except typer.Abort:
        is_agreed = False
    if not is_agreed:
        raise InputError("nothing was changed; --yes goes ahead without asking")
