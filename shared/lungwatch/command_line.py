"""What the two commands share: how they start, print errors, log and stop."""

import io
import logging
import os
import signal
import sys
import threading
from collections.abc import Callable
from importlib.metadata import version

from lungwatch.errors import InputError, printable


def print_error(message: object) -> None:
    print(message, file=sys.stderr, flush=True)


def version_line() -> str:
    return f"lungwatch {version('lungwatch')}"


def run(command: Callable[[], object], name: str) -> None:
    """Runs a command, and turns a refusal or a system error into one line and an exit code."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        command()
    except InputError as error:
        print_error(error)
        sys.exit(1)
    except KeyboardInterrupt:
        sys.exit(130)
    except OSError as error:
        print_error(f"{name}: {printable(error)}")
        # What could not be written would fail again as Python exits.
        os._exit(1)


def log_to_stderr(level: int = logging.INFO) -> None:
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s", level=logging.WARNING)
    for package in ("lungwatch", "lungwatch_device", "lungwatch_host"):
        logging.getLogger(package).setLevel(level)


def stop_on_signals() -> threading.Event:
    """An event that Ctrl-C, a closed terminal or the service manager sets."""
    stop = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        # nohup asks for SIGHUP to stay ignored.
        if signal.getsignal(number) != signal.SIG_IGN or number == signal.SIGINT:
            # From a thread, since the interrupted code may hold the event's lock.
            signal.signal(number, lambda *_: threading.Thread(target=stop.set).start())
    return stop
