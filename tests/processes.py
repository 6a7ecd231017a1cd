"""Running the commands, and a broker, as real processes."""

import json
import socket
import subprocess
import sys
import time
from pathlib import Path

from typer.testing import CliRunner

from lungwatch import InputError
from lungwatch_host.cli.main import app_for

LUNGWATCH = Path(sys.executable).with_name("lungwatch")
DEVICE = Path(sys.executable).with_name("lungwatch-device")


def run(*command, **options):
    return subprocess.run(command, capture_output=True, text=True, check=False, **options)


def succeed(*command, **options):
    result = run(*command, **options)
    assert result.returncode == 0, result.stderr
    return result.stdout


def json_lines(text):
    return [json.loads(line) for line in text.splitlines()]


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def wait_until(condition, timeout_s=90):
    deadline_s = time.monotonic() + timeout_s
    while not (result := condition()):
        assert time.monotonic() < deadline_s, "gave up waiting"
        time.sleep(0.05)
    return result


class Service:
    """A process that can be killed and started again. Its output goes to one log."""

    def __init__(self, log, *command, **options):
        self._log, self._command, self._options = log, command, options

    def start(self):
        with self._log.open("ab") as log:
            self.process = subprocess.Popen(self._command, stdout=log, stderr=log, **self._options)
        return self

    def kill(self):
        self.process.kill()
        self.process.wait()

    @property
    def output(self):
        return self._log.read_text()

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.kill()
        print(self._log.name, self.output, sep="\n")


def _invoke(arguments, **options):
    words = list(map(str, arguments))
    return CliRunner().invoke(app_for(words), words, **options)


def in_process(*arguments, answer=None):
    """Runs `lungwatch` without the second that a new process takes, and returns all it said."""
    result = _invoke(arguments, input=answer, catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.output


def run_in_process(*arguments):
    """As `run` would give it: a refusal is a line on standard error, and status 1."""
    result = _invoke(arguments, prog_name="lungwatch")
    if not isinstance(result.exception, InputError | SystemExit | None):
        raise result.exception
    refusal = f"{result.exception}\n" if isinstance(result.exception, InputError) else ""
    return subprocess.CompletedProcess(
        arguments, result.exit_code, result.stdout, result.stderr + refusal
    )
