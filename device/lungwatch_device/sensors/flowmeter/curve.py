"""From a sensor's raw values to litres a minute."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from lungwatch.kernels.arrays import Floats
from lungwatch_device.config.flow_sensor import FlowSettings, Law, Sdp810Flow, Sfm3300Flow
from lungwatch_device.sensors.flowmeter import calibration
from lungwatch_device.sensors.flowmeter.calibration import Gains
from lungwatch_device.sensors.interface import SensorError


@dataclass(frozen=True)
class Curve:
    zero: float
    law: Law
    gains: Gains
    inspiration_sign: int

    def l_min(self, raw: Floats) -> Floats:
        """Inspiration is positive. The shape is kept, and so is a NaN."""
        linear = linearised(raw - self.zero, self.law)
        gain: Floats = np.where(linear > 0, self.gains.positive, self.gains.negative)
        return self.inspiration_sign * gain * linear


def linearised(from_zero: Floats, law: Law) -> Floats:
    """Proportional to flow: by Poiseuille's law for a screen, by Bernoulli's for an orifice."""
    if law == "linear":
        return from_zero
    return np.copysign(np.sqrt(np.abs(from_zero)), from_zero)


def law_of(settings: FlowSettings) -> Law:
    return "linear" if isinstance(settings, Sfm3300Flow) else settings.law


def inspiration_sign(settings: FlowSettings) -> int:
    return 1 if settings.inspiration == "positive" else -1


def curve_of(settings: FlowSettings, state_folder: Path) -> Curve:
    """What was measured on this sensor comes before what the settings say."""
    zero, gains = _nominal(settings)
    stored = calibration.load(state_folder)
    note = ""
    if stored and stored.is_for(settings):
        zero, gains = stored.zero, stored.gains or gains
    elif stored:
        note = " (what is stored was measured with other settings)"
    if gains is None:
        raise SensorError(
            f"the flow sensor is not calibrated{note}",
            "run `lungwatch-device calibrate --litres 3` with a syringe of that volume",
        )
    if zero is None:
        raise SensorError(
            f"the flow sensor has no zero{note}", "run `lungwatch-device zero` in still air"
        )
    return Curve(zero, law_of(settings), gains, inspiration_sign(settings))


def _nominal(settings: FlowSettings) -> tuple[float | None, Gains | None]:
    """The zero and gains from the datasheet or the settings. None where they must be measured."""
    if isinstance(settings, Sfm3300Flow):
        return 0.0, Gains(1.0, 1.0)
    zero = 0.0 if isinstance(settings, Sdp810Flow) else settings.zero_v
    if settings.gain is None:
        return zero, None
    return zero, Gains(settings.gain, settings.gain)
