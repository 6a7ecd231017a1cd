"""Zeroing and calibration: the arithmetic, and the two commands through the real drivers."""

import io
import math
from contextlib import ExitStack

import numpy as np
import pytest

from lungwatch import InputError
from lungwatch_device.cli.flow_calibration import calibrate, zero
from lungwatch_device.config.flow_sensor import Ads1115Flow, BridgeFlow, Sdp810Flow, Sfm3300Flow
from lungwatch_device.sensors.flowmeter.calibration import Gains, load, save
from lungwatch_device.sensors.flowmeter.curve import curve_of
from lungwatch_device.sensors.flowmeter.i2c import i2c_sensor
from lungwatch_device.sensors.flowmeter.raw_flow import raw_flow_of
from lungwatch_device.sensors.flowmeter.strokes import finished_strokes, fit
from lungwatch_device.sensors.flowmeter.zeroing import zero_of, zero_tolerance
from lungwatch_device.sensors.interface import Block, SensorError
from tests.device.sensors.i2c_fakes import (
    FakeAds1115,
    FakeSdp810,
    FakeSfm3300,
    fake_bus,
    simulated_time,
)

pytestmark = pytest.mark.device

SIX_STROKES = ((3, 2), (-3, 2), (3, 3), (-3, 4), (3, 5), (-3, 3))  # litres and seconds


def syringe(strokes=SIX_STROKES, first_s=4.0, rest_s=1.5):
    """L/min as a function of time. Each stroke is half a sine."""

    def flow_l_min(time_s):
        time_s -= first_s
        for litres, duration_s in strokes:
            if 0 <= time_s < duration_s:
                return 30 * math.pi * litres / duration_s * math.sin(math.pi * time_s / duration_s)
            time_s -= duration_s + rest_s
        return 0.0

    return flow_l_min


def trace(signal, duration_s=35, lost=(), rate_hz=100):
    raw = np.array([[signal(n / rate_hz)] for n in range(duration_s * rate_hz)])
    raw[list(lost)] = np.nan
    return raw_flow_of([Block("flow", raw, rate_hz, 0, 0.0)])


def strokes_in(recorded, law="linear"):
    return finished_strokes(recorded, zero=0.0, threshold=1.0, law=law)


@pytest.fixture
def clock(monkeypatch):
    monkeypatch.setattr("sys.stdin", io.StringIO("\n"))
    with simulated_time() as simulated:
        yield simulated


@pytest.fixture
def wire(clock):
    """A sensor whose signal is a function of the seconds since it was wired."""
    with ExitStack() as stack:

        def wired(settings, fake, signal):
            began_s = clock.monotonic()
            chip = fake(lambda now_s: signal(now_s - began_s), clock)
            bus = stack.enter_context(fake_bus(chip))
            stack.callback(lambda: bus.descriptors and pytest.fail("the sensor was not stopped"))
            return i2c_sensor(settings)

        yield wired


class Bridge:
    """Sound, and flow at a rate of its own."""

    def __init__(self, clock, volts):
        self._clock, self._volts, self._count = clock, volts, 0

    def start(self):
        self._began_s = self._clock.monotonic()

    def read(self):
        now_s = self._clock.monotonic()
        first, self._count = self._count, int(250 * (now_s - self._began_s))
        blocks = [Block("sound", np.ones((16, 1)), 4000, 16 * first, now_s)]
        if self._volts:
            flow = np.array([[self._volts(n / 250)] for n in range(first, self._count)])
            blocks.append(Block("flow", flow, 250, first, now_s))
        return blocks

    def stop(self):
        self._count = 0


def test_a_trace_bridges_a_gap_and_remembers_it():
    first = Block("flow", np.array([[0.0], [1.0]]), 100, 7, 0.0)
    second = Block("flow", np.array([[4.0]]), 100, 11, 0.0, is_clipped=True)
    joined = raw_flow_of([first, second])
    assert joined.raw.tolist() == [0, 1, 2, 3, 4]
    assert np.flatnonzero(joined.is_lost).tolist() == [2, 3]
    assert np.flatnonzero(joined.is_clipped).tolist() == [4]


def test_mains_hum_is_not_taken_for_moving_air():
    humming = trace(lambda t: 1.5 + 0.05 * math.sin(120 * math.pi * t + 1), 3)
    assert zero_of(humming, zero_tolerance(BridgeFlow())) == pytest.approx(1.5)


