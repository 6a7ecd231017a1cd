"""What was found of the breathing, by sound or by flow."""

from dataclasses import dataclass
from statistics import median

from lungwatch.analysis.report import PhaseName

_BREATH = ("inspiration", "expiration", "inspiration")
_OFF_THE_RATE = 1.4


@dataclass(frozen=True)
class Span:
    start_s: float
    end_s: float
    phase: PhaseName
    peak_l_min: float | None = None  # if flow was measured


@dataclass(frozen=True)
class Breaths:
    spans: tuple[Span, ...] = ()
    rate_per_min: float | None = None
    rhythm_strength: float = 0  # of the sound: see Rhythm.strength
    why_no_rate: str | None = None  # if one was found, and does not hold throughout

    @property
    def has_both_phases(self) -> bool:
        return {span.phase for span in self.spans} == {"inspiration", "expiration"}

    @property
    def is_repeated(self) -> bool:
        """One swell of sound could be anything."""
        return sum(span.phase == "inspiration" for span in self.spans) >= 2

    @property
    def ie_ratio(self) -> float | None:
        """Median time breathing in, over the time from then until the next breath.

        So the rest counts as expiration, as it does on a ventilator, and a silent one can be timed.
        """
        times_s = [
            (first.end_s - first.start_s, third.start_s - first.start_s)
            for first, second, third in zip(
                self.spans, self.spans[1:], self.spans[2:], strict=False
            )
            if (first.phase, second.phase, third.phase) == _BREATH
            and first.start_s > 0
            # A longer gap is a pause, a missed breath or a cut.
            and third.start_s - second.end_s < second.end_s - first.start_s
        ]
        if not times_s or not self.rate_per_min:
            return None
        # Phases that do not come at the rate are not the breaths' own.
        periods = median(whole_s for _, whole_s in times_s) * self.rate_per_min / 60
        if not 1 / _OFF_THE_RATE < periods < _OFF_THE_RATE:
            return None
        return median(in_s / (whole_s - in_s) for in_s, whole_s in times_s)

    def phase_during(self, start_s: float, end_s: float) -> PhaseName | None:
        """The phase that fills most of that time, if any reaches into it."""
        overlap_s: dict[PhaseName, float] = {"inspiration": 0, "expiration": 0}
        for span in self.spans:
            overlap_s[span.phase] += max(min(end_s, span.end_s) - max(start_s, span.start_s), 0)
        return max(overlap_s, key=overlap_s.__getitem__) if any(overlap_s.values()) else None
