"""What one reading gives cause for, and what it shows to be absent."""

from dataclasses import dataclass
from math import log
from typing import Literal

from lungwatch.analysis.report import Change, Report
from lungwatch.triage.limits import Limits

ConcernKind = Literal[
    "fast", "slow", "wheeze", "crackles", "change", "failures", "no-rate", "silence"
]
Level = Literal["review", "urgent"]
ConcernKey = tuple[ConcernKind, str | None]

LARGE_CHANGE = 10  # a change score that is urgent
# Each of these is one step of severity.
_RATE_STEP, _SCORE_STEP, _CRACKLES_STEP = 1.2, 2, 3  # as factors
_WHEEZE_STEP_PERCENT = 15
# After this long, a change can be cleared without a part of it that is no longer measured.
_PART_AWAITED_S, _PACED_PART_AWAITED_S = 7 * 86400, 2 * 86400
_CLEAR_NEW_SOUND = 1.5  # a change score
_CONTRIBUTING_SHARE = 0.5  # of the change score


@dataclass(frozen=True)
class Concern:
    kind: ConcernKind
    site: str | None
    level: Level
    severity: float  # about 1 at the limit, and 1 more for each clear step beyond it
    time_s: float
    reading_id: str | None
    value: float | None = None  # a rate, a percentage, a count or a score, as the kind has it
    limit: float | None = None
    details: tuple[str, ...] = ()  # the report's own reasons
    parts: tuple[str, ...] = ()  # of the change score, which made it
    is_paced: bool = False

    @property
    def key(self) -> ConcernKey:
        return self.kind, self.site

    @property
    def is_over_limit(self) -> bool:
        return self.level == "urgent" and self.kind in ("fast", "slow", "wheeze")

    def is_clearly_worse_than(self, other: "Concern") -> bool:
        has_turned_urgent = self.level == "urgent" and other.level == "review"
        return has_turned_urgent or self.severity >= other.severity + 1


@dataclass(frozen=True)
class Observation:
    """A reading, as the rule sees it."""

    reading_id: str
    time_s: float
    site: str | None
    report: Report
    limits: Limits
    is_paced: bool = False
    is_continuous: bool = False
    heard_by_clinician: tuple[ConcernKind, ...] = ()  # and missed by the device

    def concern(
        self,
        kind: ConcernKind,
        level: Level,
        severity: float,
        value: float | None = None,
        limit: float | None = None,
        details: tuple[str, ...] = (),
        parts: tuple[str, ...] = (),
    ) -> Concern:
        return Concern(
            kind,
            self.site,
            level,
            severity,
            self.time_s,
            self.reading_id,
            value,
            limit,
            details,
            parts,
            self.is_paced,
        )


def sounds_in(finding: str | None) -> tuple[ConcernKind, ...]:
    sounds: dict[str | None, tuple[ConcernKind, ...]] = {
        "continuous": ("wheeze",),
        "discontinuous": ("crackles",),
        "both": ("wheeze", "crackles"),
    }
    return sounds.get(finding, ())


def concerns_in(seen: Observation) -> list[Concern]:
    found = (_rate(seen), _wheeze(seen), _crackles(seen), _change(seen))
    return [each for each in found if each]


def could_show(seen: Observation, concern: Concern) -> bool:
    """Whether this reading measured what the concern is about. Only then can it clear it."""
    report = seen.report
    if not report.quality.usable or seen.site != concern.site:
        return False
    if seen.is_paced and not concern.is_paced:
        return False
    if concern.kind in ("fast", "slow", "no-rate"):
        return report.rate_per_min is not None
    if concern.kind != "change":
        return True
    waited_s = seen.time_s - concern.time_s
    if concern.is_paced and not seen.is_paced and concern.level == "review":
        # The paced part has a baseline of its own.
        return waited_s > _PACED_PART_AWAITED_S
    if report.change is None:
        # The baseline is gone, so nothing will ever score this change again.
        return report.finding == "normal" and report.rate_per_min is not None
    is_whole = all(getattr(report.change.parts, name) is not None for name in concern.parts)
    return is_whole or waited_s > _PART_AWAITED_S


def may_pass_by_itself(seen: Observation, concern: Concern) -> bool:
    """A well person's rate and spectrum differ from one sitting to the next.

    A second recording shares that with the first, so it cannot confirm such a change.
    """
    if concern.kind != "change" or concern.level == "urgent":
        return False
    is_new_sound = any(sound in concern.parts for sound in sounds_in(seen.report.finding))
    return bool(concern.parts) and not (is_new_sound and (concern.value or 0) >= _CLEAR_NEW_SOUND)


def _rate(seen: Observation) -> Concern | None:
    """A flow sensor can give a rate even when the sound is not usable."""
    if seen.report.rate_per_min is None:
        return None
    rate, limits = round(seen.report.rate_per_min), seen.limits
    if rate > limits.fast_per_min:
        severity = 1 + log(rate / limits.fast_per_min, _RATE_STEP)
        return seen.concern("fast", "urgent", severity, rate, limits.fast_per_min)
    if rate < limits.slow_per_min:
        severity = 1 + log(limits.slow_per_min / max(rate, 1), _RATE_STEP)
        return seen.concern("slow", "urgent", severity, rate, limits.slow_per_min)
    return None


def _wheeze(seen: Observation) -> Concern | None:
    if "wheeze" not in sounds_in(seen.report.finding):
        return None
    share, limit = seen.report.wheeze_share, seen.limits.wheeze_percent
    percent = None if share is None else round(100 * share)
    severity = (percent or 0) / _WHEEZE_STEP_PERCENT
    if percent is not None and percent >= limit:
        return seen.concern("wheeze", "urgent", severity, percent, limit)
    if _may_be_new(seen, "wheeze"):
        return seen.concern("wheeze", "review", severity, percent)
    return None


def _crackles(seen: Observation) -> Concern | None:
    if "crackles" not in sounds_in(seen.report.finding) or not _may_be_new(seen, "crackles"):
        return None
    count = seen.report.crackles_per_breath
    return seen.concern("crackles", "review", log(1 + (count or 0), _CRACKLES_STEP), count)


def _may_be_new(seen: Observation, sound: ConcernKind) -> bool:
    """With a baseline, the change score says whether a sound that the device heard is usual."""
    return seen.report.change is None or sound in seen.heard_by_clinician


def _change(seen: Observation) -> Concern | None:
    change = seen.report.change
    if change is None or not change.changed:
        return None
    level: Level = "urgent" if change.score >= LARGE_CHANGE else "review"
    severity = 1 + log(max(change.score, 1), _SCORE_STEP)
    return seen.concern("change", level, severity, change.score, 1, change.reasons, _parts(change))


def _parts(change: Change) -> tuple[str, ...]:
    """Those that carry the score. A part that was left out later cannot show it to be over."""
    sizes = vars(change.parts).items()
    least = _CONTRIBUTING_SHARE * change.score
    return tuple(name for name, size in sizes if size is not None and size >= least)
