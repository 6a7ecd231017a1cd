"""The bridge's driver on a pseudo-terminal: first with the firmware, then with a scripted Pico."""

import errno
import os
import select
import signal
import sys
import threading
import time
import zlib

import numpy as np
import pytest
import serial

from lungwatch_device.sensors import bridge as bridge_module
from lungwatch_device.sensors.bridge import Bridge, FrameSequencer
from lungwatch_device.sensors.interface import SensorError
from lungwatch_micro.frames import Frame, decode_request
from tests.micro.interpreter import encoded
from tests.micro.pico import Cable, Pico
from tests.processes import wait_until

pytestmark = pytest.mark.device

BOTH = {"sound", "flow"}


def sound_at(times_s):
    return 0.5 * np.sin(2 * np.pi * 203 * times_s) + 0.2 * np.sin(2 * np.pi * 611 * times_s)


def flow_v_at(times_s):
    return 1.65 + np.sin(2 * np.pi * times_s)


@pytest.fixture(autouse=True)
def patience(monkeypatch):
    """Endless, so that a slow machine fails no test, until a test wants it to run out."""

    def set_to(timeout_s):
        monkeypatch.setattr(bridge_module, "_TIMEOUT_S", timeout_s)

    set_to(600)
    return set_to


@pytest.fixture
def pico(program, tmp_path):
    sound, flow_v = sound_at(np.arange(4000) / 4000), flow_v_at(np.arange(4000) / 4000)
    with Pico(program("micropython"), tmp_path, sound, 4000, flow_v, 4000) as plugged:
        yield plugged


@pytest.fixture
def started():
    bridges = []

    def start(port, signals=frozenset({"sound"})):
        bridges.append(Bridge(str(port), signals))
        bridges[-1].start()
        return bridges[-1]

    yield start
    for bridge in bridges:
        bridge.stop()


class Scripted:
    """A Pico that sends what the test tells it to, in frames that MicroPython encodes."""

    def __init__(self, micropython, port):
        self._micropython, self.port, self.cable = micropython, port, Cable(port)

    def await_request(self):
        line = b""
        while (tag := decode_request(line)) is None:
            assert select.select([self.cable.pico_end], [], [], 90)[0]
            line += os.read(self.cable.pico_end, 1)
        self.tag = tag

    def frames(self, *sequences, run=1, tag=None, sound_count=80, flow=(32768,), is_clipped=False):
        tag = self.tag if tag is None else tag
        fields = [(tag, run, n, [n] * sound_count, flow, is_clipped) for n in sequences]
        return encoded(self._micropython, fields)

    def send(self, *pieces):
        data = b"".join(pieces)
        while data:
            assert select.select([], [self.cable.pico_end], [], 90)[1]
            data = data[os.write(self.cable.pico_end, data) :]


@pytest.fixture
def script(program, tmp_path, started):
    scripted = Scripted(program("micropython"), tmp_path / "port")

    def begin(signals=frozenset({"sound"})):
        bridge = started(scripted.port, signals)
        scripted.await_request()
        return bridge, scripted

    yield begin
    scripted.cable.unplug()


def collect(bridge, count):
    blocks = []
    wait_until(lambda: blocks.extend(bridge.read()) or len(blocks) >= count)
    return blocks


