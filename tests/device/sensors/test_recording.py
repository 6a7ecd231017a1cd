"""Sound and flow on separate clocks, with gaps and late blocks."""

import numpy as np
import pytest

from lungwatch.analysis.front_end import RATE_HZ
from lungwatch.baseline.placement import UNNAMED
from lungwatch.files.model_file import default_model
from lungwatch_device.measurement.reading import reading_of
from lungwatch_device.measurement.source import Measurement
from lungwatch_device.sensors.flowmeter.calibration import Gains
from lungwatch_device.sensors.flowmeter.curve import Curve
from lungwatch_device.sensors.interface import Block, SensorError
from lungwatch_device.sensors.recorder import Recorder
from lungwatch_host import synthetic_chest
from tests.samples import moment

pytestmark = pytest.mark.device

CURVE = Curve(0, "linear", Gains(1, 1), 1)
EVENTS_S = np.arange(2, 30, 3.0)


class Played:
    """A sensor whose clock runs `speed` times as fast as the Pi's, and whose blocks come late."""

    def __init__(self, signal, at, rate_hz, *, began_s=0, speed=1, lost=(), lateness=None, seed=0):
        size, random = rate_hz // 20, np.random.default_rng(seed)
        self.blocks, arrived_s = [], 0
        for number in range(700):
            taken_s = began_s + (number * size + np.arange(size)) / rate_hz / speed
            late_s = 0.002 + random.exponential(0.02) + 0.4 * (random.random() < 0.01)
            arrived_s = max(
                arrived_s, taken_s[-1] + late_s + (lateness(taken_s[0]) if lateness else 0)
            )
            if number not in lost:
                self.blocks.append(
                    Block(signal, at(taken_s)[:, None], rate_hz, number * size, arrived_s)
                )

    def start(self):
        pass

    def read(self):
        return [self.blocks.pop(0)]

    def stop(self):
        pass


def recorded(sound, flow=None, duration_s=30):
    recording = Recorder(sound, flow, flow and (lambda: CURVE)).record(duration_s)
    with pytest.raises(StopIteration) as finished:  # noqa: PT012
        while True:
            next(recording)
    return finished.value.value


def bumps(time_s):
    return np.exp(-(((time_s[:, None] - EVENTS_S) / 0.05) ** 2)).sum(axis=1)


def pips(time_s):
    return (0.001 + 0.3 * bumps(time_s)) * np.sin(2 * np.pi * 500 * time_s)


def centres_s(time_s, weights):
    windows = [abs(time_s - at_s + 0.3) < 1 for at_s in EVENTS_S]
    return np.array([np.average(time_s[each], weights=weights[each]) for each in windows])


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("speed", "lost"), [(1.0002, ()), (0.99, range(120, 130)), (1.01, ())])
def test_sound_and_flow_are_aligned_within_20_ms(seed, speed, lost):
    sound = Played("sound", pips, 8000, speed=0.9999, lost=lost, seed=seed)
    flow = Played("flow", bumps, 100, began_s=-0.37, speed=speed, lost=lost, seed=seed + 10)
    captured = recorded(sound, flow)
    samples = captured.recording.sound.astype(float)
    heard_s = centres_s(np.arange(len(samples)) / RATE_HZ, samples**2)
    felt_s = centres_s(captured.flow.time_s, captured.flow.flow_l_min)
    assert np.abs(heard_s - felt_s).max() < 0.02


def test_flow_that_cannot_be_aligned_is_refused_and_the_sound_kept():
    sound = Played("sound", pips, 8000, lateness=lambda at_s: 0.2 * (at_s > 15))
    captured = recorded(sound, Played("flow", bumps, 100))
    assert (captured.flow, captured.recording.duration_s) == (None, 30)
    assert "ms apart" in str(captured.faults["flow"])


def test_a_flow_sensor_that_fails_costs_only_the_flow():
    def fail():
        raise SensorError("no answer", "check it")

    for step in ("start", "read"):
        flow = Played("flow", bumps, 100)
        setattr(flow, step, fail)
        captured = recorded(Played("sound", pips, 8000), flow, 6)
        assert (list(captured.faults), captured.recording.duration_s) == (["flow"], 6)


@pytest.fixture(scope="module")
def chest():
    simulated = synthetic_chest.simulate(synthetic_chest.Chest(), 36)

    def at(signal):
        return lambda time_s: signal[np.rint(time_s * synthetic_chest.RATE_HZ).astype(int)]

    return at(simulated.sound), at(simulated.flow_l_min)


def reading_from(captured):
    measurement = Measurement(None, captured.recording, UNNAMED, captured.flow, "button")
    return reading_of(measurement, default_model(), None, "assignment", moment())


def test_gaps_are_counted_keep_their_time_and_are_not_heard_as_crackles(chest):
    captured = recorded(Played("sound", chest[0], 8000, lost={150, 300, 301, 450}))
    assert (captured.gaps, captured.notes) == (3, ["3 gap(s) in the sound, 0.20 s in all"])
    report = reading_from(captured).report
    assert (report.duration_s, report.finding, report.marks) == (30, "normal", ())
    assert report.rate_per_min == pytest.approx(18, abs=1)


def test_flow_times_the_breaths_unless_the_mouthpiece_lay_on_the_table(chest):
    used, unused = (
        reading_from(recorded(Played("sound", chest[0], 8000), Played("flow", flow, 100)))
        for flow in (chest[1], np.zeros_like)
    )
    assert [each.report.rate_per_min for each in (used, unused)] == pytest.approx([18, 18], abs=1)
    assert (used.profile.peak_flow_l_min, used.notes) == (pytest.approx(25, abs=6), ())
    assert unused.profile.peak_flow_l_min is None
    assert "only the sound was used" in unused.notes[0]
