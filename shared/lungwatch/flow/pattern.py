"""What is reported of a flow: its breaths, pauses and figures, and its model's roots."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Breath:
    start_s: float
    inspiration_s: float
    expiration_s: float | None
    volume_ml: float | None
    expired_ml: float | None
    peak_inspiration_l_min: float | None
    peak_expiration_l_min: float | None


@dataclass(frozen=True)
class Pause:
    start_s: float
    duration_s: float


@dataclass(frozen=True)
class Root:
    """A pole or a zero. It stands for its complex conjugate too."""

    angle_rad: float
    radius: float
    frequency_hz: float


@dataclass(frozen=True, kw_only=True)
class Pattern:
    """None means that a figure could not be measured."""

    file: str | None  # None for an array
    duration_s: float
    simulated: bool
    notes: tuple[str, ...]
    forced_expirations: int
    rate_per_min: float | None
    tidal_volume_ml: float | None
    minute_ventilation_l_min: float | None
    rapid_shallow_index: float | None
    ie_ratio: float | None
    peak_inspiration_l_min: float | None
    peak_expiration_l_min: float | None
    period_variation: float | None
    volume_variation: float | None
    pauses: tuple[Pause, ...]
    order: int | None
    poles: tuple[Root, ...]
    zeros: tuple[Root, ...]
    peak_hz: float | None
    breaths: tuple[Breath, ...]
