"""The Texas Instruments ADS1115 converter, in volts."""

from lungwatch_device.config.flow_sensor import Ads1115Flow
from lungwatch_device.sensors.flowmeter.bus import Connection, GarbledError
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

    def begin(self, connection: Connection) -> None:
        found = _read(connection, _CONFIG_REGISTER)
        _configure(connection, self._config)
        # A conversion under way ends with its old input, range and rate.
        old_rate_hz = _RATES_HZ[found >> _RATE_SHIFT & 0b111]
        connection.pause(_SLOW_CLOCK * (1 / old_rate_hz + 1 / _RATE_HZ))
        self.sample(connection)

    def sample(self, connection: Connection) -> Sample:
        word = _read(connection, _CONVERSION_REGISTER)
        taken_s = connection.now_s()
        # There is no CRC, and after a reset it reads 0 V. Only its configuration tells.
        if _read(connection, _CONFIG_REGISTER) & ~_IDLE != self._config:
            raise GarbledError
        value_v = signed(word) / _FULL_SCALE * self._range_v
        return Sample(value_v, not self._low_v < value_v < self._high_v, taken_s, (word,))

    def end(self, connection: Connection) -> None:
        _configure(connection, self._config | _POWER_DOWN)


def _read(connection: Connection, register: int) -> int:
    return int.from_bytes(connection.read(2, register))


def _configure(connection: Connection, config: int) -> None:
    connection.write(bytes([_CONFIG_REGISTER]) + config.to_bytes(2))
