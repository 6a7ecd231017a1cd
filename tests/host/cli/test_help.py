import re
import sys

import pytest
from typer.main import get_command

from lungwatch_host.cli.main import COMMANDS, app_for
from tests.processes import run_in_process, succeed

PYTHON_TYPE = re.compile(r"<(bool|str|int|float|path|list|datetime)|list\[|<\S+\|\S+>", re.I)


@pytest.fixture(autouse=True)
def wide_terminal(monkeypatch):
    monkeypatch.setattr("typer.rich_utils.MAX_WIDTH", 200)


def help_of(*words):
    result = run_in_process(*words, "--help")
    assert result.returncode == 0, result.stderr
    return result.stdout


def commands_under(command, words):
    yield words
    for name, subcommand in getattr(command, "commands", {}).items():
        yield from commands_under(subcommand, [*words, name])


@pytest.mark.parametrize("name", [name for panel in COMMANDS.values() for name in panel])
def test_no_command_or_subcommand_shows_a_python_type(name):
    command = get_command(app_for([name])).commands[name]
    for words in commands_under(command, [name]):
        text = help_of(*words)
        usage = re.search(r"Usage: .*", text)[0]
        assert f"lungwatch {' '.join(words)} [OPTIONS]" in usage
        assert not re.search(r"\.\.\.[]}]|\[\[", usage)
        assert not PYTHON_TYPE.search(text), text
        assert re.search(r"--help +Show this message", text)


def test_a_flag_takes_no_value_and_an_option_names_its_own():
    assert re.search(r"--version +Show the version", help_of())
    text = " ".join(help_of("analyze").split())
    assert "FILE Sound files" in text
    assert "--json One line" in text
    assert "--plot PATH Draw" in text
    assert "--jobs INTEGER" in text
    assert "--rate HZ Samples" in text
    assert "--inspiration positive|negative The sign" in text


def test_help_loads_no_numeric_library():
    code = "import atexit, sys; atexit.register(print, sys.modules); import lungwatch_host.__main__"
    said = succeed(sys.executable, "-c", code, "--help")
    assert "airflow" in said
    assert not [each for each in ("numpy", "scipy", "matplotlib", "_native") if each in said]
