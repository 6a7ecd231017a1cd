"""Breaths from sound alone."""

from collections.abc import Sequence
from itertools import pairwise
from statistics import median, median_low

import numpy as np

from lungwatch.analysis.breathing.breaths import Breaths, Span
from lungwatch.analysis.breathing.decoder import Decoding, decode, part_scores
from lungwatch.analysis.breathing.rhythm import FAST_STEPS, SURE_STRENGTH, Rhythm
from lungwatch.analysis.breathing.steadiness import CHANGES, why_unsteady
from lungwatch.analysis.features import STEPS_PER_S, Features
from lungwatch.analysis.networks.breath_parts import Part, clipped_lead, inspiration_lead
from lungwatch.analysis.networks.network import Network
from lungwatch.analysis.report import PhaseName
from lungwatch.kernels.arrays import Q8, Int16s, Int32s
from lungwatch.timeseries.rolling_stats import percentile

_NAMES: dict[Part, PhaseName] = {Part.INSPIRATION: "inspiration", Part.EXPIRATION: "expiration"}
_SHORTEST_FOR_A_RATE_STEPS = 6 * STEPS_PER_S
_PERIODS_STEPS = (25, 35, 49, 68, 94, 130, 180, 250)  # 60 to 6 a minute
_SLOW_STEPS = 6 * STEPS_PER_S
# Counting breaths gives a rate only if inspirations stand out by this much, in log odds.
_LEAST_CONTRAST = 5 * Q8 // 2
_FEWEST_COUNTED = 3
_SHORTEST_STEPS = 4
_LONG_ENOUGH_S = 15  # for a stretch that has no rate to cast doubt on those that have
_ALIKE = 1.3  # of two stretches' rates


def breaths_in(
    views: Features,
    network: Network,
    log_odds: Int16s,
    rhythm: Rhythm,
    start_s: float,
    end_s: float,
) -> Breaths:
    """The breaths of one stretch. `log_odds` is what the breath network made of it."""
    if rhythm.period.is_sure:
        decoding, rows_per_step = _at_known_period(views, network, log_odds, rhythm)
        rate_per_min: float | None = rhythm.period.rate_per_min
    else:
        decoding, rows_per_step = _at_best_period(part_scores(log_odds), _PERIODS_STEPS), 1
        rate_per_min = _counted_rate(decoding, log_odds, rhythm)
        if rhythm.strength >= SURE_STRENGTH and _inspirations(decoding) < 2:
            decoding, rows_per_step = _at_known_period(views, network, log_odds, rhythm)
    if views.steps < _SHORTEST_FOR_A_RATE_STEPS:
        rate_per_min = None
    spans = _spans(decoding, start_s, end_s, rows_per_step)
    if rate_per_min and (why := why_unsteady(rhythm.course, rate_per_min)):
        return Breaths(spans, None, rhythm.strength, why)
    return Breaths(spans, rate_per_min, rhythm.strength)


def _at_known_period(
    views: Features, network: Network, log_odds: Int16s, rhythm: Rhythm
) -> tuple[Decoding, int]:
    """With the number of the decoding's rows in a step."""
    period, rows_per_step = round(rhythm.period.steps), 1
    if period > _SLOW_STEPS:
        # The network hears five seconds around each step, which is less than a slow breath.
        factor = 2 + period // (2 * _SLOW_STEPS)
        log_odds = np.repeat(network.run(views.sped_up(factor)), factor, axis=0)[: views.steps]
    elif period < FAST_STEPS:
        # A fast phase lasts too few steps to be placed.
        period, rows_per_step = round(2 * rhythm.period.steps), 2
        log_odds = network.run(views.slowed_down(2))
    decoding = decode(part_scores(log_odds), period)
    if 3 * _inspirations(decoding) * period < len(log_odds):
        # The breaths are there, and the network hears them too faintly to call any.
        decoding = decode(part_scores(_with_usual_share(log_odds)), period)
    return decoding, rows_per_step


