"""The device's service in this process, with a source whose measurements a test hands it."""

import queue
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from lungwatch.baseline.placement import UNNAMED
from lungwatch_device.config.device import read_config
from lungwatch_device.measurement import reading
from lungwatch_device.measurement.source import Measurement
from lungwatch_device.service import bootstrap
from lungwatch_host import synthetic_chest

pytestmark = pytest.mark.fleet

DURATION_S = 6


class Handed:
    poll_every_s, is_busy, is_idle, faults = 0.05, False, True, ()

    def __init__(self):
        self._waiting, self._results = queue.Queue(), queue.Queue()

    def measure(self):
        """As if a recording had just ended."""
        sound = synthetic_chest.simulate(synthetic_chest.Chest(), DURATION_S).sound
        self._waiting.put(
            Measurement(None, synthetic_chest.as_recording(sound), UNNAMED, None, "button")
        )
        return self._results.get(timeout=60).reading

    def poll(self):
        return None if self._waiting.empty() else self._waiting.get()

    def on_result(self, result):
        self._results.put(result)

    def close(self):
        pass


@pytest.fixture
def source(rig, monkeypatch):
    rig.serve()
    rig.add("pi")
    config, handed, stop = read_config(rig.folder / "pi.toml"), Handed(), threading.Event()
    monkeypatch.setattr(bootstrap, "_source", lambda *_: handed)
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(bootstrap.run_device, config, stop)
        try:
            rig.until(lambda: running.done() or rig.device("pi").status)
            yield handed
        finally:
            stop.set()
            running.result()


def test_an_analysis_that_keeps_failing_alerts_the_clinic(rig, source, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(reading, "examine", lambda *_: 1 / 0)
        for _ in range(3):
            source.measure()
    rig.until(lambda: rig.rows("alerts"))
    reasons = [each.report.quality.reasons for each in rig.readings_of("Simulated pi")]
    assert reasons == [("analysis failed",)] * 3
    assert "ZeroDivisionError" in rig.until(lambda: rig.device("pi").status.health.faults)[0]
    source.measure()
    rig.until(lambda: not rig.device("pi").status.health.faults)


def test_a_recording_that_began_before_consent_is_not_kept(rig, source):
    rig.command("audio", "allow", "--device", "pi", "--note", "Simulated")
    rig.until(lambda: rig.device("pi").status.care.audio_consent)
    source.measure()
    assert not list(rig.folder.rglob("*.flac"))
    time.sleep(DURATION_S)
    source.measure()
    (sound,) = rig.until(lambda: rig.rows("audio"))
    assert sound.reading_number == max(rig.rows("readings")).number
