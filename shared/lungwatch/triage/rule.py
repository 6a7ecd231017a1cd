"""The alert rule: when a concern is confirmed, and when it is over, for each kind and site."""

from dataclasses import dataclass, replace
from math import log

from lungwatch.triage.concerns import (
    ENTRY_KINDS,
    PULSE_KINDS,
    Concern,
    ConcernKey,
    ConcernKind,
    Observation,
    can_clear,
    concerns_in,
    may_be_normal_variation,
)
from lungwatch.triage.entries import UNFINISHED, EntryObservation, findings_in

HOUR_S, DAY_S = 3600, 86400
READINGS_REPLAYED = 500  # how many of the latest readings the state is rebuilt from
FAILURES_IN_A_ROW = 3
_UNRATED_IN_A_ROW = 3
_URGENT_IN_A_ROW = 2  # readings, to call for help
_TRIES_FOR_A_PULSE = 2  # then the patient is asked no more, and the clinic follows it up

# Each episode has a Bernoulli CUSUM. A reading with the concern raises it, and one without lowers
# it, so two in a row confirm a concern, and so does one that keeps returning.
_CUSUM_INCREMENT = 1.0
_CUSUM_DECREMENT = 0.5
_CUSUM_THRESHOLD = 2.0
# Continuous readings share their chance errors, so each counts for less.
_CONTINUOUS_URGENT_WEIGHT = 0.5
# So does a change that may be normal variation: this at severity 1, and more for each step above.
_SLIGHT_CHANGE_INCREMENT = 0.4
_SLIGHT_CHANGE_INCREMENT_PER_STEP = 0.4
# Each site has Page's CUSUM of ln(rate / usual rate), which can also confirm a change.
_RATE_CUSUM_ALLOWANCE = 0.145
_RATE_CUSUM_MAX_INCREMENT = 0.36
_RATE_CUSUM_THRESHOLD = 0.4
_FAILURES_STEP, _CONTINUOUS_FAILURES_STEP = 2, 10  # factors that add 1 to the severity
# A confirmed episode ends after this many readings without its concern, and this long since it.
_CALM_READINGS_TO_END, _CALM_S_TO_END = 3, 2 * DAY_S


@dataclass(frozen=True)
class Episode:
    """The course of one kind of concern at one site."""

    began_s: float
    peak: Concern
    latest: Concern
    cusum: float = 0
    is_confirmed: bool = False
    shown_in_a_row: int = 0  # readings that had the concern
    urgent_in_a_row: int = 0
    calm_in_a_row: int = 0  # readings that measured it, and found it absent
    is_continuous: bool = False
    unheard_since: int = 0  # of a pulse: usable readings since the latest, with no heart rate

    @property
    def key(self) -> ConcernKey:
        return self.latest.key

    @property
    def is_cleared(self) -> bool:
        """Whether it was absent when last measured. A confirmed episode ends only later."""
        return self.calm_in_a_row > 0

    @property
    def calls_for_help(self) -> bool:
        if self.latest.kind in ENTRY_KINDS:
            return self.latest.level == "urgent" and not self.is_cleared
        return self.is_confirmed and self.urgent_in_a_row >= _URGENT_IN_A_ROW

    @property
    def needs_second_recording(self) -> bool:
        if self.unheard_since >= _TRIES_FOR_A_PULSE:
            return False
        is_first = self.shown_in_a_row == 1 and not self.is_confirmed
        return is_first or self.urgent_in_a_row == 1


@dataclass(frozen=True)
class SiteState:
    site: str | None
    attempted_s: float
    failures_in_a_row: int = 0
    unrated_in_a_row: int = 0  # usable readings that gave no rate
    rate_cusum: float = 0
    # These three describe the last usable reading.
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


