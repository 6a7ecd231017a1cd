"""Fitting the logistic regressions that turn the sound network's scores into probabilities."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from sklearn.linear_model import LogisticRegression

from lungwatch.analysis.inference import listen
from lungwatch.analysis.networks import pooling
from lungwatch.analysis.networks.calibration import WEIGHT_BITS, Calibration
from lungwatch.analysis.networks.model import Calibrations, Networks
from lungwatch.analysis.report import FINDINGS, finding_of
from lungwatch.errors import InputError
from lungwatch.kernels.arrays import Q8, Floats, Int64s, quantise
from lungwatch_host.ml.training.sources import Source

_NEVER_SEEN_LOG_ODDS = -20
# A refusal costs a retake, and may silence the sickest chest, so few good recordings may get one.
_GOOD_REFUSED_SHARE = 0.02
# Sets without quality labels are small, and are all that the gate learns of other stethoscopes.
_UNLABELLED_SET_WEIGHT = 12
# A set weighs as this power of its size, or the largest would fit the findings to its stethoscope.
_SET_WEIGHT_IN_FINDINGS = 0.5


@dataclass(frozen=True, eq=False)
class Scored:
    inputs: Int64s
    label: int
    family: str


@dataclass(frozen=True, eq=False)
class Scores:
    """One recording's evidence and labels, from networks that never heard that person."""

    recording: list[Scored]
    span: list[Scored]
    whole: list[Scored]  # the recording as one span, for folders in which no event is marked
    poor: list[Scored]


def scores_of(source: Source, networks: Networks) -> Scores:
    labels, heard = source.labels, listen(source.sound, networks)
    recording_scores = pooling.of_recording(heard.judged_sounds)
    scores = Scores([], [], [], [])
    scores.poor.append(Scored(heard.quality_evidence, bool(labels.is_poor), source.family))
    for event in labels.events:
        if event.sound:
            inputs = pooling.of_span(
                heard.sounds[heard.steps_of(event.start_s, event.end_s)], recording_scores
            )
            scores.span.append(
                Scored(inputs, FINDINGS.index(finding_of({event.sound})), source.family)
            )
    sounds = {event.sound for event in labels.events if event.sound}
    if finding := labels.finding or (sounds and finding_of(sounds)):
        scores.recording.append(Scored(recording_scores, FINDINGS.index(finding), source.family))
        whole = pooling.of_span(heard.judged_sounds, recording_scores)
        scores.whole.append(Scored(whole, FINDINGS.index(finding), source.family))
    return scores


def fit_calibrations(scores: Sequence[Scores]) -> Calibrations:
    recordings = [row for each in scores for row in each.recording]
    spans = [row for each in scores for row in each.span]
    if len({row.label > 0 for row in spans}) < 2:
        spans = [row for each in scores for row in each.whole]
    poor = [row for each in scores for row in each.poor]
    return Calibrations(
        _fitted(recordings, len(FINDINGS), set_weight=_SET_WEIGHT_IN_FINDINGS),
        _fitted(spans, len(FINDINGS)),
        _gate(poor) if len({row.label for row in poor}) == 2 else None,
    )


def _gate(rows: Sequence[Scored]) -> Calibration:
    graded = {row.family for row in rows if row.label}
    weights = np.array([1 if row.family in graded else _UNLABELLED_SET_WEIGHT for row in rows])
    calibration = _fitted(rows, 2, weights)
    peers = [row for row in rows if not row.label and row.family in graded]
    good = [calibration.judge(r.inputs).abnormal for r in peers or [r for r in rows if not r.label]]
    limit = np.clip(np.quantile(good, 1 - _GOOD_REFUSED_SHARE), calibration.threshold, 0.99)
    return replace(calibration, threshold=round(float(limit), 3))


def _fitted(
    rows: Sequence[Scored], labels: int, weights: Floats | None = None, set_weight: float = 1
) -> Calibration:
    abnormal_share = np.mean([row.label > 0 for row in rows]) if rows else 0
    if abnormal_share in (0, 1):
        raise InputError("training needs both normal and abnormal sound, each from several people")
    inputs = np.array([row.inputs for row in rows]) / Q8
    weights = _to_one_share(rows, float(abnormal_share), set_weight) if weights is None else weights
    fit = LogisticRegression(max_iter=1000).fit(inputs, [row.label for row in rows], weights)
    fitted = np.column_stack([fit.coef_, fit.intercept_])
    table = np.zeros((labels, fitted.shape[1]))
    table[:, -1] = _NEVER_SEEN_LOG_ODDS
    # For two labels scikit-learn gives only the second's row, already against the first.
    table[fit.classes_[1:].astype(int)] = fitted if len(fitted) == 1 else fitted[1:] - fitted[0]
    return Calibration(
        weights=tuple(map(tuple, quantise(table[1:, :-1], WEIGHT_BITS).tolist())),
        biases=tuple(quantise(table[1:, -1], 8).tolist()),
        threshold=float(np.clip(abnormal_share, 0.01, 0.99).round(3)),
    )


def _to_one_share(rows: Sequence[Scored], abnormal_share: float, set_weight: float) -> Floats:
    """Weights that make every set as often abnormal, so that a sick set bends no slope."""
    sizes = Counter(row.family for row in rows)
    counts = Counter((row.family, row.label > 0) for row in rows)
    wanted = {True: abnormal_share, False: 1 - abnormal_share}
    weights = np.array(
        [
            wanted[r.label > 0] * sizes[r.family] ** set_weight / counts[r.family, r.label > 0]
            for r in rows
        ]
    )
    return np.asarray(weights / weights.mean())
