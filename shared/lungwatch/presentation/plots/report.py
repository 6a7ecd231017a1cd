"""A picture of a report, or of two: the spectrogram, the phases and what was heard in each."""

from dataclasses import replace
from textwrap import fill

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch, Rectangle

from lungwatch.analysis.front_end import PASS_BAND_HZ, RATE_HZ
from lungwatch.analysis.report import Report
from lungwatch.baseline.before_after import Comparison
from lungwatch.errors import printable
from lungwatch.presentation import wording
from lungwatch.presentation.plots.figures import new_figure
from lungwatch.presentation.signals import RANGE_DB, TOP_HZ, Spectrogram

_MOST_MARKS = 500  # beyond this they would hide the sound
_MOST_NAMED_STRETCHES = 40  # of interference; beyond this only the longest are named
_NEW_COLOUR = "#7b3294"
_PHASE_COLOURS = {"inspiration": "#2b5d8a", "expiration": "#a9c7df"}
# Okabe and Ito's palette, which colour-blind readers can tell apart.
_SOUND_COLOURS = {
    "normal": "#c8c8c8",
    "wheeze": "#d55e00",
    "crackles": "#009e73",
    "wheeze and crackles": "#cc79a7",
}


def report_figure(report: Report, sound: Spectrogram | None) -> Figure:
    figure = new_figure(11, 5)
    axes = figure.subplots(2, 1, sharex=True, height_ratios=(4, 1))
    _draw_report(axes[0], axes[1], report, sound)
    return figure


def comparison_figure(
    comparison: Comparison, before: Spectrogram | None, after: Spectrogram | None
) -> Figure:
    if before and after:
        # One scale, so that a chest that has gone quiet looks it.
        brightest_db = max(before.brightest_db, after.brightest_db)
        before, after = (replace(each, brightest_db=brightest_db) for each in (before, after))
    figure = new_figure(11, 10)
    axes = figure.subplots(4, 1, sharex=True, height_ratios=(4, 1, 4, 1))
    _draw_report(axes[0], axes[1], comparison.before, before, "Before, ")
    _draw_report(axes[2], axes[3], comparison.after, after, "After, ")
    axes[1].tick_params(labelbottom=True)
    axes[0].set_xlim(0, max(comparison.before.duration_s or 1, comparison.after.duration_s or 1))
    lines = [f"{comparison.verdict.capitalize()}: {'; '.join(comparison.reasons)}"]
    lines += [f"Caution: {each}" for each in comparison.cautions]
    title = "\n".join(fill(printable(each), 105) for each in lines)
    figure.suptitle(title, x=0.01, ha="left", fontsize=11, weight="bold", parse_math=False)
    return figure


def _draw_report(
    spectrogram: Axes, phases: Axes, report: Report, sound: Spectrogram | None, prefix: str = ""
) -> None:
    _draw_spectrogram(spectrogram, sound, report.duration_s or 1)
    _draw_marks(spectrogram, report)
    _draw_phases(phases, report)
    _draw_new_sounds(phases, report)
    _draw_interference(spectrogram, phases, report)
    spectrogram.set_title(prefix + _title(report), loc="left", fontsize=11, parse_math=False)


def _title(report: Report) -> str:
    figures = [
        f"Rate: {wording.describe_figure(report, 'rate_per_min')}",
        f"Pulse: {wording.describe_figure(report, 'heart_rate_per_min')}",
        f"Coughs: {wording.describe_coughs(report.coughs)}",
    ]
    scores = [
        f"Probability abnormal: {wording.describe_probability(report.abnormal)}",
        f"Change: {wording.describe_change(report.change)}",
    ]
    mark = " (simulated)" if report.simulated else ""
    heading = f"{wording.short_name(report.file)}{mark}: {wording.describe_finding(report)}"
    lines = [heading, "      ".join(figures), "      ".join(scores)]
    if report.change and report.change.nearest:
        lines.append(f"It is {printable(wording.describe_nearest(report.change.nearest))}")
    return "\n".join(lines)


