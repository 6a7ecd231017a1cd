"""A recording's flow figures, where there is a calibration and no sensor."""

from collections.abc import Sequence

from lungwatch.airflow.by_phase import peak_of
from lungwatch.airflow.estimators import FRAMES_PER_S
from lungwatch.analysis.report import Report
from lungwatch.flow.figures import FlowFigures, summed_up
from lungwatch.kernels.arrays import Floats

_LEAST_BREATHS = 2
_EDGE_S = 0.05


def estimated_figures(report: Report, sizes: Sequence[Floats | None]) -> FlowFigures | None:
    """Pauses and variability are left out: sound cannot tell a pause from a quiet breath."""
    inward, outward = (
        [
            size
            for each, size in zip(report.phases, sizes, strict=True)
            if size is not None
            and each.phase == name
            and _EDGE_S < each.start_s < each.end_s < (report.duration_s or 0) - _EDGE_S
        ]
        for name in ("inspiration", "expiration")
    )
    if len(inward) < _LEAST_BREATHS:
        return None
    return summed_up(
        "estimated",
        report.rate_per_min,
        volumes_ml=[float(each.sum()) * 1000 / 60 / FRAMES_PER_S for each in inward],
        peaks_in=list(map(peak_of, inward)),
        peaks_out=list(map(peak_of, outward)),
    )
