"""Which of a patient's concerns belong in an alert, and which are new or worse. No I/O.

The three classes at the top are stored as JSON, so the names of their fields must stay.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from math import inf

from lungwatch.protocol.messages import BareReading, Entry
from lungwatch.triage.concerns import ENTRY_KINDS, Concern, ConcernKey, Level
from lungwatch.triage.entries import EntryLimits, EntryObservation
from lungwatch.triage.limits import AgeGroup, Limits
from lungwatch.triage.rule import DAY_S, HOUR_S, Episode, SiteState, TriageState

SILENCE: ConcernKey = ("silence", None)
SILENT_AFTER_S = 2 * DAY_S
SILENT_AFTER_CONCERN_S = 36 * HOUR_S
# How long a concern may wait for a second recording before it alerts without one.
_UNCONFIRMED_FOR_S: dict[Level, float] = {"urgent": HOUR_S / 2, "review": 30 * HOUR_S}
# A flare that has passed must not be the reference for the next one.
_REFERENCE_KEPT_FOR_S = 3 * DAY_S
_SITE_RETIRED_AFTER_S = 7 * DAY_S


@dataclass(frozen=True)
class NotifiedConcern:
    """One kind of concern at one site, of which the clinic has been notified."""

    seen: Concern  # the reference: only a clearly worse concern notifies them again
    near_s: float  # when a reading was last within one step of severity of the reference
    worst_since: Concern | None = None  # since `near_s`; it becomes the next reference
    is_closed: bool = False  # a person closed its alert, so the next reading with it alerts again

    @classmethod
    def of(cls, concern: Concern, is_closed: bool = False) -> "NotifiedConcern":
        return cls(concern, concern.time_s, None, is_closed)

    @property
    def key(self) -> ConcernKey:
        return self.seen.key

    def after(self, concern: Concern) -> "NotifiedConcern":
        """Takes in a concern that is not clearly worse. Days of milder ones lower the reference."""
        if not self.seen.is_clearly_worse_than(concern):
            return replace(self, near_s=concern.time_s, worst_since=None)
        worst_since = worst_of([concern, self.worst_since or concern])
        if abs(concern.time_s - self.near_s) <= _REFERENCE_KEPT_FOR_S:
            return replace(self, worst_since=worst_since)
        return replace(self, seen=worst_since, near_s=concern.time_s, worst_since=None)


@dataclass(frozen=True)
class LastEntry:
    """Where the patient's latest entry stands, and what it was judged by."""

    stream_id: str
    sequence: int
    after_reading: int
    time_s: float
    limits: EntryLimits
    age_group: AgeGroup | None

    @classmethod
    def of(cls, entry: Entry, seen: EntryObservation) -> "LastEntry":
        place = entry.stream_id, entry.sequence, entry.after_reading
        return cls(*place, seen.time_s, seen.limits, seen.age_group)

    def may_follow(self, sent: BareReading | Entry, time_s: float) -> bool:
        """Whether that may have been taken before this, though it arrived after."""
        last = self.sequence if isinstance(sent, Entry) else self.after_reading
        return time_s < self.time_s or (sent.stream_id == self.stream_id and sent.sequence <= last)


@dataclass(frozen=True)
class AlertState:
    """All that is remembered of a patient between two readings."""

    triage: TriageState = field(default_factory=TriageState)
    told: tuple[NotifiedConcern, ...] = ()
    limits: Limits | None = None  # under which the last reading was judged
    last_reading_id: str | None = None
    last_reading_s: float | None = None
    # Each site that `without_retired_sites` dropped, with the time of its last attempt.
    retired_sites: tuple[tuple[str | None, float], ...] = ()
    last_entry: LastEntry | None = None

    @property
    def last_input_s(self) -> float:
        """The time of the last reading or entry, or 0."""
        return max(self.last_reading_s or 0, self.last_entry.time_s if self.last_entry else 0)

    def find_notified(self, key: ConcernKey) -> NotifiedConcern | None:
        return next((each for each in self.told if each.key == key), None)

    @property
    def outside_alert(self) -> list[Concern]:
        """Uncleared concerns that await a second recording, or whose alert has been closed."""
        in_alert = {each.key for each in self.told if not each.is_closed}
        return [each for each in self.triage.uncleared if each.key not in in_alert]

    @property
    def current_sites(self) -> list[SiteState]:
        """The sites that were attempted within a day of the last attempt at any site."""
        sites = self.triage.sites
        return [each for each in sites if sites[-1].attempted_s - each.attempted_s <= DAY_S]

    @property
    def abnormal_sites(self) -> set[str | None]:
        """The current sites whose last usable reading held wheeze or crackles."""
        return {each.site for each in self.current_sites if each.finding not in (None, "normal")}

    @property
    def failures_by_site(self) -> dict[str | None, int]:
        """How many attempts in a row could not be judged, where the last one could not."""
        failing = [each for each in self.current_sites if each.failures_in_a_row]
        return {each.site: each.failures_in_a_row for each in failing}


@dataclass(frozen=True)
class Assessment:
    """What the patient's alert must now show."""

    told: tuple[NotifiedConcern, ...]  # for the next `AlertState`
    # The open alert's episodes. If the clinic knew of one, its peak is of the new readings alone.
    alerting: list[Episode]
    new_or_worse: list[Episode]  # those of `alerting` that raise the alert or bring it back
    whole_episode_peaks: dict[ConcernKey, Concern]  # to replace a peak that no longer holds


