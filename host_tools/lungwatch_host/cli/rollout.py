"""lungwatch rollout"""

import time
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from lungwatch.errors import InputError, printable
from lungwatch.files.model_file import load_model
from lungwatch_host.cli.opening import (
    DEFAULT_FOLDER,
    FolderOption,
    YesOption,
    ask_first,
    open_clinic,
)
from lungwatch_host.presentation.columns import print_columns
from lungwatch_host.presentation.times import clock

if TYPE_CHECKING:
    from lungwatch_host.fleet.models import AffectedBaseline

rollout_app = typer.Typer(help="Send a model to the fleet, a few at first.", no_args_is_help=True)

_RESCORED = "scored again on the device"
_RESCORED_IF_KEPT = "scored again if the device has kept its readings, or else due for renewal"
_NOT_RESCORED = "make it again: until then, new wheeze or crackles must be plainer to count"


@rollout_app.command()
def start(
    file: Annotated[Path, typer.Argument(help="Made by `lungwatch train`.")],
    first: Annotated[int, typer.Option(min=1, max=1000, help="How many devices try it.")] = 3,
    device: Annotated[
        list[str] | None, typer.Option(help="Name one that tries it. Repeat it for several.")
    ] = None,
    yes: YesOption = False,
    force: Annotated[
        bool, typer.Option("--force", help="Even if it mishears simulated sound.")
    ] = False,
    folder: FolderOption = DEFAULT_FOLDER,
) -> None:
    """List the baselines that a model affects, then send it."""
    model = load_model(file)
    with open_clinic(folder) as clinic:
        from lungwatch_host.fleet import models, rollouts

        test = models.self_test_of(model)
        failure = models.sanity_check_failure(test)
        if failure and not force:
            raise InputError(f"{printable(file)}: {failure}; --force sends it all the same")
        with clinic.database.reading() as db:
            trial = rollouts.choose_trial(db, model.version, first, device or (), time.time())
            lacking = rollouts.devices_lacking(db, model.version)
            _print_affected(list(models.affected_baselines(db, lacking, model.version)))
        ids = [each.id for each in trial]
        print(f"Model {model.version} is for {len(lacking)} device(s), first {', '.join(ids)}.")
        ask_first("Start?", yes)
        with clinic.database.writing() as db:
            trial = rollouts.choose_trial(db, model.version, first, ids, time.time())
            models.add_model(db, model, test)
            number = rollouts.start(db, model.version, trial, time.time())
    print(f"Started rollout {number}. It spreads once each of those has sent a usable reading.")


@rollout_app.command()
def status(folder: FolderOption = DEFAULT_FOLDER) -> None:
    """Show how the last rollout stands."""
    with open_clinic(folder) as clinic, clinic.database.reading() as db:
        from lungwatch_host.db.rollouts import latest_rollout, offers_of

        rollout = latest_rollout(db)
        if rollout is None:
            print("There has been no rollout.")
            return
        offers = offers_of(db, rollout)
    print(f"Rollout {rollout.number} of {rollout.model_version}, from {clock(rollout.started_s)}")
    print(f"State: {rollout.state}" + (f" ({printable(rollout.reason)})" if rollout.reason else ""))
    if rollout.state == "rolled back":
        print("`lungwatch devices list` shows which devices have gone back.")
        return
    counts = Counter(each.result for each in offers)
    print("Devices:", ", ".join(f"{count} {name}" for name, count in counts.items()) or "none")
    notable = [each for each in offers if each.is_trial or each.result != "running"]
    if notable:
        print_columns(
            ["Device", "Wave", "Outcome", ""],
            (
                [x.device_id, "trial" if x.is_trial else "later", x.result, x.reason or ""]
                for x in notable
            ),
        )


@rollout_app.command()
def halt(folder: FolderOption = DEFAULT_FOLDER) -> None:
    """Stop the rollout. Devices that have proved the model keep it."""
    with open_clinic(folder) as clinic, clinic.database.writing() as db:
        from lungwatch_host.fleet import rollouts

        number = rollouts.halt(db).number
    print(f"Halted rollout {number}. `rollout resume` goes on, and `rollout rollback` undoes it.")


@rollout_app.command()
def resume(folder: FolderOption = DEFAULT_FOLDER) -> None:
    """Go on with a halted rollout, without the devices that failed."""
    with open_clinic(folder) as clinic, clinic.database.writing() as db:
        from lungwatch_host.fleet import rollouts

        number = rollouts.resume(db, time.time()).number
    print(f"Resumed rollout {number}.")


@rollout_app.command()
def rollback(folder: FolderOption = DEFAULT_FOLDER) -> None:
    """Give each device the model that it had before the last rollout."""
    with open_clinic(folder) as clinic, clinic.database.writing() as db:
        from lungwatch_host.fleet import rollouts

        rollout = rollouts.roll_back(db)
    print(f"Rolled back rollout {rollout.number}, of {rollout.model_version}.")
    print("`lungwatch devices list` shows which devices have gone back.")


def _effect_on(baseline: "AffectedBaseline") -> str:
    if baseline.has_samples:
        return _RESCORED
    return _NOT_RESCORED if baseline.is_from_older_software else _RESCORED_IF_KEPT


def _print_affected(affected: list["AffectedBaseline"]) -> None:
    if not affected:
        print("It affects no baseline.")
        return
    print(f"It affects {len(affected)} baseline(s), which another model made:")
    print_columns(
        ["Device", "Patient", "Baseline", "For", "Effect"],
        (
            [
                each.assignment.device_id,
                each.assignment.patient_name,
                each.version.number,
                each.version.placement,
                _effect_on(each),
            ]
            for each in affected
        ),
    )
