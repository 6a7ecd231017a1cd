"""The concerns that one reading raises, and those that it can clear."""

from dataclasses import dataclass
from math import log
from typing import Literal, get_args

from lungwatch.analysis.report import Change, Figure, Report
from lungwatch.triage.limits import Limits

# These come from the patient's own entries, and have no site.
EntryKind = Literal[
    "worried",
    "breathless",
    "night-waking",
    "cough",
    "puffs",
    "saturation",
    "temperature",
    "peak-flow",
    "no-good-blow",
    "reliever",
]
ConcernKind = Literal[
    EntryKind,
    "fast",
    "slow",
    "fast-pulse",
    "slow-pulse",
    "wheeze",
    "crackles",
    "change",
    "failures",
    "no-rate",
    "silence",
]
Level = Literal["review", "urgent"]
ConcernKey = tuple[ConcernKind, str | None]

ENTRY_KINDS: tuple[ConcernKind, ...] = get_args(EntryKind)
PULSE_KINDS: tuple[ConcernKind, ...] = ("fast-pulse", "slow-pulse")
CRYING = "crying"  # the detail of a fast pulse that crying may have raised
BOUND = "bound"  # the detail of a value that is only the least, or the most, that it can be
LARGE_CHANGE = 10  # a change score that is urgent
# Each of these adds 1 to the severity.
_RATE_STEP, _SCORE_STEP, _CRACKLES_STEP = 1.2, 2, 3  # as factors
_WHEEZE_STEP_PERCENT = 15
# After this long, a change can be cleared without a part of it that is no longer measured.
_MISSING_PART_TIMEOUT_S = 7 * 86400
_PACED_CHANGE_TIMEOUT_S = 2 * 86400
# After this long, calm breathing clears a pulse that is no longer heard, or an entry that is not
# made again.
_OUTLASTED_AFTER_S = 2 * 86400
_DEFINITE_NEW_SOUND = 1.5  # a change score from which a new sound is not normal variation
_CONTRIBUTING_SHARE = 0.5  # of the change score's largest part, or of its limit


@dataclass(frozen=True)
class Concern:
    kind: ConcernKind
    site: str | None
    level: Level
    severity: float  # about 1 at the limit, and 1 more for each clear step beyond it
    time_s: float
    reading_id: str | None  # or an entry's
    value: float | None = None  # a rate, a percentage, a count or a score, as the kind has it
    limit: float | None = None
    details: tuple[str, ...] = ()  # the report's own reasons
    parts: tuple[str, ...] = ()  # the parts of the change score that contributed most
    is_paced: bool = False

    @property
    def key(self) -> ConcernKey:
        return self.kind, self.site

    @property
    def is_over_limit(self) -> bool:
        return self.level == "urgent" and self.kind in ("fast", "slow", "wheeze", *PULSE_KINDS)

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
    heard_by_clinician: tuple[ConcernKind, ...] = ()  # sounds that the device missed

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


def concerns_in(reading: Observation) -> list[Concern]:
    found = (
        _rate_concern(reading),
        _pulse_concern(reading),
        _wheeze_concern(reading),
        _crackles_concern(reading),
        _change_concern(reading),
    )
    return [each for each in found if each]


def can_clear(reading: Observation, concern: Concern) -> bool:
    """Whether this reading measured what the concern is about. Only then can it clear it."""
    report = reading.report
    if concern.kind in ENTRY_KINDS:
        return report.quality.usable and _outlasts(reading, concern)
    if not report.quality.usable or reading.site != concern.site:
        return False
    if reading.is_paced and not concern.is_paced:
        return False
    if concern.kind in ("fast", "slow", "no-rate"):
        return report.rate_per_min is not None
    if concern.kind in PULSE_KINDS:
        return report.heart_rate_per_min is not None or _outlasts(reading, concern)
    if concern.kind == "wheeze":
        return report.bound_on("wheeze_share") is None
    if concern.kind != "change":
        return True
    waited_s = reading.time_s - concern.time_s
    if concern.is_paced and not reading.is_paced and concern.level == "review":
        # The paced part has a baseline of its own.
        return waited_s > _PACED_CHANGE_TIMEOUT_S
    if report.change is None:
        # The baseline is gone, so nothing will ever score this change again.
        return report.finding == "normal" and report.rate_per_min is not None
    has_every_part = all(getattr(report.change.parts, name) is not None for name in concern.parts)
    return has_every_part or waited_s > _MISSING_PART_TIMEOUT_S


def may_be_normal_variation(reading: Observation, concern: Concern) -> bool:
    """Whether a change could be a well person's variation from one sitting to the next.

    A second recording at the same sitting shares that variation, so it cannot confirm the change.
    """
    if concern.kind != "change" or concern.level == "urgent":
        return False
    is_new_sound = any(sound in concern.parts for sound in sounds_in(reading.report.finding))
    if is_new_sound and (concern.value or 0) >= _DEFINITE_NEW_SOUND:
        return False
    return bool(concern.parts)


