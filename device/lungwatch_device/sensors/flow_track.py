"""The flow of one recording, by itself or aligned with the sound."""

import numpy as np

from lungwatch.analysis.breathing.from_flow import LEAST_SHARE_COVERED, share_covered
from lungwatch.flow.trace import Flow
from lungwatch.kernels.arrays import Floats
from lungwatch_device.sensors.flowmeter.curve import Curve
from lungwatch_device.sensors.interface import Block, SensorError
from lungwatch_device.sensors.sensor_clock import SensorClock
from lungwatch_device.sensors.sound_track import SETTLING_S

_MOST_UNCERTAINTY_S = 0.02


class FlowTrack:
    def __init__(self, curve: Curve) -> None:
        self._curve, self._clock = curve, SensorClock()
        self._sensor_s: list[Floats] = []
        self._raw: list[Floats] = []
        self.is_clipped = self.is_clipped_outward = False

    def add(self, block: Block) -> None:
        self._clock.add(block)
        self._sensor_s.append((block.first + np.arange(len(block.samples))) / block.rate_hz)
        self._raw.append(block.samples[:, 0])
        self.is_clipped |= block.is_clipped
        if block.is_clipped:
            flow_l_min = self._curve.l_min(block.samples[:, 0])
            self.is_clipped_outward |= bool(-flow_l_min.min() > flow_l_min.max())

    def alone(self) -> Flow:
        """The flow so far in litres a minute, timed from its first sample by the sensor's clock."""
        if not self._raw:
            return Flow(np.empty(0), np.empty(0))
        sensor_s = np.concatenate(self._sensor_s)
        return Flow(sensor_s - sensor_s[0], self._curve.l_min(np.concatenate(self._raw)))

    def align_to(self, sound: SensorClock, duration_s: float) -> Flow:
        """The flow in litres a minute, timed from the start of the sound."""
        if not self._raw:
            raise SensorError("the flow sensor gave nothing", "check its cable")
        uncertainty_s = max(sound.uncertainty_s(), self._clock.uncertainty_s())
        if uncertainty_s > _MOST_UNCERTAINTY_S:
            raise SensorError(
                f"sound and flow may be {1000 * uncertainty_s:.0f} ms apart",
                "stop other programs on the device, and plug the sensors in without a hub",
            )
        time_s = sound.to_sensor(self._clock.to_pi(np.concatenate(self._sensor_s))) - SETTLING_S
        flow = Flow(time_s, self._curve.l_min(np.concatenate(self._raw)))
        if (share := share_covered(flow, duration_s)) < LEAST_SHARE_COVERED:
            raise SensorError(f"the flow covers {share:.0%} of the sound", "check its cable")
        return flow