def alerting_episodes(state: AlertState, now_s: float = -inf) -> list[Episode]:
    """The episodes that are confirmed, or that cannot wait any longer for a second recording.

    Without `now_s`, none becomes overdue.
    """
    # In a patient who is known to be unwell, something urgent needs no second recording.
    is_unwell = any(not each.is_closed and each.key != SILENCE for each in state.told)
    alerting = []
    for episode in state.triage.episodes:
        has_waited = now_s >= _overdue_s(episode) or state.find_notified(episode.key) is not None
        cannot_wait = is_unwell and episode.latest.level == "urgent" and not episode.is_continuous
        if episode.is_confirmed or (not episode.is_cleared and (has_waited or cannot_wait)):
            alerting.append(episode)
    return alerting


def silence_episode(state: AlertState, expected_since_s: float, now_s: float) -> Episode | None:
    """None until a reading has been expected for too long."""
    if now_s < _silent_from_s(state, expected_since_s):
        return None
    level: Level = "urgent" if state.triage.uncleared else "review"
    concern = Concern("silence", None, level, 1, expected_since_s, state.last_reading_id)
    return Episode(expected_since_s, concern, concern, is_confirmed=True)


def assess(
    state: AlertState, episodes: Sequence[Episode], new_concerns: Sequence[Concern]
) -> Assessment:
    """Compares the episodes that call for an alert with what the clinic already knows.

    `new_concerns` are those of readings or entries that have just arrived, or just been corrected.
    """
    notified, alerting, new_or_worse = [], [], []
    for episode in episodes:
        arrived = concerns_within(episode, new_concerns)
        worst = worst_of([episode.latest, *arrived])
        before = state.find_notified(episode.key)
        if before is None:
            episode = replace(episode, peak=worst_of([episode.peak, worst]))
            notified.append(NotifiedConcern.of(worst))
            alerting.append(episode)
            new_or_worse.append(episode)
            continue
        # Its earlier peak belongs to the alert that was open then.
        episode = replace(episode, peak=worst)
        has_returned = before.is_closed and episode.latest in arrived
        # Someone at home has said it again, and expects an answer, whatever was done last time.
        is_said_again = any(x.kind in ENTRY_KINDS and x.level == "urgent" for x in arrived)
        if has_returned or is_said_again or worst.is_clearly_worse_than(before.seen):
            notified.append(NotifiedConcern.of(worst))
            alerting.append(episode)
            new_or_worse.append(episode)
        else:
            notified.append(before.after(worst))
            if not before.is_closed:
                alerting.append(episode)
    return Assessment(
        tuple(notified), alerting, new_or_worse, {each.key: each.peak for each in episodes}
    )


def next_due_s(state: AlertState, expected_since_s: float | None) -> float:
    """When time alone will next raise an alert: by silence, or by an unconfirmed concern."""
    times_s = [
        _overdue_s(each)
        for each in state.triage.episodes
        if not (each.is_confirmed or each.is_cleared or state.find_notified(each.key))
    ]
    if expected_since_s is not None and not state.find_notified(SILENCE):
        times_s.append(_silent_from_s(state, expected_since_s))
    return min(times_s, default=inf)


def worklist_flags(state: AlertState) -> list[str]:
    """What the worklist marks, whatever has become of the alert. Time alone removes none."""
    uncleared, outside = state.triage.uncleared, state.outside_alert
    kinds = {each.kind for each in uncleared}
    sites_with_sounds = state.abnormal_sites | {
        each.site for each in uncleared if each.kind in ("wheeze", "crackles")
    }
    changed_sites = {each.site for each in uncleared if each.kind == "change"}
    flags = {
        "over-limit": any(each.is_over_limit for each in outside),
        "reported": any(each.kind in ENTRY_KINDS for each in outside),
        "changed": any(each.kind == "change" for each in outside),
        "unusable": "failures" in kinds or bool(state.failures_by_site),
        "no-rate": "no-rate" in kinds,
        "heard": bool(sites_with_sounds - changed_sites),  # a change says more
        "unscored": any(each.finding and not each.is_scored for each in state.current_sites),
    }
    return [name for name, is_set in flags.items() if is_set]


def without_retired_sites(state: AlertState) -> AlertState:
    """Drops each site that is no longer measured, once a person has closed its concerns' alert.

    No reading will ever clear a concern at a site that was renamed or given up.
    """
    retired = {
        each.site: each.attempted_s for each in state.triage.sites if _is_retired(state, each)
    }
    if not retired:
        return state
    triage = TriageState(
        tuple(each for each in state.triage.episodes if not any(_is_at(each, x) for x in retired)),
        tuple(each for each in state.triage.sites if each.site not in retired),
    )
    retired_sites = tuple((dict(state.retired_sites) | retired).items())
    return replace(state, triage=triage, retired_sites=retired_sites)


def worst_of(concerns: Sequence[Concern]) -> Concern:
    return max(concerns, key=lambda each: (each.level == "urgent", each.severity))


def concerns_within(episode: Episode, concerns: Sequence[Concern]) -> list[Concern]:
    return [each for each in concerns if each.key == episode.key and each.time_s >= episode.began_s]


def _is_retired(state: AlertState, site: SiteState) -> bool:
    if (state.last_reading_s or 0) - site.attempted_s <= _SITE_RETIRED_AFTER_S:
        return False
    keys = {each.key for each in state.triage.episodes if _is_at(each, site.site)}
    closed_keys = {each.key for each in state.told if each.is_closed}
    return bool(keys) and keys <= closed_keys


def _is_at(episode: Episode, site: str | None) -> bool:
    """An entry has no site, which is not the same as the site that has no name."""
    return episode.latest.site == site and episode.latest.kind not in ENTRY_KINDS


def _overdue_s(episode: Episode) -> float:
    return episode.latest.time_s + _UNCONFIRMED_FOR_S[episode.latest.level]


def _silent_from_s(state: AlertState, expected_since_s: float) -> float:
    return expected_since_s + (SILENT_AFTER_CONCERN_S if state.triage.uncleared else SILENT_AFTER_S)