def _counted_rate(decoding: Decoding, log_odds: Int16s, rhythm: Rhythm) -> float | None:
    """Uneven breathing has no period, but clear breaths can be counted.

    The count is of the turns into expiration: the start of a recording cannot cut one off.
    """
    inside = np.zeros(len(log_odds), bool)
    turns = []
    for part, start, end in decoding.parts:
        if part == Part.INSPIRATION:
            inside[start:end] = True
            turns += [end] if end < len(inside) else []
    if len(turns) < _FEWEST_COUNTED:
        return None
    lead = clipped_lead(log_odds)
    if lead[inside].mean() - lead[~inside].mean() < _LEAST_CONTRAST:
        return None
    period = median(after - before for before, after in pairwise(turns))
    is_likely = period <= max(_PERIODS_STEPS) and rhythm.odds.allows(period)
    return 60 * STEPS_PER_S / period if is_likely else None


def faint_breaths_in(log_odds: Int16s, strength: float, start_s: float, end_s: float) -> Breaths:
    """For a stretch that is known to be of a breathing chest. They are too unsure for a rate."""
    periods = [each for each in _PERIODS_STEPS if _FEWEST_COUNTED * each <= len(log_odds)]
    decoding = _at_best_period(part_scores(_with_usual_share(log_odds)), periods)
    return Breaths(_spans(decoding, start_s, end_s), None, strength)


def joined(stretches: Sequence[Breaths]) -> Breaths:
    spans = tuple(span for each in stretches for span in each.spans)
    strength = median(each.rhythm_strength for each in stretches) if stretches else 0
    doubts = [each.why_no_rate for each in stretches if each.why_no_rate]
    rates = [each.rate_per_min for each in stretches if each.rate_per_min]
    # One unsteady minute does not take the rate from a long recording.
    if doubts and 2 * len(doubts) >= len(rates):
        return Breaths(spans, None, strength, doubts[0])
    rate_per_min = _agreed_rate(stretches)
    is_changing = rates and not rate_per_min and max(rates) > _ALIKE * min(rates)
    return Breaths(spans, rate_per_min, strength, CHANGES if is_changing else None)


def _agreed_rate(stretches: Sequence[Breaths]) -> float | None:
    """Half way between two rates is one that nobody breathed at. Nor may a few speak for all."""
    if not (rates := [each.rate_per_min for each in stretches if each.rate_per_min]):
        return None
    middle = median_low(rates)
    alike = [each for each in rates if middle / _ALIKE <= each <= middle * _ALIKE]
    unrated = sum(
        each.spans[-1].end_s - each.spans[0].start_s >= _LONG_ENOUGH_S
        for each in stretches
        if not each.rate_per_min
    )
    return median(alike) if 2 * len(alike) > len(rates) and len(alike) >= unrated else None


def likeliest_phase(log_odds: Int16s) -> PhaseName:
    """For steps in which no phase was found."""
    sums = log_odds.sum(axis=0, dtype=np.int64)
    return _NAMES[max(_NAMES, key=lambda part: sums[part])]


def _at_best_period(scores: Int32s, periods_steps: Sequence[int]) -> Decoding:
    return max((decode(scores, each) for each in periods_steps), key=lambda each: each.score)


def _with_usual_share(log_odds: Int16s) -> Int16s:
    """Inspiration is lifted until it leads in two steps of five."""
    lifted = log_odds.copy()
    lifted[:, Part.INSPIRATION] -= percentile(inspiration_lead(log_odds), 60)
    return lifted


def _inspirations(decoding: Decoding) -> int:
    return sum(part == Part.INSPIRATION for part, _, _ in decoding.parts)


def _spans(
    decoding: Decoding, start_s: float, end_s: float, rows_per_step: int = 1
) -> tuple[Span, ...]:
    def time_s(row: int) -> float:
        return min(round(start_s + row / rows_per_step / STEPS_PER_S, 2), end_s)

    return tuple(
        Span(time_s(start), time_s(end), _NAMES[part])
        for part, start, end in decoding.parts
        if part in _NAMES and end - start >= _SHORTEST_STEPS
    )
