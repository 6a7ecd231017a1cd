"""A picture of one flow: the trace, its loops, its spectrum, and its poles and zeros."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lungwatch.flow import arma
from lungwatch.flow.pattern import Pattern
from lungwatch.flow.trace import ML_PER_STEP, STEPS_PER_S
from lungwatch.presentation import wording
from lungwatch.presentation.plots.figures import BLUE, GREY, ORANGE, new_figure
from lungwatch.presentation.signals import FlowSignals
from lungwatch.timeseries import Model

SPECTRUM_HZ = np.geomspace(arma.SLOWEST_HZ, arma.RATE_HZ / 2, 1500, dtype=np.float64)


def pattern_figure(pattern: Pattern, signals: FlowSignals) -> Figure:
    figure = new_figure(12, 8.5)
    axes = figure.subplot_mosaic("FFF;VVV;LSP", height_ratios=(3, 2, 5))
    _draw_trace(axes["F"], pattern, signals)
    _draw_volumes(axes["V"], pattern, signals)
    _draw_loops(axes["L"], signals)
    _draw_spectrum(axes["S"], pattern, signals)
    draw_unit_circle(axes["P"])
    if signals.model:
        draw_roots(axes["P"], signals.model, color=BLUE)
    title = wording.short_name(pattern.file)
    if pattern.simulated:
        title += " (simulated)"
    figures = (
        f"{len(pattern.breaths)} breaths. Rate: {wording.describe_rate(pattern.rate_per_min)}. "
        f"Tidal volume: {wording.describe_amount(pattern.tidal_volume_ml, 'mL')}"
    )
    if pattern.forced_expirations:
        figures += ". For its forced expiration, use lungwatch spirometry"
    axes["F"].set_title(f"{title}: {figures}", loc="left", fontsize=11, parse_math=False)
    return figure


def draw_unit_circle(axes: Axes) -> None:
    angles = np.linspace(0, 2 * np.pi, 200)
    axes.plot(np.cos(angles), np.sin(angles), color=GREY, linewidth=0.7)
    axes.set(aspect="equal", title="Poles (x) and zeros (o)", xlabel="Real", ylabel="Imaginary")


def draw_roots(axes: Axes, model: Model, **style: Any) -> None:
    for roots, marker in ((model.poles(), "x"), (model.zeros(), "o")):
        axes.plot(roots.real, roots.imag, marker, fillstyle="none", **style)


def _draw_trace(axes: Axes, pattern: Pattern, signals: FlowSignals) -> None:
    for start_s, flow in signals.opening:
        axes.plot(start_s + np.arange(len(flow)) / STEPS_PER_S, flow, color=BLUE, linewidth=0.9)
    starts_s = [x.start_s for x in pattern.breaths if x.start_s <= signals.opening_end_s]
    axes.axhline(0, color=GREY, linewidth=0.5)
    axes.plot(starts_s, np.zeros(len(starts_s)), ".", color=ORANGE)
    axes.set(ylabel=_flow_label(signals), xlabel="Time (s); a dot starts each breath")


def _draw_volumes(axes: Axes, pattern: Pattern, signals: FlowSignals) -> None:
    axes.plot(*signals.volumes.T, ".", color=BLUE, ms=3)
    for pause in pattern.pauses:
        axes.axvspan(pause.start_s, pause.start_s + pause.duration_s, color=ORANGE, alpha=0.3)
    axes.set_ylim(0, 1.1 * float(signals.volumes[:, 1].max(initial=0)) or 1)
    axes.set(
        ylabel=_volume_label(signals),
        xlabel="Time (s), over the whole recording; pauses are shaded",
    )


def _draw_loops(axes: Axes, signals: FlowSignals) -> None:
    for flow in signals.loops:
        axes.plot(np.cumsum(flow) * ML_PER_STEP, flow, color=BLUE, alpha=0.3, linewidth=0.8)
    axes.axhline(0, color=GREY, linewidth=0.5)
    axes.set(title="Flow-volume loops", xlabel=_volume_label(signals), ylabel=_flow_label(signals))


def _draw_spectrum(axes: Axes, pattern: Pattern, signals: FlowSignals) -> None:
    axes.set(title="Spectrum", xlabel="Frequency (Hz)", ylabel="Density (dB)", xscale="log")
    axes.set_xlim(SPECTRUM_HZ[0], SPECTRUM_HZ[-1])
    if not (signals.model and signals.periodogram):
        return
    axes.plot(*signals.periodogram, color=GREY, lw=0.7, label="periodogram")
    fitted = 10 * np.log10(signals.model.spectrum(SPECTRUM_HZ, arma.RATE_HZ) + 1e-9)
    axes.plot(SPECTRUM_HZ, fitted, color=BLUE, label=f"ARMA{signals.model.order}")
    if peak_hz := pattern.peak_hz:
        axes.axvline(peak_hz, color=ORANGE, linewidth=0.7, label=f"peak, {peak_hz:.2f} Hz")
    axes.legend(frameon=False)


def _flow_label(signals: FlowSignals) -> str:
    return f"Flow in ({'relative' if signals.is_relative else 'L/min'})"


def _volume_label(signals: FlowSignals) -> str:
    return f"Volume ({'relative' if signals.is_relative else 'mL'})"
