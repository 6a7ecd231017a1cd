"""The flow of one recording, and its move to the sound's clock."""

import numpy as np

from lungwatch.analysis.breathing.from_flow import LEAST_SHARE_COVERED, share_covered
from lungwatch.flow.trace import Flow
from lungwatch.kernels.arrays import Floats
from lungwatch_device.sensors.flowmeter.curve import Curve
from lungwatch_device.sensors.interface import Block, SensorError
from lungwatch_device.sensors.sound_track import SETTLING_S
from lungwatch_device.sensors.timeline import Timeline

_MOST_DOUBT_S = 0.02


class FlowTrack:
    def __init__(self, curve: Curve) -> None:
        self._curve, self._timeline = curve, Timeline()
        self._own_s: list[Floats] = []
        self._raw: list[Floats] = []
        self.is_clipped = False

    def add(self, block: Block) -> None:
        self._timeline.add(block)
        self._own_s.append((block.first + np.arange(len(block.samples))) / block.rate_hz)
        self._raw.append(block.samples[:, 0])
        self.is_clipped |= block.is_clipped

    def beside(self, sound: Timeline, duration_s: float) -> Flow:
        if not self._raw:
            raise SensorError("the flow sensor gave nothing", "check its cable")
        if (doubt_s := max(sound.doubt_s(), self._timeline.doubt_s())) > _MOST_DOUBT_S:
            raise SensorError(
                f"sound and flow may be {1000 * doubt_s:.0f} ms apart",
                "stop other programs on the device, and plug the sensors in without a hub",
            )
        time_s = sound.to_own(self._timeline.to_pi(np.concatenate(self._own_s))) - SETTLING_S
        flow = Flow(time_s, self._curve.l_min(np.concatenate(self._raw)))
        if (share := share_covered(flow, duration_s)) < LEAST_SHARE_COVERED:
            raise SensorError(f"the flow covers {share:.0%} of the sound", "check its cable")
        return flow
