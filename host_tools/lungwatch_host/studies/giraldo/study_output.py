"""A study as the paper's tables and its two figures."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from lungwatch.errors import printable
from lungwatch.flow import arma
from lungwatch.presentation.plots.figures import new_figure, save_figure
from lungwatch.presentation.plots.flow import SPECTRUM_HZ, draw_roots, draw_unit_circle
from lungwatch.timeseries import Model
from lungwatch_host.presentation.columns import print_columns
from lungwatch_host.studies.giraldo.groups import GroupMember
from lungwatch_host.studies.giraldo.study import FEATURES, MeanAndDeviation, Study

_CAUTION = (
    "The p-values are not corrected for their number. A dash means too few people, or no such "
    "root.\nThis describes groups. It predicts nothing for a patient, weaning included."
)


def print_study(study: Study) -> None:
    print(f"ARMA({study.order}, {study.order}) at {arma.RATE_HZ} Hz. Angles are in radians.\n")
    print_columns(
        ["Mean ± SD over people", *study.people],
        [
            ["people", *study.people.values()],
            ["recordings", *study.recordings.values()],
            *(
                [feature, *(_mean_cell(each, study.people[name]) for name, each in groups.items())]
                for feature, groups in study.spreads.items()
            ),
        ],
    )
    for title, features in (
        ("Angles", FEATURES[:5]),
        ("Radii", FEATURES[5:10]),
        ("Peak", FEATURES[10:]),
    ):
        print()
        print_columns(
            [f"{title}: p", "Between", *(each.rsplit(" ", 1)[0] for each in features)],
            ([x.name, x.between, *(_p_cell(x.p[each]) for each in features)] for x in study.tests),
        )
    print("\nLinear discriminant analysis, leaving one person out")
    print_columns(
        ["Between", "Features", "Accuracy", "Balanced"],
        (
            [x.between, x.features, _share_cell(x.accuracy), _share_cell(x.balanced_accuracy)]
            for x in study.classifications
        ),
    )
    print("", *(f"Note: {printable(each)}." for each in study.notes), _CAUTION, sep="\n")


def save_study_plot(
    path: Path, members: Sequence[GroupMember], models: Sequence[Model], simulated: bool
) -> None:
    figure = new_figure(12, 5.5)
    roots, spectra = figure.subplots(1, 2)
    draw_unit_circle(roots)
    names = list(dict.fromkeys(each.group for each in members))
    lines = []
    for index, name in enumerate(names):
        own = [model for x, model in zip(members, models, strict=True) if x.group == name]
        for model in own:
            draw_roots(roots, model, color=f"C{index}", alpha=0.5, markersize=4)
        density = np.mean([each.spectrum(SPECTRUM_HZ, arma.RATE_HZ) for each in own], axis=0)
        lines += spectra.plot(SPECTRUM_HZ, 10 * np.log10(density), color=f"C{index}")
    title = "Mean spectrum (simulated)" if simulated else "Mean spectrum"
    spectra.set(title=title, xscale="log", xlabel="Frequency (Hz)", ylabel="Density (dB)")
    for text in spectra.legend(lines, map(printable, names), frameon=False).get_texts():
        text.set_parse_math(False)
    save_figure(path, figure)


def _mean_cell(value: MeanAndDeviation, people: int) -> str:
    if value.mean is None:
        return "-"
    text = f"{value.mean:.3f}"
    if value.deviation is not None:
        text += f" ± {value.deviation:.3f}"
    if value.people < people:
        text += f" ({value.people})"
    return text


def _p_cell(p: float | None) -> str:
    if p is None:
        return "-"
    return "<0.0005" if p < 0.0005 else f"{p:.3f}"


def _share_cell(share: float | None) -> str:
    return "-" if share is None else f"{share:.1%}"