def _draw_spectrogram(axes: Axes, sound: Spectrogram | None, duration_s: float) -> None:
    if sound:
        axes.imshow(
            sound.level_db,
            origin="lower",
            aspect="auto",
            extent=(0, duration_s, 0, TOP_HZ),
            cmap="magma",
            vmin=sound.brightest_db - RANGE_DB,
            vmax=sound.brightest_db,
        )
    else:
        axes.set_facecolor("#555555")
        words = "This copy of the report does not hold its sound"
        axes.text(0.5, 0.7, words, color="white", ha="center", transform=axes.transAxes)
    axes.set(xlim=(0, duration_s), ylim=(PASS_BAND_HZ[0], TOP_HZ), ylabel="Frequency (Hz)")
    axes.grid(False)


def _draw_marks(axes: Axes, report: Report) -> None:
    """A box around each wheeze's pitch, and the count over each run of crackles."""
    for mark in report.marks[:_MOST_MARKS]:
        width_s = mark.end_s - mark.start_s
        if mark.pitch_hz:
            corner = (mark.start_s, mark.pitch_hz - 60)
            axes.add_patch(Rectangle(corner, width_s, 120, fill=False, edgecolor="white"))
        else:
            axes.hlines(1100, mark.start_s, mark.end_s, color="white")
            axes.text(mark.start_s + width_s / 2, 1120, str(mark.count), color="white", ha="center")


def _draw_interference(spectrogram: Axes, phases: Axes, report: Report) -> None:
    """Shades the time that was not judged, and names what was heard in it."""
    bars = [(each.start_s, each.end_s - each.start_s) for each in report.interference]
    spectrogram.broken_barh(bars, (0, RATE_HZ / 2), facecolor="white", alpha=0.35)
    phases.broken_barh(bars, (-0.4, 1.8), facecolor="white", edgecolor="#777777", hatch="///")
    longest_first = sorted(report.interference, key=lambda each: each.start_s - each.end_s)
    for each in longest_first[:_MOST_NAMED_STRETCHES]:
        spectrogram.text(
            (each.start_s + each.end_s) / 2,
            1180,
            wording.INTERFERENCE[each.kind],
            rotation="vertical",
            ha="center",
            va="top",
            fontsize=9,
            bbox={"facecolor": "white", "edgecolor": "none", "pad": 1.5},
        )


def _draw_new_sounds(axes: Axes, report: Report) -> None:
    """A row of its own under the phases, for where the sound was new for this patient."""
    if not (report.change and report.change.new_sounds):
        return
    bars = [(each.start_s, each.end_s - each.start_s) for each in report.change.new_sounds]
    axes.broken_barh(bars, (-1.4, 0.8), color=_NEW_COLOUR)
    axes.set(ylim=(-1.5, 1.5))
    axes.set_yticks([-1, 0, 1], ["New sound", "Sound", "Phase"])


def _draw_phases(axes: Axes, report: Report) -> None:
    legend = []
    rows = (
        (1, _PHASE_COLOURS.items(), [phase.phase for phase in report.phases]),
        (0, _SOUND_COLOURS.items(), [wording.SOUNDS[phase.sound] for phase in report.phases]),
    )
    for row, colours, labels in rows:
        for name, colour in colours:
            phases = [p for p, label in zip(report.phases, labels, strict=True) if label == name]
            if phases:
                bars = [(phase.start_s, phase.end_s - phase.start_s) for phase in phases]
                axes.broken_barh(bars, (row - 0.4, 0.8), facecolor=colour, edgecolor="white")
                legend.append(Patch(color=colour, label=name))
    axes.set(ylim=(-0.5, 1.5), xlabel="Time (s)")
    axes.set_yticks([0, 1], ["Sound", "Phase"])
    if legend:
        axes.legend(handles=legend, ncols=9, loc="lower left", bbox_to_anchor=(0, 1), frameon=False)
