"""The real drivers and the real smbus2, on fake chips."""

import errno
import math
import subprocess
import sys
import threading
import time
from contextlib import ExitStack
from itertools import pairwise
from types import SimpleNamespace

import numpy as np
import pytest

from lungwatch_device.config.flow_sensor import Ads1115Flow, Sdp810Flow, Sfm3300Flow
from lungwatch_device.sensors.flowmeter import i2c
from lungwatch_device.sensors.flowmeter.i2c import i2c_sensor
from lungwatch_device.sensors.flowmeter.sensirion import crc8
from lungwatch_device.sensors.interface import SensorError
from tests.device.sensors.i2c_fakes import (
    FakeAds1115,
    FakeSdp810,
    FakeSfm3300,
    fake_bus,
    fake_sfm3300,
    framed,
    simulated_time,
)

pytestmark = pytest.mark.device

# Settings, the fake, a signal's middle and amplitude, and the fake's noise with its rounding.
KINDS = {
    "sfm3300": (Sfm3300Flow(), FakeSfm3300, 0, 60, 6 / 120),
    "sdp810": (Sdp810Flow(), FakeSdp810, 0, 100, 1.5 / 60),
    "ads1115": (Ads1115Flow(), FakeAds1115, 1.6, 1, 1.5 * 125e-6),
}


@pytest.fixture
def clock():
    with simulated_time() as simulated:
        yield simulated


@pytest.fixture
def wire(clock):
    """Puts a chip on the bus. Afterwards, nothing may be left open or running."""
    buses = []
    with ExitStack() as stack:

        def wired(settings, chip):
            buses.append(stack.enter_context(fake_bus(chip, number=settings.bus)))
            sensor = i2c_sensor(settings)
            stack.callback(sensor.stop)
            return SimpleNamespace(sensor=sensor, chip=chip, bus=buses[-1], clock=clock)

        yield wired
    assert not any(bus.descriptors for bus in buses)
    assert "flow" not in [thread.name for thread in threading.enumerate()]


@pytest.fixture(params=KINDS)
def rig(request, wire, clock):
    settings, fake, middle, amplitude, noise = KINDS[request.param]
    rig = wire(settings, fake(lambda now_s: middle + amplitude * math.sin(2 * now_s), clock))
    rig.slope, rig.noise = 2 * amplitude, noise
    return rig


def start(rig):
    rig.sensor.start()
    rig.origin_s = rig.clock.monotonic()


def record(rig, duration_s):
    blocks = []
    for _ in range(round(duration_s / 0.05)):
        rig.clock.sleep(0.05)
        blocks += rig.sensor.read()
    return blocks


def slots_of(blocks):
    return [block.first + n for block in blocks for n in range(len(block.samples))]


def values_of(blocks):
    return np.concatenate([block.samples[:, 0] for block in blocks])


def gaps_of(blocks):
    return [
        after - before - 1 for before, after in pairwise(slots_of(blocks)) if after > before + 1
    ]


def assert_true_to_their_slots(rig, blocks):
    """Within 10 ms. The SDP810 gives a mean over the time before, and so can be 12.5 ms old."""
    slots = slots_of(blocks)
    assert slots == sorted(set(slots))
    expected = [rig.chip.signal(rig.origin_s + slot / 100) for slot in slots]
    within_s = 0.0125 if isinstance(rig.chip, FakeSdp810) else 0.01
    assert values_of(blocks) == pytest.approx(expected, abs=within_s * rig.slope + rig.noise)


def assert_starts_again(rig):
    rig.sensor.stop()
    start(rig)
    blocks = record(rig, 0.2)
    assert slots_of(blocks) == list(range(20))
    assert_true_to_their_slots(rig, blocks)


def steady(rig):
    start(rig)
    blocks = record(rig, 0.1)
    return values_of(blocks), any(block.is_clipped for block in blocks)


@pytest.mark.parametrize(("initial", "crc"), [(0x00, 0x13), (0xFF, 0x92)])
def test_crc_of_the_makers_example(initial, crc):
    assert crc8(b"\xbe\xef", initial) == crc == framed([0xBEEF], initial)[2]


