"""What `--help` calls the value of each option and argument.

Left to itself, Typer prints the Python type: `<list[str]>`, or `<bool>` after a flag.
"""

from typing import Any

import typer
from typer.core import TyperArgument, TyperGroup, TyperOption

_METAVAR_OF_TYPE = {
    "bool": "",
    "str": "TEXT",
    "path": "PATH",
    "Path": "PATH",
    "int": "INTEGER",
    "float": "NUMBER",
}


class GroupWithMetavars(TyperGroup):
    """The top-level group. It sets the metavars of every command beneath it."""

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
