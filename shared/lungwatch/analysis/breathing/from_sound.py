"""Breaths from sound alone."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from statistics import median, median_low

import numpy as np

from lungwatch.analysis.breathing.breaths import Breaths, Span
from lungwatch.analysis.breathing.rhythm import FAST_STEPS, SURE_STRENGTH, Rhythm
from lungwatch.analysis.breathing.steadiness import (
    APART_FACTOR,
    BREATHING_STOPS,
    RATE_CHANGES,
    unsteadiness_of,
)
from lungwatch.analysis.features import STEPS_PER_S
from lungwatch.analysis.front_end import frames_of
from lungwatch.analysis.hmm.decoder import Decoding, best_period, decode, phase_scores
from lungwatch.analysis.hmm.grammar import Kinds, emission_scores
from lungwatch.analysis.networks import pooling
from lungwatch.analysis.networks.outputs import (
    BreathState,
    clipped_inspiration_margin,
    inspiration_margin,
)
from lungwatch.analysis.networks.scores import ChunkScores
from lungwatch.analysis.report import PhaseName
from lungwatch.kernels.arrays import Q8, Int16s
from lungwatch.kernels.spectra import STEPS_PER_DB
from lungwatch.timeseries.rolling_stats import percentile

Interval = tuple[float, float]  # (start_s, end_s)

_PHASE_NAMES: dict[BreathState, PhaseName] = {
    BreathState.INSPIRATION: "inspiration",
    BreathState.EXPIRATION: "expiration",
}
_SHORTEST_FOR_A_RATE_STEPS = 6 * STEPS_PER_S
_CANDIDATE_PERIODS_STEPS = (25, 35, 49, 68, 94, 130, 180, 250)  # 60 to 6 a minute
_SLOW_STEPS = 6 * STEPS_PER_S
# Counting breaths gives a rate only if inspirations stand out by this much, in log odds.
_LEAST_CONTRAST = 5 * Q8 // 2
_FEWEST_COUNTED = 3
_SHORTEST_STEPS = 4
_LONG_CHUNK_S = 15  # one this long with no rate casts doubt on the other chunks' rates
_RATE_TOLERANCE = 1.3  # the factor within which two chunks' rates agree
_CLEAR_MARGIN = 5 * Q8 // 8  # of an inspiration over the other states, in log odds
_BREATH_BANDS, _LOUDER_MOMENT = 4, 7 * STEPS_PER_DB


def breaths_in(
    scores: ChunkScores, rhythm: Rhythm, start_s: float, end_s: float
) -> tuple[Breaths, Kinds]:
    """The breaths of one chunk, and what the same path holds at each step."""
    if rhythm.period.is_sure:
        decoding, rows_per_step = _decode_at_known_period(scores, rhythm)
        rate_per_min: float | None = rhythm.period.rate_per_min
    else:
        decoding, rows_per_step = _decode(scores, scores.breaths, _CANDIDATE_PERIODS_STEPS), 1
        rate_per_min = _counted_rate(decoding, rhythm.signals.log_odds, rhythm)
        if rhythm.strength >= SURE_STRENGTH and len(decoding.inspirations) < 2:
            decoding, rows_per_step = _decode_at_known_period(scores, rhythm)
    # A sick chest can be quiet between its wheezes, and must not pass for a bad recording.
    if len(decoding.inspirations) < 2 and pooling.is_surely_a_chest(scores.sounds):
        decoding, rows_per_step, rate_per_min = _decode_faint_breaths(scores), 1, None
    # What is left of a voice has a rhythm too.
    is_too_noisy = pooling.voices_loudness(scores.interference) and not rhythm.period.is_certain
    if is_too_noisy or scores.features.steps < _SHORTEST_FOR_A_RATE_STEPS:
        rate_per_min = None
    spans = _spans(decoding, start_s, end_s, rows_per_step)
    inspirations = [each for each in spans if each.phase == "inspiration"]
    # Slower and faster phases were placed by other scores than these.
    is_ordinary = rows_per_step == 1 and rhythm.period.steps <= _SLOW_STEPS
    are_unclear = is_ordinary and _are_unclear(inspirations, rhythm, start_s)
    breaths = Breaths(spans, rate_per_min, rhythm.strength, has_unclear_phases=are_unclear)
    if rate_per_min and (unsteady := unsteadiness_of(rhythm.signals, rate_per_min)):
        breaths = replace(
            breaths, rate_per_min=None, why_no_rate=unsteady.note, part_rates=unsteady.rates
        )
    return breaths, decoding.kinds[::rows_per_step]


def _are_unclear(inspirations: Sequence[Span], rhythm: Rhythm, start_s: float) -> bool:
    """Whether they hardly score as inspirations, and each breath has a far louder moment.

    A very brief inspiration is too short for the path, which puts the expiration in its place.
    """
    margin = clipped_inspiration_margin(rhythm.signals.log_odds)
    levels = rhythm.signals.envelopes.fast[:, :_BREATH_BANDS].sum(axis=1) // _BREATH_BANDS
    margins, rises = [], []
    for each, following in pairwise(inspirations):
        own, breath = (
            frames_of(each.start_s - start_s, end_s - start_s, len(margin), STEPS_PER_S)
            for end_s in (each.end_s, following.start_s)
        )
        margins.append(int(margin[own].sum()) // len(margin[own]))
        rises.append(int(levels[breath].max() - percentile(levels[own], 50)))
    return bool(rises) and median(margins) < _CLEAR_MARGIN and median(rises) > _LOUDER_MOMENT


def _decode(scores: ChunkScores, log_odds: Int16s, periods_steps: Sequence[int]) -> Decoding:
    """`log_odds` are the breath network's, with one row or more for each step."""
    rows_per_step = len(log_odds) // scores.features.steps
    of_phases = phase_scores(log_odds)
    # Under interference, the durations alone carry the phases on.
    of_phases[np.repeat(scores.is_masked, rows_per_step)] = 0
    of_segments = emission_scores(scores.sounds, scores.interference) // rows_per_step
    period = best_period(of_phases, periods_steps) if len(periods_steps) > 1 else periods_steps[0]
    return decode(of_phases, np.repeat(of_segments, rows_per_step, axis=0), period)


