"""Samples of what a release stores and sends, made by running that release on simulated sound.

Run: python -m tests.formats.make_samples CHECKOUT tests/formats/COMMIT

CHECKOUT is the release, installed in its own .venv. It needs Mosquitto, PostgreSQL and faketime.
The clocks are set years back, so that a test which goes by today's date fails at once.

A model's self-test is 200 KB, and stands in both dumps, the backup and the device's state. So that
the archive holds it once, the dumps give text as text, and the backup's members are not compressed.
"""

import html
import io
import json
import os
import re
import shutil
import sqlite3
import sys
import tarfile
import tempfile
import zipfile
from contextlib import closing, suppress
from datetime import UTC, datetime
from pathlib import Path

import httpx
import numpy as np
import psycopg
import soundfile

from lungwatch.protocol.broker import certificates_in
from lungwatch_host.folder.authority import HOST, Authority
from tests.formats.installation import (
    TOPICS,
    Installation,
    logged_in,
    wait_until_linked,
    webhook_receiver,
)
from tests.postgres import Postgres, find_programs
from tests.processes import free_port, succeed, wait_until
from tests.samples import recording_file

START_S = datetime(2024, 1, 8, 9, tzinfo=UTC).timestamp()
DAY_S = 86400
PASSWORD = "the password of a simulated clinic"
SMALL_MODEL = Path(__file__).with_name("v2") / "model.json"  # the shipped one is 150 KB
# The host writes the first anew, with this machine's paths. The dumps stand for the second.
NOT_KEPT = ("mosquitto.conf", "clinic.db*")


class Maker(Installation):
    def __init__(self, folder, programs):
        super().__init__(folder, shutil.which("faketime"), START_S, programs)
        self.kept = folder / "kept"
        self.kept.mkdir()
        self.facts = {"password": PASSWORD, "tokens": {}}

    def sound(self, seed, duration_s=10, **chest):
        return recording_file(self.folder / f"{seed}.wav", seed, duration_s, **chest)

    def silence(self):
        soundfile.write(self.folder / "silence.wav", np.zeros(80_000), 8000)
        return self.folder / "silence.wav"

    def query(self, statement):
        with closing(sqlite3.connect(self.clinic / "clinic.db")) as db:
            return db.execute(statement).fetchall()

    def patient_id(self, device_id):
        return self.devices()[device_id]["patient_id"]

    def measure(self, device_id, *files):
        self.play(device_id, *files)
        wait_until(lambda: self.has_delivered(device_id))

    def measure_once(self, device_id, *files):
        with self.device(device_id):
            self.measure(device_id, *files)

    def wait_for_updates(self, device_id):
        def is_up_to_date():
            versions = self.devices()[device_id]["versions"].values()
            return not any(each["is_behind"] for each in versions)

        wait_until(is_up_to_date)


def submit(browser, page, action, **fields):
    """Returns the secret that the next page shows, if it shows one."""
    hidden = re.findall(r'name="(csrf|concerns|seen)" value="(\w+)"', browser.get(page).text)
    answer = browser.post(action, data=dict(hidden) | fields, headers={"Referer": page})
    assert answer.is_success, answer.text
    secret = re.search(r'id="secret">(.*?)<', answer.text)
    return html.unescape(secret[1]) if secret else None


def open_clinic(maker, webhook):
    """Day 1: the staff, four patients, and an alert that will have ended by day 4."""
    port = free_port()
    maker.command("clinic", "init", "--broker-port", port, "--time-zone", "Europe/Amsterdam")
    for number, device_id in enumerate(("pi", "pi-2", "pi-3", "pi-4"), 1):
        patient = ("--patient", f"Simulated 0{number} Ø", "--born", f"196{number}-05-01")
        file = maker.folder / f"{device_id}.toml"
        maker.command("devices", "add", device_id, *patient, "--site", "back", "--out", file.name)
        file.write_text(file.read_text().replace("trust_clock = false", "trust_clock = true"))
    maker.command("devices", "add", "spare", "--out", "spare.toml")
    first_password = re.findall(r"\S{12,}", maker.command("users", "reset", "admin"))[-1]

    with maker.host() as dashboard, logged_in(dashboard, "admin", first_password) as admin:
        new = {"new_password": PASSWORD, "new_password_again": PASSWORD}
        submit(admin, "/account", "/account", password=first_password, **new)
        submit(admin, "/admin", "/admin/users", name="nurse", role="clinician")
        submit(admin, "/admin", "/admin/users", name="former", role="clinician")
        submit(admin, "/admin", "/admin/users/former", do="disable")
        submit(admin, "/admin/webhook", "/admin/webhook", do="set", url=webhook.url)
        maker.measure_once("pi", maker.sound(1))
        maker.measure_once("pi-4", maker.sound(2, rate_per_min=34))


