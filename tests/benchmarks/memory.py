"""The service's resident memory over 2,000 measurements, with a baseline, a broker and its page.

python -m tests.benchmarks.memory [COUNT]

The service is the real one, measuring continuously. Only its capture process is replaced, by one
that gives 30 s of simulated stereo sound at 48 kHz as fast as it is taken. The real capture process
is then measured by itself, on a virtual microphone. All the while, a client opens every screen
of the page in turn, makes entries, and fetches the export. The diary is full from the start.
"""

import json
import os
import shutil
import sys
import tempfile
import time
from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path

import httpx
import numpy as np
import psutil
import soundfile

import lungwatch
from lungwatch.protocol.care_plan import CARE_PLAN, CarePlan, new_page_key, page_key_digest
from lungwatch.protocol.messages import Entry
from lungwatch.protocol.updates import kinds
from lungwatch.triage.entries import Answers, EntryContent
from lungwatch.triage.rule import READINGS_REPLAYED
from lungwatch_device.sensors.microphone import capture
from lungwatch_device.sensors.microphone.sensor import Microphone
from lungwatch_device.storage.database import OutboxDatabase
from lungwatch_host.fleet.signing import sign_bundle
from lungwatch_host.folder.clinic import Clinic
from tests.device.sensors.virtual_microphone import NAME, RATE_HZ, VirtualMicrophone, at_48_khz
from tests.processes import Service, free_port, wait_until
from tests.samples import moment, reading, recording_file
from tests.system.deployment import Site

KEY, PORT = new_page_key(), free_port()
ROUTES = ("", "result", "diary", "history", "summary", "plan", "messages")
FAST_CAPTURE = """
import struct, sys, time
out, size = sys.stdout.buffer, {size}
out.write({facts!r})
with open("sound.raw", "rb") as file:
    while data := file.read(size):
        out.write(struct.pack({header!r}, time.monotonic(), False, len(data)) + data)
out.flush()
time.sleep(60)
"""
# A read takes what has come, which from a real microphone is a few blocks.
SERVICE = """
import sys
from lungwatch_device.cli.main import main
from lungwatch_device.sensors.microphone import capture, sensor
from lungwatch_device.measurement.live import LiveSource
capture.__name__, LiveSource.poll_every_s = "fast_capture", 0
Capture, fill = sensor._CaptureProcess, sensor._CaptureProcess.fill
Capture.fill = lambda self, wait_s: len(self.unread) < 1 << 17 and fill(self, wait_s or 0.002)
sys.argv[1:] = ["run"]
main()
"""


def prepare(site):
    simulated = recording_file(site.folder / "well.wav", duration_s=33)
    sound = soundfile.read(at_48_khz(simulated, site.folder / "48.wav"), dtype="int32")[0]
    np.column_stack([sound, sound]).tofile(site.folder / "sound.raw")
    facts = {"rate_hz": RATE_HZ, "channels": 2, "width": 4, "name": NAME, "is_card": True}
    (site.folder / "fast_capture.py").write_text(
        FAST_CAPTURE.format(
            size=8 * RATE_HZ // 20,
            facts=f"{json.dumps(facts)}\n".encode(),
            header=capture.BLOCK_HEADER.format,
        )
    )
    site.add_device("--microphone", NAME)
    site.edit_device('when = "button"', 'when = "continuous"')
    site.command("audio", "allow", "--device", "pi", "--note", "Simulated")
    site.command("enrol", simulated)
    site.command("baseline", "send", "baseline.json", "--device", "pi")
    turn_on_the_page(site)
    fill_the_diary(site, simulated)
    folders = os.pathsep.join([str(site.folder), os.environ.get("PYTHONPATH", "")])
    variables = os.environ | {"PYTHONPATH": folders, "GPIOZERO_PIN_FACTORY": "mock"}
    log = site.folder / "device.log"
    site.device = Service(log, sys.executable, "-c", SERVICE, cwd=site.folder, env=variables)


