"""A clinic and its devices, run as processes of any release, with their clocks set to any date."""

import json
import os
import re
import shutil
import sqlite3
import ssl
import sys
import threading
import time
import tomllib
from contextlib import closing, contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import httpx
from paho.mqtt.client import CallbackAPIVersion, Client

from tests.processes import Service, json_lines, succeed, wait_until

TOPICS = "lungwatch/v1/devices"
THIS_RELEASE = Path(sys.executable).parent
_NO_CHECK_TIME = 0x200000  # OpenSSL's X509_V_FLAG_NO_CHECK_TIME, which `ssl` does not name
# Under libfaketime 0.9.10, `time.sleep` fails with EINVAL when the monotonic clock is left alone.
_SITECUSTOMIZE = """
import threading, time
time.sleep = lambda duration_s: threading.Event().wait(duration_s)
"""


class Installation:
    """`folder` holds `clinic`, and each device's file, inbox and state."""

    def __init__(self, folder, faketime, now_s, programs=THIS_RELEASE):
        self.folder, self.clinic, self._programs = folder, folder / "clinic", programs
        self._libfaketime = succeed(faketime, "-m", "today", "printenv", "LD_PRELOAD").strip()
        self._ahead_s = round(now_s - time.time())
        (folder / "python").mkdir()
        (folder / "python/sitecustomize.py").write_text(_SITECUSTOMIZE)

    @property
    def now_s(self):
        return time.time() + self._ahead_s

    def skip(self, duration_s):
        """For the processes that start from now on."""
        self._ahead_s += duration_s

    def command(self, *arguments):
        return succeed(self._programs / "lungwatch", *map(str, arguments), **self._options())

    def devices(self):
        listed = json_lines(self.command("devices", "list", "--json"))
        return {each["device_id"]: each for each in listed}

    @contextmanager
    def host(self):
        """`lungwatch serve` with its Mosquitto. Yields the dashboard's address."""
        with self._running("lungwatch", "serve", "--port", "0") as service:
            yield wait_until(lambda: re.search(r"Dashboard: (\S+)/", _output_of(service)))[1]

    def device(self, device_id):
        return self._running("lungwatch-device", "run", "--config", f"{device_id}.toml")

    def play(self, device_id, *files):
        """Returns once the running device has measured them."""
        inbox = self.folder / f"inbox-{device_id}"
        inbox.mkdir(exist_ok=True)
        expected = len(self.outbox(device_id)) + len(files)
        for file in files:
            draft = shutil.copy(file, self.folder / "draft")
            draft.rename(inbox / f"{len(list(inbox.iterdir())):03}.wav")
        wait_until(lambda: len(self.outbox(device_id)) == expected)

    def outbox(self, device_id):
        """Its rows, the oldest first."""
        path = self.folder / f"state-{device_id}/outbox.db"
        if not path.exists():
            return []
        with closing(sqlite3.connect(path)) as db:
            db.row_factory = sqlite3.Row
            if not db.execute("PRAGMA user_version").fetchone()[0]:
                return []
            return [dict(row) for row in db.execute("SELECT * FROM readings ORDER BY sequence")]

    def waiting_sound(self, device_id):
        return sorted(self.folder.glob(f"state-{device_id}/audio/*/*.flac"))

    def has_delivered(self, device_id):
        is_confirmed = all(row["confirmed"] for row in self.outbox(device_id))
        return is_confirmed and not self.waiting_sound(device_id)

    def client_as(self, device_id):
        """A bare MQTT client with the device's certificate, which hears what the device would."""
        broker = tomllib.loads((self.folder / f"{device_id}.toml").read_text())["broker"]
        tls = broker["tls"]
        return self.client(tls["certificate"] + tls["key"], f"{TOPICS}/{device_id}/down/#")

    @contextmanager
    def client(self, certificate_and_key, subscription):
        """It keeps the messages that it hears in `heard`."""
        (self.folder / "client.pem").write_text(certificate_and_key)
        context = ssl.create_default_context(cafile=self.clinic / "ca.pem")
        context.load_cert_chain(self.folder / "client.pem")
        # This process alone is on today's date.
        context.verify_flags = _NO_CHECK_TIME

        client, is_subscribed = Client(CallbackAPIVersion.VERSION2, "test"), threading.Event()
        client.heard = []
        client.on_connect = lambda *_: client.subscribe(subscription, 1)
        client.on_subscribe = lambda *_: is_subscribed.set()
        client.on_message = lambda _client, _data, message: client.heard.append(message)
        client.tls_set_context(context)
        client.reconnect_delay_set(1, 1)
        broker = tomllib.loads((self.clinic / "clinic.toml").read_text())["broker"]
        client.connect_async("127.0.0.1", broker["port"])
        client.loop_start()
        try:
            wait_until(is_subscribed.is_set)
            yield client
        finally:
            client.disconnect()
            client.loop_stop()

    @contextmanager
    def _running(self, program, *arguments):
        log = self.folder / f"{program}-{time.monotonic_ns()}.log"
        with Service(log, self._programs / program, *arguments, **self._options()) as service:
            try:
                yield service
            finally:
                service.process.terminate()
                service.process.wait(60)

    def _options(self):
        clock = {
            "LD_PRELOAD": self._libfaketime,
            "FAKETIME": f"{self._ahead_s:+}",
            "DONT_FAKE_MONOTONIC": "1",
            "FAKETIME_FORCE_MONOTONIC_FIX": "0",
            "PYTHONPATH": str(self.folder / "python"),
        }
        return {"cwd": self.folder, "env": os.environ | clock}


def _output_of(service):
    assert service.process.poll() is None, service.output
    return service.output


def wait_until_linked(dashboard):
    """Until the worker has subscribed at the broker."""
    wait_until(lambda: httpx.get(f"{dashboard}/health", trust_env=False).json()["broker"])


@contextmanager
def logged_in(dashboard, name, password):
    with httpx.Client(
        base_url=dashboard, follow_redirects=True, trust_env=False, timeout=60
    ) as browser:
        browser.post("/login", data={"name": name, "password": password}).raise_for_status()
        yield browser


@contextmanager
def webhook_receiver():
    """It answers with its `status`, and keeps the events that it accepted in `events`."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            event = json.loads(self.rfile.read(int(self.headers["content-length"])))
            if server.status == 200:
                server.events.append(event)
            self.send_response(server.status)
            self.end_headers()

        def log_message(self, *_):
            """Nothing is logged."""

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.status, server.events = 200, []
        server.url = f"http://127.0.0.1:{server.server_port}/"
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()