def advance(state: TriageState, reading: Observation) -> TriageState:
    """The state after one more reading. Give the readings in the order they were taken."""
    before = next((each for each in state.sites if each.site == reading.site), None)
    if before is None:
        before = SiteState(reading.site, reading.time_s)
    independence = _independence(before, reading)
    site = _next_site(before, reading, independence)
    found = {each.key: each for each in (*concerns_in(reading), *_repeated_failures(site, reading))}

    episodes = []
    for episode in state.episodes:
        if concern := found.pop(episode.key, None):
            episodes.append(_with_concern(episode, concern, reading, site, independence))
        elif not can_clear(reading, episode.latest):
            episodes.append(_unmeasured(episode, reading))
        else:
            decrement = _CUSUM_DECREMENT * _weight(episode.latest, reading, independence)
            if continuing := _without_concern(episode, reading.time_s, decrement):
                episodes.append(continuing)
    for concern in found.values():
        first = Episode(concern.time_s, concern, concern)
        episodes.append(_with_concern(first, concern, reading, site, independence))
    others = (each for each in state.sites if each is not before)
    return TriageState(tuple(episodes), (*others, site))


def advance_by_entry(state: TriageState, entry: EntryObservation) -> TriageState:
    """The state after an entry. The patient's own word needs no second one to confirm it."""
    findings: dict[ConcernKind, Concern | None] = dict(findings_in(entry).items())
    episodes = []
    for episode in state.episodes:
        kind = episode.latest.kind
        if kind not in findings:
            episodes.append(episode)
        elif concern := findings.pop(kind):
            episodes.append(_with_entered_concern(episode, concern))
        elif continuing := _without_concern(episode, entry.time_s, _CUSUM_DECREMENT):
            episodes.append(continuing)
    for concern in filter(None, findings.values()):
        episodes.append(_with_entered_concern(Episode(concern.time_s, concern, concern), concern))
    return replace(state, episodes=tuple(episodes))


def _with_entered_concern(episode: Episode, concern: Concern) -> Episode:
    if episode.calls_for_help and concern.level == "review" and UNFINISHED in concern.details:
        return episode
    return Episode(
        began_s=episode.began_s,
        peak=concern if concern.severity >= episode.peak.severity else episode.peak,
        latest=concern,
        cusum=_CUSUM_THRESHOLD,
        is_confirmed=True,
        shown_in_a_row=episode.shown_in_a_row + 1,
    )


def _independence(site: SiteState, reading: Observation) -> float:
    """From 0 to 1. Readings within an hour of each other share their chance errors."""
    if site.measured_s is None:
        return 1
    return _share_of_an_hour(site.measured_s, reading.time_s)


def _share_of_an_hour(earlier_s: float, later_s: float) -> float:
    # A clock that was put back says nothing of how close they were.
    return min(abs(later_s - earlier_s) / HOUR_S, 1)


def _next_site(site: SiteState, reading: Observation, independence: float) -> SiteState:
    report, time_s = reading.report, reading.time_s
    if not report.quality.usable:
        # A pace is hard to keep to, so its failure does not count just after a usable reading.
        is_excused = reading.is_paced and independence < 1
        failures = site.failures_in_a_row if is_excused else site.failures_in_a_row + 1
        return replace(site, attempted_s=time_s, failures_in_a_row=failures)
    if reading.is_paced:
        finding = site.finding if report.finding == "normal" and site.finding else report.finding
        return replace(site, attempted_s=time_s, measured_s=time_s, finding=finding)
    unrated = site.unrated_in_a_row + 1 if report.rate_per_min is None else 0
    rate_cusum = site.rate_cusum
    if report.change and report.change.rate_ratio:
        rise = min(log(report.change.rate_ratio) - _RATE_CUSUM_ALLOWANCE, _RATE_CUSUM_MAX_INCREMENT)
        rate_cusum = min(max(rate_cusum + rise * independence, 0), _RATE_CUSUM_THRESHOLD)
    return SiteState(
        reading.site,
        attempted_s=time_s,
        failures_in_a_row=0,
        unrated_in_a_row=unrated,
        rate_cusum=rate_cusum,
        measured_s=time_s,
        finding=report.finding,
        is_scored=report.change is not None,
    )


