"""lungwatch enrol"""

from pathlib import Path
from typing import Annotated

import typer

from lungwatch._change.baseline import BASELINE, baseline_of
from lungwatch._command_line import complain
from lungwatch._errors import InputError, naming, printable
from lungwatch._from_files import enrolled_file, model_at
from lungwatch_host._cli.analyze import ModelOption


def enrol(
    files: Annotated[
        list[Path],
        typer.Argument(metavar="FILE...", help="One patient at one chest site, while well."),
    ],
    out: Annotated[Path, typer.Option("--out", "-o", help="Where to save it.")] = Path(
        "baseline.json"
    ),
    force: Annotated[bool, typer.Option("--force", help="Replace an existing file.")] = False,
    model: ModelOption = None,
) -> None:
    """Make a patient's baseline from their recordings."""
    with naming(out):
        if out.is_file() and any(file.exists() and out.samefile(file) for file in files):
            raise InputError("it is one of the recordings; choose another --out")
        if out.is_file() and not force:
            raise InputError("it exists; choose another --out, or replace it with --force")
    sound_model = model_at(model)
    recordings = []
    for file in files:
        try:
            recordings.append(enrolled_file(file, sound_model))
        except InputError as error:
            complain(error)
            continue
        if (finding := recordings[-1].finding) != "normal":
            complain(
                f"{printable(file)}: warning: its finding is '{finding}'; "
                "the same sound may not count as a change"
            )
    if len(recordings) < len(files):
        raise typer.Exit(1)
    with naming(", ".join(map(str, files))):
        baseline = baseline_of(recordings, sound_model.version)
    BASELINE.write(out, baseline)
    breaths = sum(phase.phase == "expiration" for each in recordings for phase in each.phases)
    kind = "simulated baseline" if baseline.simulated else "baseline"
    print(f"Saved a {kind} of {breaths} breaths to {printable(out)}")
