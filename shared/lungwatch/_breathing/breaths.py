"""What was found of the breathing, by sound or by flow."""

from dataclasses import dataclass

from lungwatch._report import PhaseName


@dataclass(frozen=True)
class Span:
    start_s: float
    end_s: float
    phase: PhaseName


@dataclass(frozen=True)
class Breaths:
    spans: tuple[Span, ...] = ()
    rate_per_min: float | None = None

    @property
    def has_both_phases(self) -> bool:
        return {span.phase for span in self.spans} == {"inspiration", "expiration"}

    def likeliest_phase(self, start_s: float, end_s: float) -> PhaseName:
        """The phase that fills most of a stretch. Inspiration, if none reaches into it."""
        overlap_s: dict[PhaseName, float] = {"inspiration": 0, "expiration": 0}
        for span in self.spans:
            overlap_s[span.phase] += max(min(end_s, span.end_s) - max(start_s, span.start_s), 0)
        return max(overlap_s, key=overlap_s.__getitem__)
