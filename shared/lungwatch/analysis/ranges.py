"""Notes on a report's figures that lie past the range in which sound measures them well."""

from collections.abc import Iterator

from lungwatch.analysis.sounds.marks import Amounts

_COUNTED_PER_MIN = (8, 80)
_MOST_CRACKLES_PER_S = 14  # counted; from here on, many run together
_MOST_UNMARKED_TONE_SHARE = 0.25


def cautions(amounts: Amounts, rate_per_min: float | None, ie_ratio: float | None) -> Iterator[str]:
    """`ie_ratio` is one that was measured by sound."""
    crackles = [mark for mark in amounts.marks if mark.count]
    crackling_s = sum(mark.end_s - mark.start_s for mark in crackles)
    if sum(mark.count or 0 for mark in crackles) > _MOST_CRACKLES_PER_S * max(crackling_s, 1):
        yield "the crackles come too close together to count: there may be many more"
    if amounts.unmarked_tone_share > _MOST_UNMARKED_TONE_SHARE:
        yield "a steady tone goes on between the wheezes: unless it is a hum, there is more wheeze"
    if amounts.has_high_tone:
        yield "a tone above 1,000 Hz comes and goes: a wheeze or stridor so high may be missed"
    slowest, fastest = _COUNTED_PER_MIN
    if amounts.marks and rate_per_min and not slowest <= rate_per_min <= fastest:
        yield "at this rate there may be more wheeze or crackles than were measured"
    if ie_ratio and ie_ratio > 1:
        yield "breathing in seems to outlast breathing out, and sound measures such an I:E poorly"
