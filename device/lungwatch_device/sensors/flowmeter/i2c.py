"""A flow sensor on the I2C bus, behind the interface of every sensor."""

import time
from itertools import groupby

import numpy as np

from lungwatch_device.config.flow_sensor import I2cFlow, Sdp810Flow, Sfm3300Flow
from lungwatch_device.sensors.flowmeter.ads1115 import Ads1115
from lungwatch_device.sensors.flowmeter.chip import Chip, Sample
from lungwatch_device.sensors.flowmeter.polling import RATE_HZ, Polling
from lungwatch_device.sensors.flowmeter.sdp810 import Sdp810
from lungwatch_device.sensors.flowmeter.sfm3300 import Sfm3300
from lungwatch_device.sensors.interface import Block, Sensor, SensorError

_HUNG_AFTER_S = 5.0
_STOP_WITHIN_S = 2.0


def i2c_sensor(settings: I2cFlow) -> Sensor:
    if isinstance(settings, Sfm3300Flow):
        return _PolledSensor(Sfm3300(), settings.bus)
    if isinstance(settings, Sdp810Flow):
        return _PolledSensor(Sdp810(settings.address), settings.bus)
    return _PolledSensor(Ads1115(settings), settings.bus)


class _PolledSensor:
    def __init__(self, chip: Chip, bus: int) -> None:
        self._chip, self._bus = chip, bus
        self._polling: Polling | None = None

    def start(self) -> None:
        self.stop()
        if self._polling:
            # When the old thread comes back, it will stop the chip.
            raise self._hung()
        polling = Polling(self._chip, self._bus)
        polling.start()
        self._polling = polling

    def read(self) -> list[Block]:
        polling = self._polling
        if polling is None:
            raise self._stopped()
        # Asked first, so that the thread's last samples are given before its failure.
        is_alive = polling.is_alive()
        samples = [polling.samples.popleft() for _ in range(len(polling.samples))]
        if samples:
            return _blocks(samples)
        if not is_alive:
            raise polling.failure or self._stopped()
        if time.monotonic() - polling.polled_s > _HUNG_AFTER_S:
            polling.stopping.set()
            raise self._hung()
        return []

    def stop(self) -> None:
        if self._polling:
            self._polling.stopping.set()
            self._polling.join(_STOP_WITHIN_S)
            if not self._polling.is_alive():
                self._polling = None

    def _hung(self) -> SensorError:
        return SensorError(f"I2C bus {self._bus} is hung", "switch the device off and on")

    def _stopped(self) -> SensorError:
        return SensorError(f"the {self._chip.name} is not being read", "measure again")


def _blocks(samples: list[tuple[int, Sample]]) -> list[Block]:
    blocks = []
    for _, group in groupby(enumerate(samples), key=lambda item: item[1][0] - item[0]):
        slots, run = zip(*(numbered for _, numbered in group), strict=True)
        values = np.array([[sample.value] for sample in run])
        is_clipped = any(sample.is_clipped for sample in run)
        blocks.append(Block("flow", values, RATE_HZ, slots[0], run[-1].taken_s, is_clipped))
    return blocks