def positions(blocks):
    return [block.first // len(block.samples) for block in blocks]


def failure_of(bridge):
    with pytest.raises(SensorError) as caught:
        wait_until(lambda: bridge.read() is None)
    assert caught.value.remedy
    return caught.value


def assert_begins_the_sound(blocks):
    assert positions(blocks) == list(range(len(blocks)))
    sound = np.concatenate([block.samples for block in blocks])
    # Each sample is the mean of four conversions at 64 kHz.
    times_s = np.arange(len(sound)) / 16_000 + 1.5 / 64_000
    np.testing.assert_allclose(sound, sound_at(times_s)[:, None], atol=1e-3)


def test_sound_and_flow_arrive_as_they_were_at_the_pins(pico, started):
    before_s = time.monotonic()
    blocks = collect(started(pico.port, BOTH), 40)
    sound, flow = ([b for b in blocks if b.signal == name] for name in ("sound", "flow"))
    assert {(b.signal, b.rate_hz, b.is_clipped) for b in blocks} == {
        ("sound", 16_000, False),
        ("flow", 200, False),
    }
    assert_begins_the_sound(sound)
    flow_v = np.concatenate([block.samples for block in flow])
    times_s = (np.arange(len(flow_v)) + 0.5) / 200
    np.testing.assert_allclose(flow_v, flow_v_at(times_s)[:, None], atol=2e-3)
    stamps_s = [before_s, *(block.arrived_s for block in blocks), time.monotonic()]
    assert stamps_s == sorted(stamps_s)


def test_each_recording_begins_afresh_though_the_last_one_still_streams(pico, started):
    bridge = started(pico.port)
    for _ in range(3):
        assert_begins_the_sound(collect(bridge, 3))
        bridge.stop()
        assert select.select([pico.cable.host_end], [], [], 90)[0]
        bridge.start()


@pytest.mark.parametrize("port_vanishes", [False, True])
def test_a_reset_is_a_gap_in_the_same_recording(pico, started, port_vanishes):
    bridge = started(pico.port)
    blocks = collect(bridge, 3)
    if port_vanishes:
        pico.unplug()
        pico.plug_in()
    else:
        pico.soft_reset()
    wait_until(lambda: blocks.extend(bridge.read()) or max(np.diff(positions(blocks))) > 1)
    blocks += collect(bridge, 3)
    steps = sorted(np.diff(positions(blocks)))
    assert set(steps[:-1]) == {1}


def test_an_unplug_is_reported_and_a_later_start_works(pico, started, patience):
    bridge = started(pico.port)
    collect(bridge, 1)
    pico.unplug()
    patience(0.3)
    assert "unplugged" in failure_of(bridge).cause
    with pytest.raises(SensorError, match=r"not found at .*port; plug in"):
        bridge.start()
    patience(600)
    pico.plug_in()
    bridge.start()
    assert_begins_the_sound(collect(bridge, 3))


def test_a_stall_is_reported_and_a_later_start_works(pico, started, patience):
    bridge = started(pico.port)
    collect(bridge, 1)
    pico.process.send_signal(signal.SIGSTOP)
    patience(0.3)
    assert "stopped sending" in failure_of(bridge).cause
    patience(600)
    pico.process.send_signal(signal.SIGCONT)
    bridge.start()
    assert_begins_the_sound(collect(bridge, 3))


def test_a_busy_port_is_refused_and_its_owner_is_not_disturbed(pico, started):
    owner, second = started(pico.port), Bridge(pico.port, {"sound"})
    with pytest.raises(SensorError, match="another program is using"):
        second.start()
    assert_begins_the_sound(collect(owner, 3))
    owner.stop()
    assert_begins_the_sound(collect(started(pico.port), 3))


def test_frames_from_before_the_start_do_not_pass_for_new(script):
    bridge, pico = script()
    pico.send(*pico.frames(40, 41, tag=pico.tag ^ 1), *pico.frames(0, 1))
    assert positions(collect(bridge, 2)) == [0, 1]


def test_garbage_and_damage_cost_only_the_frames_they_hit(script):
    bridge, pico = script()
    frames = pico.frames(*range(1, 8))
    noise = np.random.default_rng(0).bytes(5000)
    flipped = frames[3][:50] + b"\xff" + frames[3][51:]
    pico.send(noise, frames[0], frames[1][:90], frames[2], flipped, b"\r\n>>> ", *frames[4:])
    blocks = collect(bridge, 5)
    assert [block.first for block in blocks] == [80 * n for n in (1, 3, 5, 6, 7)]
    assert [block.samples[0, 0] for block in blocks] == [n / 32768 - 1 for n in (1, 3, 5, 6, 7)]


def test_the_count_goes_on_when_the_sequence_number_wraps(script):
    bridge, pico = script()
    pico.send(*pico.frames(65534, 65535, 0, 40000, 65535, 2))
    assert positions(collect(bridge, 6)) == [65534, 65535, 65536, 105536, 131071, 131074]


def test_only_flow_is_given_if_asked_in_volts_and_with_its_clipping(script):
    bridge, pico = script({"flow"})
    pico.send(*pico.frames(0, flow=(0, 32768), is_clipped=True), *pico.frames(2, flow=(1, 2)))
    clipped, clean = collect(bridge, 2)
    assert (clipped.signal, clipped.rate_hz, clipped.is_clipped) == ("flow", 100, True)
    assert clipped.samples.tolist() == [[0], [1.65]]
    assert (clean.signal, clean.first, clean.is_clipped) == ("flow", 4, False)


def test_a_late_read_gets_all_that_came_with_its_time_of_arrival_before_the_failure(
    script, patience
):
    bridge, pico = script()
    [reader] = [thread for thread in threading.enumerate() if thread.name == "bridge"]
    pico.send(*pico.frames(*range(100)))
    wait_until(lambda: len(reader.blocks) == 100)
    patience(0)
    reader.join()
    read_s = time.monotonic()
    blocks = bridge.read()
    assert positions(blocks) == list(range(100))
    assert blocks[-1].arrived_s < read_s
    assert "stopped sending" in failure_of(bridge).cause


def test_the_gap_of_a_reset_is_as_long_as_the_clock_says_and_never_nothing():
    sequencer = FrameSequencer({"sound"})
    arrivals = [(1, 0, 10.0), (1, 1, 10.5), (2, 0, 12.0), (2, 1, 12.0), (3, 0, 12.0)]
    blocks = [
        block
        for run, sequence, arrived_s in arrivals
        for block in sequencer.place(Frame(0, run, sequence, bytes(160), bytes(2)), arrived_s)
    ]
    assert positions(blocks) == [0, 1, 100, 101, 103]


def of_version_2(frame):
    checked = frame[:4] + b"\x02" + frame[5:-4]
    return checked + zlib.crc32(checked).to_bytes(4, "little")


def test_a_newer_firmware_is_named(script):
    bridge, pico = script()
    pico.send(of_version_2(*pico.frames(0)))
    failure = failure_of(bridge)
    assert "got version 2" in failure.cause
    assert "update Lungwatch" in failure.remedy


@pytest.mark.parametrize("shapes", [[(79, 1)], [(80, 0)], [(80, 1), (160, 1)]])
def test_a_rate_that_is_too_low_or_changes_is_refused(script, shapes):
    bridge, pico = script()
    for sequence, (sound_count, flow_count) in enumerate(shapes):
        pico.send(*pico.frames(sequence, sound_count=sound_count, flow=[0] * flow_count))
    assert "rate" in failure_of(bridge).cause


def test_only_garbage_is_reported_and_a_later_start_works(script, patience):
    bridge, pico = script()
    # More than a terminal holds, so that some has been read when the sending ends.
    pico.send(b">>> #LW\r\n" * 20_000)
    patience(0)
    assert "nothing that can be understood" in failure_of(bridge).cause
    patience(600)
    bridge.start()
    old_tag = pico.tag
    wait_until(lambda: pico.await_request() or pico.tag != old_tag)
    pico.send(*pico.frames(0))
    assert positions(collect(bridge, 1)) == [0]


def test_a_port_that_never_answers_is_reported(script, patience):
    bridge, _ = script()
    patience(0.1)
    assert "does not answer" in failure_of(bridge).cause


def test_stop_is_safe_at_any_time_and_leaves_no_thread(script):
    Bridge("nowhere", BOTH).stop()
    bridge, pico = script()
    pico.cable.unplug()
    bridge.stop()
    bridge.stop()
    wait_until(lambda: all(thread.name != "bridge" for thread in threading.enumerate()))
    with pytest.raises(SensorError, match="not recording"):
        bridge.read()


def test_a_file_that_is_no_port_is_refused_and_left_alone(tmp_path, started):
    (tmp_path / "notes").write_text("mine")
    with pytest.raises(SensorError, match="does not work as a serial port"):
        started(tmp_path / "notes")
    assert (tmp_path / "notes").read_text() == "mine"


def test_a_port_without_permission_names_the_remedy(monkeypatch, started):
    def refuse(*_, **__):
        raise serial.SerialException(errno.EACCES, "could not open port")

    monkeypatch.setattr(serial, "Serial", refuse)
    with pytest.raises(SensorError, match=r"may not open .* group"):
        started("port")


def test_a_missing_pyserial_names_the_extra(monkeypatch, started):
    monkeypatch.setitem(sys.modules, "serial", None)
    with pytest.raises(SensorError, match=r"lungwatch\[device\]"):
        started("port")
