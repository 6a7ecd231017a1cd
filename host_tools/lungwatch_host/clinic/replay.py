"""Running the rule again over a patient's readings, once their order or their findings change."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from math import inf

from lungwatch.triage.concerns import Concern, ConcernKey, Observation
from lungwatch.triage.rule import TriageState, advance
from lungwatch_host.clinic.alert_state import AlertState
from lungwatch_host.db.alerts import Reason


@dataclass(frozen=True)
class Replay:
    state: AlertState
    concerns: list[Concern]  # of all the readings
    new: list[Concern]  # of the new readings
    missed: list[Reason]  # confirmed episodes that a new reading was part of, and that are over


def replay(
    before: AlertState, oldest_first: Sequence[Observation], new_ids: Collection[str]
) -> Replay:
    if not oldest_first:
        return Replay(before, [], [], [])
    retired = dict(before.retired_sites)
    triage, concerns, missed = TriageState(), [], []
    touched = set[ConcernKey]()  # the keys of episodes that a new reading may have added to
    for seen in oldest_first:
        if seen.time_s <= retired.get(seen.site, -inf):
            continue
        earlier, triage = triage, advance(triage, seen)
        own = [each.latest for each in triage.episodes if each.latest.reading_id == seen.reading_id]
        concerns += own
        if seen.reading_id in new_ids:
            touched.update(each.key for each in own)
            touched.update(_counted_towards(seen))
        going_on = {each.key for each in triage.episodes}
        for episode in earlier.episodes:
            if episode.key not in going_on:
                if episode.is_confirmed and episode.key in touched:
                    missed.append(Reason(episode.peak, episode.latest, seen.time_s))
                touched.discard(episode.key)

    last = oldest_first[-1]
    state = replace(
        before,
        triage=_with_older(triage, before.triage, oldest_first),
        limits=last.limits,
        last_reading_id=last.reading_id,
        last_reading_s=last.time_s,
    )
    return Replay(state, concerns, [x for x in concerns if x.reading_id in new_ids], missed)


def _counted_towards(seen: Observation) -> list[ConcernKey]:
    """The first of several failures is no concern yet, but the third would be none without it."""
    if not seen.report.quality.usable:
        return [("failures", seen.site)]
    return [("no-rate", seen.site)] if seen.report.rate_per_min is None else []


def _with_older(
    triage: TriageState, before: TriageState, oldest_first: Sequence[Observation]
) -> TriageState:
    """What began with readings too old to be replayed still stands."""
    ids, first_s = {each.reading_id for each in oldest_first}, oldest_first[0].time_s
    keys, sites = {each.key for each in triage.episodes}, {each.site for each in triage.sites}
    episodes = (
        each
        for each in before.episodes
        if each.key not in keys
        and each.latest.reading_id not in ids
        and each.latest.time_s <= first_s
    )
    older_sites = (each for each in before.sites if each.site not in sites)
    return TriageState((*episodes, *triage.episodes), (*older_sites, *triage.sites))
