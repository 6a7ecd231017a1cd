"""What analysis says about one recording. None means that a figure could not be measured."""

from collections.abc import Set
from dataclasses import dataclass
from typing import Annotated, Any, Literal, get_args

import msgspec

from lungwatch.flow.figures import FlowFigures
from lungwatch.limits import Amount, Count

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
InterferenceKind = Literal["speech", "crying", "music", "noise", "cough", "no_chest"]
NewSoundKind = Literal["tone", "bursts"]
Figure = Literal[
    "rate_per_min", "ie_ratio", "heart_rate_per_min", "wheeze_share", "crackles_per_breath"
]

SOUNDS: tuple[Sound, ...] = get_args(Sound)
FINDINGS: tuple[Finding, ...] = get_args(Finding)
CONTINUOUS: Set[Sound] = frozenset({"wheeze", "rhonchi", "stridor", "wheeze_and_crackle"})
DISCONTINUOUS: Set[Sound] = frozenset({"fine_crackle", "coarse_crackle", "wheeze_and_crackle"})

_CLEAR_RATIO = 1.2
_Probability = Annotated[float, msgspec.Meta(ge=0, le=1)]
_LogRatio = Annotated[float, msgspec.Meta(ge=-1e12, le=1e12)]


@dataclass(frozen=True)
class Quality:
    usable: bool
    reasons: tuple[str, ...]


@dataclass(frozen=True)
class Phase:
    start_s: Amount
    end_s: Amount
    phase: PhaseName
    sound: Sound
    abnormal: _Probability
    # ln P of its best abnormal path, less that of its normal one. Older readings have none.
    likelihood_ratio: _LogRatio | None = None


@dataclass(frozen=True)
class Mark:
    """Where a wheeze, or a run of crackles, was heard."""

    start_s: Amount
    end_s: Amount
    sound: Literal["wheeze", "crackles"]
    pitch_hz: Amount | None = None  # of a wheeze
    count: Count | None = None  # of crackles


@dataclass(frozen=True)
class Interference:
    """Where something else was heard in place of the lungs. That time is not judged."""

    start_s: Amount
    end_s: Amount
    kind: InterferenceKind


@dataclass(frozen=True)
class Bound:
    """What is still known of a figure that is past its range, or did not hold steady."""

    figure: Figure
    side: Literal["at least", "at most"]
    value: Amount
    is_throughout: bool = True  # if not, it held for part of the recording

    def __str__(self) -> str:
        extent = "" if self.is_throughout else " for part of the time"
        return f"{self.figure} {self.side} {self.value:g}{extent}"


@dataclass(frozen=True)
class Parts:
    """What each measure adds to the change score. Each is 1 at its own limit."""

    wheeze: Amount | None = None
    crackles: Amount | None = None
    rate: Amount | None = None
    ie_ratio: Amount | None = None
    spectrum: Amount | None = None
    flow: Amount | None = None
    prototype: Amount | None = None


@dataclass(frozen=True, order=True)
class NewSound:
    """Where the model error heard something that the baseline lacks."""

    start_s: Amount
    end_s: Amount
    kind: NewSoundKind


@dataclass(frozen=True)
class Nearest:
    name: str
    ratio: Amount  # the next nearest prototype's model error over this one's
    model_errors: dict[str, Amount]

    @property
    def is_clear(self) -> bool:
        """If not, the recording lies about as near to the next prototype."""
        return self.ratio >= _CLEAR_RATIO


@dataclass(frozen=True)
class Change:
    """`score` is 1 at the limit of normal variation, where `changed` turns true."""

    score: Amount
    model_error: Amount | None
    changed: bool
    reasons: tuple[str, ...] = ()  # what changed
    notes: tuple[str, ...] = ()  # what could not be compared, and why
    parts: Parts = Parts()
    nearest: Nearest | None = None
    rate_ratio: Amount | None = None  # this rate over the usual one
    new_sounds: tuple[NewSound, ...] = ()


@dataclass(frozen=True, kw_only=True)
class Report:
    model_version: str
    front_end_version: int
    file: str | None = None
    duration_s: Amount | None
    simulated: bool
    quality: Quality
    rate_per_min: Amount | None
    phases: tuple[Phase, ...]
    finding: Finding | None
    abnormal: _Probability | None
    wheeze_share: _Probability | None = None
    wheeze_pitch_hz: Amount | None = None
    crackles_per_breath: Amount | None = None
    ie_ratio: Amount | None = None  # time breathing in, over time breathing out
    heart_rate_per_min: Amount | None = None
    coughs: Count | None = None
    marks: tuple[Mark, ...] = ()
    interference: tuple[Interference, ...] = ()
    flow: FlowFigures | None = None
    bounds: tuple[Bound, ...] = ()
    notes: tuple[str, ...] = ()  # why a figure is missing, and what else the reader must know
    change: Change | None

    def highest(self, figure: Figure) -> float | None:
        """The most that the figure is known to have reached, measured or not."""
        return max(self._known(figure, "at least"), default=None)

    def lowest(self, figure: Figure) -> float | None:
        """The least that the figure is known to have fallen to, measured or not."""
        return min(self._known(figure, "at most"), default=None)

    def bound_on(self, figure: Figure) -> Bound | None:
        """The one that stands in place of the figure, if it is past its range."""
        return next((x for x in self.bounds if x.figure == figure and x.is_throughout), None)

    def extremes_of(self, figure: Figure) -> list[float]:
        """Up to two values that it had for only part of the recording, the lower first."""
        return sorted({x.value for x in self.bounds if x.figure == figure and not x.is_throughout})

    def value_or_bound(self, figure: Figure) -> float | None:
        """For a chart, which must not have a gap just where the figure was most extreme."""
        bound = self.bound_on(figure)
        value: float | None = bound.value if bound else getattr(self, figure)
        return value

    def _known(self, figure: Figure, side: str) -> list[float]:
        bounds = [each.value for each in self.bounds if (each.figure, each.side) == (figure, side)]
        measured = getattr(self, figure)
        return bounds if measured is None else [measured, *bounds]

    def to_dict(self) -> dict[str, Any]:
        """The report as JSON would hold it: one line of `lungwatch analyze --json`."""
        fields: dict[str, Any] = as_lists(msgspec.to_builtins(self))
        return {"format": FORMAT, **fields}


def finding_of(sounds: Set[Sound]) -> Finding:
    if sounds & CONTINUOUS:
        return "both" if sounds & DISCONTINUOUS else "continuous"
    return "discontinuous" if sounds & DISCONTINUOUS else "normal"


def sounds_of(finding: Finding) -> tuple[bool, bool]:
    """Whether it has a continuous sound, and whether it has crackles."""
    return finding in ("continuous", "both"), finding in ("discontinuous", "both")


def ie_ratio_as_written(ie_ratio: float) -> str:
    """As clinicians write it, with the shorter phase as 1."""
    return f"1:{1 / ie_ratio:.1f}" if ie_ratio <= 1 else f"{ie_ratio:.1f}:1"


def as_lists(value: Any) -> Any:
    """The same nested value with every tuple made a list, as JSON would read back."""
    if isinstance(value, dict):
        return {key: as_lists(item) for key, item in value.items()}
    return [as_lists(item) for item in value] if isinstance(value, tuple | list) else value
