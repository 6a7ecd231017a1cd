"""A picture of a sitting's blows: flow against volume, and volume against time."""

from collections.abc import Sequence
from textwrap import fill

from matplotlib.figure import Figure

from lungwatch.flow.spirometry.blows import Curve
from lungwatch.flow.spirometry.report import SittingReport
from lungwatch.presentation.plots.figures import GREY, new_figure
from lungwatch.presentation.spirometry_summary import verdict_on
from lungwatch.presentation.wording import describe_amount, short_name

_MOST_LISTED = 8


def spirometry_figure(report: SittingReport, curves: Sequence[Curve]) -> Figure:
    figure = new_figure(12, 6)
    by_volume, by_time = figure.subplots(1, 2, width_ratios=(2, 3))
    for number, (blow, curve) in enumerate(zip(report.blows, curves, strict=True), 1):
        line = "-" if blow.is_acceptable else "--"
        label = fill(f"{number}: {verdict_on(blow)}", 60) if number <= _MOST_LISTED else None
        by_volume.plot(curve.volume_l, curve.flow_l_s, line, linewidth=1.2)
        (drawn,) = by_time.plot(curve.time_s, curve.volume_l, line, linewidth=1.2, label=label)
        if blow.fev1_l is not None:
            by_time.plot(1, blow.fev1_l, "o", color=drawn.get_color())
    by_volume.set(title="Flow-volume", xlabel="Volume out (L)", ylabel="Flow out (L/s)")
    # The standard's scale, on which clinicians know the shapes: 2 L/s is as long as 1 L.
    by_volume.set_aspect(0.5, adjustable="datalim")
    by_volume.axhline(0, color=GREY, linewidth=0.5)
    by_time.set(
        title="Volume-time", xlabel="Time from time zero (s); a dot is FEV1", ylabel="Volume (L)"
    )
    by_time.axvline(1, color=GREY, linewidth=0.5)
    by_time.set_ylim(bottom=0)
    if report.blows:
        by_time.legend(loc="lower right", fontsize=8)
    figure.suptitle(_title(report), x=0.01, ha="left", fontsize=11, parse_math=False)
    return figure


def _title(report: SittingReport) -> str:
    name = ", ".join(map(short_name, report.files))[:40]
    if report.simulated:
        name += " (simulated)"
    if not report.blows:
        return f"{name}: no forced expiration found"
    return (
        f"{name}: FEV1 {describe_amount(report.fev1_l, 'L', 2)} (grade {report.fev1_grade}), "
        f"FVC {describe_amount(report.fvc_l, 'L', 2)} (grade {report.fvc_grade}), "
        f"peak flow {describe_amount(report.pef_l_s, 'L/s', 2)}. No BTPS correction"
    )
