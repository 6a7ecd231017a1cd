"""A sensor's zero, from a recording in which no air moved."""

import math
from dataclasses import dataclass

import numpy as np

from lungwatch_device.config.flow_sensor import Ads1115Flow, FlowSettings, Sdp810Flow, Sfm3300Flow
from lungwatch_device.sensors.flowmeter.trace import Trace
from lungwatch_device.sensors.interface import SensorError

_MOST_LOST = 0.25
_KEEP_STILL = "lay the sensor down out of any draught, cover one end, and try again"


@dataclass(frozen=True)
class Stillness:
    """How far a sensor may stray in still air, in its own unit."""

    unit: str
    swing: float  # from its lowest to its highest, once smoothed
    offset: float = math.inf  # from 0, if its maker has zeroed it


def stillness_of(settings: FlowSettings) -> Stillness:
    if isinstance(settings, Sfm3300Flow):
        return Stillness("L/min", swing=1.0, offset=1.0)
    if isinstance(settings, Sdp810Flow):
        return Stillness("Pa", swing=0.2, offset=0.5)
    if isinstance(settings, Ads1115Flow):
        return Stillness("V", swing=settings.range_mv / 1000 / 400)
    return Stillness("V", swing=0.01)


def zero_of(trace: Trace, still: Stillness) -> float:
    if trace.is_clipped.any():
        raise SensorError(
            "the flow sensor is at the end of its range",
            "check its wires, and that in still air it rests well inside its range",
        )
    if (lost := trace.is_lost.mean()) > _MOST_LOST:
        raise SensorError(
            f"{lost:.0%} of the samples were lost",
            "stop other programs, check the sensor's wires, and try again",
        )
    if (swing := np.ptp(trace.smoothed())) > still.swing:
        raise SensorError(
            f"air is moving: the reading swung by {swing:.3g} {still.unit}, "
            f"and still air is within {still.swing:.3g}",
            _KEEP_STILL,
        )
    zero = float(trace.raw[~trace.is_lost].mean())
    if abs(zero) > still.offset:
        raise SensorError(
            f"air is moving: the reading is a steady {zero:.3g} {still.unit}, "
            f"and still air is within {still.offset:.3g} of 0",
            _KEEP_STILL,
        )
    return zero