def _decode_at_known_period(scores: ChunkScores, rhythm: Rhythm) -> tuple[Decoding, int]:
    """Also returns how many of the decoding's rows make one step."""
    features, network, log_odds = scores.features, scores.networks.breaths, scores.breaths
    period, rows_per_step = round(rhythm.period.steps), 1
    if period > _SLOW_STEPS:
        # The network hears five seconds around each step, which is less than a slow breath.
        factor = 2 + period // (2 * _SLOW_STEPS)
        sped_up = network.run(features.sped_up(factor))
        log_odds = np.repeat(sped_up, factor, axis=0)[: features.steps]
    elif period < FAST_STEPS:
        # A fast phase lasts too few steps to be placed.
        period, rows_per_step = round(2 * rhythm.period.steps), 2
        log_odds = network.run(features.slowed_down(2))
    decoding = _decode(scores, log_odds, [period])
    if 3 * len(decoding.inspirations) * period < len(log_odds):
        # The breaths are there, but too faint for the network to score any as an inspiration.
        decoding = _decode(scores, _with_inspiration_boosted(log_odds), [period])
    return decoding, rows_per_step


def _decode_faint_breaths(scores: ChunkScores) -> Decoding:
    """The likeliest phases of a chunk that is surely a chest. They are too unsure for a rate."""
    steps = scores.features.steps
    periods = [each for each in _CANDIDATE_PERIODS_STEPS if _FEWEST_COUNTED * each <= steps]
    return _decode(scores, _with_inspiration_boosted(scores.breaths), periods)


def _counted_rate(decoding: Decoding, log_odds: Int16s, rhythm: Rhythm) -> float | None:
    """Uneven breathing has no period, but clear breaths can be counted.

    The count is of the turns into expiration: the start of a recording cannot cut one off.
    """
    inside = np.zeros(len(log_odds), bool)
    for inspiration in decoding.inspirations:
        inside[inspiration.start : inspiration.end] = True
    turns = [each.end for each in decoding.inspirations if each.end < len(log_odds)]
    if len(turns) < _FEWEST_COUNTED:
        return None
    margin = clipped_inspiration_margin(log_odds)
    if margin[inside].mean() - margin[~inside].mean() < _LEAST_CONTRAST:
        return None
    period = median(after - before for before, after in pairwise(turns))
    is_likely = period <= max(_CANDIDATE_PERIODS_STEPS) and rhythm.distribution.allows(period)
    return 60 * STEPS_PER_S / period if is_likely else None


