"""Phases from loudness: a cyclic HMM whose durations are scaled to the breathing period."""

from dataclasses import dataclass

import numpy as np

from lungwatch._breathing.breaths import Span
from lungwatch._breathing.envelope import STEPS_PER_S, band_envelopes
from lungwatch._breathing.rhythm import Rhythm
from lungwatch._kernels.arrays import Int16s, quantise
from lungwatch._kernels.mixtures import Mixtures
from lungwatch._kernels.viterbi import Graph
from lungwatch._report import PhaseName
from lungwatch._running import percentile, runs

_SMOOTHING_FRAMES = 15
_LOUD = 1000  # loudness runs from 0 at the 10th percentile to this at the 90th
_SHORTEST_STEPS = 4
_STEPS_PER_STATE = 1.5


@dataclass(frozen=True)
class _Part:
    phase: PhaseName | None
    share: float  # of the period
    loudness: float
    spread: float


# Expiration may be nearly silent, softer than inspiration, or drawn out and loud.
_CYCLES = (
    (
        _Part("inspiration", 0.40, 0.80, 0.25),
        _Part("expiration", 0.45, 0.20, 0.22),
        _Part(None, 0.15, 0.05, 0.18),
    ),
    (
        _Part("inspiration", 0.35, 0.85, 0.22),
        _Part(None, 0.08, 0.30, 0.25),
        _Part("expiration", 0.37, 0.55, 0.25),
        _Part(None, 0.20, 0.08, 0.20),
    ),
    (
        _Part("inspiration", 0.28, 0.60, 0.25),
        _Part(None, 0.07, 0.25, 0.25),
        _Part("expiration", 0.47, 0.80, 0.25),
        _Part(None, 0.18, 0.08, 0.20),
    ),
)
# At the chest wall the first shape is the usual one. In the unit of the scores.
_FAVOUR_PER_STEP = (20, 0, -10)


def decode_phases(log_mel: Int16s, rhythm: Rhythm) -> list[Span]:
    """The phases under whichever shape of cycle explains the loudness best."""
    loudness = _loudness(log_mel, rhythm)
    decoded = []
    for cycle, favour in zip(_CYCLES, _FAVOUR_PER_STEP, strict=True):
        score, phases = _decode(cycle, loudness, rhythm.period_steps)
        decoded.append((score + favour * len(loudness), phases))
    _, phases = max(decoded, key=lambda candidate: candidate[0])
    return [
        Span(start / STEPS_PER_S, end / STEPS_PER_S, phase)
        for phase, start, end in runs(phases)
        if phase and end - start >= _SHORTEST_STEPS
    ]


def _loudness(log_mel: Int16s, rhythm: Rhythm) -> Int16s:
    weights = rhythm.band_weights
    level = band_envelopes(log_mel, _SMOOTHING_FRAMES) @ weights // weights.sum()
    quiet, loud = int(percentile(level, 10)), int(percentile(level, 90))
    scaled = (level - quiet) * _LOUD // max(loud - quiet, 1)
    return np.asarray(np.clip(scaled, 0, _LOUD)[:, None], np.int16)


def _decode(
    cycle: tuple[_Part, ...], loudness: Int16s, period_steps: float
) -> tuple[int, list[PhaseName | None]]:
    """Each part is a chain of states, which gives its duration a peak and a least value."""
    part_of_state, leave = [], []
    for index, part in enumerate(cycle):
        steps = max(part.share * period_steps, _STEPS_PER_STATE)
        states = max(1, round(steps / _STEPS_PER_STATE))
        part_of_state += [index] * states
        leave += [states / steps] * states
    count = len(leave)
    moves, stays = quantise(np.log(leave), 8), quantise(np.log1p(-np.array(leave)), 8)
    arcs = [(state, state, stays[state]) for state in range(count)]
    arcs += [(state, (state + 1) % count, moves[state]) for state in range(count)]
    emissions = Mixtures.from_floats(
        np.ones((len(cycle), 1)),
        np.array([[[part.loudness * _LOUD]] for part in cycle]),
        np.array([[[part.spread * _LOUD]] for part in cycle]),
    )
    best = Graph(arcs, part_of_state, [0] * count, [0] * count).decode(emissions.score(loudness))
    assert best, "every state may start, stay and end"
    return best.score, [cycle[part_of_state[state]].phase for state in best.states]
