"""The model: two networks, and the calibrations that read the sound network's scores."""

from dataclasses import dataclass

import numpy as np

from lungwatch.analysis.networks import pooling
from lungwatch.analysis.networks.calibration import ScoreCalibration
from lungwatch.analysis.networks.network import Network
from lungwatch.analysis.networks.outputs import BREATH_OUTPUTS, SoundOutput
from lungwatch.analysis.report import FINDINGS, Finding, Sound
from lungwatch.kernels.arrays import Q8, Int16s, Int64s


@dataclass(frozen=True)
class Networks:
    breaths: Network
    sounds: Network

    def __post_init__(self) -> None:
        if self.breaths.outputs < BREATH_OUTPUTS or self.sounds.outputs < len(SoundOutput):
            raise ValueError("a network has too few outputs")


@dataclass(frozen=True)
class Calibrations:
    recording: ScoreCalibration
    span: ScoreCalibration
    poor: ScoreCalibration | None  # None if no training recording was labelled poor

    def __post_init__(self) -> None:
        self.recording.check_shape(len(FINDINGS) - 1, pooling.RECORDING_INPUTS)
        self.span.check_shape(len(FINDINGS) - 1, pooling.SPAN_INPUTS)
        if self.poor:
            self.poor.check_shape(1, pooling.QUALITY_INPUTS)


@dataclass(frozen=True, eq=False)
class SoundModel:
    """The networks, and the decisions that are made from their pooled scores."""

    version: str
    trained_on: str
    networks: Networks
    calibrations: Calibrations

    def is_poor(self, quality_scores: Int64s) -> bool:
        poor = self.calibrations.poor
        return poor is not None and poor.predict(quality_scores).label > 0

    def finding_of(self, recording_scores: Int64s) -> tuple[Finding, float]:
        """The finding, and the probability that it is not normal."""
        prediction = self.calibrations.recording.predict(recording_scores)
        return FINDINGS[prediction.label], prediction.abnormal

    def wheeze_and_crackle_log_odds(self, recording_scores: Int64s) -> tuple[float, float]:
        """The log odds that the recording has a continuous sound, and that it has crackles."""
        continuous, crackles, both = self.calibrations.recording.log_odds(recording_scores) / Q8
        return (
            float(np.logaddexp(continuous, both) - np.logaddexp(0, crackles)),
            float(np.logaddexp(crackles, both) - np.logaddexp(0, continuous)),
        )

    def classify_span(self, log_odds: Int16s, recording_scores: Int64s) -> tuple[Sound, float]:
        """The sound in the steps of one span, and the probability that it is not normal."""
        prediction = self.calibrations.span.predict(pooling.of_span(log_odds, recording_scores))
        return _subtype_of(FINDINGS[prediction.label], log_odds), prediction.abnormal


def _subtype_of(finding: Finding, log_odds: Int16s) -> Sound:
    if finding == "continuous":
        odds: dict[Sound, int] = {
            "wheeze": 0,
            "rhonchi": pooling.of_subtype(log_odds, SoundOutput.RHONCHI, SoundOutput.CONTINUOUS),
            "stridor": pooling.of_subtype(log_odds, SoundOutput.STRIDOR, SoundOutput.CONTINUOUS),
        }
        return max(odds, key=odds.__getitem__)
    if finding == "discontinuous":
        is_coarse = pooling.of_subtype(log_odds, SoundOutput.COARSE, SoundOutput.DISCONTINUOUS) > 0
        return "coarse_crackle" if is_coarse else "fine_crackle"
    return "normal" if finding == "normal" else "wheeze_and_crackle"
