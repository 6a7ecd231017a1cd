"""Running the rule again over readings and entries, once their order, findings or limits change."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from math import inf

from lungwatch.triage.concerns import ENTRY_KINDS, Concern, ConcernKey, Observation
from lungwatch.triage.entries import EntryObservation
from lungwatch.triage.rule import Episode, TriageState, advance, advance_by_entry
from lungwatch_host.clinic.alerts.alert_state import (
    SILENCE,
    AlertState,
    NotifiedConcern,
    concerns_within,
    worst_of,
)
from lungwatch_host.db.alerts import Alert, Reason


@dataclass(frozen=True)
class Replay:
    state: AlertState
    concerns: list[Concern]  # of all the readings, the oldest first
    new_concerns: list[Concern]  # those of the new readings
    missed: list[Reason]  # confirmed episodes that a new reading was part of, and that are over

    @property
    def old_concerns(self) -> list[Concern]:
        return [each for each in self.concerns if each not in self.new_concerns]


def replay(
    before: AlertState,
    oldest_first: Sequence[Observation | EntryObservation],
    new_ids: Collection[str],
) -> Replay:
    """`new_ids` are those of what has just arrived, or just been corrected."""
    if not oldest_first:
        return Replay(before, [], [], [])
    retired_s = dict(before.retired_sites)
    triage = TriageState()
    concerns: list[Concern] = []
    missed: list[Reason] = []
    affected_keys: set[ConcernKey] = set()  # of episodes that a new reading may have added to
    for observation in oldest_first:
        previous = triage
        if isinstance(observation, EntryObservation):
            triage = advance_by_entry(previous, observation)
        elif observation.time_s > retired_s.get(observation.site, -inf):
            triage = advance(previous, observation)
        else:
            continue
        found = concerns_of_reading(triage, _id_of(observation))
        concerns += found
        if _id_of(observation) in new_ids:
            affected_keys.update(each.key for each in found)
            affected_keys.update(_keys_counted_towards(observation))
        ongoing_keys = {each.key for each in triage.episodes}
        for episode in previous.episodes:
            if episode.key in ongoing_keys:
                continue
            if episode.is_confirmed and episode.key in affected_keys:
                peak = _missed_peak(episode, [x for x in concerns if x.reading_id in new_ids])
                missed.append(Reason(peak, episode.latest, observation.time_s))
            affected_keys.discard(episode.key)

    state = replace(before, triage=_with_older_episodes(triage, before.triage, oldest_first))
    if last := next((x for x in reversed(oldest_first) if isinstance(x, Observation)), None):
        state = replace(
            state, limits=last.limits, last_reading_id=last.reading_id, last_reading_s=last.time_s
        )
    new_concerns = [each for each in concerns if each.reading_id in new_ids]
    return Replay(state, concerns, new_concerns, missed)


def concerns_of_reading(triage: TriageState, reading_id: str) -> list[Concern]:
    """For the reading or entry that the rule has just taken in."""
    return [each.latest for each in triage.episodes if each.latest.reading_id == reading_id]


def with_new_references(
    replayed: Replay, outdated: Collection[NotifiedConcern], has_new_readings: bool
) -> Replay:
    """Replaces the references that a correction or a new limit has made meaningless.

    Each gives way to the same concern in the latest reading that the clinic already had. If only
    new readings show that concern, the clinic has yet to be notified of it.
    """
    latest_old = {each.key: each for each in replayed.old_concerns}
    notified = []
    for each in replayed.state.told:
        if each not in outdated:
            notified.append(replace(each, worst_since=None))
        elif each.key in latest_old:
            notified.append(NotifiedConcern.of(latest_old[each.key], each.is_closed))
        elif each.key == SILENCE or not has_new_readings:
            notified.append(NotifiedConcern.of(each.seen, each.is_closed))
    return replace(replayed, state=replace(replayed.state, told=tuple(notified)))


def with_notified_from_alerts(
    replayed: Replay, alerts: Sequence[Alert], discharged_s: float | None
) -> Replay:
    """For a patient with no stored state: works out from their alerts what the clinic knows.

    What a person has already dealt with must not alert again. Every other concern counts as new.
    """
    known = [
        each
        for each in replayed.old_concerns
        if each.time_s <= (discharged_s or 0) or any(_has_shown(alert, each) for alert in alerts)
    ]
    open_keys = {each.key for alert in alerts if alert.ended_s is None for each in alert.reasons}
    notified = []
    for episode in replayed.state.triage.episodes:
        if within := concerns_within(episode, known):
            notified.append(NotifiedConcern.of(within[-1], is_closed=episode.key not in open_keys))
    return replace(
        replayed,
        state=replace(replayed.state, told=tuple(notified)),
        new_concerns=[each for each in replayed.concerns if each not in known],
    )


def _has_shown(alert: Alert, concern: Concern) -> bool:
    """An alert that is still new covers every later concern of its kinds, since it will be read."""
    until_s = alert.ended_s or alert.acknowledged_s or inf
    return concern.time_s <= until_s and any(each.key == concern.key for each in alert.reasons)


def _id_of(observation: Observation | EntryObservation) -> str:
    return observation.reading_id if isinstance(observation, Observation) else observation.entry_id


def _missed_peak(episode: Episode, new_concerns: Sequence[Concern]) -> Concern:
    """Of entries it is the worst new one, so that an alert for an earlier one cannot cover it."""
    if episode.latest.kind not in ENTRY_KINDS:
        return episode.peak
    return worst_of(concerns_within(episode, new_concerns) or [episode.peak])


def _keys_counted_towards(observation: Observation | EntryObservation) -> list[ConcernKey]:
    """The first of several failures is no concern yet, but the third would be none without it."""
    if isinstance(observation, EntryObservation):
        return []
    if not observation.report.quality.usable:
        return [("failures", observation.site)]
    if observation.report.rate_per_min is None:
        return [("no-rate", observation.site)]
    return []


def _with_older_episodes(
    triage: TriageState, before: TriageState, oldest_first: Sequence[Observation | EntryObservation]
) -> TriageState:
    """Keeps the episodes and sites whose readings are too old to have been replayed."""
    replayed_ids = set(map(_id_of, oldest_first))
    first_s = next((each.time_s for each in oldest_first if isinstance(each, Observation)), inf)
    replayed_keys = {each.key for each in triage.episodes}
    replayed_sites = {each.site for each in triage.sites}
    older_episodes = [
        each
        for each in before.episodes
        if each.key not in replayed_keys
        and each.latest.reading_id not in replayed_ids
        and (each.latest.time_s <= first_s or each.latest.kind in ENTRY_KINDS)
    ]
    older_sites = [each for each in before.sites if each.site not in replayed_sites]
    return TriageState((*older_episodes, *triage.episodes), (*older_sites, *triage.sites))