def test_a_zero_from_few_samples_is_refused():
    with pytest.raises(SensorError, match="33% of the samples were lost"):
        zero_of(trace(lambda _: 0.0, 3, lost=range(100, 200)), zero_tolerance(Sfm3300Flow()))


@pytest.mark.parametrize("rest_s", [0, 1.5])
def test_strokes_are_measured_with_or_without_a_rest(rest_s):
    strokes = strokes_in(trace(syringe(rest_s=rest_s)))
    assert [s.sign * s.area for s in strokes] == pytest.approx([3, -3] * 3, rel=1e-3)


def test_a_stroke_under_way_is_not_counted():
    assert [len(strokes_in(trace(syringe(), seconds))) for seconds in (3, 5, 9)] == [0, 0, 1]


def test_a_hesitation_and_a_knock_are_not_strokes():
    moves = ((-0.01, 0.1), (1, 1), (2, 2), (-3, 2))
    strokes = strokes_in(trace(syringe(moves), 20))
    assert [s.sign * s.area for s in strokes] == pytest.approx([3, -3], rel=1e-3)


def test_a_few_lost_samples_do_not_move_the_gains():
    gains = fit(strokes_in(trace(syringe(), lost=range(7, 3500, 40))), 3).gains
    assert (gains.positive, gains.negative) == pytest.approx((1, 1), rel=1e-3)


@pytest.mark.parametrize("lost", [range(500, 506), range(400, 600, 10)])
def test_a_lossy_stroke_is_refused(lost):
    with pytest.raises(SensorError, match="of a stroke's samples were lost"):
        fit(strokes_in(trace(syringe(), lost=lost)), 3)


def test_the_remaining_error_is_each_strokes_distance_from_the_mean():
    moves = [(litres, 2) for litres in (2.94, -3, 3, -3, 3.06, -3)]
    errors = fit(strokes_in(trace(syringe(moves))), 3).errors
    assert errors == pytest.approx([-0.02, 0, 0, 0, 0.02, 0], abs=1e-4)


def test_the_wrong_law_shows_in_strokes_of_different_speeds():
    with pytest.raises(SensorError, match=r"strokes disagree.*`law`"):
        fit(strokes_in(trace(syringe()), law="square_root"), 3)


def test_zeroing_keeps_the_gains(wire, tmp_path, capsys):
    settings = Ads1115Flow()
    save(settings, tmp_path, 1.5, Gains(80, 120))
    zero(settings, wire(settings, FakeAds1115, lambda _: 1.62), tmp_path)
    assert curve_of(settings, tmp_path).l_min(np.array([1.12, 2.12])) == pytest.approx(
        [-60, 40], abs=0.01
    )
    assert "Zero: 1.6200 V" in capsys.readouterr().out


def test_zeroing_does_not_adopt_another_sensors_gains(wire, tmp_path, capsys):
    save(Ads1115Flow(), tmp_path, 1.5, Gains(80, 120))
    zero(Sfm3300Flow(), wire(Sfm3300Flow(), FakeSfm3300, lambda _: 0.3), tmp_path)
    assert curve_of(Sfm3300Flow(), tmp_path).l_min(np.array([10.3])) == pytest.approx(10, abs=0.01)
    assert "will be replaced" in capsys.readouterr().out


def test_zeroing_needs_no_keyboard_and_no_folder(wire, tmp_path, monkeypatch):
    monkeypatch.setattr("sys.stdin", io.StringIO())
    zero(Sdp810Flow(), wire(Sdp810Flow(), FakeSdp810, lambda _: 0.1), tmp_path / "new")
    assert load(tmp_path / "new").zero == pytest.approx(0.1, abs=0.005)


@pytest.mark.parametrize(
    ("settings", "fake", "signal", "cause"),
    [
        (Sfm3300Flow(), FakeSfm3300, lambda t: 3 * math.sin(2 * t), "air is moving.*swung"),
        (Sfm3300Flow(), FakeSfm3300, lambda _: 5, "air is moving.*steady 5 L/min"),
        (Sdp810Flow(), FakeSdp810, lambda _: -2, "air is moving.*steady -2 Pa"),
        (Ads1115Flow(), FakeAds1115, lambda t: 1.6 + 0.02 * math.sin(2 * t), "air is moving"),
        (Ads1115Flow(), FakeAds1115, lambda _: 0.0, "end of its range"),
    ],
)
def test_zeroing_is_refused(wire, tmp_path, settings, fake, signal, cause):
    with pytest.raises(SensorError, match=cause):
        zero(settings, wire(settings, fake, signal), tmp_path)
    assert load(tmp_path) is None


