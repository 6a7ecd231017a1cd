"""Making a figure, and saving it. No figure goes through pyplot, so none needs a display."""

import io
from pathlib import Path

from matplotlib.backend_bases import RendererBase
from matplotlib.figure import Figure

from lungwatch.errors import InputError, naming
from lungwatch.files.durable import write_durably
from lungwatch.presentation.plots.fonts import fit_fonts
from lungwatch.presentation.wording import NOTICE

BLUE, ORANGE, GREY = "#2b5d8a", "#d55e00", "#999999"
_FORMATS = ("png", "svg", "pdf")


class Plot(Figure):
    """A figure that draws any script, and shows itself in Jupyter with no need of pyplot."""

    def draw(self, renderer: RendererBase) -> None:
        fit_fonts(self)
        super().draw(renderer)

    def _repr_png_(self) -> bytes:
        return _encoded(self, "png")


def new_figure(width_in: float, height_in: float) -> Figure:
    figure = Plot(figsize=(width_in, height_in), layout="constrained")
    _add_notice(figure)
    return figure


def plot_format(path: Path) -> str:
    suffix = path.suffix.lower().removeprefix(".")
    if suffix not in _FORMATS:
        with naming(path):
            raise InputError(f"a plot's name must end in .{', .'.join(_FORMATS)}")
    return suffix


def save_figure(path: Path, figure: Figure) -> None:
    _add_notice(figure)
    picture = _encoded(figure, plot_format(path))
    with naming(path):
        write_durably(path, picture)


def _add_notice(figure: Figure) -> None:
    figure.supxlabel(NOTICE, fontsize=8, color="#555555")


def _encoded(figure: Figure, kind: str) -> bytes:
    picture = io.BytesIO()
    figure.savefig(picture, format=kind, dpi=100)
    return picture.getvalue()
