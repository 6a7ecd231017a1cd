"""The `[source.flow]` table of the device's configuration."""

from typing import Annotated, Literal

from msgspec import Meta

from lungwatch.files.settings import Settings

# How a flow head's signal grows: with the flow (a screen), or with its square (an orifice).
Law = Literal["linear", "square_root"]
AnalogueInput = Literal["A0", "A1", "A2", "A3", "A0-A1", "A0-A3", "A1-A3", "A2-A3"]

_Bus = Annotated[int, Meta(ge=0, le=255)]
# The bounds also keep out TOML's inf and nan.
_Gain = Annotated[float, Meta(gt=0, le=1e6)]
_Volts = Annotated[float, Meta(ge=-7, le=7)]


class _Flow(Settings, frozen=True, kw_only=True, tag_field="kind"):
    inspiration: Literal["positive", "negative"] = "positive"  # the sign of the raw value


class _FlowHead(_Flow, frozen=True, kw_only=True):
    law: Law = "linear"
    gain: _Gain | None = None  # L/min at 1 Pa or 1 V from zero, until it is calibrated


class _AnalogueFlow(_FlowHead, frozen=True, kw_only=True):
    zero_v: _Volts | None = None  # in still air, until it is zeroed


class Sfm3300Flow(_Flow, frozen=True, kw_only=True, tag="sfm3300"):
    bus: _Bus = 1


class Sdp810Flow(_FlowHead, frozen=True, kw_only=True, tag="sdp810"):
    bus: _Bus = 1
    address: Literal[0x25, 0x26] = 0x25


class Ads1115Flow(_AnalogueFlow, frozen=True, kw_only=True, tag="ads1115"):
    bus: _Bus = 1
    address: Literal[0x48, 0x49, 0x4A, 0x4B] = 0x48
    input: AnalogueInput = "A0"
    range_mv: Literal[256, 512, 1024, 2048, 4096, 6144] = 4096
    span_v: tuple[_Volts, _Volts] | None = None  # where the sensor's own output saturates

    def __post_init__(self) -> None:
        if self.span_v and self.span_v[0] >= self.span_v[1]:
            raise ValueError("Expected span_v as [lowest, highest]")


class BridgeFlow(_AnalogueFlow, frozen=True, kw_only=True, tag="bridge"):
    """An analogue sensor on the Pico, read in volts."""

    port: str = "/dev/lungwatch-bridge"


I2cFlow = Sfm3300Flow | Sdp810Flow | Ads1115Flow
FlowSettings = I2cFlow | BridgeFlow
