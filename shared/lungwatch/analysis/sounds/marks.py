"""Where wheeze and crackles were heard, and how much of each."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lungwatch.analysis.features import STEP, STEPS_PER_S
from lungwatch.analysis.inference import NetworkOutputs
from lungwatch.analysis.networks import pooling
from lungwatch.analysis.networks.sound_outputs import Output
from lungwatch.analysis.report import CONTINUOUS, DISCONTINUOUS, Finding, Mark, Phase
from lungwatch.analysis.sounds.crackle_count import count_crackles
from lungwatch.analysis.sounds.pitch import clearest_pitch_hz, clearness_of, tone_level
from lungwatch.analysis.sounds.tones import has_high_tone, tones_in
from lungwatch.kernels.arrays import Q8, Int32s
from lungwatch.kernels.spectra import STEPS_PER_DB
from lungwatch.timeseries.rolling_stats import runs, true_runs

_SMOOTHING_STEPS = 3
_SHORTEST_STEPS = 3  # a wheeze lasts 100 ms
_LONGEST_GAP_STEPS = 2
_NEAR_THE_PEAK = Q8
_CLEAR = 2 * Q8
_LEAST_TONE = 9 * STEPS_PER_DB  # plain breath has chance peaks of up to this
_Steps = tuple[int, int]


@dataclass(frozen=True)
class Amounts:
    marks: tuple[Mark, ...] = ()
    wheeze_share: float | None = None
    wheeze_pitch_hz: float | None = None
    crackles_per_breath: float | None = None
    unmarked_tone_share: float = 0  # of the time, in a recording that wheezes
    has_high_tone: bool = False


def amounts_of(
    sound: Int32s, heard: NetworkOutputs, finding: Finding, phases: Sequence[Phase]
) -> Amounts:
    """Marks reach into the phases called for that sound, or if none was, where it is strongest."""

    def part(steps: _Steps) -> Int32s:
        return sound[steps[0] * STEP : steps[1] * STEP]

    def times_s(steps: _Steps) -> tuple[float, float]:
        return steps[0] / STEPS_PER_S, min(steps[1] / STEPS_PER_S, heard.last_s)

    wheezy = [phase for phase in phases if phase.sound in CONTINUOUS]
    crackly = [phase for phase in phases if phase.sound in DISCONTINUOUS]
    is_wheezy = finding in ("continuous", "both")
    tones = _runs_of(heard, Output.CONTINUOUS, wheezy, is_wheezy)
    unmarked_steps = 0
    if is_wheezy:
        tones, unmarked_steps = _with_lasting_tones(tones, sound, heard)
    bursts = _runs_of(heard, Output.DISCONTINUOUS, crackly, finding in ("discontinuous", "both"))
    wheezes = _holding_a_tone((times_s(each), part(each)) for each in tones)
    # The network heard at least one, however faint.
    crackles = [
        Mark(*times_s(x), "crackles", count=max(count_crackles(part(x)), 1)) for x in bursts
    ]
    wheeze_s = sum(mark.end_s - mark.start_s for mark in wheezes)
    return Amounts(
        tuple(sorted(wheezes + crackles, key=lambda mark: mark.start_s)),
        round(wheeze_s * STEPS_PER_S / len(heard.judged_sounds), 3),
        _median_pitch_hz(wheezes, wheeze_s),
        round(sum(mark.count or 0 for mark in crackles) / (len(phases) / 2), 1),
        unmarked_steps / len(heard.judged_sounds),
        any(has_high_tone(each.of(sound)) for each in heard.breathing),
    )


def _with_lasting_tones(
    marked: Sequence[_Steps], sound: Int32s, heard: NetworkOutputs
) -> tuple[list[_Steps], int]:
    """A wheeze that hardly stops becomes the background that the network hears against.

    So a tone that it heard in part is marked whole. Also gives the steps of tone left unmarked.
    """
    is_marked, is_clear = np.zeros((2, len(heard.sounds)), bool)
    for start, end in marked:
        is_marked[start:end] = True
    for stretch in heard.breathing:
        for tone in tones_in(stretch.of(sound)):
            steps = slice(stretch.steps.start + tone.start, stretch.steps.start + tone.end)
            is_clear[steps] = True
            is_heard = heard.sounds[steps, Output.CONTINUOUS] > 0
            if is_heard.mean() >= 0.5 or (tone.wavers and is_heard.any()):
                is_marked[steps] = True
    whole = [(start, end) for start, end in true_runs(is_marked).tolist()]
    return whole, int(np.count_nonzero(is_clear & ~is_marked))


def _runs_of(
    heard: NetworkOutputs, kind: Output, flagged: Sequence[Phase], is_found: bool
) -> list[_Steps]:
    log_odds = pooling.lasting(heard.sounds[:, kind], _SMOOTHING_STEPS)
    is_judged, is_called = np.zeros((2, len(log_odds)), bool)
    for stretch in heard.breathing:
        is_judged[stretch.steps] = True
    for phase in flagged:
        is_called[heard.steps_of(phase.start_s, phase.end_s)] = True
    is_called = is_judged if is_found and not flagged else is_called & is_judged
    if not is_called.any():
        return []
    # What was called must be shown somewhere, so the limits give way to a faint peak.
    peak = log_odds[is_called].max()
    is_marked = _bridged(log_odds >= min(peak - _NEAR_THE_PEAK, 0)) & is_judged
    is_clear = is_called & (log_odds >= min(peak - 2 * _NEAR_THE_PEAK, _CLEAR))
    found = [(a, b) for marked, a, b in runs(is_marked.tolist()) if marked and is_clear[a:b].any()]
    return [(a, b) for a, b in found if b - a >= _SHORTEST_STEPS] or found


def _holding_a_tone(parts: Iterable[tuple[tuple[float, float], Int32s]]) -> list[Mark]:
    """Between clear wheezes, the network can hear one more in any loud breath."""
    found = []
    for times_s, sound in parts:
        clearness = clearness_of(sound)
        mark = Mark(*times_s, "wheeze", pitch_hz=round(clearest_pitch_hz(clearness), 0))
        found.append((mark, tone_level(clearness)))
    clearest = max((level for _, level in found), default=0)
    least = _LEAST_TONE if clearest >= 2 * _LEAST_TONE else 0
    return [mark for mark, level in found if level >= least]


def _bridged(is_marked: NDArray[np.bool_]) -> NDArray[np.bool_]:
    bridged = is_marked.copy()
    for marked, start, end in runs(is_marked.tolist()):
        if not marked and end - start <= _LONGEST_GAP_STEPS and 0 < start < end < len(bridged):
            bridged[start:end] = True
    return bridged


def _median_pitch_hz(wheezes: Sequence[Mark], total_s: float) -> float | None:
    """Half the wheezing time is at this pitch or lower."""
    for mark in sorted(wheezes, key=lambda mark: mark.pitch_hz or 0):
        total_s -= 2 * (mark.end_s - mark.start_s)
        if total_s <= 0:
            return mark.pitch_hz
    return None
