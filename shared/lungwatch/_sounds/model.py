"""The sound model: phase HMMs, and the calibrations that read their scores."""

from dataclasses import dataclass
from typing import cast

import numpy as np

from lungwatch._kernels.arrays import Q8, Int64s
from lungwatch._report import Finding, Sound
from lungwatch._sounds.calibration import Calibration
from lungwatch._sounds.kinds import CONTINUOUS, DISCONTINUOUS, FINDINGS, SOUNDS
from lungwatch._sounds.phase_hmms import PhaseHmms

_GROUPS = np.array([[s in group for s in SOUNDS[1:]] for group in (CONTINUOUS, DISCONTINUOUS)])
# Beyond this, a louder wheeze is no more certain, and must not pass for evidence of crackles.
_MOST_SUPPORT = 4 * Q8


@dataclass(frozen=True)
class Calibrations:
    lone_phase: Calibration  # reads one phase's ratios
    recording: Calibration  # reads the supports
    phase: Calibration  # reads both: a doubtful phase is judged by its company

    def __post_init__(self) -> None:
        ratios = len(SOUNDS) - 1
        self.lone_phase.check_shape(ratios, ratios)
        self.recording.check_shape(len(FINDINGS) - 1, len(_GROUPS))
        self.phase.check_shape(ratios, ratios + len(_GROUPS))


@dataclass(frozen=True, eq=False)
class SoundModel:
    """Its methods take likelihood ratios, one row for each phase of a recording."""

    version: str
    trained_on: str
    hmms: PhaseHmms
    calibrations: Calibrations

    def finding_of(self, ratios: Int64s) -> tuple[Finding, float]:
        """The finding, and the probability that it is not normal."""
        verdict = self.calibrations.recording.judge(supports(self.calibrations.lone_phase, ratios))
        return FINDINGS[verdict.label], verdict.abnormal

    def sounds_of(self, ratios: Int64s, company: Int64s) -> list[tuple[Sound, float]]:
        """The same for each row of `ratios`, in a recording whose phases are `company`."""
        if not len(ratios):
            return []
        context = supports(self.calibrations.lone_phase, company if len(company) else ratios)
        verdicts = (self.calibrations.phase.judge(np.append(row, context)) for row in ratios)
        return [(SOUNDS[verdict.label], verdict.abnormal) for verdict in verdicts]


def supports(lone_phase: Calibration, ratios: Int64s) -> Int64s:
    """The evidence for continuous and for discontinuous sound in a recording.

    Each is a mean over the third of the phases that has most: a wheeze may fill only the
    expirations, and one odd phase should not decide.
    """
    odds = lone_phase.log_odds(ratios)
    leads = [odds[:, g].max(axis=1) - odds[:, ~g].max(axis=1, initial=0) for g in _GROUPS]
    ranked = np.sort(np.clip(leads, -_MOST_SUPPORT, _MOST_SUPPORT), axis=1)
    strongest = ranked[:, len(ratios) * 2 // 3 :]
    return cast(Int64s, strongest.sum(axis=1) // strongest.shape[1])
