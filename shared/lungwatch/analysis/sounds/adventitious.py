"""The wheeze and crackles on the path, from which each phase's sound and the marks are read.

A whole phase says more than any one step, and a whole recording more than any one phase. So the
steps' scores are moved until the path holds the sounds that their phase is likely to hold, and then
just those that the recording is.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from lungwatch.analysis.breathing.breaths import Span
from lungwatch.analysis.chunks import Chunk
from lungwatch.analysis.features import STEPS_PER_S
from lungwatch.analysis.hmm.grammar import (
    SOUND_COST,
    WITH_CONTINUOUS,
    WITH_DISCONTINUOUS,
    Alignment,
    Kinds,
    align_phase,
    weighted,
)
from lungwatch.analysis.inference import NetworkOutputs
from lungwatch.analysis.networks import pooling
from lungwatch.analysis.networks.model import SoundModel
from lungwatch.analysis.networks.outputs import SoundOutput
from lungwatch.analysis.report import FINDINGS, Finding, Phase, Sound, sounds_of
from lungwatch.analysis.sounds.pitch import is_low_pitched
from lungwatch.analysis.sounds.tones import ToneTrack
from lungwatch.kernels.arrays import Q8, Int16s, Int32s

# Any more, and a clear wheeze would spread over the rest of its phase, and into the next.
_MOST_SHIFT, _MOST_SHIFTED_TO = 3 * Q8 // 2, 2 * Q8
_RAISE = Q8 // 16  # of the emissions of a sound that the path still lacks
_LASTING_TONE = Q8 // 2  # the least emission of a wheeze that hardly stops
# Pooling over a longer span dilutes a brief sound, so there the path may overrule it.
_LONGEST_POOLED_STEPS = 2 * STEPS_PER_S
_FAINTEST_SIGN = 0
_RHONCHI_BIAS = Q8  # they are so rare that the network's odds of them never reach 1
_TONE_IN_STEP = 3 * Q8  # the score of its steps
_UNHEARD = -16 * Q8  # the emission of any adventitious sound under interference


@dataclass(frozen=True, eq=False)
class SoundPath:
    kinds: Kinds  # of each step of the recording. Outside the phases it is plain breath
    phases: tuple[Phase, ...]

    @property
    def finding(self) -> Finding:
        return _finding_in(self.kinds)


def with_missed_wheeze(
    outputs: NetworkOutputs, tones: ToneTrack, model: SoundModel
) -> NetworkOutputs:
    """Scores a tone that keeps step with the breath as wheeze, where the network did not.

    It learnt to pass over music and crying, and a loud, pure wheeze is like them.
    """
    has_wheeze, _ = sounds_of(model.finding_of(outputs.recording_scores)[0])
    if has_wheeze or not tones.is_in_step.any():
        return outputs
    is_tone = tones.is_in_step.copy()
    # A pitch that glides with the flow is clear in only part of each wheeze.
    for _, steps in outputs.clean_phases:
        if is_tone[steps].any():
            is_tone[steps] |= tones.is_faint[steps]
    log_odds = outputs.sound_log_odds.copy()
    at = np.ix_(np.flatnonzero(is_tone), np.array([SoundOutput.CONTINUOUS, SoundOutput.ANY]))
    log_odds[at] = np.maximum(log_odds[at], _TONE_IN_STEP)
    return replace(outputs, sound_log_odds=log_odds)


def decode_sounds(
    sound: Int32s,
    outputs: NetworkOutputs,
    tones: ToneTrack,
    model: SoundModel,
    spans: Sequence[Span],
) -> SoundPath:
    """`spans` are the phases to judge. There must be one, and each must have a clean step."""
    all_steps = [outputs.steps_of(span.start_s, span.end_s) for span in spans]
    # [spans][continuous, discontinuous]
    is_allowed = np.tile(sounds_of(model.finding_of(outputs.whole_scores)[0]), (len(spans), 1))
    if outputs.episodes:
        is_allowed |= np.array([outputs.episodes.is_within[x].any(axis=0) for x in all_steps])
    is_likely = is_allowed.any(axis=0)
    is_wheeze = _lasting_wheezes(outputs, tones)
    emissions = []
    for span, steps, is_own in zip(spans, all_steps, is_allowed, strict=True):
        each = _emissions(span, outputs, model)
        each = np.where(is_own, each, np.minimum(each, 0))
        if is_own[0]:
            each[is_wheeze[steps], 0] = np.maximum(each[is_wheeze[steps], 0], _LASTING_TONE)
        emissions.append(each)
    raised = np.zeros(2, np.int32)
    while True:
        alignments = [
            align_phase(each + raised * is_own)
            for each, is_own in zip(emissions, is_allowed, strict=True)
        ]
        kinds = np.zeros_like(outputs.kinds)
        for steps, alignment in zip(all_steps, alignments, strict=True):
            kinds[steps] = np.maximum(kinds[steps], alignment.kinds)
        is_lacking = is_likely & ~np.array(sounds_of(_finding_in(kinds)))
        if not is_lacking.any():
            break
        raised[is_lacking] += _RAISE
    pairs = zip(spans, alignments, strict=True)
    return SoundPath(kinds, tuple(_as_phase(*pair, sound, outputs, model) for pair in pairs))


def guess_sounds(
    sound: Int32s, outputs: NetworkOutputs, model: SoundModel, spans: Sequence[Span]
) -> tuple[Phase, ...]:
    """Each span's own best path, whatever the recording's finding, and even under interference."""
    return tuple(
        _as_phase(span, align_phase(_emissions(span, outputs, model)), sound, outputs, model)
        for span in spans
    )


def _emissions(span: Span, outputs: NetworkOutputs, model: SoundModel) -> Int32s:
    """[steps][continuous, discontinuous], shifted towards the span's calibrated log odds."""
    log_odds, is_heard = _scores_in(span, outputs)
    own = log_odds[:, pooling.SOUND_COLUMNS]
    pooled = pooling.log_mean_exp(own[is_heard])
    around = outputs.scores_around(outputs.steps_of(span.start_s, span.end_s))
    calibrated = model.log_ratios_of_span(log_odds[is_heard], around)
    shift = np.minimum(calibrated - pooled, np.clip(_MOST_SHIFTED_TO - pooled, 0, _MOST_SHIFT))
    emissions = np.where(is_heard[:, None], weighted(own + shift), _UNHEARD).astype(np.int32)
    for column, is_likely in enumerate(calibrated > 0):
        # Otherwise a sound's length would decide, and a long, faint one beat a short, clear one.
        is_settled = len(own) <= _LONGEST_POOLED_STEPS
        if is_likely:
            # The recording's odds alone must not put a sound into a phase that has no sign of it.
            is_settled = own[is_heard, column].max() > _FAINTEST_SIGN
        while is_settled and _is_on_the_path(emissions[:, column]) != is_likely:
            emissions[is_heard, column] += _RAISE if is_likely else -_RAISE
    return emissions