def test_a_recording_fills_every_slot_and_leaves_the_chip_idle(rig):
    start(rig)
    blocks = record(rig, 30)
    assert slots_of(blocks) == list(range(3000))
    assert_true_to_their_slots(rig, blocks)
    for block in blocks:
        assert (block.signal, block.rate_hz, block.is_clipped) == ("flow", 100, False)
        assert block.samples.shape == (5, 1)
        assert 0 <= block.arrived_s - (rig.origin_s + (block.first + 4) / 100) < 0.01
    rig.sensor.stop()
    assert not rig.chip.is_measuring
    assert_starts_again(rig)


@pytest.mark.parametrize("fault", [("is_plugged", False), ("is_garbling", True)], ids=str)
def test_one_bad_poll_loses_one_sample(rig, fault):
    name, value = fault
    start(rig)
    blocks = record(rig, 0.2)
    setattr(rig.chip, name, value)
    rig.clock.sleep(0.01)
    setattr(rig.chip, name, not value)
    blocks += record(rig, 0.2)
    assert gaps_of(blocks) == [1]
    assert_true_to_their_slots(rig, blocks)


def test_a_poll_that_is_held_up_is_lost_and_later_ones_keep_their_slots(rig):
    start(rig)
    blocks = record(rig, 0.2)
    delays_s = [0.205]
    rig.chip.before_transfer = lambda: delays_s and rig.clock.sleep(delays_s.pop())
    blocks += record(rig, 0.3)
    assert gaps_of(blocks) in ([20], [21])
    assert_true_to_their_slots(rig, blocks)


def test_a_thread_that_wakes_late_skips_the_slots_it_missed(rig):
    start(rig)
    blocks = record(rig, 0.2)
    rig.clock.skip(0.504)
    blocks += record(rig, 0.2)
    assert gaps_of(blocks) in ([50], [51])
    assert_true_to_their_slots(rig, blocks)


def test_a_chip_that_resets_is_restarted_within_a_third_of_a_second(rig):
    start(rig)
    blocks = record(rig, 0.2)
    rig.chip.power_on()
    blocks += record(rig, 1)
    (gap,) = gaps_of(blocks)
    assert gap <= 33
    assert_true_to_their_slots(rig, blocks)


def test_a_plug_that_is_out_for_half_a_second_is_survived(rig):
    start(rig)
    blocks = record(rig, 0.2)
    back_s = rig.clock.monotonic() + 0.5

    def wiggle():
        rig.chip.is_plugged = rig.clock.monotonic() >= back_s
        if not rig.chip.is_plugged:
            rig.chip.power_on()

    rig.chip.before_transfer = wiggle
    blocks += record(rig, 1.5)
    assert len(gaps_of(blocks)) == 1
    assert_true_to_their_slots(rig, blocks)


@pytest.mark.parametrize(
    ("name", "value", "cause"),
    [
        ("is_plugged", False, "does not answer"),
        ("is_garbling", True, "sends garbled data"),
        ("is_stuck", True, "is stuck at one value"),
    ],
)
def test_a_lasting_fault_ends_the_recording_and_not_the_next(rig, name, value, cause):
    start(rig)
    rig.clock.sleep(0.2)
    setattr(rig.chip, name, value)
    rig.clock.sleep(3)
    assert slots_of(rig.sensor.read())[:20] == list(range(20))
    for _ in range(2):
        with pytest.raises(SensorError, match=f"{rig.chip.address:#x} of I2C bus 1 {cause}"):
            rig.sensor.read()
    setattr(rig.chip, name, not value)
    assert_starts_again(rig)


@pytest.mark.parametrize(
    ("name", "value", "cause"),
    [("is_plugged", False, "does not answer"), ("is_garbling", True, "sends garbled data")],
)
def test_a_faulty_chip_does_not_start(rig, name, value, cause):
    setattr(rig.chip, name, value)
    with pytest.raises(SensorError, match=cause):
        rig.sensor.start()
    assert not rig.bus.descriptors
    setattr(rig.chip, name, not value)
    assert_starts_again(rig)


