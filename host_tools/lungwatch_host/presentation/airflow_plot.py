"""A picture of flow estimated from sound, beside the measured flow if there is one."""

from collections.abc import Sequence
from itertools import groupby
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from lungwatch.airflow.comparison import COMBINATION, Trial
from lungwatch.airflow.estimators import FRAMES_PER_S, frame_times_s
from lungwatch.api.airflow import Airflow
from lungwatch.presentation.plots.figures import BLUE, GREY, ORANGE, new_figure, save_figure


def save_airflow_plot(path: Path, airflow: Airflow, title: str) -> None:
    comparison, unit = airflow.comparison, airflow.unit
    rows = 1
    if comparison:
        rows = 3 if comparison.trials else 2
    figure = new_figure(12, 1 + 3 * rows)
    axes = figure.subplots(rows, 1, squeeze=False)[:, 0]
    time_s = frame_times_s(len(airflow.flow))
    axes[0].axhline(0, color=GREY, linewidth=0.5)
    axes[0].plot(time_s, airflow.flow, color=ORANGE, label="estimated, signed by the phases heard")
    axes[0].set(ylabel=f"Flow in ({unit})", xlabel="Time (s)", xlim=(0, time_s[-1]))
    axes[0].set_title(title, loc="left", fontsize=11, parse_math=False)
    if comparison:
        axes[0].plot(time_s, comparison.measured, color="black", linewidth=1, label="measured")
        frames = comparison.calibration.frames
        span_s = frames.start / FRAMES_PER_S, frames.stop / FRAMES_PER_S
        axes[0].axvspan(*span_s, color=BLUE, alpha=0.1, label="calibration")
        tested = comparison.test.frames
        axes[1].plot(time_s[tested], np.abs(comparison.test.flow), color="black", label="measured")
        for name, estimate in comparison.estimates.items():
            label = f"{name}, {comparison.scores[name].correlation:.3f}"
            width = 2 if name == COMBINATION else 0.7
            axes[1].plot(time_s[tested], estimate[tested], linewidth=width, label=label)
        axes[1].set(ylabel=f"|Flow| ({unit})", xlabel="Time (s), in the test")
        if comparison.trials:
            _draw_sweep(axes[2], comparison.trials)
    for each in axes[:2]:
        each.legend(
            ncols=6, fontsize=8, loc="upper center", bbox_to_anchor=(0.5, -0.2), frameon=False
        )
    save_figure(path, figure)


def _draw_sweep(axes: Axes, trials: Sequence[Trial]) -> None:
    first = 0
    for (name, parameter), run in groupby(trials, lambda each: (each.estimator, each.parameter)):
        correlations = [each.correlation for each in run]
        places = range(first, first + len(correlations))
        first = places.stop
        axes.plot(places, correlations, ".-", color=BLUE)
        axes.text(float(np.mean(places)), 1.03, f"{name}\n{parameter}", ha="center", fontsize=7)
    axes.set_xticks(range(len(trials)), [str(x.value) for x in trials], rotation=90, fontsize=7)
    axes.set(ylim=(-0.05, 1), ylabel="Correlation, in calibration")