def test_zeroing_leaves_a_damaged_file_as_it_is(wire, tmp_path):
    (tmp_path / "flow.json").write_text("{")
    with pytest.raises(SensorError, match="delete it"):
        zero(Sfm3300Flow(), wire(Sfm3300Flow(), FakeSfm3300, lambda _: 0), tmp_path)
    assert (tmp_path / "flow.json").read_text() == "{"


def test_a_sensor_that_sends_only_sound(clock, tmp_path):
    with pytest.raises(SensorError, match="sends no flow"):
        zero(BridgeFlow(), Bridge(clock, None), tmp_path)


@pytest.mark.parametrize(
    ("settings", "fake", "raw_of"),
    [
        (Sfm3300Flow(), FakeSfm3300, lambda flow: 0.2 + flow * (1.04 if flow > 0 else 0.97)),
        (
            Sdp810Flow(law="square_root"),
            FakeSdp810,
            lambda flow: 0.05 + flow * abs(flow) / (50 if flow > 0 else 60),
        ),
        (
            Ads1115Flow(inspiration="negative"),
            FakeAds1115,
            lambda flow: 1.6 - flow / (150 if flow > 0 else 170),
        ),
    ],
)
def test_calibration_recovers_the_flow(wire, tmp_path, capsys, settings, fake, raw_of):
    flow = syringe()
    calibrate(settings, wire(settings, fake, lambda t: raw_of(flow(t))), tmp_path, 3)
    flows_l_min = [-90, -15, 15, 90]
    measured = curve_of(settings, tmp_path).l_min(np.array([raw_of(f) for f in flows_l_min]))
    assert measured == pytest.approx(flows_l_min, rel=0.005)
    printed = capsys.readouterr().out
    assert [line for line in printed.splitlines() if line.startswith("Stroke ")] == [
        f"Stroke {n} of 6: {move}." for n, move in enumerate(["pull", "push"] * 3, 1)
    ]
    assert "Remaining error: at most 0." in printed


def test_calibration_of_the_bridge(clock, tmp_path, capsys):
    flow = syringe([(1, 2), (-1, 2)] * 4)
    sensor = Bridge(clock, lambda t: 1.65 - flow(t) / (200 if flow(t) > 0 else 250))
    calibrate(BridgeFlow(inspiration="negative"), sensor, tmp_path, litres=1, strokes=4)
    printed = capsys.readouterr().out
    assert "Gain: 200 in, 250 out (L/min at 1 V)." in printed
    assert "Stroke 8 of 8" in printed


@pytest.mark.parametrize(
    ("strokes", "cause"),
    [
        ([(3, 1)], "beyond the sensor's range"),
        ([(-3, 2)], 'set inspiration = "negative"'),
        (SIX_STROKES[:5], "too few strokes: expected 3 each way, got 2"),
        ([(3, 2), (-3, 2)] * 2 + [(2.7, 2), (-3, 2)], "disagree: one is 6.9% from the mean"),
        ([(1, 2), (-1, 2)] * 3, r"measured 1\.00 L for a stroke of 3 L"),
    ],
)
def test_a_refused_calibration_keeps_the_old_one(wire, tmp_path, strokes, cause):
    settings = Sfm3300Flow()
    save(settings, tmp_path, 0.1, Gains(1.01, 0.99))
    before = load(tmp_path)
    with pytest.raises(SensorError, match=cause):
        calibrate(settings, wire(settings, FakeSfm3300, syringe(strokes)), tmp_path, 3)
    assert load(tmp_path) == before


@pytest.mark.parametrize(
    ("litres", "strokes"), [(0, 3), (-3, 3), (3000, 3), (math.nan, 3), (3, 2), (3, 21)]
)
def test_impossible_options(wire, tmp_path, litres, strokes):
    sensor = wire(Sfm3300Flow(), FakeSfm3300, syringe())
    with pytest.raises(InputError, match=r"^expected .* got"):
        calibrate(Sfm3300Flow(), sensor, tmp_path, litres, strokes)
