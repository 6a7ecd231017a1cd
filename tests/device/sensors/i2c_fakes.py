"""I2C chips, register by register, in place of the kernel under the real smbus2.

    with fake_sfm3300(lambda now_s: 30 * math.sin(now_s)):
        ...

To keep one for the life of a process, hold it in a `contextlib.ExitStack`.
"""

import ctypes
import errno
import os
import random
import threading
import time
from contextlib import contextmanager
from types import SimpleNamespace
from unittest.mock import patch

from smbus2 import smbus2


def nack():
    return OSError(errno.EREMOTEIO, os.strerror(errno.EREMOTEIO))


def framed(words, crc_initial):
    """Each word and its CRC, by long division, which is not how the driver does it."""
    frame = b""
    for word in words:
        remainder = ((word & 0xFFFF) ^ crc_initial << 8) << 8
        while remainder > 0xFF:
            remainder ^= 0x131 << (remainder.bit_length() - 9)
        frame += (word & 0xFFFF).to_bytes(2) + bytes([remainder])
    return frame


class FakeChip:
    """`signal` maps the clock's time to the sensor's unit."""

    def __init__(self, signal, address, clock):
        self.signal, self.address, self.now_s = signal, address, clock.monotonic
        self.is_plugged = True
        self.is_stuck = False
        self.is_garbling = False
        self.before_transfer = lambda: None
        self._random = random.Random(0)
        self._counts = 0
        self.power_on()

    def counts(self, exact, low, high, step=1):
        if not self.is_stuck:
            noisy = step * (round(exact / step) + self._random.choice((-1, 0, 1)))
            self._counts = min(max(noisy, low), high)
        return self._counts


class FakeSfm3300(FakeChip):
    def __init__(self, flow_l_min, clock=time, scale=120, offset=32768):
        self.scale, self.offset = scale, offset
        super().__init__(flow_l_min, 0x40, clock)

    @property
    def is_measuring(self):
        return self._command == 0x1000

    def power_on(self, deaf_s=0.04):
        self._command = None
        self._awake_s = self.now_s() + deaf_s
        self._is_first_result = True

    def write(self, data):
        command = int.from_bytes(data)
        if self.now_s() < self._awake_s or command not in (0x1000, 0x2000, 0x30DE, 0x30DF):
            raise nack()
        self._command, self._result_s = command, self.now_s() + 0.0005
        if command == 0x2000:
            self.power_on(deaf_s=0.08)

    def read(self, count):
        if self._command is None or self.now_s() < self._result_s:
            raise nack()
        if not self.is_measuring:
            return framed([self.scale if self._command == 0x30DE else self.offset], 0x00)
        self._result_s = self.now_s() + 0.0005
        if self._is_first_result:
            self._is_first_result = False
            return framed([0x1234], 0x00)
        exact = self.offset + self.scale * self.signal(self.now_s())
        return framed([self.counts(exact, 0, 0xFFFC, step=4)], 0x00)


class FakeSdp810(FakeChip):
    def __init__(self, pressure_pa, clock=time, scale=60, address=0x25):
        self.scale = scale
        super().__init__(pressure_pa, address, clock)

    def power_on(self):
        self.is_measuring = self.is_asleep = False
        self._awake_s = self.now_s() + 0.025

    def write(self, data):
        command = int.from_bytes(data)
        if self.is_asleep:
            self.is_asleep, self._awake_s = False, self.now_s() + 0.002
        if self.now_s() < self._awake_s:
            raise nack()
        if command == 0x3FF9:
            self.is_measuring, self._awake_s = False, self.now_s() + 0.0005
        elif command == 0x3615 and not self.is_measuring:
            self.is_measuring = True
            self._started_s = self.now_s()
            self._mean_from_s = self._started_s + 0.0075
        else:
            raise nack()

    def read(self, count):
        now_s = self.now_s()
        if not self.is_measuring or now_s < self._mean_from_s + 0.0005:
            raise nack()
        span_s, self._mean_from_s = now_s - self._mean_from_s, now_s
        mean_pa = sum(self.signal(now_s - span_s * (n + 0.5) / 4) for n in range(4)) / 4
        if now_s - span_s < self._started_s + 0.02:
            mean_pa *= 1.03
        counts = self.counts(mean_pa * self.scale, -32768, 32767)
        return framed([counts, 23 * 200, self.scale], 0xFF)


class FakeAds1115(FakeChip):
    """`signal` gives the volts on A0, or on all four pins."""

    def __init__(self, volts, clock=time, address=0x48):
        super().__init__(volts, address, clock)

    @property
    def is_measuring(self):
        return not self.config & 0x0100

    def power_on(self):
        self.config = self._converting = 0x0583
        self._pointer = self._conversion = 0
        self._changes_s = 0.0

    def write(self, data):
        self._pointer = data[0] & 0b11
        if len(data) == 3 and self._pointer == 1:
            under_way_s = self._period_s() if self.is_measuring else 0
            self._converting, self.config = self.config, int.from_bytes(data[1:]) & 0x7FFF
            self._changes_s = self.now_s() + under_way_s + self._period_s()

    def read(self, count):
        if self._pointer == 1:
            return (self.config | (0 if self.is_measuring else 0x8000)).to_bytes(2)
        config = self.config if self.now_s() >= self._changes_s else self._converting
        if not config & 0x0100:
            self._conversion = self._convert(config)
        return self._conversion.to_bytes(2, signed=True)

    def _period_s(self):
        return 1.1 / (8, 16, 32, 64, 128, 250, 475, 860)[self.config >> 5 & 7]

    def _convert(self, config):
        pins = self.signal(self.now_s())
        a0, a1, a2, a3 = pins if isinstance(pins, tuple) else (pins, 0, 0, 0)
        volts = (a0 - a1, a0 - a3, a1 - a3, a2 - a3, a0, a1, a2, a3)[config >> 12 & 7]
        microvolts_a_count = (187.5, 125, 62.5, 31.25, 15.625, 7.8125, 7.8125, 7.8125)
        return self.counts(volts * 1e6 / microvolts_a_count[config >> 9 & 7], -32768, 32767)


