"""The one interface of every sensor. Each is started for a recording, and stopped after it.

To add a sensor:

1. Write its driver. A flow chip on the I2C bus needs only a `Chip` (flowmeter/chip.py), and
   flowmeter/sdp810.py is a short example. Anything else is a `Sensor`, as in bridge.py.
2. Give it a settings class with its own `kind`. For flow, that is in config/flow_sensor.py: add it
   to `I2cFlow` for a chip, and else to `FlowSettings`. For sound, add it to `SensorSource.sound`
   in config/device.py.
3. Run mypy, which now names each place that must handle the new kind: where it is built
   (`i2c_sensor`, `sound_sensor` or `flow_sensor`) and, for flow, its zero, gain, law and noise.
4. To have `lungwatch devices add` write it into a device's file, see the host's
   fleet/device_file.py.
"""

from dataclasses import dataclass
from typing import Literal, Protocol

from lungwatch.errors import InputError
from lungwatch.kernels.arrays import Floats

Signal = Literal["sound", "flow"]


class SensorError(InputError):
    """What is wrong with a sensor, and how to mend it."""

    def __init__(self, cause: str, remedy: str) -> None:
        super().__init__(f"{cause}; {remedy}")
        self.cause, self.remedy = cause, remedy


@dataclass(frozen=True, eq=False)
class Block:
    """Consecutive samples of one signal."""

    signal: Signal
    # [count][channels]. Sound has a full scale of 1. Flow has one channel, in the sensor's unit.
    samples: Floats
    rate_hz: int  # by the sensor's own clock
    first: int  # counted from the start, lost samples too: a jump is a gap
    arrived_s: float  # on `time.monotonic`: when the last sample was taken, or any time later
    is_clipped: bool = False  # of flow
    is_simulated: bool = False


class Sensor(Protocol):
    def start(self) -> None:
        """Finds the hardware anew. After a SensorError there is nothing to stop."""

    def read(self) -> list[Block]:
        """What has arrived, without waiting. Raises SensorError once no more will."""

    def stop(self) -> None:
        """Never raises or hangs, whatever became of the hardware."""
