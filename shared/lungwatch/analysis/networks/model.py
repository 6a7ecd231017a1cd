"""The model: three networks, and the calibrations that read the sound network's scores."""

from dataclasses import dataclass

import numpy as np

from lungwatch.analysis.networks import pooling
from lungwatch.analysis.networks.calibration import ScoreCalibration, logit
from lungwatch.analysis.networks.network import Network
from lungwatch.analysis.networks.outputs import BREATH_OUTPUTS, InterferenceOutput, SoundOutput
from lungwatch.analysis.report import FINDINGS, Finding
from lungwatch.kernels.arrays import Q8, Int16s, Int64s, quantise


@dataclass(frozen=True)
class Networks:
    breaths: Network
    sounds: Network
    interference: Network
    # A model that learnt no room sounds borrows the shipped model's interference network.
    borrows_interference: bool = False

    def __post_init__(self) -> None:
        if (
            self.breaths.outputs < BREATH_OUTPUTS
            or self.sounds.outputs < len(SoundOutput)
            or self.interference.outputs < len(InterferenceOutput)
        ):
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

    def __repr__(self) -> str:
        return f"<Model {self.version}>"

    def is_poor(self, quality_scores: Int64s) -> bool:
        poor = self.calibrations.poor
        return poor is not None and poor.predict(quality_scores).label > 0

    def finding_of(self, recording_scores: Int64s) -> tuple[Finding, float]:
        """The finding, and the probability that it is not normal."""
        prediction = self.calibrations.recording.predict(recording_scores)
        return FINDINGS[prediction.label], prediction.abnormal

    def margin_of(self, recording_scores: Int64s) -> float:
        """How far its log odds of being abnormal lie over the threshold, or under it."""
        recording = self.calibrations.recording
        return logit(recording.predict(recording_scores).abnormal) - logit(recording.threshold)

    def wheeze_and_crackle_log_odds(self, recording_scores: Int64s) -> tuple[float, float]:
        """The log odds that the recording has a continuous sound, and that it has crackles."""
        continuous, crackles, both = self.calibrations.recording.log_odds(recording_scores) / Q8
        return (
            float(np.logaddexp(continuous, both) - np.logaddexp(0, crackles)),
            float(np.logaddexp(crackles, both) - np.logaddexp(0, continuous)),
        )

    def log_ratios_of_span(self, log_odds: Int16s, recording_scores: Int64s) -> Int64s:
        """For a continuous sound and for crackles, in Q8. The prior odds are divided out.

        The likelier of the two gets the whole of the span's odds of being abnormal. The other is
        likely only if it is likelier than not to be there too.
        """
        span = self.calibrations.span
        continuous, crackles, both = span.log_odds(pooling.of_span(log_odds, recording_scores)) / Q8
        abnormal = np.logaddexp.reduce([continuous, crackles, both]) - logit(span.threshold)
        given_abnormal = np.logaddexp([continuous, crackles], both) - [crackles, continuous]
        ratios = np.minimum(abnormal + np.minimum(given_abnormal, 0), given_abnormal)
        ratios[given_abnormal.argmax()] = abnormal
        return quantise(ratios, 8).astype(np.int64)

    def probability_of_span(
        self, log_odds: Int16s, recording_scores: Int64s, is_abnormal: bool
    ) -> float:
        """That a span is not normal, kept on the side of the threshold that its path chose."""
        span = self.calibrations.span
        abnormal = span.predict(pooling.of_span(log_odds, recording_scores)).abnormal
        if is_abnormal:
            return max(abnormal, round(span.threshold + 0.001, 3))
        return min(abnormal, span.threshold)