def _repeated_failures(site: SiteState, reading: Observation) -> list[Concern]:
    """Concerns about readings that keep failing, or keep giving no rate.

    The sickest chest may be the quietest, or breathe faster than can be counted.
    """
    quality = reading.report.quality
    if reading.is_paced:
        return []
    if (count := site.failures_in_a_row) >= FAILURES_IN_A_ROW:
        step = _CONTINUOUS_FAILURES_STEP if reading.is_continuous else _FAILURES_STEP
        severity = 1 + log(count / FAILURES_IN_A_ROW, step)
        return [reading.concern("failures", "urgent", severity, count, None, quality.reasons)]
    if quality.usable and site.unrated_in_a_row >= _UNRATED_IN_A_ROW:
        return [reading.concern("no-rate", "review", 1, site.unrated_in_a_row)]
    return []


def _with_concern(
    episode: Episode, concern: Concern, reading: Observation, site: SiteState, independence: float
) -> Episode:
    urgent_in_a_row = episode.urgent_in_a_row + 1 if concern.level == "urgent" else 0
    if concern.kind == "failures":
        urgent_in_a_row = site.failures_in_a_row
    cusum = episode.cusum + _increment(episode, concern, reading, independence)
    if _needs_no_confirmation(concern, reading, site):
        cusum = _CUSUM_THRESHOLD
    return Episode(
        began_s=episode.began_s,
        peak=concern if concern.severity >= episode.peak.severity else episode.peak,
        latest=concern,
        cusum=min(cusum, _CUSUM_THRESHOLD),
        is_confirmed=episode.is_confirmed or cusum >= _CUSUM_THRESHOLD,
        shown_in_a_row=episode.shown_in_a_row + 1,
        urgent_in_a_row=urgent_in_a_row,
        is_continuous=reading.is_continuous,
    )


def _increment(
    episode: Episode, concern: Concern, reading: Observation, independence: float
) -> float:
    """What a reading with the concern adds to the episode's CUSUM."""
    if not may_be_normal_variation(reading, concern):
        return _CUSUM_INCREMENT * _weight(concern, reading, independence)
    increment = min(
        _SLIGHT_CHANGE_INCREMENT + _SLIGHT_CHANGE_INCREMENT_PER_STEP * (concern.severity - 1),
        _CUSUM_INCREMENT,
    )
    if reading.is_continuous:
        return increment * independence
    if episode.shown_in_a_row:
        return increment * _share_of_an_hour(episode.latest.time_s, reading.time_s)
    return increment


def _needs_no_confirmation(concern: Concern, reading: Observation, site: SiteState) -> bool:
    """Whether several readings are already behind the concern, or a clinician is."""
    if concern.kind == "change":
        return site.rate_cusum >= _RATE_CUSUM_THRESHOLD
    return concern.kind in ("failures", "no-rate", *reading.heard_by_clinician)


def _unmeasured(episode: Episode, reading: Observation) -> Episode:
    """The episode after a reading that could neither show its concern nor clear it."""
    is_a_try = reading.report.quality.usable and not reading.is_paced
    if episode.latest.kind in PULSE_KINDS and reading.site == episode.latest.site and is_a_try:
        return replace(episode, unheard_since=episode.unheard_since + 1)
    return episode


def _without_concern(episode: Episode, time_s: float, decrement: float) -> Episode | None:
    """The episode after its concern was found absent, or None if that ends it."""
    calm_in_a_row = episode.calm_in_a_row + 1
    cusum = max(episode.cusum - decrement, 0)
    if episode.is_confirmed:
        has_lasted = time_s - episode.latest.time_s >= _CALM_S_TO_END
        if has_lasted and calm_in_a_row >= _CALM_READINGS_TO_END:
            return None
    elif cusum == 0:
        return None
    return replace(
        episode, cusum=cusum, shown_in_a_row=0, urgent_in_a_row=0, calm_in_a_row=calm_in_a_row
    )


def _weight(concern: Concern, reading: Observation, independence: float) -> float:
    if not reading.is_continuous:
        return 1
    return _CONTINUOUS_URGENT_WEIGHT if concern.level == "urgent" else independence
