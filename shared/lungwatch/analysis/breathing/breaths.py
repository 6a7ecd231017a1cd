"""The phases and the rate of breathing, as found from sound or from flow."""

from bisect import bisect_left, bisect_right
from dataclasses import dataclass
from statistics import median

from lungwatch.analysis.report import PhaseName

_BREATH = ("inspiration", "expiration", "inspiration")
_PERIOD_TOLERANCE = 1.4  # a factor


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
    why_no_rate: str | None = None  # a note, if a rate was found that does not hold throughout
    part_rates: tuple[float, ...] = ()  # those that held for only part of the time
    notes: tuple[str, ...] = ()  # on the parts of a long recording for which the rate does not hold
    has_unclear_phases: bool = False  # too unclear to be timed

    @property
    def has_both_phases(self) -> bool:
        return {span.phase for span in self.spans} == {"inspiration", "expiration"}

    @property
    def has_two_inspirations(self) -> bool:
        """One swell of sound could be anything."""
        return sum(span.phase == "inspiration" for span in self.spans) >= 2

    @property
    def ie_ratio(self) -> float | None:
        """Median time breathing in, over the time from then until the next breath.

        So the rest counts as expiration, as it does on a ventilator, and a silent one can be timed.
        """
        if not self.rate_per_min:
            return None
        periods_s, ratios = [], []
        for first, second, third in zip(self.spans, self.spans[1:], self.spans[2:], strict=False):
            is_whole = (first.phase, second.phase, third.phase) == _BREATH and first.start_s > 0
            # A longer gap is a pause, a missed or masked breath, or a cut.
            has_short_rest = third.start_s - second.end_s < second.end_s - first.start_s
            has_short_hold = second.start_s - first.end_s < first.end_s - first.start_s
            if is_whole and has_short_rest and has_short_hold:
                inspiration_s = first.end_s - first.start_s
                period_s = third.start_s - first.start_s
                periods_s.append(period_s)
                ratios.append(inspiration_s / (period_s - inspiration_s))
        if not ratios:
            return None
        # If the phases do not repeat at the measured rate, they were placed wrongly.
        relative_period = median(periods_s) * self.rate_per_min / 60
        if not 1 / _PERIOD_TOLERANCE < relative_period < _PERIOD_TOLERANCE:
            return None
        return median(ratios)

    def phase_during(self, start_s: float, end_s: float) -> PhaseName | None:
        """The phase that fills most of that time, if any reaches into it."""
        overlap_s: dict[PhaseName, float] = {"inspiration": 0, "expiration": 0}
        first = bisect_right(self.spans, start_s, key=lambda span: span.end_s)
        last = bisect_left(self.spans, end_s, key=lambda span: span.start_s)
        for span in self.spans[first:last]:
            overlap_s[span.phase] += max(min(end_s, span.end_s) - max(start_s, span.start_s), 0)
        return max(overlap_s, key=overlap_s.__getitem__) if any(overlap_s.values()) else None
