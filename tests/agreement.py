"""What must hold of any usable report, since all its parts are read from one path."""

from lungwatch.analysis.report import CONTINUOUS, DISCONTINUOUS, finding_of

_STEP_S = 0.04


def overlap_s(one, other):
    return min(one.end_s, other.end_s) - max(one.start_s, other.start_s)


def assert_agrees_with_itself(report, model):
    assert report.finding == finding_of({phase.sound for phase in report.phases})
    assert (report.abnormal > model.calibrations.recording.threshold) == (
        report.finding != "normal"
    )
    for name, sounds, amount in (
        ("wheeze", CONTINUOUS, report.highest("wheeze_share")),
        ("crackles", DISCONTINUOUS, report.highest("crackles_per_breath")),
    ):
        marks = [mark for mark in report.marks if mark.sound == name]
        phases = [phase for phase in report.phases if phase.sound in sounds]
        assert bool(marks) == bool(phases) == bool(amount)
        for phase in phases:
            assert any(overlap_s(mark, phase) > 0 for mark in marks)
        for mark in marks:
            overlaps_s = [each for phase in phases if (each := overlap_s(mark, phase)) > 0]
            assert sum(overlaps_s) >= mark.end_s - mark.start_s - 1.01 * _STEP_S * len(overlaps_s)
            assert all(overlap_s(mark, each) < 1e-6 for each in report.interference)
    for phase in report.phases:
        is_abnormal = phase.sound != "normal"
        assert (phase.likelihood_ratio > 0) == is_abnormal
        assert (phase.abnormal > model.calibrations.span.threshold) == is_abnormal
