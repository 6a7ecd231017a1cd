"""The Sensirion SFM3300 flow meter, in standard litres a minute."""

from contextlib import suppress

from lungwatch_device.sensors.flowmeter.bus import ChipError, I2cDevice
from lungwatch_device.sensors.flowmeter.chip import Sample
from lungwatch_device.sensors.flowmeter.sensirion import read_words, send
from lungwatch_device.sensors.interface import SensorError

_MEASURE = 0x1000
_RESET = 0x2000
_READ_SCALE = 0x30DE
_READ_OFFSET = 0x30DF
_CRC_INITIAL = 0x00

_OFFSET = 32768
_COUNTS_PER_L_MIN = 120
_RANGE_L_MIN = 250

_RESET_S = 0.1
_WARM_UP_S = 0.1
_NEXT_RESULT_S = 0.002  # one comes every 0.5 ms, and a read before it is refused


class Sfm3300:
    name = "SFM3300"
    address = 0x40

    def begin(self, i2c: I2cDevice) -> None:
        self.end(i2c)
        i2c.pause(_RESET_S)
        # Its relatives answer at the same address, and would read wrong by up to seven times.
        scale, offset = _constant(i2c, _READ_SCALE), _constant(i2c, _READ_OFFSET)
        if (scale, offset) != (_COUNTS_PER_L_MIN, _OFFSET):
            raise SensorError(
                f"the flow sensor is not an SFM3300 (expected scale {_COUNTS_PER_L_MIN} and "
                f"offset {_OFFSET}, got {scale} and {offset})",
                "fit an SFM3300",
            )
        send(i2c, _MEASURE)
        i2c.pause(_WARM_UP_S)
        # The first result after a reset is not a flow.
        with suppress(ChipError):
            read_words(i2c, 1, _CRC_INITIAL)
        i2c.pause(_NEXT_RESULT_S)
        self.sample(i2c)
        i2c.pause(_NEXT_RESULT_S)

    def sample(self, i2c: I2cDevice) -> Sample:
        words = read_words(i2c, 1, _CRC_INITIAL)
        flow_l_min = (words[0] - _OFFSET) / _COUNTS_PER_L_MIN
        return Sample(flow_l_min, abs(flow_l_min) >= _RANGE_L_MIN, i2c.now_s(), words)

    def end(self, i2c: I2cDevice) -> None:
        # It has no command to stop. One that is already resetting does not acknowledge this.
        with suppress(ChipError):
            send(i2c, _RESET)


def _constant(i2c: I2cDevice, command: int) -> int:
    send(i2c, command)
    i2c.pause(_NEXT_RESULT_S)
    return read_words(i2c, 1, _CRC_INITIAL)[0]
