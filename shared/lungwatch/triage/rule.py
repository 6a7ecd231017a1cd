"""The rule: confirm, then tell. Each kind of concern at each site begins and ends by itself."""

from dataclasses import dataclass, replace
from math import log

from lungwatch.triage.concerns import (
    Concern,
    ConcernKey,
    Observation,
    concerns_in,
    could_show,
    may_pass_by_itself,
)

HOUR_S, DAY_S = 3600, 86400
READINGS_REPLAYED = 500  # wherever the state is built again
FAILURES_IN_A_ROW = 3
_UNRATED_IN_A_ROW = 3

# A Bernoulli CUSUM: two readings in a row confirm a concern, and so does one that keeps returning.
_FOR, _AGAINST, _CONFIRMED_AT = 1.0, 0.5, 2.0
# Continuous readings share their chance errors, so each counts for less.
_CONTINUOUS_URGENT_WEIGHT = 0.5
_FOR_SLIGHT_CHANGE, _FOR_EACH_STEP = 0.4, 0.4
# Page's CUSUM of the logarithm of the rate over the usual one. It confirms a change as well.
_RISE_ALLOWED, _RISE_AT_MOST, _RISE_CONFIRMED_AT = 0.145, 0.36, 0.4
_FAILURES_STEP, _CONTINUOUS_FAILURES_STEP = 2, 10  # as factors, for one step of severity
_CALM_READINGS_TO_END, _CALM_S_TO_END = 3, 2 * DAY_S


@dataclass(frozen=True)
class Episode:
    """The course of one kind of concern at one site."""

    began_s: float
    peak: Concern
    latest: Concern
    cusum: float = 0
    is_confirmed: bool = False
    shown_in_a_row: int = 0
    urgent_in_a_row: int = 0
    calm_in_a_row: int = 0
    is_continuous: bool = False

    @property
    def key(self) -> ConcernKey:
        return self.latest.key

    @property
    def is_cleared(self) -> bool:
        """A confirmed one still goes on, until the calm has lasted."""
        return self.calm_in_a_row > 0

    @property
    def calls_for_help(self) -> bool:
        return self.is_confirmed and self.urgent_in_a_row >= 2

    @property
    def needs_second_recording(self) -> bool:
        is_first = self.shown_in_a_row == 1 and not self.is_confirmed
        return is_first or self.urgent_in_a_row == 1


@dataclass(frozen=True)
class SiteState:
    site: str | None
    attempted_s: float
    failures_in_a_row: int = 0
    unrated_in_a_row: int = 0  # usable readings that gave no rate
    rate_cusum: float = 0
    # Of the last usable reading.
    measured_s: float | None = None
    finding: str | None = None
    is_scored: bool = False


@dataclass(frozen=True)
class TriageState:
    """All that the rule remembers of a patient."""

    episodes: tuple[Episode, ...] = ()
    sites: tuple[SiteState, ...] = ()

    @property
    def uncleared(self) -> list[Concern]:
        return [each.latest for each in self.episodes if not each.is_cleared]

    @property
    def calling_for_help(self) -> list[Concern]:
        return [each.latest for each in self.episodes if each.calls_for_help]

    @property
    def awaiting_second_recording(self) -> list[Concern]:
        return [each.latest for each in self.episodes if each.needs_second_recording]


def advance(state: TriageState, seen: Observation) -> TriageState:
    """Readings are given in the order in which they were taken."""
    before = next((each for each in state.sites if each.site == seen.site), None)
    before = before or SiteState(seen.site, seen.time_s)
    independence = _independence(before, seen)
    site = _next_site(before, seen, independence)
    found = {each.key: each for each in (*concerns_in(seen), *_repeated(site, seen))}

    episodes = []
    for episode in state.episodes:
        if concern := found.pop(episode.key, None):
            episodes.append(_with_concern(episode, concern, seen, site, independence))
        elif not could_show(seen, episode.latest):
            episodes.append(episode)
        elif calmer := _with_calm(episode, seen, independence):
            episodes.append(calmer)
    for concern in found.values():
        first = Episode(concern.time_s, concern, concern)
        episodes.append(_with_concern(first, concern, seen, site, independence))
    others = (each for each in state.sites if each is not before)
    return TriageState(tuple(episodes), (*others, site))


def _independence(site: SiteState, seen: Observation) -> float:
    """From 0 to 1. Readings within an hour of each other share their chance errors."""
    if site.measured_s is None:
        return 1
    return _share_of_an_hour(site.measured_s, seen.time_s)