@pytest.mark.parametrize(
    ("number", "message"),
    [
        (errno.ENOENT, "no I2C bus /dev/i2c-1; turn I2C on"),
        (errno.EACCES, "may not open /dev/i2c-1; add the user to the group i2c"),
        (errno.ENODEV, r"/dev/i2c-1 cannot be opened \(No such device\)"),
    ],
)
def test_a_bus_that_does_not_open(rig, number, message):
    rig.bus.open_error = number
    with pytest.raises(SensorError, match=message):
        rig.sensor.start()
    rig.bus.open_error = None
    assert_starts_again(rig)


def test_a_bus_too_slow_for_any_slot(rig):
    start(rig)
    rig.chip.before_transfer = lambda: rig.clock.sleep(0.011)
    rig.clock.sleep(10)
    with pytest.raises(SensorError, match="cannot be read 100 times a second"):
        rig.sensor.read()


def test_a_hung_bus_is_reported_and_does_not_hang_stop(rig, monkeypatch):
    entered, released = threading.Event(), threading.Event()
    start(rig)
    rig.chip.before_transfer = lambda: (entered.set(), released.wait())
    rig.clock.let_poller_run(0.01)
    try:
        entered.wait()
        rig.clock.skip(6)
        with pytest.raises(SensorError, match="I2C bus 1 is hung"):
            rig.sensor.read()
        with monkeypatch.context() as patch:
            patch.setattr(i2c, "_STOP_WITHIN_S", 0.01)
            rig.sensor.stop()
            with pytest.raises(SensorError, match="I2C bus 1 is hung"):
                rig.sensor.start()
    finally:
        released.set()
    assert_starts_again(rig)


def test_a_chip_left_measuring_by_a_killed_process_starts(rig):
    rig.clock.sleep(0.1)
    commands = {0x40: b"\x10\x00", 0x25: b"\x36\x15", 0x48: b"\x01\x5a\x03"}
    # The converter is left on another input, at its slowest rate.
    rig.chip.write(commands[rig.chip.address])
    rig.clock.sleep(1)
    assert rig.chip.is_measuring
    assert_starts_again(rig)


def test_stopping_is_safe_at_any_time(rig):
    rig.sensor.stop()
    start(rig)
    rig.chip.is_plugged = False
    rig.sensor.stop()
    rig.sensor.stop()
    with pytest.raises(SensorError, match="is not being read"):
        rig.sensor.read()


def test_unread_samples_do_not_pile_up(wire, clock):
    rig = wire(Sfm3300Flow(), FakeSfm3300(math.sin, clock))
    start(rig)
    clock.sleep(61)
    assert slots_of(rig.sensor.read()) == list(range(100, 6100))


@pytest.mark.parametrize(
    ("flow_l_min", "reading", "is_clipped"),
    [(-249, -249, False), (249, 249, False), (251, 251, True), (-400, -273.07, True)],
)
def test_sfm3300_range(wire, clock, flow_l_min, reading, is_clipped):
    values, clipped = steady(wire(Sfm3300Flow(), FakeSfm3300(lambda _: flow_l_min, clock)))
    assert (values, clipped) == (pytest.approx(reading, abs=0.05), is_clipped)


def test_an_sfm3000_is_not_taken_for_an_sfm3300(wire, clock):
    rig = wire(Sfm3300Flow(), FakeSfm3300(math.sin, clock, scale=140, offset=32000))
    with pytest.raises(SensorError, match=r"not an SFM3300 .* got 140 and 32000"):
        rig.sensor.start()


def test_a_restart_that_fails_halfway_gives_no_register_as_a_flow(wire, clock):
    rig = wire(Sfm3300Flow(), FakeSfm3300(lambda _: 30, clock))
    start(rig)
    # Three polls, the reset, the question for the scale, and its answer.
    garbled = [True] * 6
    rig.chip.before_transfer = lambda: setattr(rig.chip, "is_garbling", garbled and garbled.pop())
    blocks = record(rig, 1)
    assert blocks[0].first > 20
    assert values_of(blocks) == pytest.approx(30, abs=0.05)


def test_a_value_pinned_at_the_end_of_the_range_ends_the_recording(wire, clock):
    rig = wire(Sfm3300Flow(), FakeSfm3300(lambda _: -400, clock))
    start(rig)
    with pytest.raises(SensorError, match="stays at the end of its range"):
        record(rig, 3)