def _is_on_the_path(emissions: Int32s) -> bool:
    """Whether some run of one sound's emissions earns more than a segment costs."""
    sums = np.cumsum(emissions)
    return bool((sums - np.minimum.accumulate(np.minimum(sums, 0))).max() > SOUND_COST)


def _lasting_wheezes(outputs: NetworkOutputs, tones: ToneTrack) -> NDArray[np.bool_]:
    """The clean steps whose clear tone is a wheeze.

    A wheeze that hardly stops becomes the features' background, so the network detects only part.
    """
    is_wheeze = tones.is_in_step.copy()
    for tone in tones.tones:
        is_detected = outputs.sound_log_odds[tone.start : tone.end, SoundOutput.CONTINUOUS] > 0
        if is_detected.mean() >= 0.5 or (tone.wavers and is_detected.any()):
            is_wheeze[tone.start : tone.end] = True
    return is_wheeze & outputs.is_clean


def _scores_in(span: Span, outputs: NetworkOutputs) -> tuple[Int16s, NDArray[np.bool_]]:
    """The sound network's log odds, and which steps count: all, if a guess must be forced."""
    steps = outputs.steps_of(span.start_s, span.end_s)
    is_heard = outputs.is_clean[steps] | (not outputs.can_judge(span.start_s, span.end_s))
    return outputs.sound_log_odds[steps], is_heard


def _finding_in(kinds: Kinds) -> Finding:
    present = set(np.flatnonzero(np.bincount(kinds)).tolist())
    has_each = not present.isdisjoint(WITH_CONTINUOUS), not present.isdisjoint(WITH_DISCONTINUOUS)
    return next(each for each in FINDINGS if sounds_of(each) == has_each)


def _as_phase(
    span: Span, alignment: Alignment, sound: Int32s, outputs: NetworkOutputs, model: SoundModel
) -> Phase:
    log_odds, is_heard = _scores_in(span, outputs)
    log_odds, steps = log_odds[is_heard], outputs.steps_of(span.start_s, span.end_s)
    heard = _subtype_of(_finding_in(alignment.kinds), log_odds)
    if heard == "rhonchi" and not is_low_pitched(Chunk(steps, has_sound=True).of(sound)):
        heard = "wheeze"
    abnormal = model.probability_of_span(log_odds, outputs.scores_around(steps), heard != "normal")
    ratio = round(alignment.likelihood_ratio / Q8, 3)
    return Phase(span.start_s, span.end_s, span.phase, heard, abnormal, ratio)


def _subtype_of(finding: Finding, log_odds: Int16s) -> Sound:
    if finding == "continuous":
        odds: dict[Sound, int] = {
            "wheeze": 0,
            "rhonchi": _RHONCHI_BIAS
            + pooling.of_subtype(log_odds, SoundOutput.RHONCHI, SoundOutput.CONTINUOUS),
            "stridor": pooling.of_subtype(log_odds, SoundOutput.STRIDOR, SoundOutput.CONTINUOUS),
        }
        return max(odds, key=odds.__getitem__)
    if finding == "discontinuous":
        is_coarse = pooling.of_subtype(log_odds, SoundOutput.COARSE, SoundOutput.DISCONTINUOUS) > 0
        return "coarse_crackle" if is_coarse else "fine_crackle"
    return "normal" if finding == "normal" else "wheeze_and_crackle"
