"""Tables as plain text, never cut to the terminal's width, so that they can be piped."""

from collections.abc import Iterable, Sequence

from lungwatch.presentation.summary import in_columns


def print_columns(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print(columns_text(headings, rows))


def columns_text(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    return "\n".join(in_columns([headings, *rows]))