@pytest.mark.parametrize(
    ("scale", "pressure_pa", "is_clipped"),
    [(60, -499, False), (60, 501, True), (240, 124, False), (240, -126, True)],
)
def test_sdp810_takes_its_scale_from_the_frame(wire, clock, scale, pressure_pa, is_clipped):
    chip = FakeSdp810(lambda _: pressure_pa, clock, scale, address=0x26)
    values, clipped = steady(wire(Sdp810Flow(bus=3, address=0x26), chip))
    assert (values, clipped) == (pytest.approx(pressure_pa, abs=0.02), is_clipped)


def test_sdp810_with_no_scale_is_refused(wire, clock):
    with pytest.raises(SensorError, match="garbled"):
        wire(Sdp810Flow(), FakeSdp810(math.sin, clock, scale=0)).sensor.start()


def test_sdp810_is_woken(wire, clock):
    rig = wire(Sdp810Flow(), FakeSdp810(lambda _: 20, clock))
    rig.chip.is_asleep = True
    assert steady(rig) == (pytest.approx(20, abs=0.02), False)


@pytest.mark.parametrize(
    ("name", "volts"),
    [
        *[("A0", 0.2), ("A1", 0.5), ("A2", 1.1), ("A3", 2.3)],
        *[("A0-A1", -0.3), ("A0-A3", -2.1), ("A1-A3", -1.8), ("A2-A3", -1.2)],
    ],
)
def test_ads1115_inputs(wire, clock, name, volts):
    chip = FakeAds1115(lambda _: (0.2, 0.5, 1.1, 2.3), clock, address=0x4B)
    rig = wire(Ads1115Flow(address=0x4B, input=name), chip)
    assert steady(rig) == (pytest.approx(volts, abs=2e-4), False)


@pytest.mark.parametrize("range_mv", [256, 512, 1024, 2048, 4096, 6144])
def test_ads1115_ranges(wire, clock, range_mv):
    rig = wire(Ads1115Flow(range_mv=range_mv), FakeAds1115(lambda _: 0.2, clock))
    assert steady(rig) == (pytest.approx(0.2, abs=1.5 * range_mv / 1000 / 32768), False)


def test_ads1115_configuration_word(wire, clock):
    rig = wire(Ads1115Flow(), FakeAds1115(lambda _: 1.0, clock))
    start(rig)
    assert rig.chip.config == 0b0_100_001_0_110_0_0_0_11


@pytest.mark.parametrize(
    ("keys", "volts", "is_clipped"),
    [
        ({}, 3.29, True),
        ({}, 0.01, True),
        ({}, 3.2, False),
        ({"range_mv": 2048}, 2.5, True),
        ({"input": "A0-A1", "range_mv": 256}, -0.3, True),
        ({"span_v": (0.5, 2.5)}, 2.5, True),
        ({"span_v": (0.5, 2.5)}, 0.6, False),
    ],
)
def test_ads1115_clips_at_its_range_or_the_sensors(wire, clock, keys, volts, is_clipped):
    assert steady(wire(Ads1115Flow(**keys), FakeAds1115(lambda _: volts, clock)))[1] == is_clipped


def test_a_missing_library_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "smbus2", None)
    with pytest.raises(SensorError, match=r"lungwatch\[device\]"):
        i2c_sensor(Sfm3300Flow()).start()


def test_importing_loads_neither_smbus2_nor_scipy():
    code = (
        "import sys, lungwatch_device.sensors.flowmeter.i2c, lungwatch_device.cli.flow_calibration;"
        "print({'smbus2', 'scipy'} & sys.modules.keys())"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


def test_on_the_real_clock_each_sample_is_taken_in_its_slot():
    """The flow is the time itself. Load may lose samples, but cannot misplace one."""
    began_s = time.monotonic()
    sensor, blocks = i2c_sensor(Sfm3300Flow()), []
    with fake_sfm3300(lambda now_s: 100 * ((now_s - began_s) % 2)):
        sensor.start()
        try:
            while len(slots_of(blocks)) < 30:
                time.sleep(0.05)
                blocks += sensor.read()
        finally:
            sensor.stop()
    hundredths = values_of(blocks) - slots_of(blocks)
    assert np.ptp((hundredths - hundredths[0] + 100) % 200) < 1.1
