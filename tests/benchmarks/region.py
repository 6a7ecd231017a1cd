"""A clinic whose broker, workers and database are processes that can be killed."""

import os
import re
import shutil
import tempfile
from contextlib import ExitStack, suppress
from pathlib import Path

import httpx

from lungwatch_host.fleet.broker.open_files import allow_many_open_files
from lungwatch_host.folder.clinic import Clinic
from tests.postgres import Postgres, find_programs
from tests.processes import LUNGWATCH, Service, free_port, in_process, wait_until


class Region(ExitStack):
    def __init__(self, engine):
        super().__init__()
        allow_many_open_files()
        self.folder = Path(self.enter_context(tempfile.TemporaryDirectory(prefix="lungwatch-")))
        self.port, self.postgres, database = free_port(), None, []
        if engine == "postgresql":
            self.postgres = self.enter_context(Postgres(find_programs(), is_durable=True))
            database = ["--database", self.postgres.new_database()]
        self.command("clinic", "init", "--broker-port", self.port, *database)

    def command(self, *arguments):
        return in_process(*arguments, "--clinic", self.folder / "clinic")

    def open(self):
        return self.enter_context(Clinic(self.folder / "clinic"))

    def run(self, name, *command, **options):
        service = Service(self.folder / f"{name}.log", *command, cwd=self.folder, **options).start()
        self.callback(service.kill)
        return service

    def mosquitto(self):
        program = shutil.which("mosquitto", path=f"{os.environ['PATH']}:/usr/sbin")
        return self.run("mosquitto", program, "-c", "clinic/mosquitto.conf")

    def worker(self, number):
        """Returns once it is healthy."""
        port = free_port()
        command = ("worker", str(number)) if number else ("serve", "--no-broker")
        service = self.run(f"worker-{number}", LUNGWATCH, *command, "--port", str(port))
        service.address = f"http://127.0.0.1:{port}/"
        wait_until(lambda: service.process.poll() or fetch(service, "health").is_success)
        assert service.process.poll() is None, service.output
        return service


def fetch(worker, route):
    with suppress(httpx.TransportError):
        return httpx.get(worker.address + route, trust_env=False, timeout=30)
    return httpx.Response(503)


def messages_of(worker, outcome):
    line = rf'lungwatch_messages_total{{outcome="{outcome}"}} (\S+)'
    return int(float(re.search(line, fetch(worker, "metrics").text)[1]))
