"""A picture of one flow: the trace, its loops, its spectrum, and its poles and zeros."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lungwatch.api.flow_pattern import FlowAnalysis
from lungwatch.errors import printable
from lungwatch.flow import arma
from lungwatch.flow.trace import ML_PER_STEP, STEPS_PER_S
from lungwatch.timeseries import Model
from lungwatch_host.presentation import wording
from lungwatch_host.presentation.report_plot import save_figure

BLUE, ORANGE, GREY = "#2b5d8a", "#d55e00", "#999999"
SPECTRUM_HZ = np.geomspace(arma.SLOWEST_HZ, arma.RATE_HZ / 2, 1500, dtype=np.float64)
_SHOWN_S, _MOST_LOOPS, _WELCH_SAMPLES = 90, 60, 2048


def save_pattern_plot(path: Path, workings: FlowAnalysis) -> None:
    figure = Figure(figsize=(12, 8.5), layout="constrained")
    axes = figure.subplot_mosaic("FFF;VVV;LSP", height_ratios=(3, 2, 5))
    pattern, unit = workings.pattern, "relative" if workings.flow.is_relative else "L/min"
    _draw_trace(axes["F"], workings, unit)
    _draw_volumes(axes["V"], workings)
    _draw_loops(axes["L"], workings, unit)
    _draw_spectrum(axes["S"], workings)
    draw_unit_circle(axes["P"])
    if workings.model:
        draw_roots(axes["P"], workings.model, color=BLUE)
    title = printable(Path(pattern.file).name)[:60]
    if pattern.simulated:
        title += " (simulated)"
    figures = (
        f"{len(pattern.breaths)} breaths. Rate: {wording.describe_rate(pattern.rate_per_min)}. "
        f"Tidal volume: {wording.describe_amount(pattern.tidal_volume_ml, 'mL')}"
    )
    if pattern.forced_expirations:
        figures += ". For its forced expiration, use lungwatch spirometry"
    axes["F"].set_title(f"{title}: {figures}", loc="left", fontsize=11, parse_math=False)
    save_figure(path, figure)


def draw_unit_circle(axes: Axes) -> None:
    angles = np.linspace(0, 2 * np.pi, 200)
    axes.plot(np.cos(angles), np.sin(angles), color=GREY, linewidth=0.7)
    axes.set(aspect="equal", title="Poles (x) and zeros (o)", xlabel="Real", ylabel="Imaginary")


def draw_roots(axes: Axes, model: Model, **style: Any) -> None:
    for roots, marker in ((model.poles(), "x"), (model.zeros(), "o")):
        axes.plot(roots.real, roots.imag, marker, fillstyle="none", **style)


def _draw_trace(axes: Axes, workings: FlowAnalysis, unit: str) -> None:
    starts_s = [each.start_s for each in workings.pattern.breaths]
    opening_s = workings.breathing.pieces[0].start_s
    first_s = max(opening_s, starts_s[0] - 5) if starts_s else opening_s
    for piece in workings.breathing.pieces:
        shown = (piece.time_s >= first_s) & (piece.time_s <= first_s + _SHOWN_S)
        axes.plot(piece.time_s[shown], piece.flow_l_min[shown], color=BLUE, linewidth=0.9)
    starts_s = [each for each in starts_s if each <= first_s + _SHOWN_S]
    axes.axhline(0, color=GREY, linewidth=0.5)
    axes.plot(starts_s, np.zeros(len(starts_s)), ".", color=ORANGE)
    axes.set(ylabel=f"Flow in ({unit})", xlabel="Time (s); a dot starts each breath")


def _draw_volumes(axes: Axes, workings: FlowAnalysis) -> None:
    whole = [each for each in workings.breathing.all_cycles if each.is_whole]
    axes.plot([x.start_s for x in whole], [x.inspired_ml for x in whole], ".", color=BLUE, ms=3)
    for pause in workings.pattern.pauses:
        axes.axvspan(pause.start_s, pause.start_s + pause.duration_s, color=ORANGE, alpha=0.3)
    axes.set_ylim(bottom=0)
    axes.set(
        ylabel=_volume_label(workings),
        xlabel="Time (s), over the whole recording; pauses are shaded",
    )


def _draw_loops(axes: Axes, workings: FlowAnalysis, unit: str) -> None:
    breathing = workings.breathing
    whole = [
        (piece, cycle)
        for piece, cycles in zip(breathing.pieces, breathing.cycles, strict=True)
        for cycle in cycles
        if cycle.is_whole and cycle.has_end
    ]
    for piece, cycle in whole[:: len(whole) // _MOST_LOOPS + 1]:
        first = round((cycle.start_s - piece.start_s) * STEPS_PER_S)
        end = round((cycle.still_s - piece.start_s) * STEPS_PER_S)
        flow = piece.flow_l_min[first:end]
        axes.plot(np.cumsum(flow) * ML_PER_STEP, flow, color=BLUE, alpha=0.3, linewidth=0.8)
    axes.axhline(0, color=GREY, linewidth=0.5)
    axes.set(title="Flow-volume loops", xlabel=_volume_label(workings), ylabel=f"Flow in ({unit})")


def _draw_spectrum(axes: Axes, workings: FlowAnalysis) -> None:
    axes.set(title="Spectrum", xlabel="Frequency (Hz)", ylabel="Density (dB)", xscale="log")
    if not (model := workings.model):
        return
    series = max(arma.at_25_hz(workings.flow), key=len)
    width = min(len(series), _WELCH_SAMPLES)
    taper = np.hanning(width)
    blocks = series[: len(series) // width * width].reshape(-1, width) * taper
    density = (np.abs(np.fft.rfft(blocks)) ** 2).mean(axis=0) / (taper @ taper) / arma.RATE_HZ
    hz = np.fft.rfftfreq(width, 1 / arma.RATE_HZ)
    axes.plot(hz[1:], 10 * np.log10(density[1:] + 1e-9), color=GREY, lw=0.7, label="periodogram")
    fitted = 10 * np.log10(model.spectrum(SPECTRUM_HZ, arma.RATE_HZ) + 1e-9)
    axes.plot(SPECTRUM_HZ, fitted, color=BLUE, label=f"ARMA{model.order}")
    if peak_hz := workings.pattern.peak_hz:
        axes.axvline(peak_hz, color=ORANGE, linewidth=0.7, label=f"peak, {peak_hz:.2f} Hz")
    axes.set_xlim(SPECTRUM_HZ[0], SPECTRUM_HZ[-1])
    axes.legend(frameon=False)


def _volume_label(workings: FlowAnalysis) -> str:
    return f"Volume ({'relative' if workings.flow.is_relative else 'mL'})"
