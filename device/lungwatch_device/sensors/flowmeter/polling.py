"""Reads a chip once in every 10 ms tick of the monotonic clock, in a thread of its own.

A read that ends after its tick, is not acknowledged or fails its CRC is a lost sample. A restart
costs about 0.25 s on an SFM3300.
"""

import time
from collections import deque
from contextlib import suppress
from threading import Event, Thread

from lungwatch_device.sensors.flowmeter.bus import ChipError, I2cDevice, NoAnswerError
from lungwatch_device.sensors.flowmeter.chip import Chip, Sample
from lungwatch_device.sensors.interface import SensorError

RATE_HZ = 100

_FIRST_TRIES = 3
_POWER_UP_S = 0.05
_FAULTS_BEFORE_RESTART = 3
_TIMEOUT_S = 1.0
# Counted in polls, not seconds, so that a busy computer is not taken for a broken sensor.
_FEWEST_FAULTS_TO_GIVE_UP = _FAULTS_BEFORE_RESTART + 5
_MOST_REPEATS = 2 * RATE_HZ
_MOST_LATE_POLLS = 2 * RATE_HZ
_MOST_UNREAD = 60 * RATE_HZ


class Poller(Thread):
    """Making one opens the bus and starts the chip. The thread stops the chip as it ends."""

    def __init__(self, chip: Chip, bus: int) -> None:
        super().__init__(name="flow", daemon=True)
        self.samples: deque[tuple[int, Sample]] = deque(maxlen=_MOST_UNREAD)  # with their ticks
        self.failure: SensorError | None = None
        self.stopping = Event()
        self._chip = chip
        self._title = f"the {chip.name} at address {chip.address:#x} of I2C bus {bus}"
        self._faults = self._repeats = self._late_polls = 0
        self._is_restarted = False
        self._words: tuple[int, ...] = ()
        self._i2c_device = I2cDevice(bus, chip.address)
        try:
            self._begin()
        except BaseException:
            self._i2c_device.close()
            raise
        self._origin_s = self._answered_s = self.polled_s = time.monotonic()

    def run(self) -> None:
        try:
            tick = 0
            while not self.stopping.wait(self._origin_s + tick / RATE_HZ - time.monotonic()):
                self.polled_s = time.monotonic()
                tick = max(tick, self._tick_at(self.polled_s))
                self._poll(tick)
                tick += 1
        except SensorError as error:
            self.failure = error
        finally:
            with suppress(ChipError):
                self._chip.end(self._i2c_device)
            self._i2c_device.close()

    def _begin(self) -> None:
        for tries in range(1, _FIRST_TRIES + 1):
            try:
                self._chip.begin(self._i2c_device)
                return
            except ChipError as fault:
                if tries == _FIRST_TRIES:
                    raise self._explain(fault) from None
            time.sleep(_POWER_UP_S)

    def _tick_at(self, time_s: float) -> int:
        return int((time_s - self._origin_s) * RATE_HZ)

    def _poll(self, tick: int) -> None:
        try:
            if self._faults >= _FAULTS_BEFORE_RESTART and not self._is_restarted:
                # A dip in its supply leaves a chip idle. Nothing is sampled until a restart
                # succeeds: halfway through one, a read can give another register.
                self._chip.begin(self._i2c_device)
                self._is_restarted = True
                return
            self._is_restarted = False
            sample = self._chip.sample(self._i2c_device)
        except ChipError as fault:
            self._count_fault(fault)
            return
        self._faults, self._answered_s = 0, time.monotonic()
        if sample is None or self._tick_at(sample.taken_s) > tick:
            self._count_late_poll()
            return
        self._late_polls = 0
        self._check_alive(sample)
        self.samples.append((tick, sample))

    def _count_fault(self, fault: ChipError) -> None:
        self._faults += 1
        silent_s = time.monotonic() - self._answered_s
        if self._faults >= _FEWEST_FAULTS_TO_GIVE_UP and silent_s > _TIMEOUT_S:
            raise self._explain(fault) from None

    def _count_late_poll(self) -> None:
        self._late_polls += 1
        if self._late_polls >= _MOST_LATE_POLLS:
            raise SensorError(
                f"{self._title} cannot be read {RATE_HZ} times a second",
                "stop other programs, and run the bus at 100 kHz or more",
            )

    def _check_alive(self, sample: Sample) -> None:
        if sample.words == self._words:
            self._repeats += 1
        else:
            self._repeats = 0
        self._words = sample.words
        if self._repeats < _MOST_REPEATS:
            return
        if sample.is_clipped:
            raise SensorError(
                f"{self._title} stays at the end of its range",
                "check its wires and tubes, and that its range suits the flow",
            )
        raise SensorError(
            f"{self._title} is stuck at one value",
            "switch the device off and on, and replace the sensor if it happens again",
        )

    def _explain(self, fault: ChipError) -> SensorError:
        if isinstance(fault, NoAnswerError):
            return SensorError(
                f"{self._title} does not answer",
                "check its plug and wires, then switch the device off and on",
            )
        return SensorError(
            f"{self._title} sends garbled data",
            "check that it is that model, and that its wires are firm and under 30 cm",
        )
