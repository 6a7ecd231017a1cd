"""The zero and the gains of one sensor, as the state folder keeps them."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import msgspec

from lungwatch.errors import InputError, naming
from lungwatch.files.documents import Format
from lungwatch_device.config.flow_sensor import FlowSettings
from lungwatch_device.sensors.interface import SensorError

_FILE_NAME = "flow.json"
# Not `inspiration`: gains go by the raw value's sign, and so outlast its correction.
_IDENTIFYING_KEYS = ("kind", "bus", "address", "input", "range_mv", "port", "law")

_Gain = Annotated[float, msgspec.Meta(gt=0, le=1e9)]


@dataclass(frozen=True)
class Gains:
    """L/min at one raw unit above the zero, and at one below it."""

    positive: _Gain
    negative: _Gain


@dataclass(frozen=True)
class FlowSensorCalibration:
    sensor: dict[str, str | int]
    zero: Annotated[float, msgspec.Meta(ge=-1e3, le=1e3)]  # in the sensor's unit
    gains: Gains | None

    def is_for(self, settings: FlowSettings) -> bool:
        return self.sensor == _identity(settings)


_FORMAT = Format("flow calibration", 1, FlowSensorCalibration)


def load(state_folder: Path) -> FlowSensorCalibration | None:
    """The stored calibration, which may be another sensor's: see `Calibration.is_for`."""
    path = state_folder / _FILE_NAME
    with naming(path):
        if not path.exists():
            return None
    try:
        return _FORMAT.read(path)
    except InputError as error:
        raise SensorError(
            str(error),
            "restore the file, or delete it and run `lungwatch-device calibrate` again",
        ) from None


def save(settings: FlowSettings, state_folder: Path, zero: float, gains: Gains | None) -> None:
    with naming(state_folder):
        state_folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    _FORMAT.write(
        state_folder / _FILE_NAME, FlowSensorCalibration(_identity(settings), zero, gains)
    )


def _identity(settings: FlowSettings) -> dict[str, str | int]:
    table = msgspec.to_builtins(settings)
    return {key: table[key] for key in _IDENTIFYING_KEYS if key in table}