def _bound_detail(report: Report, figure: Figure, value: float | None) -> tuple[str, ...]:
    return () if value == getattr(report, figure) else (BOUND,)


def _rate_concern(reading: Observation) -> Concern | None:
    """A flow sensor can give a rate even when the sound is not usable."""
    report, fast, slow = reading.report, reading.limits.fast_per_min, reading.limits.slow_per_min
    highest, lowest = report.highest("rate_per_min"), report.lowest("rate_per_min")
    if highest is not None and (rate := round(highest)) > fast:
        severity = 1 + log(rate / fast, _RATE_STEP)
        details = _bound_detail(report, "rate_per_min", highest)
        return reading.concern("fast", "urgent", severity, rate, fast, details)
    if lowest is not None and (rate := round(lowest)) < slow:
        severity = 1 + log(slow / max(rate, 1), _RATE_STEP)
        details = _bound_detail(report, "rate_per_min", lowest)
        return reading.concern("slow", "urgent", severity, rate, slow, details)
    return None


def _pulse_concern(reading: Observation) -> Concern | None:
    """The heart may be heard where the lungs are not, as in a silent chest."""
    report = reading.report
    highest, lowest = report.highest("heart_rate_per_min"), report.lowest("heart_rate_per_min")
    slow, fast = reading.limits.slow_pulse_per_min, reading.limits.fast_pulse_per_min
    if highest is not None and fast is not None and (pulse := round(highest)) > fast:
        details = _bound_detail(report, "heart_rate_per_min", highest)
        # Crying quickens the heart, but excuses nothing: a child who cannot breathe cries too,
        # and a loud wheeze can be taken for crying.
        if CRYING in (*report.quality.reasons, *(each.kind for each in report.interference)):
            details += (CRYING,)
        severity = 1 + log(pulse / fast, _RATE_STEP)
        return reading.concern("fast-pulse", "urgent", severity, pulse, fast, details)
    if lowest is not None and slow is not None and (pulse := round(lowest)) < slow:
        severity = 1 + log(slow / max(pulse, 1), _RATE_STEP)
        details = _bound_detail(report, "heart_rate_per_min", lowest)
        return reading.concern("slow-pulse", "urgent", severity, pulse, slow, details)
    return None


def _outlasts(reading: Observation, concern: Concern) -> bool:
    """Whether a reading shows calm breathing, long after a concern that it cannot measure."""
    # A clock that ran ahead, and was put back, must not keep the concern for ever.
    has_waited = abs(reading.time_s - concern.time_s) > _OUTLASTED_AFTER_S
    is_urgent = any(each.level == "urgent" for each in concerns_in(reading))
    return has_waited and reading.report.rate_per_min is not None and not is_urgent


def _wheeze_concern(reading: Observation) -> Concern | None:
    if "wheeze" not in sounds_in(reading.report.finding):
        return None
    share, limit = reading.report.highest("wheeze_share"), reading.limits.wheeze_percent
    details = _bound_detail(reading.report, "wheeze_share", share)
    percent = None if share is None else round(100 * share)
    severity = (percent or 0) / _WHEEZE_STEP_PERCENT
    if percent is not None and percent >= limit:
        return reading.concern("wheeze", "urgent", severity, percent, limit, details)
    if _may_be_new(reading, "wheeze"):
        return reading.concern("wheeze", "review", severity, percent, None, details)
    return None


def _crackles_concern(reading: Observation) -> Concern | None:
    if "crackles" not in sounds_in(reading.report.finding) or not _may_be_new(reading, "crackles"):
        return None
    count = reading.report.highest("crackles_per_breath")
    severity = log(1 + (count or 0), _CRACKLES_STEP)
    details = _bound_detail(reading.report, "crackles_per_breath", count)
    return reading.concern("crackles", "review", severity, count, None, details)


def _may_be_new(reading: Observation, sound: ConcernKind) -> bool:
    """With a baseline, the change score says whether a sound that the device heard is usual."""
    return reading.report.change is None or sound in reading.heard_by_clinician


def _change_concern(reading: Observation) -> Concern | None:
    change = reading.report.change
    if change is None or not change.changed:
        return None
    level: Level = "urgent" if change.score >= LARGE_CHANGE else "review"
    severity = 1 + log(max(change.score, 1), _SCORE_STEP)
    return reading.concern(
        "change", level, severity, change.score, 1, change.reasons, _main_parts(change)
    )


def _main_parts(change: Change) -> tuple[str, ...]:
    """The parts that make most of the score. A later reading must measure them to clear it."""
    sizes = {name: size for name, size in vars(change.parts).items() if size is not None}
    least = _CONTRIBUTING_SHARE * max([1, *sizes.values()])
    return tuple(name for name, size in sizes.items() if size >= least)