def turn_on_the_page(site):
    """The plan is put where the device keeps it, as if the clinic had sent it."""
    with (site.folder / "device.toml").open("a") as config:
        config.write(f'\n[page]\nlisten = "127.0.0.1"\nport = {PORT}\n')
    plan = CARE_PLAN.encode(
        CarePlan(action_plan="Rest. " * 600, page_key_digest=page_key_digest(KEY))
    )
    with Clinic(site.folder / "clinic") as clinic:
        bundle = sign_bundle(
            clinic.signer(), kinds.PLAN.target("pi", site.assignment().id), 1, plan
        )
    (site.folder / "state-pi").mkdir()
    (site.folder / "state-pi/plan.json").write_bytes(bundle)


def fill_the_diary(site, sound_file):
    sample = reading(site.assignment().id, report=lungwatch.analyze(sound_file))
    answers = Answers(breathlessness="usual", cough="usual", reliever_puffs=1, peak_flow_l_min=400)
    readings, entries = [], []
    for number in range(1, READINGS_REPLAYED + 1):
        taken = moment(unix_time_s=time.time() - 3600 * (READINGS_REPLAYED - number))
        readings.append(replace(sample, id=f"reading-{number}", sequence=number, taken=taken))
        entries.append(
            Entry(
                id=f"entry-{number}",
                assignment_id=sample.assignment_id,
                stream_id=sample.stream_id,
                sequence=number,
                after_reading=number,
                taken=taken,
                content=EntryContent(answers=answers),
            )
        )
    with closing(OutboxDatabase(site.folder / "state-pi/outbox.db")) as outbox:
        outbox._db.execute("PRAGMA synchronous = OFF")
        outbox.copy_in([], [(each, True) for each in readings])
        outbox.copy_entries_in((each, True) for each in entries)


def use_the_page(peak_l_min):
    """Returns how many requests it answered."""
    address = f"http://127.0.0.1:{PORT}"
    headers = {
        "Origin": address,
        "Phone-Time": str(int(time.time())),
        "Phone-Zone": "Europe/London",
    }
    with httpx.Client(base_url=address, headers=headers, trust_env=False, timeout=60) as phone:
        token = phone.post("/enter", data={"key": KEY}).raise_for_status().json()["token"]
        phone.headers["Authorization"] = f"Bearer {token}"
        paths = ("/", "/page.js", "/export.csv", *(f"/screens/{each}" for each in ROUTES))
        for path in paths:
            phone.get(path).raise_for_status()
        phone.post("/screens/diary", data={"peak_flow_l_min": peak_l_min, "go": "confirm"})
    return len(paths) + 2


def peak_mb(pid):
    status = Path(f"/proc/{pid}/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0]) * 1024 / 1e6


def main(count=2000):
    lines, requests = [], 0
    with tempfile.TemporaryDirectory() as folder:
        site = Site(Path(folder), shutil.which("mosquitto", path=f"{os.defpath}:/usr/sbin"))
        prepare(site)
        with site.broker, site.host, site.device:
            process = psutil.Process(site.device.process.pid)
            for done in range(count // 10, count + 1, count // 10):
                while f"Saved reading {READINGS_REPLAYED + done}\n" not in site.device.output:
                    assert site.device.process.poll() is None
                    with suppress(httpx.HTTPError):  # until it is open
                        requests += use_the_page(300 + requests % 100)
                    time.sleep(1)
                lines.append(
                    f"{done:5} measurements: {process.memory_info().rss / 1e6:.1f} MB, "
                    f"peak {peak_mb(process.pid):.1f} MB, {process.num_fds()} files open"
                )
                print(lines[-1], file=sys.stderr)
            usable = sum(bool(each.report.change) for each in site.stored())
            assert site.assignment().status.page.is_open
            lines.append(f"{usable} were scored and reached the host")
            lines.append(f"The page answered {requests} requests")
    with VirtualMicrophone("pulseaudio") as virtual:
        virtual.plug_in()
        os.environ |= virtual.variables
        (microphone := Microphone(NAME)).start()
        wait_until(microphone.read)
        child = psutil.Process(microphone._capture._process.pid)
        anonymous_mb = sum(each.anonymous for each in child.memory_maps()) / 1e6
        lines.append(
            f"The capture process: peak {peak_mb(child.pid):.1f} MB, "
            f"of which all but {anonymous_mb:.1f} MB is libraries"
        )
        microphone.stop()
    print(*lines, sep="\n")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
