"""A sensor's zero, from a recording in which no air moved."""

import math
from dataclasses import dataclass

import numpy as np

from lungwatch_device.config.flow_sensor import (
    Ads1115Flow,
    BridgeFlow,
    FlowSettings,
    Sdp810Flow,
    Sfm3300Flow,
)
from lungwatch_device.sensors.flowmeter.raw_flow import RawFlow
from lungwatch_device.sensors.interface import SensorError

_MOST_LOST = 0.25
_KEEP_STILL = "lay the sensor down out of any draught, cover one end, and try again"


@dataclass(frozen=True)
class ZeroTolerance:
    """How far a sensor may stray in still air, in its own unit."""

    unit: str
    swing: float  # from its lowest to its highest, once smoothed
    offset: float = math.inf  # from 0, if its maker has zeroed it


def zero_tolerance(settings: FlowSettings) -> ZeroTolerance:
    match settings:
        case Sfm3300Flow():
            return ZeroTolerance("L/min", swing=1.0, offset=1.0)
        case Sdp810Flow():
            return ZeroTolerance("Pa", swing=0.2, offset=0.5)
        case Ads1115Flow():
            return ZeroTolerance("V", swing=settings.range_mv / 1000 / 400)
        case BridgeFlow():
            return ZeroTolerance("V", swing=0.01)


def zero_of(raw_flow: RawFlow, tolerance: ZeroTolerance) -> float:
    if raw_flow.is_clipped.any():
        raise SensorError(
            "the flow sensor is at the end of its range",
            "check its wires, and that in still air it rests well inside its range",
        )
    if (lost := raw_flow.is_lost.mean()) > _MOST_LOST:
        raise SensorError(
            f"{lost:.0%} of the samples were lost",
            "stop other programs, check the sensor's wires, and try again",
        )
    if (swing := np.ptp(raw_flow.smoothed())) > tolerance.swing:
        raise SensorError(
            f"air is moving: the reading swung by {swing:.3g} {tolerance.unit}, "
            f"and still air is within {tolerance.swing:.3g}",
            _KEEP_STILL,
        )
    zero = float(raw_flow.raw[~raw_flow.is_lost].mean())
    if abs(zero) > tolerance.offset:
        raise SensorError(
            f"air is moving: the reading is a steady {zero:.3g} {tolerance.unit}, "
            f"and still air is within {tolerance.offset:.3g} of 0",
            _KEEP_STILL,
        )
    return zero
