"""The `lungwatch` command. Only the command that is asked for is imported."""

import sys
from collections.abc import Sequence
from importlib import import_module
from typing import Annotated, Any

import typer
from typer.core import TyperArgument, TyperGroup, TyperOption

from lungwatch.command_line import run, version_line

_METAVAR_OF_TYPE = {
    "bool": "",
    "str": "TEXT",
    "path": "PATH",
    "Path": "PATH",
    "int": "INTEGER",
    "float": "NUMBER",
}

# By the panel of `--help` that lists them.
COMMANDS = {
    "Recordings": {
        "analyze": "Find breaths, wheeze and crackles in sound.",
        "enrol": "Make a patient's baseline from their recordings.",
        "compare": "Say better, the same or worse between two recordings.",
        "trend": "Chart one person's recordings over time.",
        "flow": "Find the breaths in airflow, and their pattern.",
        "spirometry": "Measure forced expirations: FEV1, FVC and peak flow.",
        "airflow": "Estimate airflow from sound.",
    },
    "A clinic": {
        "demo": "Try a simulated clinic and a live device.",
        "clinic": "Set up, back up and restore.",
        "clock": "Check or confirm this machine's clock.",
        "serve": "Run the broker and the dashboard.",
        "worker": "Take a share of the devices beside `serve`.",
        "devices": "Give devices to patients, and take them back.",
        "patients": "List, import, export and erase patients.",
        "users": "Who may log in.",
        "duty": "Who is told of urgent alerts.",
        "alerts": "List the open alerts.",
        "baseline": "Make, inspect and send baselines.",
        "settings": "Change how a device measures.",
        "rollout": "Send a model to the fleet.",
        "keys": "The keys that sign updates.",
        "audio": "Consent to keep sound, and the sound kept.",
        "simulate": "Run simulated devices against a clinic.",
    },
    "Research": {
        "train": "Train a model on labelled recordings.",
        "evaluate": "Measure how often a model is right.",
        "study": "Compare the poles and zeros of flow between groups.",
        "broersen": "Repeat Broersen and de Waele's experiment.",
        "okubo": "Repeat Okubo et al.'s experiment.",
        "theories": "Learn, check and test readable theories of lung sounds.",
    },
}
# A command NAME is the function NAME, or the group NAME_app, in the module NAME or the one here.
_MODULES = {"worker": "serve"}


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


def app_for(arguments: Sequence[str]) -> typer.Typer:
    """The command that `arguments` name is real. The others are only listed, for `--help`."""
    app = typer.Typer(
        cls=GroupWithMetavars,
        help="Finds breaths in lung sound, hears wheeze and crackles, and measures change from a "
        "baseline. Research software, not a certified medical device.",
        callback=_common_options,
        no_args_is_help=True,
        add_completion=False,
        # Typer's own tracebacks can print local variables, and those may be a patient's data.
        pretty_exceptions_enable=False,
    )
    wanted = next((each for each in arguments if not each.startswith("-")), None)
    for panel, commands in COMMANDS.items():
        for name, summary in commands.items():
            if name == wanted:
                _add_command(app, name, panel)
            else:
                app.command(name, help=summary, rich_help_panel=panel)(lambda: None)
    return app


def _add_command(app: typer.Typer, name: str, panel: str) -> None:
    module = import_module(f"lungwatch_host.cli.{_MODULES.get(name, name)}")
    if group := getattr(module, f"{name}_app", None):
        app.add_typer(group, name=name, rich_help_panel=panel)
    else:
        app.command(name, rich_help_panel=panel)(getattr(module, name))


def main() -> None:
    run(lambda: app_for(sys.argv[1:])(prog_name="lungwatch"), "lungwatch")


class GroupWithMetavars(TyperGroup):
    """The top-level group. It says what `--help` calls each value, in every command beneath it.

    Left to itself, Typer prints the Python type: `<list[str]>`, or `<bool>` after a flag.
    """

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        _set_metavars(self)


def _set_metavars(command: Any) -> None:
    context = typer.Context(command)
    for parameter in command.get_params(context):
        if isinstance(parameter, TyperArgument):
            _set_argument_metavar(parameter, context)
        elif isinstance(parameter, TyperOption) and parameter.metavar is None:
            type_name = _type_name(parameter, context)
            # Choices and date formats already read well.
            parameter.metavar = _METAVAR_OF_TYPE.get(type_name, type_name)
    if isinstance(command, TyperGroup):
        for subcommand in command.commands.values():
            _set_metavars(subcommand)


def _set_argument_metavar(argument: TyperArgument, context: typer.Context) -> None:
    # The usage line adds its own brackets and dots.
    argument.metavar = (argument.metavar or argument.name.upper()).strip("[].")
    type_name = _type_name(argument, context)
    choices = None if type_name in _METAVAR_OF_TYPE else type_name
    # Typer has no setting for the type that it prints beside an argument.
    argument.display_type_rich = lambda ctx: choices  # type: ignore[method-assign]


def _type_name(parameter: TyperArgument | TyperOption, context: typer.Context) -> str:
    """Such as "int" for `<int range>`, and "str" for `<list[str]>`."""
    shown = parameter.display_type(context).strip("<>")
    return shown.removeprefix("list[").removesuffix("]").removesuffix(" range")