def _share_of_an_hour(earlier_s: float, later_s: float) -> float:
    # A clock that was put back says nothing of how close they were.
    return min(abs(later_s - earlier_s) / HOUR_S, 1)


def _next_site(site: SiteState, seen: Observation, independence: float) -> SiteState:
    report, time_s = seen.report, seen.time_s
    if not report.quality.usable:
        # A pace is hard to keep to, and the free part before it has said enough.
        is_excused = seen.is_paced and independence < 1
        failures = site.failures_in_a_row if is_excused else site.failures_in_a_row + 1
        return replace(site, attempted_s=time_s, failures_in_a_row=failures)
    if seen.is_paced:
        finding = site.finding if report.finding == "normal" and site.finding else report.finding
        return replace(site, attempted_s=time_s, measured_s=time_s, finding=finding)
    unrated = site.unrated_in_a_row + 1 if report.rate_per_min is None else 0
    rate_cusum = site.rate_cusum
    if report.change and report.change.rate_ratio:
        rise = min(log(report.change.rate_ratio) - _RISE_ALLOWED, _RISE_AT_MOST)
        rate_cusum = min(max(rate_cusum + rise * independence, 0), _RISE_CONFIRMED_AT)
    is_scored = report.change is not None
    return SiteState(seen.site, time_s, 0, unrated, rate_cusum, time_s, report.finding, is_scored)


def _repeated(site: SiteState, seen: Observation) -> list[Concern]:
    """The sickest chest may be the quietest, or breathe faster than can be counted."""
    quality = seen.report.quality
    if seen.is_paced:
        return []
    if (count := site.failures_in_a_row) >= FAILURES_IN_A_ROW:
        step = _CONTINUOUS_FAILURES_STEP if seen.is_continuous else _FAILURES_STEP
        severity = 1 + log(count / FAILURES_IN_A_ROW, step)
        return [seen.concern("failures", "urgent", severity, count, None, quality.reasons)]
    if quality.usable and site.unrated_in_a_row >= _UNRATED_IN_A_ROW:
        return [seen.concern("no-rate", "review", 1, site.unrated_in_a_row)]
    return []


def _with_concern(
    episode: Episode, concern: Concern, seen: Observation, site: SiteState, independence: float
) -> Episode:
    urgent_in_a_row = episode.urgent_in_a_row + 1 if concern.level == "urgent" else 0
    if concern.kind == "failures":
        urgent_in_a_row = site.failures_in_a_row
    if may_pass_by_itself(seen, concern):
        weight = min(_FOR_SLIGHT_CHANGE + _FOR_EACH_STEP * (concern.severity - 1), _FOR)
        if seen.is_continuous:
            weight *= independence
        elif episode.shown_in_a_row:
            weight *= _share_of_an_hour(episode.latest.time_s, seen.time_s)
        cusum = episode.cusum + weight
    else:
        cusum = episode.cusum + _FOR * _weight(concern, seen, independence)
    if _is_already_agreed(concern, seen, site):
        cusum = _CONFIRMED_AT
    return Episode(
        episode.began_s,
        concern if concern.severity >= episode.peak.severity else episode.peak,
        concern,
        min(cusum, _CONFIRMED_AT),
        episode.is_confirmed or cusum >= _CONFIRMED_AT,
        episode.shown_in_a_row + 1,
        urgent_in_a_row,
        is_continuous=seen.is_continuous,
    )


def _is_already_agreed(concern: Concern, seen: Observation, site: SiteState) -> bool:
    """By several readings, or by a person."""
    if concern.kind == "change":
        return site.rate_cusum >= _RISE_CONFIRMED_AT
    return concern.kind in ("failures", "no-rate", *seen.heard_by_clinician)


def _with_calm(episode: Episode, seen: Observation, independence: float) -> Episode | None:
    """None once it is over."""
    calm_in_a_row = episode.calm_in_a_row + 1
    cusum = max(episode.cusum - _AGAINST * _weight(episode.latest, seen, independence), 0)
    if episode.is_confirmed:
        has_lasted = seen.time_s - episode.latest.time_s >= _CALM_S_TO_END
        if has_lasted and calm_in_a_row >= _CALM_READINGS_TO_END:
            return None
    elif cusum == 0:
        return None
    return replace(
        episode, cusum=cusum, shown_in_a_row=0, urgent_in_a_row=0, calm_in_a_row=calm_in_a_row
    )


def _weight(concern: Concern, seen: Observation, independence: float) -> float:
    if not seen.is_continuous:
        return 1
    return _CONTINUOUS_URGENT_WEIGHT if concern.level == "urgent" else independence
