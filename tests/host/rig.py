"""A clinic with its own Mosquitto, and devices to try it with, all in this process."""

import json
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager

import pytest
import sqlalchemy as sa
from msgspec.structs import replace

from lungwatch import InputError
from lungwatch.protocol import topics
from lungwatch.protocol.updates.trust import parse_root
from lungwatch_device.config.device import read_config
from lungwatch_host.db import assignments, devices, readings, tables
from lungwatch_host.fleet.broker.supervisor import running_mosquitto
from lungwatch_host.folder.clinic import Clinic
from lungwatch_host.simulation.fleet.device import SimulatedDevice
from lungwatch_host.worker.loop import Worker
from lungwatch_host.worker.polled_link import PolledLink, ready_among
from tests.processes import free_port, in_process


class Rig(ExitStack):
    def __init__(self, folder, database_url=None):
        super().__init__()
        self.folder, self.port = folder, free_port()
        self.online, self._measured, self._bare = [], {}, []
        database = ["--database", database_url] if database_url else []
        self.init_output = self.command("clinic", "init", "--broker-port", self.port, *database)
        self.clinic = self.enter_context(Clinic(folder / "clinic"))

    def command(self, *arguments, answer=None):
        return in_process(*arguments, "--clinic", self.folder / "clinic", answer=answer)

    def refusal(self, *arguments, answer=None):
        with pytest.raises(InputError) as caught:
            self.command(*arguments, answer=answer)
        return str(caught.value)

    def start_broker(self):
        self.enter_context(running_mosquitto(self.clinic))

    @contextmanager
    def worker(self, number=0):
        stop = threading.Event()
        with Clinic(self.folder / "clinic") as clinic, ThreadPoolExecutor(1) as pool:
            worker = Worker(clinic, number)
            running = pool.submit(worker.run, stop)
            try:
                self.until(lambda: worker.link.is_up or running.done())
                yield worker
            finally:
                stop.set()
                running.result()

    def serve(self):
        self.start_broker()
        return self.enter_context(self.worker())

    def add(self, device_id, *options):
        """Not yet switched on."""
        path = self.folder / f"{device_id}.toml"
        options = options or ("--patient", f"Simulated {device_id}")
        self.command("devices", "add", device_id, "--out", path, *options)
        return self.device_from(path)

    def device_from(self, path):
        config = read_config(path)
        root = parse_root(config.trusted_root)
        return SimulatedDevice(config.device_id, config.orders, root, config.broker)

    def switch_on(self, *simulated):
        """Returns once the clinic has heard from each."""
        self.online += [self.enter_context(each) for each in simulated]
        self.until(lambda: all(self.device(each.id).status for each in simulated))
        return simulated[0]

    def measure(self, device, count=1):
        total = self._measured[device] = self._measured.get(device, 0) + count
        self.until(lambda: len(device.confirmed) >= total)

    def client(self, tls, *subscriptions, name="any"):
        """One that says and hears what a test wants."""
        link = PolledLink(replace(self.clinic.broker, tls=tls), name, subscriptions)
        self._bare.append(self.enter_context(link))
        return link

    def impostor(self):
        """With all the host's rights at the broker, as whoever broke into it would have."""
        link = self.client(self.clinic.broker_for(9).tls, topics.topic("+", topics.OFFLINE))
        self.until(lambda: link.is_up)
        return link

    def until(self, condition, timeout_s=60):
        deadline_s = time.monotonic() + timeout_s
        while not (result := condition()):
            assert time.monotonic() < deadline_s, "gave up waiting"
            for link in self._bare:
                link.stay_connected()
                link.exchange()
            for each in self.online:
                each.step(self._measured.get(each, 0))
                each.listen()
            ready_among([*self._bare, *(each.link for each in self.online)], 0.05)
        return result

    def device(self, device_id):
        with self.clinic.database.reading() as db:
            return devices.device_of(db, device_id)

    def listed(self):
        lines = map(json.loads, self.command("devices", "list", "--json").splitlines())
        return {each["device_id"]: each for each in lines}

    def is_up_to_date(self):
        versions = [each["versions"].values() for each in self.listed().values()]
        return not any(each["is_behind"] for kinds in versions for each in kinds)

    def readings_of(self, name):
        with self.clinic.database.reading() as db:
            (found,) = (
                each for each in assignments.latest_assignments(db) if each.patient_name == name
            )
            return [each.reading for each in readings.newest_readings(db, found.patient_id)][::-1]

    def rows(self, table):
        with self.clinic.database.reading() as db:
            return db.execute(sa.select(tables.metadata.tables[table])).all()
