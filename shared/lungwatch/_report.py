"""What analysis says about one recording. None means that a figure could not be measured."""

from dataclasses import dataclass
from typing import Annotated, Any, Literal

import msgspec

FORMAT = 1

PhaseName = Literal["inspiration", "expiration"]
Sound = Literal[
    "normal",
    "wheeze",
    "rhonchi",
    "stridor",
    "fine_crackle",
    "coarse_crackle",
    "wheeze_and_crackle",
]
Finding = Literal["normal", "continuous", "discontinuous", "both"]
FlowSource = Literal["measured", "estimated"]

# The host checks these bounds when it decodes a reading.
_Probability = Annotated[float, msgspec.Meta(ge=0, le=1)]
_Amount = Annotated[float, msgspec.Meta(ge=0, le=1e12)]
_Count = Annotated[int, msgspec.Meta(ge=0, le=1_000_000)]


@dataclass(frozen=True)
class Quality:
    usable: bool
    reasons: tuple[str, ...]


@dataclass(frozen=True)
class Phase:
    start_s: _Amount
    end_s: _Amount
    phase: PhaseName
    sound: Sound
    abnormal: _Probability


@dataclass(frozen=True)
class Mark:
    """Where a wheeze, or a run of crackles, was heard."""

    start_s: _Amount
    end_s: _Amount
    sound: Literal["wheeze", "crackles"]
    pitch_hz: _Amount | None = None  # of a wheeze
    count: _Count | None = None  # of crackles


@dataclass(frozen=True, kw_only=True)
class FlowFigures:
    """Volumes and peaks are medians over the breaths."""

    source: FlowSource  # by a flow sensor, or from the sound and the baseline's calibration
    breaths: _Count
    tidal_volume_ml: _Amount | None = None
    minute_ventilation_l_min: _Amount | None = None
    rapid_shallow_index: _Amount | None = None  # breaths a minute for each litre
    peak_inspiration_l_min: _Amount | None = None
    peak_expiration_l_min: _Amount | None = None
    period_variation: _Amount | None = None  # the standard deviation over the mean
    volume_variation: _Amount | None = None
    pauses: _Count | None = None
    longest_pause_s: _Amount | None = None
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Parts:
    """What each measure adds to the change score. Each is 1 at its own limit."""

    wheeze: _Amount | None = None
    crackles: _Amount | None = None
    rate: _Amount | None = None
    ie_ratio: _Amount | None = None
    spectrum: _Amount | None = None
    flow: _Amount | None = None


@dataclass(frozen=True)
class Nearest:
    name: str
    ratio: _Amount  # the next nearest prototype's model error over this one's
    model_errors: dict[str, _Amount]


@dataclass(frozen=True)
class Change:
    """`score` is 1 at the limit of normal variation, where `changed` turns true."""

    score: _Amount
    model_error: _Amount | None
    changed: bool
    reasons: tuple[str, ...] = ()  # what changed
    notes: tuple[str, ...] = ()  # what could not be compared, and why
    parts: Parts = Parts()
    nearest: Nearest | None = None
    rate_ratio: _Amount | None = None  # this rate over the usual one


@dataclass(frozen=True, kw_only=True)
class Report:
    model_version: str
    front_end_version: int
    file: str | None = None
    duration_s: _Amount | None
    simulated: bool
    quality: Quality
    rate_per_min: _Amount | None
    phases: tuple[Phase, ...]
    finding: Finding | None
    abnormal: _Probability | None
    wheeze_share: _Probability | None = None
    wheeze_pitch_hz: _Amount | None = None
    crackles_per_breath: _Amount | None = None
    ie_ratio: _Amount | None = None  # time breathing in, over time breathing out
    marks: tuple[Mark, ...] = ()
    flow: FlowFigures | None = None
    notes: tuple[str, ...] = ()  # what makes it less sure
    change: Change | None

    def to_dict(self) -> dict[str, Any]:
        """The report as JSON would hold it: one line of `lungwatch analyze --json`."""
        fields: dict[str, Any] = as_lists(msgspec.to_builtins(self))
        return {"format": FORMAT, **fields}


def ie_ratio_as_written(ie_ratio: float) -> str:
    """As clinicians write it, with the shorter phase as 1."""
    return f"1:{1 / ie_ratio:.1f}" if ie_ratio <= 1 else f"{ie_ratio:.1f}:1"


def as_lists(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: as_lists(item) for key, item in value.items()}
    return [as_lists(item) for item in value] if isinstance(value, tuple | list) else value
