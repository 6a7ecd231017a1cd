"""The alert rule: one reading at a time, with no I/O. One episode gives one alert."""

from dataclasses import dataclass, field, replace
from typing import Literal, get_args

from lungwatch._change.limits import FAILURES_IN_A_ROW, age_group_of, limits_passed
from lungwatch._change.placement import UNNAMED, Placement
from lungwatch._report import Report
from lungwatch_host._alerts.episode import DAY_S, Episode, Sign, next_episode

# Page's cumulative sum of change scores. The cap keeps any one reading from raising an alert.
_ALLOWANCE, _CAP, _THRESHOLD = 0.8, 2.0, 1.9
_FORGOTTEN_AFTER_S = 7 * DAY_S
# Readings that follow each other without a break share their chance errors.
_INDEPENDENT_AFTER_S = 3600
_LONGEST_REASON = 1000


@dataclass(frozen=True)
class Observation:
    report: Report
    taken_s: float
    placement: Placement = UNNAMED
    baseline_version: int | None = None
    age_years: float | None = None
    is_late: bool = False  # a later reading came before it
    is_paced: bool = False
    is_continuous: bool = False
    doubt_s: float = 0  # it may be this much older than `taken_s`


@dataclass(frozen=True)
class _Trend:
    """At one site, with one sensor."""

    baseline_version: int | None = None
    evidence: float = 0
    scored_s: float = 0
    failures: int = 0


Latest = Literal["changed", "unusable", "heard", "unscored", "calm"]  # the most telling first
_LastSeen = dict[str, tuple[Latest, float]]  # and when, by site
_TELLING = {word: place for place, word in enumerate(get_args(Latest))}


@dataclass(frozen=True)
class Watch:
    """All that the rule remembers of a patient."""

    trends: dict[str, _Trend] = field(default_factory=dict)
    episode: Episode | None = None  # the latest, open or ended
    last_seen: _LastSeen = field(default_factory=dict)

    @property
    def latest(self) -> tuple[Latest, float] | tuple[None, None]:
        """The most telling of the sites, since a calm one must not hide another."""
        if not self.last_seen:
            return None, None
        newest_s = max(at_s for _, at_s in self.last_seen.values())
        recent = (x for x, at_s in self.last_seen.values() if still_tells(x, newest_s - at_s))
        return min(recent, key=how_telling), newest_s


def still_tells(word: Latest, behind_s: float) -> bool:
    """Of a site that was last measured this long before another."""
    return behind_s <= (_FORGOTTEN_AFTER_S if word == "changed" else DAY_S)


def in_a_word(finding: str | None, is_changed: bool | None) -> Latest:
    if finding is None:
        return "unusable"
    if is_changed:
        return "changed"
    return "heard" if finding != "normal" else "unscored" if is_changed is None else "calm"


def how_telling(word: Latest) -> int:
    """The lower, the more."""
    return _TELLING[word]


def advance(watch: Watch, seen: Observation) -> Watch:
    report, key = seen.report, repr((seen.placement.site, seen.placement.sensor))
    trend = _next_trend(watch.trends.get(key, _Trend()), seen)
    reasons = limits_passed(report, age_group_of(seen.age_years))
    if report.change and report.change.changed and trend.evidence >= _THRESHOLD:
        changes = "; ".join(report.change.reasons) or f"score {report.change.score}"
        reasons["change"] = f"changed from the baseline: {changes}"
    if not report.quality.usable and trend.failures >= FAILURES_IN_A_ROW:
        reasons["failures"] = (
            f"{trend.failures} attempts in a row could not be judged "
            f"({', '.join(report.quality.reasons)}); a very quiet chest can do this"
        )
    if seen.placement.site:
        reasons = {kind: f"{words} ({seen.placement.site})" for kind, words in reasons.items()}
    reasons = {kind: words[:_LONGEST_REASON] for kind, words in reasons.items()}
    site = (seen.placement.unpaced() if seen.is_paced else seen.placement).site
    sign = Sign(report, seen.taken_s, site, reasons, seen.is_late, trend.evidence <= _THRESHOLD / 2)
    episode = next_episode(watch.episode, sign)
    return Watch(watch.trends | {key: trend}, episode, _with_last_seen(watch.last_seen, seen))


def _with_last_seen(before: _LastSeen, seen: Observation) -> _LastSeen:
    site = seen.placement.site or ""
    if seen.is_late and site in before:
        return before
    if seen.is_paced and not seen.report.quality.usable:
        # A pace is hard to keep to, and the free part before it has said enough.
        _, free_s = before.get(seen.placement.unpaced().site or "", (None, 0))
        if seen.taken_s - free_s < _INDEPENDENT_AFTER_S:
            return before
    change = seen.report.change
    word = in_a_word(seen.report.finding, change.changed if change else None)
    return before | {site: (word, seen.taken_s - seen.doubt_s)}


def raises_alert(before: Watch, after: Watch) -> bool:
    old, new = before.episode, after.episode
    is_the_same = old and new and old.is_open and old.began_s == new.began_s
    return bool(new and new.is_open and not is_the_same)


def _next_trend(trend: _Trend, seen: Observation) -> _Trend:
    """A late reading can add to a concern, and cannot clear one."""
    if not seen.report.quality.usable:
        counts = not seen.is_paced and not (seen.is_late and seen.taken_s < trend.scored_s)
        return replace(trend, failures=trend.failures + counts)
    step = min(seen.report.change.score, _CAP) - _ALLOWANCE if seen.report.change else 0
    if seen.is_continuous:
        step *= min(max(seen.taken_s - trend.scored_s, 0) / _INDEPENDENT_AFTER_S, 1)
    is_near = abs(seen.taken_s - trend.scored_s) <= _FORGOTTEN_AFTER_S
    goes_on = is_near and seen.baseline_version == trend.baseline_version
    if seen.is_late:
        return replace(trend, evidence=trend.evidence + goes_on * max(step, 0))
    # Held at the threshold, so that a long episode is over as soon as a short one.
    evidence = min(trend.evidence, _THRESHOLD) * goes_on + step
    return _Trend(seen.baseline_version, max(evidence, 0), seen.taken_s)
