"""Each figure as it is reported: right, or else withheld with a bound and a note of the cause."""

from collections.abc import Sequence
from dataclasses import dataclass

from lungwatch.analysis.breathing.breaths import Breaths
from lungwatch.analysis.heart import Heart
from lungwatch.analysis.report import Bound, Figure
from lungwatch.analysis.sounds.marks import SoundMeasurements

_SLOWEST_PER_MIN, _FASTEST_PER_MIN = 4, 110
# So that a rate at either end is not lost to a small error.
_SLOWEST_GIVEN_PER_MIN, _FASTEST_GIVEN_PER_MIN = 3.7, 116
_DOUBLED_UNDER_PER_MIN, _HALVED_OVER_PER_MIN = 7, 80
_LARGEST_IE_RATIO = 1
# A phase is placed to within a step or two, which matters if it is this short.
_BRIEF_INSPIRATION_S, _SMALL_IE_RATIO = 0.4, 1 / 3
_SLOWEST_FOR_CRACKLES_PER_MIN = 6
_MOST_UNMARKED_TONE_SHARE = 0.15
_HIGHEST_WHEEZE_HZ = 1700
_HEART_RATES_PER_MIN = (35, 230)


@dataclass(frozen=True)
class Reported:
    value: float | None = None
    bounds: tuple[Bound, ...] = ()
    notes: tuple[str, ...] = ()


def _at_least(figure: Figure, value: float, note: str) -> Reported:
    return Reported(None, (Bound(figure, "at least", value),), (note,))


def _at_most(figure: Figure, value: float, note: str) -> Reported:
    return Reported(None, (Bound(figure, "at most", value),), (note,))


def _extremes(figure: Figure, rates: Sequence[float]) -> tuple[Bound, ...]:
    """Of rates that each held for only part of the recording."""
    if not rates:
        return ()
    return (
        Bound(figure, "at least", round(max(rates)), is_throughout=False),
        Bound(figure, "at most", round(min(rates)), is_throughout=False),
    )


def rate_by_sound(breaths: Breaths) -> Reported:
    figure: Figure = "rate_per_min"
    rate = breaths.rate_per_min
    in_range = [min(max(each, _SLOWEST_PER_MIN), _FASTEST_PER_MIN) for each in breaths.part_rates]
    extremes = _extremes(figure, in_range)
    if rate is None:
        return Reported(None, extremes, (breaths.why_no_rate,) if breaths.why_no_rate else ())
    if rate < _SLOWEST_GIVEN_PER_MIN:
        note = f"the breathing seems slower than {_SLOWEST_PER_MIN} a minute"
        return _at_most(figure, _SLOWEST_PER_MIN, f"{note}, which is too slow to measure")
    if rate > _FASTEST_GIVEN_PER_MIN:
        note = f"the breathing seems faster than {_FASTEST_PER_MIN} a minute"
        return _at_least(figure, _FASTEST_PER_MIN, f"{note}, which is too fast to measure")
    # Phases that were fitted to a wrong period make breathing in seem the longer one.
    if (breaths.ie_ratio or 0) > _LARGEST_IE_RATIO:
        if rate < _DOUBLED_UNDER_PER_MIN:
            return _at_most(figure, round(rate), "the breathing is too slow to tell breaths apart")
        if rate > _HALVED_OVER_PER_MIN:
            return _at_least(figure, round(rate), "the breathing is too fast to tell breaths apart")
    beyond = tuple(x for x in extremes if (x.value > rate) == (x.side == "at least"))
    return Reported(round(rate, 1), beyond, breaths.notes)


def ie_ratio_by_sound(breaths: Breaths, rate: Reported) -> Reported:
    ratio = breaths.ie_ratio
    if ratio is None or rate.value is None:
        return Reported()
    if breaths.has_unclear_phases:
        return Reported(
            notes=("breathing in cannot be told from breathing out, so there is no I:E",)
        )
    if ratio > _LARGEST_IE_RATIO:
        note = "breathing in outlasts breathing out, and sound cannot measure such an I:E"
        return _at_least("ie_ratio", _LARGEST_IE_RATIO, note)
    if ratio < _SMALL_IE_RATIO and 60 / rate.value * ratio / (1 + ratio) < _BRIEF_INSPIRATION_S:
        note = "breathing in is too brief for sound to measure the I:E"
        return _at_most("ie_ratio", round(ratio, 2), note)
    return Reported(round(ratio, 2))


def wheeze_share(sounds: SoundMeasurements) -> Reported:
    share, pitch_hz = sounds.wheeze_share, sounds.wheeze_pitch_hz
    if sounds.has_unmarked_high_tone:
        note = (
            "a tone above 1,000 Hz comes and goes out of step with the breath, and may be a wheeze"
        )
    elif sounds.unmarked_tone_share > _MOST_UNMARKED_TONE_SHARE:
        note = "a tone goes on between the wheezes, so their share cannot be measured"
    elif pitch_hz and pitch_hz > _HIGHEST_WHEEZE_HZ:
        note = "the wheeze is too high for all of it to be heard"
    else:
        return Reported(share)
    return _at_least("wheeze_share", share, note) if share else Reported(notes=(note,))


def crackles_per_breath(sounds: SoundMeasurements, rate: Reported) -> Reported:
    count = sounds.crackles_per_breath
    slowest = min([rate.value] if rate.value else [x.value for x in rate.bounds], default=None)
    if count and sounds.do_crackles_merge:
        note = "the crackles come too close together to count"
    elif count and slowest and slowest < _SLOWEST_FOR_CRACKLES_PER_MIN:
        note = "the breaths are too long for all their crackles to be counted"
    else:
        return Reported(count)
    return _at_least("crackles_per_breath", count, note)


def heart_rate(heart: Heart | None) -> Reported:
    if heart is None:
        return Reported()
    figure: Figure = "heart_rate_per_min"
    rate = heart.rate_per_min
    slowest, fastest = _HEART_RATES_PER_MIN
    if rate < slowest:
        note = f"the heart seems slower than {slowest} a minute, which is too slow to measure"
        return _at_most(figure, slowest, note)
    if rate > fastest:
        note = f"the heart seems faster than {fastest} a minute, which is too fast to measure"
        return _at_least(figure, fastest, note)
    if heart.is_irregular:
        note = "the heartbeat is too irregular to be given one rate"
        return Reported(None, _extremes(figure, [rate]), (note,))
    return Reported(round(rate, 1))
