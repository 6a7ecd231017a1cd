"""The `lungwatch` command. Each command imports its extra only when it runs."""

from typing import Annotated

import typer

from lungwatch._command_line import run, version_line
from lungwatch_host._cli import (
    airflow,
    alerts,
    analyze,
    audio,
    baseline,
    broersen,
    clinic,
    demo,
    devices,
    enrol,
    evaluate,
    flow,
    keys,
    okubo,
    patients,
    rollout,
    serve,
    settings,
    simulate,
    study,
    theories,
    train,
    users,
)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(version_line())
        raise typer.Exit


_VersionOption = Annotated[
    bool,
    typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
]


def _common_options(version: _VersionOption = False) -> None:
    pass


_app = typer.Typer(
    help="Finds breaths in lung sound, hears wheeze and crackles, and measures change from a "
    "baseline. Research software, not a certified medical device.",
    callback=_common_options,
    no_args_is_help=True,
    add_completion=False,
    # Typer's own tracebacks can print local variables, and those may be a patient's data.
    pretty_exceptions_enable=False,
)
for _command in (
    analyze.analyze,
    enrol.enrol,
    flow.flow,
    airflow.airflow,
    demo.demo,
    alerts.alerts,
):
    _app.command()(_command)
for _service in (serve.serve, serve.worker, simulate.simulate):
    _app.command()(_service)
for _study in (train.train, evaluate.evaluate, broersen.broersen, okubo.okubo, study.study):
    _app.command()(_study)
_app.add_typer(clinic.clinic_app, name="clinic")
_app.add_typer(devices.devices_app, name="devices")
_app.add_typer(patients.patients_app, name="patients")
_app.add_typer(users.users_app, name="users")
_app.add_typer(baseline.baseline_app, name="baseline")
_app.add_typer(settings.settings_app, name="settings")
_app.add_typer(rollout.rollout_app, name="rollout")
_app.add_typer(keys.keys_app, name="keys")
_app.add_typer(audio.audio_app, name="audio")
_app.add_typer(theories.theories_app, name="theories")


def main() -> None:
    run(lambda: _app(prog_name="lungwatch"), "lungwatch")
