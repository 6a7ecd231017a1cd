"""Which of a patient's concerns belong in an alert, and which are news to the clinic. No I/O."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from math import inf

from lungwatch.triage.concerns import Concern, ConcernKey, Level
from lungwatch.triage.limits import Limits
from lungwatch.triage.rule import DAY_S, HOUR_S, Episode, SiteState, TriageState

# How long a concern may wait for a second recording.
UNCONFIRMED_FOR_S: dict[Level, float] = {"urgent": HOUR_S / 2, "review": 30 * HOUR_S}
SILENT_AFTER_S, SILENT_AFTER_CONCERN_S = 2 * DAY_S, 36 * HOUR_S
# A flare that has passed must not set the bar for the next one.
_REMEMBERED_FOR_S = 3 * DAY_S
_RETIRED_AFTER_S = 7 * DAY_S


@dataclass(frozen=True)
class Told:
    """What the clinic knows of one kind of concern at one site."""

    seen: Concern  # anything clearly worse than this is news
    near_s: float  # when a reading was last within a step of that
    worst_since: Concern | None = None
    is_closed: bool = False  # by a person, so the next reading that shows it is news


@dataclass(frozen=True)
class AlertState:
    """All that is remembered of a patient between two readings."""

    triage: TriageState = field(default_factory=TriageState)
    told: tuple[Told, ...] = ()
    limits: Limits | None = None  # under which the last reading was judged
    last_reading_id: str | None = None
    last_reading_s: float | None = None
    # Sites that are no longer measured, and whose concerns a person has closed, and when.
    retired_sites: tuple[tuple[str | None, float], ...] = ()

    def told_of(self, key: ConcernKey) -> Told | None:
        return next((each for each in self.told if each.seen.key == key), None)

    @property
    def outside_alert(self) -> list[Concern]:
        """Uncleared concerns that await a second recording, or whose alert has been closed."""
        in_alert = {each.seen.key for each in self.told if not each.is_closed}
        return [each for each in self.triage.uncleared if each.key not in in_alert]

    @property
    def current_sites(self) -> list[SiteState]:
        """Apart from its concerns, a site that has left the round says nothing of today."""
        sites = self.triage.sites
        return [each for each in sites if sites[-1].attempted_s - each.attempted_s <= DAY_S]

    @property
    def abnormal_sites(self) -> set[str | None]:
        """Those whose last usable reading held wheeze or crackles."""
        return {each.site for each in self.current_sites if each.finding not in (None, "normal")}

    @property
    def failures_by_site(self) -> dict[str | None, int]:
        """How many attempts in a row could not be judged, where the last one could not."""
        return {x.site: x.failures_in_a_row for x in self.current_sites if x.failures_in_a_row}


@dataclass(frozen=True)
class Assessment:
    told: tuple[Told, ...]
    alerting: list[Episode]  # what an open alert is about
    news: list[Episode]
    peaks: dict[ConcernKey, Concern]  # of each whole episode


def told_now(concern: Concern, is_closed: bool = False) -> Told:
    return Told(concern, concern.time_s, None, is_closed)


def worst_of(concerns: Sequence[Concern]) -> Concern:
    return max(concerns, key=lambda each: (each.level == "urgent", each.severity))


def alerting_episodes(state: AlertState, now_s: float = -inf) -> list[Episode]:
    """Those that are confirmed, and those that nobody has cleared in time."""
    # In a patient who is known to be unwell, something urgent needs no second recording.
    is_unwell = any(not each.is_closed and each.seen.kind != "silence" for each in state.told)
    found = []
    for episode in state.triage.episodes:
        has_waited = now_s >= _overdue_s(episode) or state.told_of(episode.key) is not None
        cannot_wait = is_unwell and episode.latest.level == "urgent" and not episode.is_continuous
        if episode.is_confirmed or (not episode.is_cleared and (has_waited or cannot_wait)):
            found.append(episode)
    return found


def silence(state: AlertState, since_s: float, now_s: float) -> Episode | None:
    """`since_s` is the time from which a reading has been expected."""
    if now_s < _silent_s(state, since_s):
        return None
    level: Level = "urgent" if state.triage.uncleared else "review"
    concern = Concern("silence", None, level, 1, since_s, state.last_reading_id)
    return Episode(since_s, concern, concern, is_confirmed=True)


def next_due_s(state: AlertState, expected_since_s: float | None) -> float:
    """When time alone will next make something news."""
    times_s = [
        _overdue_s(each)
        for each in state.triage.episodes
        if not (each.is_confirmed or each.is_cleared or state.told_of(each.key))
    ]
    if expected_since_s is not None and not state.told_of(("silence", None)):
        times_s.append(_silent_s(state, expected_since_s))
    return min(times_s, default=inf)


def assess(state: AlertState, episodes: Sequence[Episode], new: Sequence[Concern]) -> Assessment:
    """`new` are the concerns of readings that have just arrived, or just been corrected."""
    told, alerting, news = [], [], []
    for episode in episodes:
        own = [x for x in new if x.key == episode.key and x.time_s >= episode.began_s]
        worst = worst_of([episode.latest, *own])
        before = state.told_of(episode.key)
        if before is None:
            after, is_news = told_now(worst), True
        else:
            has_returned = before.is_closed and episode.latest in own
            is_news = has_returned or worst.is_clearly_worse_than(before.seen)
            after = told_now(worst) if is_news else _aged(before, worst)
            # Its earlier peak belongs to the alert that was open then.
            episode = replace(episode, peak=worst)
        told.append(after)
        if not after.is_closed:
            alerting.append(episode)
        if is_news:
            news.append(episode)
    return Assessment(tuple(told), alerting, news, {x.key: x.peak for x in episodes})


def flags_of(state: AlertState) -> list[str]:
    """What the worklist marks, whatever has become of the alert. Time alone removes none."""
    uncleared, current = state.triage.uncleared, state.current_sites
    kinds, outside = {each.kind for each in uncleared}, state.outside_alert
    heard = state.abnormal_sites | {
        each.site for each in uncleared if each.kind in ("wheeze", "crackles")
    }
    changed = {each.site for each in uncleared if each.kind == "change"}
    flags = {
        "over-limit": any(each.is_over_limit for each in outside),
        "changed": any(each.kind == "change" for each in outside),
        "unusable": "failures" in kinds or bool(state.failures_by_site),
        "no-rate": "no-rate" in kinds,
        "heard": bool(heard - changed),  # a change says more
        "unscored": any(each.finding and not each.is_scored for each in current),
    }
    return [name for name, holds in flags.items() if holds]


def without_retired_sites(state: AlertState) -> AlertState:
    """No reading will ever clear a concern at a site that was renamed or given up.

    It is dropped once a person has closed its alert.
    """
    retired = {}
    for site in state.triage.sites:
        told = [state.told_of(x.key) for x in state.triage.episodes if x.latest.site == site.site]
        is_left = (state.last_reading_s or 0) - site.attempted_s > _RETIRED_AFTER_S
        if is_left and told and all(each and each.is_closed for each in told):
            retired[site.site] = site.attempted_s
    if not retired:
        return state
    triage = TriageState(
        tuple(each for each in state.triage.episodes if each.latest.site not in retired),
        tuple(each for each in state.triage.sites if each.site not in retired),
    )
    retired_sites = tuple((dict(state.retired_sites) | retired).items())
    return replace(state, triage=triage, retired_sites=retired_sites)


def _aged(told: Told, concern: Concern) -> Told:
    if not told.seen.is_clearly_worse_than(concern):
        return Told(told.seen, concern.time_s, None, told.is_closed)
    worst_since = worst_of([concern, told.worst_since or concern])
    if abs(concern.time_s - told.near_s) <= _REMEMBERED_FOR_S:
        return replace(told, worst_since=worst_since)
    return Told(worst_since, concern.time_s, None, told.is_closed)


def _overdue_s(episode: Episode) -> float:
    return episode.latest.time_s + UNCONFIRMED_FOR_S[episode.latest.level]


def _silent_s(state: AlertState, since_s: float) -> float:
    return since_s + (SILENT_AFTER_CONCERN_S if state.triage.uncleared else SILENT_AFTER_S)
