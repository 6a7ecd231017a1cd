"""Fitting the logistic regressions that turn the sound network's scores into probabilities."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from sklearn.linear_model import LogisticRegression

from lungwatch.analysis.inference import run_networks
from lungwatch.analysis.networks import pooling
from lungwatch.analysis.networks.calibration import WEIGHT_BITS, ScoreCalibration
from lungwatch.analysis.networks.model import Calibrations, Networks
from lungwatch.analysis.report import FINDINGS, finding_of
from lungwatch.errors import InputError
from lungwatch.kernels.arrays import Q8, Floats, Int64s, quantise
from lungwatch_host.ml.training.sources import Source

_NEVER_SEEN_LOG_ODDS = -20
# A refusal costs a retake, and may silence the sickest chest, so few good recordings may get one.
_GOOD_REFUSED_SHARE = 0.02
# Sets without quality labels are small, and are all that the gate learns of other stethoscopes.
_UNLABELLED_SET_WEIGHT = 4
# A set weighs as this power of its size, or the largest would fit the findings to its stethoscope.
_SET_WEIGHT_IN_FINDINGS = 0.5


@dataclass(frozen=True, eq=False)
class Row:
    """One case for a logistic regression."""

    inputs: Int64s
    label: int  # 0 is normal
    family: str


@dataclass(frozen=True, eq=False)
class Scores:
    """One recording's pooled scores and labels, from networks that never saw that person."""

    recording: list[Row]
    span: list[Row]
    whole: list[Row]  # the recording as one span, for folders in which no event is marked
    poor: list[Row]


def scores_of(source: Source, networks: Networks) -> Scores:
    labels, family = source.labels, source.family
    outputs = run_networks(source.sound, networks)
    poor = [Row(outputs.quality_scores, bool(labels.is_poor), family)]
    spans = []
    for event in labels.events:
        if event.sound:
            log_odds = outputs.sound_log_odds[outputs.steps_of(event.start_s, event.end_s)]
            inputs = pooling.of_span(log_odds, outputs.recording_scores)
            spans.append(Row(inputs, FINDINGS.index(finding_of({event.sound})), family))
    sounds = {event.sound for event in labels.events if event.sound}
    if not labels.finding and not sounds:
        return Scores(recording=[], span=spans, whole=[], poor=poor)
    finding = labels.finding or finding_of(sounds)
    if finding == "abnormal":  # the labeller named no kind, so it is the one that the network hears
        continuous, discontinuous, _ = outputs.recording_scores
        finding = "continuous" if continuous > discontinuous else "discontinuous"
    label = FINDINGS.index(finding)
    as_one_span = pooling.of_span(
        outputs.sound_log_odds[outputs.is_judged], outputs.recording_scores
    )
    return Scores(
        recording=[Row(outputs.recording_scores, label, family)],
        span=spans,
        whole=[Row(as_one_span, label, family)],
        poor=poor,
    )


def fit_calibrations(scores: Sequence[Scores]) -> Calibrations:
    recordings = [row for each in scores for row in each.recording]
    spans = [row for each in scores for row in each.span]
    if len({row.label > 0 for row in spans}) < 2:
        spans = [row for each in scores for row in each.whole]
    poor = [row for each in scores for row in each.poor]
    return Calibrations(
        _fit(recordings, len(FINDINGS), set_weight=_SET_WEIGHT_IN_FINDINGS),
        _fit(spans, len(FINDINGS)),
        _fit_quality_gate(poor) if len({row.label for row in poor}) == 2 else None,
    )


def _fit_quality_gate(rows: Sequence[Row]) -> ScoreCalibration:
    graded = {row.family for row in rows if row.label}
    weights = np.array([1 if row.family in graded else _UNLABELLED_SET_WEIGHT for row in rows])
    calibration = _fit(rows, 2, weights)
    good = [row for row in rows if not row.label]
    good = [row for row in good if row.family in graded] or good
    probabilities = [calibration.predict(row.inputs).abnormal for row in good]
    quantile = np.quantile(probabilities, 1 - _GOOD_REFUSED_SHARE)
    limit = np.clip(quantile, calibration.threshold, 0.99)
    return replace(calibration, threshold=round(float(limit), 3))


def _fit(
    rows: Sequence[Row], labels: int, weights: Floats | None = None, set_weight: float = 1
) -> ScoreCalibration:
    abnormal_share = np.mean([row.label > 0 for row in rows]) if rows else 0
    if abnormal_share in (0, 1):
        raise InputError("training needs both normal and abnormal sound, each from several people")
    inputs = np.array([row.inputs for row in rows]) / Q8
    if weights is None:
        weights = _balancing_weights(rows, float(abnormal_share), set_weight)
    fit = LogisticRegression(max_iter=1000).fit(inputs, [row.label for row in rows], weights)
    fitted = np.column_stack([fit.coef_, fit.intercept_])
    table = np.zeros((labels, fitted.shape[1]))
    table[:, -1] = _NEVER_SEEN_LOG_ODDS
    # For two labels scikit-learn gives only the second's row, already against the first.
    table[fit.classes_[1:].astype(int)] = fitted if len(fitted) == 1 else fitted[1:] - fitted[0]
    return ScoreCalibration(
        weights=tuple(map(tuple, quantise(table[1:, :-1], WEIGHT_BITS).tolist())),
        biases=tuple(quantise(table[1:, -1], 8).tolist()),
        threshold=float(np.clip(abnormal_share, 0.01, 0.99).round(3)),
    )


def _balancing_weights(rows: Sequence[Row], abnormal_share: float, set_weight: float) -> Floats:
    """Gives every set the same share of abnormal rows, so that a sicker set biases no slope."""
    sizes = Counter(row.family for row in rows)
    counts = Counter((row.family, row.label > 0) for row in rows)
    wanted = {True: abnormal_share, False: 1 - abnormal_share}

    def weight(row: Row) -> float:
        is_abnormal, size = row.label > 0, sizes[row.family]
        return float(wanted[is_abnormal] * size**set_weight / counts[row.family, is_abnormal])

    weights = np.array([weight(row) for row in rows])
    return np.asarray(weights / weights.mean())
