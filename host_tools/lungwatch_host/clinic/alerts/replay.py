"""Running the rule again over a patient's readings, once their order, findings or limits change."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from math import inf

from lungwatch.triage.concerns import Concern, ConcernKey, Observation
from lungwatch.triage.rule import TriageState, advance
from lungwatch_host.clinic.alerts.alert_state import (
    SILENCE,
    AlertState,
    NotifiedConcern,
    concerns_within,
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
    before: AlertState, oldest_first: Sequence[Observation], new_ids: Collection[str]
) -> Replay:
    """`new_ids` are those of the readings that have just arrived, or just been corrected."""
    if not oldest_first:
        return Replay(before, [], [], [])
    retired_s = dict(before.retired_sites)
    triage = TriageState()
    concerns: list[Concern] = []
    missed: list[Reason] = []
    affected_keys: set[ConcernKey] = set()  # of episodes that a new reading may have added to
    for observation in oldest_first:
        if observation.time_s <= retired_s.get(observation.site, -inf):
            continue
        previous = triage
        triage = advance(previous, observation)
        found = concerns_of_reading(triage, observation.reading_id)
        concerns += found
        if observation.reading_id in new_ids:
            affected_keys.update(each.key for each in found)
            affected_keys.update(_keys_counted_towards(observation))
        ongoing_keys = {each.key for each in triage.episodes}
        for episode in previous.episodes:
            if episode.key in ongoing_keys:
                continue
            if episode.is_confirmed and episode.key in affected_keys:
                missed.append(Reason(episode.peak, episode.latest, observation.time_s))
            affected_keys.discard(episode.key)

    last = oldest_first[-1]
    state = replace(
        before,
        triage=_with_older_episodes(triage, before.triage, oldest_first),
        limits=last.limits,
        last_reading_id=last.reading_id,
        last_reading_s=last.time_s,
    )
    new_concerns = [each for each in concerns if each.reading_id in new_ids]
    return Replay(state, concerns, new_concerns, missed)


def concerns_of_reading(triage: TriageState, reading_id: str) -> list[Concern]:
    """For the reading that the rule has just taken in."""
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


def _keys_counted_towards(observation: Observation) -> list[ConcernKey]:
    """The first of several failures is no concern yet, but the third would be none without it."""
    if not observation.report.quality.usable:
        return [("failures", observation.site)]
    if observation.report.rate_per_min is None:
        return [("no-rate", observation.site)]
    return []


def _with_older_episodes(
    triage: TriageState, before: TriageState, oldest_first: Sequence[Observation]
) -> TriageState:
    """Keeps the episodes and sites whose readings are too old to have been replayed."""
    replayed_ids = {each.reading_id for each in oldest_first}
    replayed_keys = {each.key for each in triage.episodes}
    replayed_sites = {each.site for each in triage.sites}
    older_episodes = [
        each
        for each in before.episodes
        if each.key not in replayed_keys
        and each.latest.reading_id not in replayed_ids
        and each.latest.time_s <= oldest_first[0].time_s
    ]
    older_sites = [each for each in before.sites if each.site not in replayed_sites]
    return TriageState((*older_episodes, *triage.episodes), (*older_sites, *triage.sites))
