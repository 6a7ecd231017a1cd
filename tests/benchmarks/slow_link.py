"""How long a reading takes over a slow line, behind sound, a backlog or a model.

Run: python -m tests.benchmarks.slow_link [KBIT_S ...]

A real device, Mosquitto and host, with mutual TLS and simulated recordings of 30 s. The time runs
from the reading's being saved, or the line's coming back, to the host's commit.
"""

import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

from lungwatch.files.model_file import assemble_model, default_model, save_model
from tests.host.rig import Rig
from tests.samples import recording_file
from tests.system.slow_link import Home

FAST_KBIT_S, PATIENCE_S = 100_000, 1200
PROBES, BACKLOG = 5, 40


@contextmanager
def connected_home():
    with tempfile.TemporaryDirectory() as folder, Rig(Path(folder)) as rig:
        rig.serve()
        with Home(rig, FAST_KBIT_S) as home:
            home.callback(home.device.start().kill)
            rig.until(lambda: home.status)
            yield rig, home, recording_file(rig.folder / "a.wav", duration_s=30)


def seconds_until(rig, condition):
    began_s = time.monotonic()
    rig.until(condition, PATIENCE_S)
    return time.monotonic() - began_s


def slowest_reading_s(rig, home, file, is_busy):
    """Of a few, each taken while the line is busy."""
    waits_s = []
    while len(waits_s) < PROBES and is_busy():
        count = len(home.arrived())
        home.measure(file)
        waits_s.append(seconds_until(rig, lambda count=count: len(home.arrived()) > count))
        time.sleep(1.7 * len(waits_s))  # so that the next meets a piece at another point
    return f"{max(waits_s):.1f} s (slowest of {len(waits_s)})"


def behind_sound(kbit_s):
    with connected_home() as (rig, home, file):
        home.consent(True)
        rig.until(home.has_consent)
        home.line.kbit_s = kbit_s
        home.measure(file)
        rig.until(home.arrived, PATIENCE_S)
        sound_s = seconds_until(rig, lambda: rig.rows("audio"))
        home.measure(recording_file(rig.folder / "long.wav", duration_s=180))
        rig.until(home.partial_bytes, PATIENCE_S)
        reading = slowest_reading_s(rig, home, file, lambda: home.waiting_sound)
        drops = home.line.connections - 1
        return f"reading {reading}, 30 s of sound in {sound_s:.0f} s, {drops} drop(s)"


def behind_backlog(kbit_s):
    with connected_home() as (rig, home, file):
        home.line.is_plugged, home.line.kbit_s = False, kbit_s
        home.line.cut()
        home.measure(*[file] * BACKLOG)
        home.line.is_plugged = True
        rig.until(lambda: home.line.connections > 1)
        newest_s = seconds_until(rig, lambda: BACKLOG in home.arrived())
        rest_s = seconds_until(rig, lambda: len(home.arrived()) == BACKLOG)
        drops = home.line.connections - 2
        return f"newest {newest_s:.1f} s, all in {newest_s + rest_s:.0f} s, {drops} drop(s)"


def behind_model(kbit_s):
    def is_coming():
        return home.status.model_version != model.version

    with connected_home() as (rig, home, file):
        model = assemble_model("a copy", default_model().networks, default_model().calibrations)
        save_model(rig.folder / "model.json", model)
        home.line.kbit_s = kbit_s
        rig.command("rollout", "start", rig.folder / "model.json", "--yes")
        began_s = time.monotonic()
        reading = slowest_reading_s(rig, home, file, is_coming)
        rig.until(lambda: not is_coming(), PATIENCE_S)
        model_s, drops = time.monotonic() - began_s, home.line.connections - 1
        return f"reading {reading}, model in {model_s:.0f} s, {drops} drop(s)"


if __name__ == "__main__":
    for rate_kbit_s in map(int, sys.argv[1:] or (200, 32, 16)):
        for case in (behind_sound, behind_backlog, behind_model):
            name = case.__name__.replace("_", " ")
            print(f"{rate_kbit_s} kbit/s, {name}: {case(rate_kbit_s)}", flush=True)
