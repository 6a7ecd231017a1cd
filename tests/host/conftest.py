import json
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from lungwatch_host.db import devices, webhook_queue
from tests.host.office import Office
from tests.host.patient import Patient
from tests.samples import NOW_S


@pytest.fixture
def assign(clinic):
    def add(device_id="device", name="Simulated 01", started_s=NOW_S - 86400):
        with clinic.database.writing() as db:
            return devices.add_device(db, device_id, name, started_s)

    return add


@pytest.fixture
def office(tmp_path, database_url):
    return Office(tmp_path, database_url)


@pytest.fixture
def received(office):
    """The events that the office's webhook gets, each with its `id`."""
    events = []

    class Receiver(BaseHTTPRequestHandler):
        def do_POST(self):
            event = json.loads(self.rfile.read(int(self.headers["content-length"])))
            events.append(
                {"id": self.headers["webhook-id"], "type": event["type"], **event["data"]}
            )
            self.send_response(204)
            self.end_headers()

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Receiver) as server:
        with office.writing() as db:
            webhook_queue.set_webhook(db, f"http://127.0.0.1:{server.server_port}/")
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        yield events
        server.shutdown()


@pytest.fixture
def patient(clinic):
    return Patient(clinic.database)