def join_chunks(chunks: Sequence[Breaths], pauses_s: Sequence[Interval] = ()) -> Breaths:
    """The breaths of a whole recording. `pauses_s` are long chunks of a chest with no breath."""
    whole = Breaths(
        tuple(span for each in chunks for span in each.spans),
        rhythm_strength=median(each.rhythm_strength for each in chunks) if chunks else 0,
        has_unclear_phases=2 * sum(each.has_unclear_phases for each in chunks) > len(chunks),
    )
    notes = [each.why_no_rate for each in chunks if each.why_no_rate]
    rates = [each.rate_per_min for each in chunks if each.rate_per_min]
    part_rates = (*rates, *(rate for each in chunks for rate in each.part_rates))
    # One unsteady minute does not take the rate from a long recording.
    if notes and 2 * len(notes) >= len(rates):
        return replace(whole, why_no_rate=notes[0], part_rates=part_rates)
    rate_per_min = _agreed_rate(chunks)
    if rate_per_min is None:
        if rates and max(rates) > _RATE_TOLERANCE * min(rates):
            return replace(whole, why_no_rate=RATE_CHANGES, part_rates=part_rates)
        return whole

    def is_apart(rate: float | None) -> bool:
        return rate is not None and not 1 / APART_FACTOR < rate / rate_per_min < APART_FACTOR

    pauses_s = [*pauses_s, *(_interval_s(x) for x in chunks if x.why_no_rate == BREATHING_STOPS)]
    changes_s = [
        _interval_s(each)
        for each in chunks
        if each.why_no_rate == RATE_CHANGES or is_apart(each.rate_per_min)
    ]
    return replace(
        whole,
        rate_per_min=rate_per_min,
        part_rates=tuple(filter(is_apart, part_rates)),
        notes=(
            *_note_on("no breath is heard for a time", pauses_s),
            *_note_on("the breathing has another rate", changes_s),
        ),
    )


def _interval_s(chunk: Breaths) -> Interval:
    return chunk.spans[0].start_s, chunk.spans[-1].end_s


def _note_on(what: str, intervals_s: Sequence[Interval]) -> list[str]:
    if not intervals_s:
        return []
    start_s, end_s = min(intervals_s)
    more = f", and in {len(intervals_s) - 1} later part(s)" if len(intervals_s) > 1 else ""
    return [f"{what} between {start_s:.0f} and {end_s:.0f} s{more}; the rate is that of the rest"]


def _agreed_rate(chunks: Sequence[Breaths]) -> float | None:
    """The median rate, if most chunks agree on it. Nobody breathed at the mean of two rates."""
    rates = [each.rate_per_min for each in chunks if each.rate_per_min]
    if not rates:
        return None
    middle = median_low(rates)
    agreeing = [
        each for each in rates if middle / _RATE_TOLERANCE <= each <= middle * _RATE_TOLERANCE
    ]
    unrated = sum(
        each.spans[-1].end_s - each.spans[0].start_s >= _LONG_CHUNK_S
        for each in chunks
        if not each.rate_per_min
    )
    if 2 * len(agreeing) > len(rates) and len(agreeing) >= unrated:
        return median(agreeing)
    return None


def likeliest_phase(log_odds: Int16s) -> PhaseName:
    """A guess for steps in which the decoder found no phase."""
    sums = log_odds.sum(axis=0, dtype=np.int64)
    return _PHASE_NAMES[max(_PHASE_NAMES, key=lambda state: sums[state])]


def _with_inspiration_boosted(log_odds: Int16s) -> Int16s:
    """Raises inspiration's log odds until it wins two steps in five."""
    boosted = log_odds.copy()
    boosted[:, BreathState.INSPIRATION] -= percentile(inspiration_margin(log_odds), 60)
    return boosted


def _spans(
    decoding: Decoding, start_s: float, end_s: float, rows_per_step: int
) -> tuple[Span, ...]:
    def time_s(row: int) -> float:
        return min(round(start_s + row / rows_per_step / STEPS_PER_S, 2), end_s)

    return tuple(
        Span(time_s(each.start), time_s(each.end), _PHASE_NAMES[each.state])
        for each in decoding.intervals
        if each.state in _PHASE_NAMES and each.end - each.start >= _SHORTEST_STEPS
    )
