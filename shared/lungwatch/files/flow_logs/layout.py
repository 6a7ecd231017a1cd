"""Finds a flow table's delimiter, title, headings and footer."""

import re
from dataclasses import dataclass, replace

from lungwatch.errors import InputError
from lungwatch.files.flow_logs import units
from lungwatch.files.flow_logs.cells import (
    SPACES,
    Rows,
    is_number_or_time,
    split_rows,
    splits_at_thousands,
)

COLUMNS = ("time_s", "flow_l_min")  # of the tables that Lungwatch writes
_DELIMITERS = ("\t", ";", "|", ",", SPACES)
_MAX_TITLE_LINES = 200
_MAX_TITLE_CHARACTERS = 1 << 17
_FOOTER = re.compile(r"#?\s*[^\W\d][\w .]*:?|`{3}|[-=*_]{3,}")
_MAX_FOOTER_LINES = 10


@dataclass(frozen=True)
class Table:
    rows: Rows
    names: list[str]  # of the columns, with any units from the row below
    title: str  # all that stands above the headings
    has_footer: bool


@dataclass(frozen=True)
class _Candidate:
    """A line that may be where the table starts, when the text is split by this delimiter."""

    delimiter: str
    rows: list[list[str]]
    at: int
    score: int

    @property
    def rank(self) -> tuple[int, int, int]:
        """Among equal scores the first line wins, and then the most columns."""
        return self.score, -self.at, len(self.rows[self.at])


def find_table(text: str) -> Table:
    lines = text[:_MAX_TITLE_CHARACTERS].split("\n")[:_MAX_TITLE_LINES]
    top = _find_top_row(lines)
    rows, delimiter, width = top.rows, top.delimiter, len(top.rows[top.at])
    below = _next_filled(rows, top.at)
    if _is_data(rows[top.at]):
        headings, first = [], top.at
    elif below is not None and _is_units(rows[below]):
        headings, first = [rows[top.at], rows[below]], below + 1
    else:
        headings, first = [rows[top.at]], top.at + 1
    names = [
        " ".join(each[at] for each in headings if at < len(each)).strip().lstrip("#% ")
        for at in range(width)
    ]
    start = sum(len(line) + 1 for line in lines[:first])
    if width == 1:
        if delimiter != ",":
            delimiter = ";"  # any comma is then a decimal one
        # CSV writers put "" for an empty cell that stands alone. It is a lost sample.
        text = text[:start] + text[start:].replace('\n""', "\nnan")
    data = Rows(text, start, len(text), delimiter, width, headings)
    end = _end_of_data(data)
    title = "\n".join(lines[: top.at])
    return Table(replace(data, end=end), names, title, has_footer=bool(text[end:].strip()))


def snake_case(name: str) -> str:
    return "_".join(re.findall("[a-z]+", name.lower()))


def _find_top_row(lines: list[str]) -> _Candidate:
    candidates = []
    for delimiter in _DELIMITERS:
        rows = [_cells_of(line, delimiter) for line in lines]
        for at in range(len(rows)):
            score = _score(delimiter, rows, at)
            if score is not None:
                candidates.append(_Candidate(delimiter, rows, at, score))
    if not candidates:
        raise InputError(f"not a flow file (expected columns such as {' and '.join(COLUMNS)})")
    return max(candidates, key=lambda each: each.rank)


def _cells_of(line: str, delimiter: str) -> list[str]:
    _, cells = next(split_rows([line], delimiter))
    return cells


def _score(delimiter: str, rows: list[list[str]], at: int) -> int | None:
    """1 or more for headings, 0 for the first row of a table without any, or else None."""
    cells = rows[at]
    if not any(cells):
        return None
    if _is_data(cells):
        is_split_well = all(is_number_or_time(cell) for cell in cells if cell)
        is_followed = all(len(row) == len(cells) for row in rows[at + 1 : at + 4] if row)
        return 0 if is_split_well and is_followed else None
    has_our_columns = set(COLUMNS) <= set(map(snake_case, cells))
    if not has_our_columns and not _heads_data(delimiter, rows, at):
        return None
    score = 3 if has_our_columns else 1
    for is_known in (_is_named_as_breathing, units.is_named_as_time):
        if any(map(is_known, cells)):
            score += 1
    return score


def _heads_data(delimiter: str, rows: list[list[str]], at: int) -> bool:
    """Whether the row holds only words, above numbers that fill its columns."""
    below = _next_filled(rows, at)
    if below is not None and _is_units(rows[below]):
        below = _next_filled(rows, below)
    if below is None or not _is_data(rows[below]) or any(map(is_number_or_time, rows[at])):
        return False
    width = len(rows[at])
    min_width = width if delimiter == SPACES else width - 1
    if delimiter in (",", SPACES):
        width += len(splits_at_thousands(rows[below]))
    return len(rows[below]) >= min_width and not any(rows[below][width:])


def _is_data(cells: list[str]) -> bool:
    return any(map(is_number_or_time, cells[:2])) and not units.is_named_as_flow(cells[0])


def _is_units(cells: list[str]) -> bool:
    has_unit = any(len(x) < 12 and (units.unit_in(x) or units.seconds_in(x)) for x in cells)
    has_unit = has_unit or ("-" in cells and set(cells) <= {"-", ""})
    return has_unit and not any(is_number_or_time(x) or _is_named_as_breathing(x) for x in cells)


def _is_named_as_breathing(cell: str) -> bool:
    return units.is_named_as_flow(cell) or units.is_named_as_volume(cell)


def _next_filled(rows: list[list[str]], at: int) -> int | None:
    later = range(at + 1, len(rows))
    return next((x for x in later if any(rows[x]) and not rows[x][0].startswith("# ")), None)


def _end_of_data(rows: Rows) -> int:
    """Before a footer, or the half line that a logger leaves when it loses power."""
    text, end, first = rows.text, rows.end, rows.first()
    if not first or not is_number_or_time(first[0]):
        return end
    for _ in range(_MAX_FOOTER_LINES):
        start = max(text.rfind("\n", rows.start, end - 1) + 1, rows.start)
        cells = _cells_of(text[start:end].rstrip("\n"), rows.delimiter)
        is_cut = end == len(text) and not text.endswith("\n") and len(cells) < len(first)
        if start == rows.start or (any(cells) and not is_cut and not _is_footer(cells[0])):
            break
        end = start
    return end


def _is_footer(cell: str) -> bool:
    return bool(_FOOTER.fullmatch(cell)) and cell.lower() not in ("nan", "na")
