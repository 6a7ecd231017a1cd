"""A flow sensor on the I2C bus, behind the interface of every sensor."""

import time

import numpy as np

from lungwatch_device.config.flow_sensor import Ads1115Flow, I2cFlow, Sdp810Flow, Sfm3300Flow
from lungwatch_device.sensors.flowmeter.ads1115 import Ads1115
from lungwatch_device.sensors.flowmeter.chip import Chip, Sample
from lungwatch_device.sensors.flowmeter.polling import RATE_HZ, Poller
from lungwatch_device.sensors.flowmeter.sdp810 import Sdp810
from lungwatch_device.sensors.flowmeter.sfm3300 import Sfm3300
from lungwatch_device.sensors.interface import Block, Sensor, SensorError

_HUNG_AFTER_S = 5.0
_STOP_WITHIN_S = 2.0


def i2c_sensor(settings: I2cFlow) -> Sensor:
    match settings:
        case Sfm3300Flow():
            return _PolledSensor(Sfm3300(), settings.bus)
        case Sdp810Flow():
            return _PolledSensor(Sdp810(settings.address), settings.bus)
        case Ads1115Flow():
            return _PolledSensor(Ads1115(settings), settings.bus)


class _PolledSensor:
    def __init__(self, chip: Chip, bus: int) -> None:
        self._chip, self._bus = chip, bus
        self._poller: Poller | None = None

    def start(self) -> None:
        self.stop()
        if self._poller:
            # When the old thread comes back, it will stop the chip.
            raise self._hung()
        poller = Poller(self._chip, self._bus)
        poller.start()
        self._poller = poller

    def read(self) -> list[Block]:
        poller = self._poller
        if poller is None:
            raise self._stopped()
        # Asked first, so that the thread's last samples are given before its failure.
        is_alive = poller.is_alive()
        samples = [poller.samples.popleft() for _ in range(len(poller.samples))]
        if samples:
            return _blocks(samples)
        if not is_alive:
            raise poller.failure or self._stopped()
        if time.monotonic() - poller.polled_s > _HUNG_AFTER_S:
            poller.stopping.set()
            raise self._hung()
        return []

    def stop(self) -> None:
        if self._poller:
            self._poller.stopping.set()
            self._poller.join(_STOP_WITHIN_S)
            if not self._poller.is_alive():
                self._poller = None

    def _hung(self) -> SensorError:
        return SensorError(f"I2C bus {self._bus} is hung", "switch the device off and on")

    def _stopped(self) -> SensorError:
        return SensorError(f"the {self._chip.name} is not being read", "measure again")


def _blocks(samples: list[tuple[int, Sample]]) -> list[Block]:
    """A block for each run of consecutive ticks."""
    runs: dict[int, list[Sample]] = {}  # by their first tick
    first = expected = -1
    for tick, sample in samples:
        if tick != expected:
            first = tick
        runs.setdefault(first, []).append(sample)
        expected = tick + 1
    blocks = []
    for first, run in runs.items():
        values = np.array([[sample.value] for sample in run])
        is_clipped = any(sample.is_clipped for sample in run)
        blocks.append(Block("flow", values, RATE_HZ, first, run[-1].taken_s, is_clipped))
    return blocks
