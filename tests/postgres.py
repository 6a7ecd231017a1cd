"""A PostgreSQL server of our own, on loopback."""

import os
import pwd
import shutil
import signal
import tempfile
import uuid
from contextlib import suppress
from pathlib import Path

import psutil
import psycopg
import pytest

from tests.processes import Service, free_port, succeed, wait_until

ON_BOTH_ENGINES = pytest.mark.parametrize(
    "database_url",
    [pytest.param(name, marks=pytest.mark.fleet) for name in ("sqlite", "postgresql")],
    indirect=True,
)
ON_POSTGRES = pytest.mark.parametrize("database_url", ["postgresql"], indirect=True)


def find_programs():
    found = shutil.which("initdb") or max(
        Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=""
    )
    return Path(found).resolve().parent if found else None


class Postgres:
    def __init__(self, programs, is_durable=False):
        # It refuses to run as root, and pytest's own folders are closed to other users.
        self._folder, self._port = Path(tempfile.mkdtemp(prefix="lungwatch-postgres-")), free_port()
        options = {"cwd": self._folder}
        if os.geteuid() == 0:
            nobody = pwd.getpwnam("nobody")
            os.chown(self._folder, nobody.pw_uid, nobody.pw_gid)
            options |= {"user": nobody.pw_uid, "group": nobody.pw_gid}
        how = ("--auth=trust", "--username=clinic", "--encoding=UTF8", "--no-locale", "--no-sync")
        succeed(programs / "initdb", *how, "data", **options)
        command = [programs / "postgres", "-D", "data", "-h", "127.0.0.1", "-p", str(self._port)]
        command += ["-k", "", *["-F"] * (not is_durable)]
        self._service = Service(self._folder / "log", *command, **options)

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self._service.process.send_signal(signal.SIGQUIT)
        self._service.process.wait()
        shutil.rmtree(self._folder)

    def start(self):
        self._service.start()
        wait_until(self._answers)

    def kill(self):
        """Every one of its processes, as a crash of the machine would."""
        self._service.process.send_signal(signal.SIGSTOP)
        children = psutil.Process(self._service.process.pid).children()
        for each in children:
            with suppress(psutil.NoSuchProcess):
                each.kill()
        self._service.kill()

    def new_database(self):
        name = f"clinic_{uuid.uuid4().hex}"
        with psycopg.connect(self._url("postgres"), autocommit=True) as db:
            db.execute(f"CREATE DATABASE {name}")
        return self._url(name)

    def _url(self, name):
        return f"postgresql://clinic:secret@127.0.0.1:{self._port}/{name}"

    def _answers(self):
        assert self._service.process.poll() is None, self._service.output
        with suppress(psycopg.OperationalError), psycopg.connect(self._url("postgres")):
            return True
        return False