def pass_device_on(maker):
    """`pi` passes from a patient who is erased to a new one."""
    maker.command("patients", "erase", maker.patient_id("pi"), "--yes")
    maker.command("devices", "assign", "pi", "--patient", "Simulated 05", "--born", "2018-05-01")
    maker.command("keys", "rotate")
    maker.command("devices", "renew", "pi")
    maker.command("settings", "send", "--device", "pi", "--sensor", "simulated")


def send_every_update(maker):
    maker.wait_for_updates("pi")
    maker.measure("pi", maker.sound(3), maker.sound(4), maker.sound(5))
    maker.command("baseline", "make", "--device", "pi", "--out", "kept/from_readings.json")
    placement = ("--site", "back", "--sensor", "simulated")
    maker.command("enrol", maker.sound(6).name, *placement, "--out", "kept/enrolled.json")
    for name in ("from_readings", "enrolled"):
        maker.command("baseline", "send", f"kept/{name}.json", "--device", "pi")
        maker.wait_for_updates("pi")
    maker.measure("pi", maker.sound(7, wheeze=0.8), maker.sound(8, wheeze=0.8))
    maker.command("audio", "allow", "--device", "pi", "--note", "Simulated consent")
    maker.wait_for_updates("pi")
    maker.measure("pi", maker.sound(9, duration_s=4, wheeze=0.8))

    shutil.copy(SMALL_MODEL, maker.folder)
    maker.command("rollout", "start", SMALL_MODEL.name, "--device", "pi", "--force", "--yes")
    maker.wait_for_updates("pi")


def work_on_alerts(maker, admin):
    """It leaves one in each state. That of `pi` stays new."""

    def act(device_id, **fields):
        patient_id = maker.patient_id(device_id)
        page = f"/patients/{patient_id}"
        ((number,),) = maker.query(
            f"SELECT max(number) FROM alerts WHERE patient_id='{patient_id}'"
        )
        submit(admin, page, f"{page}/alerts/{number}", note="Simulated note", **fields)

    maker.measure_once("pi-4", maker.sound(10), maker.sound(11), maker.sound(12))
    with maker.device("pi-2"):
        maker.measure("pi-2", maker.sound(13, rate_per_min=34))
        act("pi-2", do="close", outcome="other")
        maker.measure("pi-2", maker.sound(14, rate_per_min=36))
        act("pi-2", do="acknowledge")
    maker.measure_once("pi-3", *[maker.silence()] * 3)
    act("pi-3", do="snooze", hours="24")


def keep_records(maker, admin):
    page = f"/patients/{maker.patient_id('pi')}"
    details = {"name": "Simulated 05", "born": "2018-05-01", "reference": "007", "phone": "000"}
    submit(admin, f"{page}/care", f"{page}/details", **details)
    submit(admin, page, f"{page}/notes", note="Simulated note,\non two lines: 'é'")
    submit(admin, page, f"{page}/readings/4/correction", finding="both", note="Simulated")
    page = f"/patients/{maker.patient_id('pi-4')}"
    submit(admin, page, f"{page}/consent", do="give", note="Simulated consent")
    submit(admin, page, f"{page}/consent", do="withdraw", note="Simulated withdrawal")
    submit(admin, page, f"{page}/pause", until="2024-02-01")


def leave_dead_letters(maker):
    newer = json.loads(maker.outbox("pi-2")[0]["message"]) | {"format": 99, "id": "newer"}
    with maker.client_as("pi-2") as client:
        for payload in ("not JSON", json.dumps(newer)):
            client.publish(f"{TOPICS}/pi-2/up/reading", payload, 1)
        wait_until(lambda: len(maker.query("SELECT * FROM set_aside")) == 2)


def leave_sessions(dashboard):
    """A backup holds none of these. Returns an API token."""
    with logged_in(dashboard, "admin", PASSWORD) as admin:
        token = submit(admin, "/admin", "/admin/tokens", label="records")
    httpx.post(f"{dashboard}/login", data={"name": "nurse", "password": "wrong"}, trust_env=False)
    return token


def as_text_if_possible(blob):
    with suppress(UnicodeDecodeError):
        text = bytes.fromhex(blob[1]).decode()
        if text.isprintable():
            return "CAST('{}' AS BLOB)".format(text.replace("'", "''"))
    return blob[0]


def keep_clinic(maker, dashboard):
    """As one instant of the running clinic."""
    maker.facts["tokens"]["sqlite"] = leave_sessions(dashboard)
    maker.command("clinic", "backup", "backup.zip")
    with closing(sqlite3.connect(maker.clinic / "clinic.db")) as db:
        db.execute("BEGIN")
        dump = re.sub(r"X'([0-9A-F]+)'", as_text_if_possible, "\n".join(db.iterdump()))
    (maker.kept / "sqlite.sql").write_text(dump)
    with (
        zipfile.ZipFile(maker.folder / "backup.zip") as backup,
        zipfile.ZipFile(maker.kept / "backup.zip", "w") as copy,
    ):
        for member in backup.infolist():
            data = backup.read(member)
            if member.filename == "mosquitto.conf":
                data = data.replace(bytes(maker.folder), b"/var/lib/lungwatch-clinic")
            copy.writestr(member, data, zipfile.ZIP_STORED)
    shutil.copytree(maker.clinic, maker.kept / "clinic", ignore=shutil.ignore_patterns(*NOT_KEPT))


