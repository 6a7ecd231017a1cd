"""The Sensirion SDP810 differential pressure sensor, in pascals.

It gives the mean since the last read, so its first value after a pause of 25 ms is dropped.
"""

from contextlib import suppress

from lungwatch_device.sensors.flowmeter.bus import ChipError, GarbledError, I2cDevice
from lungwatch_device.sensors.flowmeter.chip import Sample, signed
from lungwatch_device.sensors.flowmeter.sensirion import read_words, send

_MEASURE_AVERAGED = 0x3615  # each read gives the mean since the read before
_STOP = 0x3FF9
_CRC_INITIAL = 0xFF

_RANGE_COUNTS = 30000  # both 500 Pa at 60 counts a pascal, and 125 Pa at 240

_STOP_S = 0.003  # 0.5 ms to stop, or 2 ms to wake if it was left asleep
_WARM_UP_S = 0.02  # results come after 8 ms, and are a few percent off for 12 more
_NEXT_RESULT_S = 0.001
_LONGEST_MEAN_S = 0.025


class Sdp810:
    name = "SDP810"

    def __init__(self, address: int) -> None:
        self.address = address
        self._read_s = 0.0

    def begin(self, i2c: I2cDevice) -> None:
        # While it measures it refuses every other command, and a killed process leaves it so.
        with suppress(ChipError):
            self.end(i2c)
        i2c.pause(_STOP_S)
        send(i2c, _MEASURE_AVERAGED)
        i2c.pause(_WARM_UP_S)
        self.sample(i2c)
        i2c.pause(_NEXT_RESULT_S)

    def sample(self, i2c: I2cDevice) -> Sample | None:
        words = read_words(i2c, 3, _CRC_INITIAL)
        before_s, self._read_s = self._read_s, i2c.now_s()
        counts, _temperature, counts_per_pa = map(signed, words)
        if counts_per_pa <= 0:
            raise GarbledError
        if self._read_s - before_s > _LONGEST_MEAN_S:
            return None
        return Sample(counts / counts_per_pa, abs(counts) >= _RANGE_COUNTS, self._read_s, words)

    def end(self, i2c: I2cDevice) -> None:
        send(i2c, _STOP)
