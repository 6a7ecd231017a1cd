"""The real service in this process, on simulated sound that is played fast, and its host."""

import getpass
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import httpx
from msgspec.structs import replace
from paho.mqtt.client import CallbackAPIVersion, Client

from lungwatch.protocol import care_plan, messages, orders, topics
from lungwatch.protocol.broker import Broker
from lungwatch.protocol.hotspot import seal
from lungwatch.protocol.updates import kinds
from lungwatch_device.config import device
from lungwatch_device.measurement import live
from lungwatch_device.sensors import sound_file
from lungwatch_device.service.bootstrap import run_device
from lungwatch_host.fleet.provisioning import provision
from lungwatch_host.fleet.signing import sign_bundle
from lungwatch_host.folder.authority import Authority, new_key, pem_of, pem_of_key
from tests.processes import Service, free_port, wait_until
from tests.samples import recording_file

KEY = "0123-4567-89AB-CDEF"
SITE = "left lower back"
_SPEED = 10
_FORMATS = {"plan": care_plan.CARE_PLAN, "notices": care_plan.NOTICES, "orders": orders.ORDERS}


class Bedside:
    def __init__(self, folder, monkeypatch):
        monkeypatch.setattr(sound_file, "monotonic", lambda: _SPEED * time.monotonic())
        monkeypatch.setattr(live, "_GET_READY_S", 0.1)
        self.folder, self.port, self._running = folder, free_port(), None
        self.address = f"http://127.0.0.1:{self.port}"
        self.config = device.DeviceConfig(
            standalone=True,
            state_folder=folder / "state",
            source=device.SensorSource(device.FileSound(folder / "chest.wav"), sites=(SITE,)),
            measuring=device.Measuring(seconds=14),
            panel=device.PanelSettings("terminal"),
            page=device.PageSettings(self.port, "127.0.0.1", KEY),
            age_group="12 and over",
        )
        self.http = httpx.Client(base_url=self.address, trust_env=False, timeout=30)
        self.http.headers["Origin"] = self.address
        self.breathe()

    def breathe(self, **chest):
        recording_file(self.folder / "draft.wav", 2, 15, **chest).rename(self.folder / "chest.wav")

    def start(self, **changes):
        self.config, self._stop = replace(self.config, **changes), threading.Event()
        self._running = ThreadPoolExecutor(1).submit(run_device, self.config, self._stop)
        return self

    def stop(self):
        if running := self._running:
            self._stop.set()
            self._running = None
            running.result()

    def is_open(self):
        if self._running and self._running.done():
            self._running.result()
        try:
            return self.http.post("/enter", data={"key": ""}).status_code in (200, 401)
        except httpx.TransportError:
            return False

    def enter(self, key=KEY):
        wait_until(self.is_open, 20)
        response = wait_until(lambda: (x := self.http.post("/enter", data={"key": key})) and x)
        self.http.headers["Authorization"] = f"Bearer {response.json()['token']}"
        wait_until(lambda: self.http.get("/screens/").status_code == 200, 20)
        return self

    def get(self, route):
        return self.http.get(f"/screens{route}").raise_for_status().json()

    def post(self, route, **fields):
        return self.http.post(f"/screens{route}", data=fields).raise_for_status().json()

    def wait_for(self, words, route="/"):
        return wait_until(lambda: words in (x := self.get(route)["main"]) and x, 20)

    def press(self, choice):
        html = self.wait_for(f'value="{choice}"')
        turn = html.split('name="turn" value="')[1].split('"')[0]
        return turn, self.post("/press", turn=turn, choice=choice)


class StandInHost:
    """It signs with a real clinic's key, and speaks through a real Mosquitto."""

    def __init__(self, bedside, clinic, mosquitto):
        self._bedside, self._clinic, self._mosquitto = bedside, clinic, mosquitto
        self.heard, self._version = [], int(1000 * time.time())

    def __enter__(self):
        bedside, port, tls_port = self._bedside, free_port(), free_port()
        provision(self._clinic, "pi", "Simulated 01", bedside.folder / "pi.toml")
        own, authority, key = bedside.config, Authority.create(), new_key()
        certificate = authority.issue_broker(key.public_key(), ["127.0.0.1"])
        (pem := bedside.folder / "broker.pem").write_text(pem_of(certificate) + pem_of_key(key))
        bedside.config = replace(
            device.read_config(bedside.folder / "pi.toml"),
            broker=Broker("127.0.0.1", tls_port, authority.issue_client("pi")),
            page=replace(own.page, key=None),
            **{name: getattr(own, name) for name in ("source", "measuring", "panel")},
        )
        self.assignment_id = bedside.config.assignment_id
        (conf := bedside.folder / "broker.conf").write_text(
            f"user {getpass.getuser()}\nlistener {port} 127.0.0.1\nallow_anonymous true\n"
            f"listener {tls_port} 127.0.0.1\ncertfile {pem}\nkeyfile {pem}\n"
        )
        self._made = made = ExitStack()
        broker = made.enter_context(Service(conf.with_suffix(".log"), self._mosquitto, "-c", conf))
        wait_until(lambda: "running" in broker.output, 20)
        self._client, is_listening = Client(CallbackAPIVersion.VERSION2), threading.Event()
        self._client.on_message = lambda _client, _data, message: self.heard.append(message)
        self._client.on_subscribe = lambda *_: is_listening.set()
        self._client.connect("127.0.0.1", port)
        self._client.subscribe(topics.topic("pi", topics.ALL_UP), 1)
        self._client.loop_start()
        made.callback(self._client.loop_stop)
        made.callback(self._client.disconnect)
        assert is_listening.wait(20)
        return self

    def __exit__(self, *_):
        self._bedside.stop()
        self._made.close()

    def received(self, leaf, form):
        return [
            form.decode(x.payload) for x in self.heard if topics.device_and_leaf(x.topic)[1] == leaf
        ]

    @property
    def status(self):
        return wait_until(lambda: self.received(topics.STATUS, messages.STATUS), 20)[-1]

    @property
    def entries(self):
        return list({x.id: x for x in self.received(topics.ENTRY, messages.ENTRY)}.values())

    def send(self, name, content):
        kind, self._version = getattr(kinds, name.upper()), self._version + 1
        assert self.status  # so the device is listening
        target, encoded = kind.target("pi", self.assignment_id), _FORMATS[name].encode(content)
        bundle = sign_bundle(self._clinic.signer(), target, self._version, encoded)
        self._client.publish(topics.topic("pi", kind.leaf), bundle, 1)
        wait_until(lambda: self.status.holds(name).version == self._version, 20)

    def send_plan(self, key=KEY, **plan):
        digest = key and care_plan.page_key_digest(key)
        sealed = key and seal(key, self._bedside.config.broker.tls.own_certificate())
        self.send("plan", care_plan.CarePlan(page_key_digest=digest, sealed_hotspot=sealed, **plan))

    def confirm(self, *ids):
        payload = messages.CONFIRMATION.encode(messages.Confirmation(stored=ids))
        self._client.publish(topics.topic("pi", topics.CONFIRMATION), payload, 1)
