"""A picture of one report: the spectrogram, the phases and what was heard in each."""

import io
import warnings
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch, Rectangle

from lungwatch.analysis.front_end import PASS_BAND_HZ, RATE_HZ, Recording
from lungwatch.analysis.report import Report, Sound
from lungwatch.errors import InputError, naming, printable
from lungwatch.files.durable import write_durably
from lungwatch.kernels.arrays import Floats, Int32s
from lungwatch_host.presentation import wording

_FORMATS = ("png", "svg", "pdf")
_WINDOW, _LEAST_HOP, _MOST_COLUMNS = 256, 32, 3000
RANGE_DB = 60
_MOST_MARKS = 500  # beyond this they would hide the sound
_MOST_NAMED_STRETCHES = 40  # of interference; beyond this only the longest are named
_NEW_COLOUR = "#7b3294"
_PHASE_COLOURS = {"inspiration": "#2b5d8a", "expiration": "#a9c7df"}
# Okabe and Ito's palette, which colour-blind readers can tell apart.
_SOUND_COLOURS: dict[Sound, str] = {
    "normal": "#c8c8c8",
    "wheeze": "#d55e00",
    "rhonchi": "#e69f00",
    "stridor": "#000000",
    "fine_crackle": "#009e73",
    "coarse_crackle": "#f0e442",
    "wheeze_and_crackle": "#cc79a7",
}


def plot_format(path: Path) -> str:
    suffix = path.suffix.lower().removeprefix(".")
    if suffix not in _FORMATS:
        with naming(path):
            raise InputError(f"a plot's name must end in .{', .'.join(_FORMATS)}")
    return suffix


def save_plot(path: Path, recording: Recording, report: Report) -> None:
    figure = Figure(figsize=(11, 5), layout="constrained")
    spectrogram, phases = figure.subplots(2, 1, sharex=True, height_ratios=(4, 1))
    _draw_spectrogram(spectrogram, recording)
    _draw_marks(spectrogram, report)
    _draw_phases(phases, report)
    _draw_new_sounds(phases, report)
    _draw_interference(spectrogram, phases, report)
    spectrogram.set_title(_title(report), loc="left", fontsize=11, parse_math=False)
    save_figure(path, figure)


def save_figure(path: Path, figure: Figure) -> None:
    figure.supxlabel(wording.NOTICE, fontsize=8, color="#555555")
    picture = io.BytesIO()
    with warnings.catch_warnings():
        # A file name may be in a script that the font lacks.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(picture, format=plot_format(path), dpi=100)
    with naming(path):
        write_durably(path, picture.getvalue())


def _title(report: Report) -> str:
    name = printable(Path(report.file or "").name)
    if len(name) > 60:
        name = f"{name[:57]}..."
    figures = [
        f"Rate: {wording.describe_rate(report.rate_per_min)}",
        f"Pulse: {wording.describe_heart_rate(report.heart_rate_per_min)}",
        f"Coughs: {wording.describe_coughs(report.coughs)}",
    ]
    scores = [
        f"Probability abnormal: {wording.describe_probability(report.abnormal)}",
        f"Change: {wording.describe_change(report.change)}",
    ]
    mark = " (simulated)" if report.simulated else ""
    heading = f"{name}{mark}: {wording.describe_finding(report)}"
    lines = [heading, "      ".join(figures), "      ".join(scores)]
    if report.change and report.change.nearest:
        lines.append(f"It is {printable(wording.describe_nearest(report.change.nearest))}")
    return "\n".join(lines)


def spectrogram_db(sound: Floats | Int32s) -> tuple[Floats, float]:
    """The levels as [frame][frequency], and the level to draw brightest."""
    hop = max(_LEAST_HOP, len(sound) // _MOST_COLUMNS)
    frames = np.zeros((len(sound) // hop + 1, _WINDOW))
    for frame, first in zip(frames, range(-_WINDOW // 2, len(sound), hop), strict=False):
        samples = sound[max(first, 0) : first + _WINDOW]
        padding = max(-first, 0)
        frame[padding : padding + len(samples)] = samples
    level_db = 20 * np.log10(np.abs(np.fft.rfft(frames * np.hanning(_WINDOW))) + 1)
    return level_db, max(float(np.percentile(level_db, 99.8)), RANGE_DB)


def _draw_spectrogram(axes: Axes, recording: Recording) -> None:
    level_db, top_db = spectrogram_db(recording.sound)
    axes.imshow(
        level_db.T,
        origin="lower",
        aspect="auto",
        extent=(0, recording.duration_s, 0, RATE_HZ / 2),
        cmap="magma",
        vmin=top_db - RANGE_DB,
        vmax=top_db,
    )
    axes.set(ylim=(PASS_BAND_HZ[0], 1200), ylabel="Frequency (Hz)")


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
        (0, _SOUND_COLOURS.items(), [phase.sound for phase in report.phases]),
    )
    for row, colours, labels in rows:
        for name, colour in colours:
            phases = [p for p, label in zip(report.phases, labels, strict=True) if label == name]
            if phases:
                bars = [(phase.start_s, phase.end_s - phase.start_s) for phase in phases]
                axes.broken_barh(bars, (row - 0.4, 0.8), facecolor=colour, edgecolor="white")
                legend.append(Patch(color=colour, label=name.replace("_", " ")))
    axes.set(ylim=(-0.5, 1.5), xlabel="Time (s)")
    axes.set_yticks([0, 1], ["Sound", "Phase"])
    if legend:
        axes.legend(handles=legend, ncols=9, loc="lower left", bbox_to_anchor=(0, 1), frameon=False)
