"""Running the clinic's Mosquitto for as long as the host runs."""

import errno
import logging
import math
import shutil
import socket
import subprocess
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from lungwatch.errors import InputError
from lungwatch_host.fleet.broker.installed_mosquitto import apparmor_remedy, find_mosquitto
from lungwatch_host.fleet.broker.mosquitto import (
    ACL,
    CERTIFICATE,
    CONF,
    CRL,
    FILES_READ,
    write_broker_files,
)
from lungwatch_host.fleet.broker.open_files import allow_many_open_files
from lungwatch_host.folder.clinic import Clinic

_log = logging.getLogger(__name__)

_POLL_EVERY_S = 0.2
_REWRITE_EVERY_S = 30
_RESTART_AFTER_S = 2
_STARTING_S = 0.5  # if it has not ended by then, it has started
_STOP_TIMEOUT_S = 5


@contextmanager
def running_mosquitto(clinic: Clinic) -> Iterator[None]:
    write_broker_files(clinic)
    local = clinic.local_broker
    if _is_port_taken(local.host, local.port):
        _log.warning(
            "Port %d is taken, so Mosquitto is not started here. "
            "Restart whatever runs it after each revocation.",
            local.port,
        )
        yield
        return
    program = find_mosquitto()
    if program is None:
        raise InputError("Mosquitto is not installed: sudo apt-get install mosquitto")
    allow_many_open_files()
    supervisor = _Supervisor(clinic, program)
    supervisor.start()
    try:
        if supervisor.has_failed.wait(_STARTING_S):
            raise InputError("Mosquitto would not start; its own words are above")
        yield
    finally:
        supervisor.stop.set()
        supervisor.join()


class _Supervisor(threading.Thread):
    def __init__(self, clinic: Clinic, program: str) -> None:
        super().__init__(daemon=True)
        self._clinic, self._rewritten_s = clinic, time.monotonic()
        self.stop, self.has_failed = threading.Event(), threading.Event()
        # So that a host that is killed leaves no broker behind that nobody would restart.
        die_with_parent = ["setpriv", "--pdeathsig", "KILL"] if shutil.which("setpriv") else []
        self._command = [*die_with_parent, program, "-c", str(clinic.folder.resolve() / CONF)]

    def run(self) -> None:
        while not self.stop.is_set():
            modified = self._modification_times()
            process = subprocess.Popen(self._command, stdin=subprocess.DEVNULL, process_group=0)
            # A reload would leave the holder of a revoked certificate connected.
            while process.poll() is None and modified == self._modification_times():
                if self.stop.wait(_POLL_EVERY_S):
                    break
                self._rewrite_files()
            if process.poll() is not None:
                self._report_exit(process.returncode)
                self.stop.wait(_RESTART_AFTER_S)
            process.terminate()
            with suppress(subprocess.TimeoutExpired):
                process.wait(_STOP_TIMEOUT_S)
            process.kill()
            process.wait()

    def _report_exit(self, status: int) -> None:
        _log.error("Mosquitto ended with status %d. Starting it again.", status)
        if not self.has_failed.is_set():
            remedy = apparmor_remedy(self._clinic.folder, FILES_READ)
            if remedy:
                _log.error("%s", remedy)
        self.has_failed.set()

    def _modification_times(self) -> list[float]:
        paths = (self._clinic.folder / name for name in (CONF, ACL, CRL, CERTIFICATE))
        return [each.stat().st_mtime_ns if each.exists() else math.inf for each in paths]

    def _rewrite_files(self) -> None:
        """A revocation may have been made on another machine."""
        if time.monotonic() - self._rewritten_s > _REWRITE_EVERY_S:
            self._rewritten_s = time.monotonic()
            try:
                write_broker_files(self._clinic)
            except InputError as error:
                _log.error("The broker's files could not be brought up to date: %s", error)


def _is_port_taken(host: str, port: int) -> bool:
    """By binding, since a connection would put a failed handshake in the broker's log."""
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        socket.create_server((host, port), family=family).close()
    except OSError as error:
        return error.errno == errno.EADDRINUSE
    return False
