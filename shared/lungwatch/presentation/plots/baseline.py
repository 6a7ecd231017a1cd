"""A picture of a baseline's spectra."""

from typing import Any, get_args

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lungwatch.analysis.front_end import PASS_BAND_HZ, RATE_HZ
from lungwatch.analysis.report import PhaseName
from lungwatch.baseline.spectra import as_model, average
from lungwatch.baseline.states import WELL, state_prototype
from lungwatch.baseline.stored import BaselineContent
from lungwatch.presentation.baseline_summary import describe_standing
from lungwatch.presentation.plots.figures import new_figure
from lungwatch.timeseries import Model

_HZ = np.linspace(*PASS_BAND_HZ, 400)
_DASHES = ("-", "--", ":", "-.")


def baseline_figure(baseline: BaselineContent) -> Figure:
    title, named = _prototypes_of(baseline)
    figure = new_figure(11, 4.2)
    panels = figure.subplots(1, 3 if named else 2, sharey=True)
    for axes, phase in zip(panels, get_args(PhaseName), strict=False):
        for index, profile in enumerate(baseline.recordings):
            model = as_model(average(profile.models_of(phase)))
            _draw(axes, model, "" if index else "each recording", color="#a9c7df", linewidth=1)
        prototype = as_model(
            average([average(one.models_of(phase)) for one in baseline.recordings])
        )
        _draw(axes, prototype, "their average", color="#2b5d8a", linewidth=2)
        axes.set_title(phase.capitalize())
    for index, (name, model) in enumerate(named.items()):
        _draw(panels[2], model, name, linestyle=_DASHES[index % len(_DASHES)])
        panels[2].set_title(title)
    for axes in panels:
        axes.set(xlabel="Frequency (Hz)", xlim=PASS_BAND_HZ)
        axes.grid(color="#e4e4e4")
        lines = [line for line in axes.lines if line.get_gid()]
        for text in axes.legend(lines, [line.get_gid() for line in lines]).get_texts():
            text.set_parse_math(False)
    panels[0].set_ylabel("Share of the power (dB a hertz)")
    kind = "Simulated baseline" if baseline.simulated else "Baseline"
    figure.suptitle(
        f"{kind}, {baseline.placement} ({describe_standing(baseline)})", parse_math=False
    )
    return figure


def _prototypes_of(baseline: BaselineContent) -> tuple[str, dict[str, Model]]:
    if baseline.states:
        states = (state_prototype(WELL, baseline.recordings), *baseline.states)
        return "Prototypes: whole breaths", {
            each.name: as_model(each.reflection) for each in states
        }
    published = {each.name: each.model for each in baseline.prototypes}
    return "Prototypes: the start of expiration", published


def _draw(axes: Axes, model: Model, name: str, **style: Any) -> None:
    """The name is not a label, since a legend drops labels that start with an underscore."""
    axes.plot(
        _HZ, 10 * np.log10(2 * model.spectrum(_HZ, RATE_HZ) / model.power()), gid=name, **style
    )
