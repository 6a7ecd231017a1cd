"""Whether the breathing pattern is the usual one."""

from collections.abc import Callable, Sequence
from functools import partial
from math import exp, inf, log
from operator import attrgetter
from statistics import median

from lungwatch.analysis.report import ie_ratio_as_written
from lungwatch.baseline.profile import Profile
from lungwatch.baseline.usual import Part, Range, range_of, size_of

_LIMIT = 2.6  # in spreads
# Of the logarithm of the rate: from day to day, and from counting few breaths (over their square).
_DAILY_SPREAD, _COUNTING_SPREAD = 0.1, 7
# In a recording this long, few breaths are slow ones and no miscount. Slowing must not hide itself.
_LONG_ENOUGH_S = 26
_IE_SPREAD_FACTOR = 1.3
# Beyond these factors, spectra differ because the breathing does.
_ALIKE: dict[str, tuple[float, Callable[[float], str], str]] = {
    "rate_per_min": (1.5, "{:.0f}".format, "rate"),
    "ie_ratio": (2, ie_ratio_as_written, "I:E"),
}


def rate_part(today: Profile, usual: Sequence[Profile]) -> Part | None:
    return _part("rate_per_min", today, usual, 1)


def rate_ratio(today: Profile, usual: Sequence[Profile]) -> float | None:
    now, before = _logarithm("rate_per_min", today), _usual("rate_per_min", usual, 1)
    return None if now is None or before is None else round(exp(now - before.centre), 2)


def ie_ratio_part(today: Profile, usual: Sequence[Profile]) -> Part | None:
    return _part("ie_ratio", today, usual, _IE_SPREAD_FACTOR)


def why_unlike(today: Profile, usual: Sequence[Profile]) -> list[str]:
    """Broersen and de Waele's method failed for the people who did not hold their pattern."""
    return [
        _words(name, getattr(today, name), _middle(name, usual) or 0)
        for name in _ALIKE
        if _is_unlike(name, today, usual)
    ]


def _is_unlike(name: str, today: Profile, usual: Sequence[Profile]) -> bool:
    factor, now, before = _ALIKE[name][0], getattr(today, name), _middle(name, usual)
    return bool(now and before and not 1 / factor <= now / before <= factor)


def _middle(name: str, usual: Sequence[Profile]) -> float | None:
    known = list(filter(None, map(attrgetter(name), usual)))
    return float(median(known)) if known else None


def not_compared(today: Profile, usual: Sequence[Profile]) -> list[str]:
    notes = []
    for name in ("rate_per_min", "ie_ratio"):
        title = _ALIKE[name][2]
        if not any(map(attrgetter(name), usual)):
            notes.append(f"{title} not compared, since the baseline has none")
        elif not getattr(today, name):
            notes.append(f"{title} not compared, since it could not be measured")
    rate = rate_part(today, usual)
    if rate and rate.size < 1 and _is_unlike("rate_per_min", today, usual):
        notes.append("too few breaths to be sure that the rate has changed; record for 30 s")
    return notes


def usual_rates(usual: Sequence[Profile]) -> tuple[float, float] | None:
    """Beyond these, the rate alone makes a change."""
    if (before := _usual("rate_per_min", usual, 1)) is None:
        return None
    return before.edges(_LIMIT, _DAILY_SPREAD)


def _part(name: str, today: Profile, usual: Sequence[Profile], factor: float) -> Part | None:
    """A fall counts as a rise does: a tiring patient slows."""
    now, before = _logarithm(name, today), _usual(name, usual, factor)
    if now is None or before is None:
        return None
    deviation = before.deviation(now, _others_spread(factor, today))
    return Part(size_of(abs(deviation), _LIMIT), _words(name, exp(now), exp(before.centre)))


def _usual(name: str, usual: Sequence[Profile], factor: float) -> Range | None:
    return range_of(usual, partial(_logarithm, name), partial(_others_spread, factor))


def _logarithm(name: str, profile: Profile) -> float | None:
    return log(value) if (value := getattr(profile, name)) and not profile.is_paced else None


def _others_spread(factor: float, profile: Profile) -> float:
    heard_s = 60 * profile.breaths / (profile.rate_per_min or inf)
    shortness = (_LONG_ENOUGH_S / max(heard_s, 1)) ** 4
    counting = min(_COUNTING_SPREAD / profile.breaths**2, _DAILY_SPREAD * shortness)
    return factor * max(_DAILY_SPREAD, counting)


def _words(name: str, now: float, before: float) -> str:
    _, written, title = _ALIKE[name]
    return f"{title} {written(now)}, usually {written(before)}"
