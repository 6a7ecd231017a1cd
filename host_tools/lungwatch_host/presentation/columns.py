"""Tables as plain text, never cut to the terminal's width, so that they can be piped."""

from collections.abc import Iterable, Sequence

from rich.cells import cell_len

from lungwatch.errors import printable


def print_columns(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print(columns_text(headings, rows))


def columns_text(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [list(map(printable, row)) for row in (headings, *rows)]
    widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]
    padded = []
    for line in lines:
        cells = (c + " " * (width - cell_len(c)) for c, width in zip(line, widths, strict=True))
        padded.append("  ".join(cells).rstrip())
    return "\n".join(padded)
