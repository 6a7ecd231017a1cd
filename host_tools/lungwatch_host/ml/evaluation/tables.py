"""Figures as text for a terminal, and as plain values for JSON."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict
from typing import Any

from lungwatch_host.ml.evaluation.figures import Figure
from lungwatch_host.ml.evaluation.intervals import Estimate
from lungwatch_host.ml.evaluation.scores import Confusion, Scores

Figures = Mapping[str, Figure]

_NOT_IN_PERCENT = ("area", "calibration_error", "brier")
_NAME_WIDTH = 20
_COLUMN_WIDTH = 30


def as_values(figures: Figures, held_out: Figures | None = None) -> dict[str, Any]:
    values = {key: {"title": each.title, **asdict(each.scores)} for key, each in figures.items()}
    if held_out is not None:
        for key, each in values.items():
            each["held_out"] = asdict(held_out[key].scores) if key in held_out else None
    return values


def as_text(figures: Figures, held_out: Figures | None = None) -> str:
    blocks = []
    for key, figure in figures.items():
        columns: list[Scores | None] = [figure.scores]
        lines = [figure.title]
        if held_out is not None:
            columns.append(held_out[key].scores if key in held_out else None)
            lines.append(_row("", ["everyone", "held out"]))
        lines += _rows(figure.scores, columns)
        if figure.scores.confusion:
            lines += _confusion_matrix(figure.scores.confusion)
        blocks.append("\n".join(lines))
    return "\n\n".join(blocks)


def _rows(first: Scores, columns: list[Scores | None]) -> Iterator[str]:
    yield _row("items", [_size(each) if each else "none" for each in columns])
    for name in first.counts:
        yield _row(name, [str(each.counts[name]) if each else "" for each in columns])
    for name in first.estimates:
        yield _row(name, [_shown(name, each.estimates[name]) if each else "" for each in columns])


def _row(name: str, cells: list[str]) -> str:
    columns = "".join(cell.ljust(_COLUMN_WIDTH) for cell in cells)
    return f"  {name.replace('_', ' '):<{_NAME_WIDTH}}{columns}".rstrip()


def describe_people(count: int) -> str:
    return f"{count} {'person' if count == 1 else 'people'}"


def _size(scores: Scores) -> str:
    return f"{scores.items} from {describe_people(scores.people)}"


def _shown(name: str, estimate: Estimate) -> str:
    return estimate.as_text(".3f" if name in _NOT_IN_PERCENT else ".1%")


def _confusion_matrix(confusion: Confusion) -> Iterator[str]:
    cells = [
        [name, *(str(row[column]) for row in confusion.counts)]
        for column, name in enumerate(confusion.classes)
    ]
    widths = [max(map(len, column)) for column in cells]
    for name, *row in zip(["label \\ call", *confusion.classes], *cells, strict=True):
        if set(row) == {"0"}:
            continue
        counts = " ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True))
        yield f"  {name:<{_NAME_WIDTH}}{counts}"
