"""A spreadsheet's rows as text, and reading them from CSV. Empty rows and cells are not kept."""

import csv
import io
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice

from lungwatch.errors import InputError

MAX_TITLE_ROWS = 30
OLE_MAGIC = b"\xd0\xcf\x11\xe0"
_ZIP_MAGIC = b"PK\x03\x04"
_DELIMITERS = ",;\t|"
_EMPTY_MARKS = frozenset({"-", "--", "–", "—", "?", "n/a", "#n/a"})  # noqa: RUF001
_KEPT_AS_TEXT = re.compile(r"""="(.*)"|'([\d=+@-].*)""")


@dataclass(frozen=True)
class Row:
    line: int
    cells: dict[int, str]  # by column, from 0
    # Judged before cells are trimmed, since one code page's letter is another's blank.
    non_ascii_at: frozenset[int] = frozenset()
    is_hidden: bool = False


def is_workbook(data: bytes) -> bool:
    return data.startswith((_ZIP_MAGIC, OLE_MAGIC))


def best_delimiter(text: str, count_headings: Callable[[Row], int]) -> str | None:
    """The one that gives the most headings, if any does."""

    def most_headings(delimiter: str) -> int:
        most = 0
        with suppress(InputError):
            for row in islice(csv_rows(text, delimiter), MAX_TITLE_ROWS):
                most = max(most, count_headings(row))
        return most

    delimiter = max(_DELIMITERS, key=most_headings)
    return delimiter if most_headings(delimiter) else None


def from_headings(rows: Iterable[Row], count_headings: Callable[[Row], int]) -> list[Row]:
    """Without the titles above the row that has the most headings."""
    found = list(rows)
    counts = [count_headings(row) for row in found[:MAX_TITLE_ROWS]]
    return found[counts.index(max(counts)) :]


def csv_rows(text: str, delimiter: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=True)
    line = 0
    try:
        for texts in reader:
            line = reader.line_num
            if not any(texts):
                continue
            cells = {at: cell for at, cell in enumerate(map(clean_cell, texts)) if cell}
            if cells:
                yield Row(line, cells, frozenset(at for at in cells if not texts[at].isascii()))
    except csv.Error:
        raise InputError(f"line {line + 1}: a quotation mark is out of place") from None


def clean_cell(text: str) -> str:
    """Undoes ="007" and '007, which keep a spreadsheet from taking text for a number."""
    text = text.strip().strip("\ufeff\u200b")
    if text.lower() in _EMPTY_MARKS:
        return ""
    if kept := _KEPT_AS_TEXT.fullmatch(text):
        return kept[1] or kept[2] or ""
    return text


def column_letters(at: int) -> str:
    """As a spreadsheet names that column."""
    before, last = divmod(at, 26)
    return (column_letters(before - 1) if before else "") + chr(ord("A") + last)