class FakeBus:
    def __init__(self, chips, number):
        self.open_error = None
        self.descriptors = set()
        self._chips = {chip.address: chip for chip in chips}
        self._path = f"/dev/i2c-{number}"

    def open(self, path, flags):
        number = self.open_error if path == self._path else errno.ENOENT
        if number:
            raise OSError(number, os.strerror(number), path)
        descriptor = os.open(os.devnull, flags)
        self.descriptors.add(descriptor)
        return descriptor

    def close(self, descriptor):
        self.descriptors.remove(descriptor)
        os.close(descriptor)

    def ioctl(self, descriptor, request, argument):
        assert descriptor in self.descriptors
        if request == smbus2.I2C_FUNCS:
            argument.value = smbus2.I2cFunc.I2C
            return
        assert request == smbus2.I2C_RDWR
        messages = argument.msgs[: argument.nmsgs]
        if any(message.flags & smbus2.I2C_M_RD for message in messages[:-1]):
            # The Pi's adapter takes one read, and only as the last message.
            raise OSError(errno.EOPNOTSUPP, os.strerror(errno.EOPNOTSUPP))
        for message in messages:
            self._transfer(message)

    def _transfer(self, message):
        chip = self._chips.get(message.addr)
        if chip:
            chip.before_transfer()
        if not chip or not chip.is_plugged:
            raise nack()
        if not message.flags & smbus2.I2C_M_RD:
            chip.write(bytes(message))
            return
        answer = bytearray(chip.read(message.len).ljust(message.len, b"\xff"))
        if chip.is_garbling:
            answer[0] ^= 0x10
        ctypes.memmove(message.buf, bytes(answer), message.len)


@contextmanager
def fake_bus(*chips, number=1):
    bus = FakeBus(chips, number)
    system = SimpleNamespace(open=bus.open, close=bus.close, O_RDWR=os.O_RDWR)
    with patch.multiple(smbus2, os=system, ioctl=bus.ioctl):
        yield bus


@contextmanager
def fake_sfm3300(flow_l_min):
    """On bus 1, in real time: `flow_l_min` is a function of `time.monotonic()`."""
    chip = FakeSfm3300(flow_l_min)
    with fake_bus(chip):
        yield chip


class SimulatedTime:
    """Time passes only when the test sleeps, and the polling thread keeps in step with it."""

    def __init__(self):
        self._now_s = self._until_s = 1000.0
        self._owner = threading.current_thread()
        self._changed = threading.Condition()
        self._poller_wakes_s = None

    def monotonic(self):
        return self._now_s

    def sleep(self, duration_s):
        if threading.current_thread() is not self._owner:
            self._now_s += duration_s
            return
        with self._changed:
            self.let_poller_run(duration_s)
            while self._is_polling() and (self._poller_wakes_s or 0) <= self._until_s:
                self._changed.wait(0.002)
            self._now_s = max(self._now_s, self._until_s)

    def let_poller_run(self, duration_s):
        with self._changed:
            self._until_s = max(self._until_s, self._now_s) + duration_s
            self._changed.notify_all()

    def skip(self, duration_s):
        """Time in which the polling thread does not get to run."""
        self._now_s += duration_s

    def _is_polling(self):
        return any(thread.name == "flow" for thread in threading.enumerate())

    def _event(self):
        event = SimpleNamespace(is_set=False)

        def set_():
            with self._changed:
                event.is_set = True
                self._changed.notify_all()

        def wait(timeout_s):
            with self._changed:
                # A real thread never wakes on the dot.
                self._poller_wakes_s = wakes_s = self._now_s + max(timeout_s, 0) + 1e-4
                if wakes_s > self._until_s:
                    self._changed.notify_all()
                self._changed.wait_for(lambda: event.is_set or wakes_s <= self._until_s)
                self._poller_wakes_s = None
                if not event.is_set:
                    self._now_s = max(self._now_s, wakes_s)
                return event.is_set

        event.set, event.wait = set_, wait
        return event


@contextmanager
def simulated_time():
    clock = SimulatedTime()
    with (
        patch("lungwatch_device.sensors.flowmeter.bus.time", clock),
        patch("lungwatch_device.sensors.flowmeter.i2c.time", clock),
        patch("lungwatch_device.cli.flow_calibration.time", clock),
        patch.multiple(
            "lungwatch_device.sensors.flowmeter.polling", time=clock, Event=clock._event
        ),
    ):
        yield clock
