"""When a site's readings are calm enough to become a baseline: one rule, for device and host."""

from collections.abc import Sequence

from lungwatch.baseline.stored import DAYS_TO_ESTABLISH
from lungwatch.triage.concerns import Observation, concerns_in

_DAY_S = 86400
SPAN_S = 14 * _DAY_S
# The days after an urgent reading are a recovery, however calm they sound.
_RECOVERY_S = 3 * _DAY_S
# Three dates can pass in little over a day.
_SHORTEST_SPAN_S = (DAYS_TO_ESTABLISH - 1.25) * _DAY_S
# The network finds a sound in about one normal recording in eight, so a few are forgiven.
_LEAST_CALM_SHARE = 2 / 3


def calm_readings(
    at_site: Sequence[Observation], elsewhere: Sequence[Observation] = ()
) -> list[str]:
    """The ids of the readings for a baseline, oldest first; or none, if it is too soon.

    The readings are one patient's, of known date. Those `at_site` are of one sensor and model.
    """
    if not at_site:
        return []
    newest_s = max(each.time_s for each in at_site)
    from_s = newest_s - SPAN_S
    for each in (*at_site, *elsewhere):
        if any(concern.level == "urgent" for concern in concerns_in(each)):
            from_s = max(from_s, each.time_s + _RECOVERY_S)
    recent = sorted((each for each in at_site if each.time_s > from_s), key=lambda x: x.time_s)
    usable = [each for each in recent if each.report.quality.usable]
    calm = [each for each in usable if not concerns_in(each)]
    # A patient whose latest reading raises a concern may be falling ill.
    if not calm or calm[-1] is not usable[-1] or len(calm) < _LEAST_CALM_SHARE * len(usable):
        return []
    # Breathing that could not be counted may be too fast or too slow, so it makes no day calm.
    # And a baseline with no rate would never find a change in it.
    times_s = [x.time_s for x in calm if x.is_paced or x.report.rate_per_min is not None]
    days = {each // _DAY_S for each in times_s}
    if len(days) < DAYS_TO_ESTABLISH or times_s[-1] - times_s[0] < _SHORTEST_SPAN_S:
        return []
    return [each.reading_id for each in calm]