def keep_device(maker):
    """It has measured twice with the host away."""
    with maker.device("pi"):
        maker.play("pi", maker.sound(15, duration_s=8, wheeze=0.8), maker.silence())
        wait_until(lambda: len(maker.waiting_sound("pi")) == 2)
    not_kept = shutil.ignore_patterns("reserve")  # 4 MB of filler, which the device makes again
    shutil.copytree(maker.folder / "state-pi", maker.kept / "state-pi", ignore=not_kept)
    shutil.copy(maker.folder / "pi.toml", maker.kept)

    sound = maker.waiting_sound("pi")[0]
    maker.facts["changes"] = {}
    for name in ("enrolled.json", "from_readings.json"):
        report = maker.command("analyze", sound, "--baseline", f"kept/{name}", "--json")
        maker.facts["changes"][name] = json.loads(report)["change"]


def keep_messages(maker):
    """The device delivers what waits and is stopped. Then it is started again, and killed."""
    certificate = certificates_in((maker.clinic / "ca.pem").read_bytes())[0]
    authority = Authority.load(certificate, (maker.clinic / "ca.key").read_bytes())
    worker = authority.for_client(f"{HOST}.1")
    with (
        maker.host() as dashboard,
        maker.client(worker.certificate + worker.key, f"{TOPICS}/pi/up/#") as listener,
    ):

        def last_topic():
            return listener.heard[-1].topic

        wait_until_linked(dashboard)
        with maker.device("pi"):
            wait_until(lambda: maker.has_delivered("pi"))
        wait_until(lambda: last_topic().endswith("offline"))
        with maker.device("pi") as device:
            wait_until(lambda: last_topic().endswith("status"))
            device.kill()
        wait_until(lambda: last_topic().endswith("offline"))
    messages = [{"topic": x.topic, "payload": x.payload.decode()} for x in listener.heard]
    (maker.kept / "messages.json").write_text(json.dumps(messages, indent=1))


def keep_postgres_clinic(maker):
    """The same clinic, after it has moved to PostgreSQL by way of its backup."""
    programs = find_programs()
    shutil.rmtree(maker.clinic)
    with Postgres(programs) as server:
        url = server.new_database()
        maker.command("clinic", "restore", "backup.zip", "--database", url)
        with maker.host() as dashboard, psycopg.connect(url, autocommit=True) as db:
            maker.facts["tokens"]["postgresql"] = leave_sessions(dashboard)
            wait_until(lambda: db.execute("SELECT * FROM workers").fetchall())
            as_text = os.environ | {"PGOPTIONS": "-c bytea_output=escape"}
            dump = succeed(programs / "pg_dump", "--inserts", "--no-owner", url, env=as_text)
    # Only psql knows these commands.
    (maker.kept / "postgresql.sql").write_text(re.sub(r"(?m)^\\(un)?restrict .*$", "", dump))


def pack(folder, path):
    """With no owner, which would be an account of this machine."""
    with tarfile.open(path, "w:xz", preset=9) as archive:
        for file in sorted(folder.rglob("*")):
            if file.is_file():
                data = file.read_bytes()
                assert bytes(folder.parent) not in data, f"{file} holds a path of this machine"
                entry = tarfile.TarInfo(str(file.relative_to(folder)))
                entry.size, entry.mode = len(data), 0o600
                archive.addfile(entry, io.BytesIO(data))


def make_samples(checkout, out, scratch):
    maker = Maker(scratch, checkout / ".venv/bin")
    with webhook_receiver() as webhook:
        open_clinic(maker, webhook)
        maker.skip(3 * DAY_S)
        with maker.host() as dashboard, logged_in(dashboard, "admin", PASSWORD) as admin:
            pass_device_on(maker)
            with maker.device("pi"):
                send_every_update(maker)
            webhook.status = 503
            work_on_alerts(maker, admin)
            keep_records(maker, admin)
            leave_dead_letters(maker)
            maker.command("devices", "revoke", "spare")
            keep_clinic(maker, dashboard)
        keep_device(maker)
        keep_messages(maker)
        keep_postgres_clinic(maker)
    shutil.copytree(checkout / "docs/schemas", maker.kept / "schemas")

    out.mkdir()
    pack(maker.kept, out / "files.tar.xz")
    facts = maker.facts | {"made_s": round(maker.now_s)}
    (out / "facts.json").write_text(json.dumps(facts, indent=1) + "\n")


if __name__ == "__main__":
    checkout, out = (Path(each).absolute() for each in sys.argv[1:])
    with tempfile.TemporaryDirectory() as scratch:
        make_samples(checkout, out, Path(scratch))
