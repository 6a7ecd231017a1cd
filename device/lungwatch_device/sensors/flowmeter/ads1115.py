"""The Texas Instruments ADS1115 converter, in volts.

It has no CRC. Reading its configuration back with each sample catches a reset, but not a flipped
bit in the value.
"""

from lungwatch_device.config.flow_sensor import Ads1115Flow
from lungwatch_device.sensors.flowmeter.bus import GarbledError, I2cDevice
from lungwatch_device.sensors.flowmeter.chip import Sample, signed

_CONVERSION_REGISTER = 0
_CONFIG_REGISTER = 1

# The values of the fields MUX, PGA and DR, each in the order of its code.
_INPUTS = ("A0-A1", "A0-A3", "A1-A3", "A2-A3", "A0", "A1", "A2", "A3")
_RANGES_MV = (6144, 4096, 2048, 1024, 512, 256)
_RATES_HZ = (8, 16, 32, 64, 128, 250, 475, 860)
_INPUT_SHIFT, _RANGE_SHIFT, _RATE_SHIFT = 12, 9, 5
_IDLE = 0x8000
_POWER_DOWN = 0x0100
_COMPARATOR_OFF = 0x0003

_RATE_HZ = 475  # so the latest result is about 2 ms old, whatever the chip's clock does
_SLOW_CLOCK = 1.15  # it may be 10% slow
_FULL_SCALE = 32768
_SUPPLY_V = 3.3
_HEADROOM = 0.01  # of the span: an amplifier saturates just short of its supply


class Ads1115:
    name = "ADS1115"

    def __init__(self, settings: Ads1115Flow) -> None:
        self.address: int = settings.address
        self._range_v = settings.range_mv / 1000
        self._config = (
            _INPUTS.index(settings.input) << _INPUT_SHIFT
            | _RANGES_MV.index(settings.range_mv) << _RANGE_SHIFT
            | _RATES_HZ.index(_RATE_HZ) << _RATE_SHIFT
            | _COMPARATOR_OFF
        )
        is_differential = "-" in settings.input
        low_v, high_v = settings.span_v or (-_SUPPLY_V if is_differential else 0, _SUPPLY_V)
        low_v, high_v = max(low_v, -self._range_v), min(high_v, self._range_v)
        headroom_v = _HEADROOM * (high_v - low_v)
        self._low_v, self._high_v = low_v + headroom_v, high_v - headroom_v

    def begin(self, i2c: I2cDevice) -> None:
        found = _read(i2c, _CONFIG_REGISTER)
        _configure(i2c, self._config)
        # A conversion under way ends with its old input, range and rate.
        old_rate_hz = _RATES_HZ[found >> _RATE_SHIFT & 0b111]
        i2c.pause(_SLOW_CLOCK * (1 / old_rate_hz + 1 / _RATE_HZ))
        self.sample(i2c)

    def sample(self, i2c: I2cDevice) -> Sample:
        word = _read(i2c, _CONVERSION_REGISTER)
        taken_s = i2c.now_s()
        # After a reset it reads 0 V.
        if _read(i2c, _CONFIG_REGISTER) & ~_IDLE != self._config:
            raise GarbledError
        value_v = signed(word) / _FULL_SCALE * self._range_v
        return Sample(value_v, not self._low_v < value_v < self._high_v, taken_s, (word,))

    def end(self, i2c: I2cDevice) -> None:
        _configure(i2c, self._config | _POWER_DOWN)


def _read(i2c: I2cDevice, register: int) -> int:
    return int.from_bytes(i2c.read(2, register))


def _configure(i2c: I2cDevice, config: int) -> None:
    i2c.write(bytes([_CONFIG_REGISTER]) + config.to_bytes(2))
