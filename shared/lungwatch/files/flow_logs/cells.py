"""Rows of numbers in text, read a chunk at a time so that hours of them take little memory."""

import csv
import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import islice
from statistics import mode

import numpy as np

from lungwatch.errors import InputError, printable
from lungwatch.files.flow_logs.signals import check_sample_count
from lungwatch.files.flow_logs.thousands import MARKS, IsPlausible, Separators, is_decimal_mark
from lungwatch.kernels.arrays import Floats
from lungwatch.limits import MAX_FLOW_SAMPLES

SPACES = " "  # as a delimiter, any run of them
_CHUNK_CHARACTERS, _CHUNK_ROWS = 1 << 13, 500
_MAX_MAGNITUDE = 1e19
_MAX_LINES_IN_A_CELL = 20
_MISSING = frozenset({"", "-", "--", "na", "n/a", "#n/a", "nan", "none", "null", "#nv"})
_MISSING |= {"-nan", "inf", "-inf", "ovf"}
_COMMENT_STARTS = ("# ", "% ", "//")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?")
# Such as 1,234.5, 1 234 and 1'234'567. A lone comma or point is left to `thousands`.
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([,.' ])(?:\d\d\1)*\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d+)?")
_PLAIN_SIGNS = str.maketrans(
    {
        **dict.fromkeys("\N{MINUS SIGN}\N{FULLWIDTH HYPHEN-MINUS}", "-"),
        "\N{FULLWIDTH FULL STOP}": ".",
        **dict.fromkeys("\N{RIGHT SINGLE QUOTATION MARK}\N{MODIFIER LETTER APOSTROPHE}", "'"),
        **dict.fromkeys("\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}", " "),
        **dict.fromkeys("\N{THIN SPACE}\N{FIGURE SPACE}\N{HAIR SPACE}", " "),
    }
)
# The two cells that 1,027 becomes when its separator is also the delimiter.
_BEFORE_GROUP, _GROUP = re.compile(r"[+-]?[1-9]\d{0,2}"), re.compile(r"\d{3}(?:[.,]\d+)?")
_ACCOUNTANTS_MINUS = re.compile(r"\((\d[\d,.' ]*)\)|(\d[\d,.' ]*)-")
# Only the time of day is read, so the order of day and month does not matter.
_DATE = r"\d\d?[./-]\d\d?[./-]\d{2,4}|\d{4}[./]\d\d?[./]\d\d?|\d+ days?"
_DATE += r"|(?:\d\d?[ -][a-z]{3,9}|[a-z]{3,9} \d\d?,?)[ -]\d{2,4}"
_CLOCK = re.compile(
    rf"(?:(?:{_DATE}),? +)?(?:(\d{{1,3}}):)?(\d\d?):(\d\d(?:[.,]\d+)?)(?:\s?([ap])m)?",
    re.IGNORECASE,
)
_TOO_MANY_CELLS = (
    "more cells than columns, as when a thousands separator or a decimal comma splits a number; "
    "save it without thousands separators, or put such numbers in quotes"
)

NumberedRow = tuple[int, list[str]]  # the number of its last line, from 1, and its cells


@dataclass(frozen=True)
class Column:
    index: int
    parse: Callable[[str], float]
    is_plausible: IsPlausible | None = None  # in the column's unit, if that is known


@dataclass(frozen=True)
class Rows:
    """The data rows of a table, which lie in `text[start:end]`."""

    text: str
    start: int
    end: int
    delimiter: str
    width: int
    headings: Sequence[Sequence[str]] = ()  # they come again where files were joined

    def read(self, *columns: Column) -> list[Floats]:
        """For each column, one value a row, or NaN where the cell is empty."""
        max_rows = min(self.text.count("\n", self.start, self.end) + 1, MAX_FLOW_SAMPLES)
        arrays = [np.empty(max_rows) for _ in columns]
        separators = [Separators() for _ in columns]
        count = usual_width = 0
        for rows in filter(None, self._chunks()):
            first, count = count, count + len(rows)
            check_sample_count(count)
            usual_width = usual_width or self._usual_width(rows)
            self._mend_widths(rows, usual_width)
            for column, values, seen in zip(columns, arrays, separators, strict=True):
                at = column.index
                texts = [cells[at] if at < len(cells) else "" for _, cells in rows]
                values[first:count] = _parse_cells(texts, column.parse, rows)
                if column.parse is parse_number:  # a date's points say nothing of numbers
                    seen.add(texts, first)
        marks = {mark for each in separators for mark in each.decimal_marks}
        for column, values, seen in zip(columns, arrays, separators, strict=True):
            seen.settle(values[:count], marks, column.is_plausible, self.line_of)
        return [values[:count] for values in arrays]

    def opening_decimal_marks(self) -> set[str]:
        rows = next(filter(None, self._chunks()), [])
        numbers = [x for _, cells in rows for x in cells if _NUMBER.fullmatch(x.replace(",", "."))]
        return {mark for mark in MARKS if any(is_decimal_mark(mark, x) for x in numbers)}

    def line_of(self, row: int) -> int:
        """The line on which a row ends, for a message."""
        for rows in self._chunks():
            if row < len(rows):
                return rows[row][0]
            row -= len(rows)
        raise IndexError(row)

    def first(self) -> list[str]:
        return next((rows[0][1] for rows in self._chunks() if rows), [])

    def _chunks(self) -> Iterator[list[NumberedRow]]:
        """Leaves out blank rows, comments and repeated headings."""
        rows = split_rows(self._lines(), self.delimiter, self.text.count("\n", 0, self.start))
        while chunk := list(islice(rows, _CHUNK_ROWS)):
            yield [
                (line, cells)
                for line, cells in chunk
                if any(cells)
                and not cells[0].startswith(_COMMENT_STARTS)
                and cells not in self.headings
            ]

    def _lines(self) -> Iterator[str]:
        start = self.start
        while start < self.end:
            end = self.text.find("\n", start + _CHUNK_CHARACTERS, self.end)
            if end < 0:
                end = self.end
            yield from self.text[start:end].split("\n")
            start = end + 1

    def _usual_width(self, rows: list[NumberedRow]) -> int:
        """Rows may leave off their last columns, or end in a delimiter."""
        widths = [
            len(cells)
            for _, cells in rows
            if len(cells) <= self.width
            or not (any(cells[self.width :]) or splits_at_thousands(cells))
        ]
        return mode(widths) if widths else self.width

    def _mend_widths(self, rows: list[NumberedRow], usual_width: int) -> None:
        for line, cells in rows:
            if len(cells) > usual_width and self.delimiter in (",", SPACES):
                self._join_thousands(line, cells, usual_width)
            if len(cells) > self.width and any(cells[self.width :]):
                raise InputError(f"line {line}: {_TOO_MANY_CELLS}")
            if len(cells) < self.width and self.delimiter == SPACES:
                raise InputError(f"line {line}: a cell is missing, and spaces do not show which")

    def _join_thousands(self, line: int, cells: list[str], usual_width: int) -> None:
        """Joins the numbers that the delimiter split, if there is just one way to do so."""
        splits = splits_at_thousands(cells)
        is_too_wide = len(cells) > self.width
        if is_too_wide and len(splits) == len(cells) - usual_width:
            for at in reversed(splits):
                cells[at - 1 : at + 1] = [self.delimiter.join(cells[at - 1 : at + 1])]
        elif any(is_too_wide or re.match(r"0\d", cells[at]) for at in splits):
            raise InputError(f"line {line}: {_TOO_MANY_CELLS}")


def splits_at_thousands(cells: list[str]) -> list[int]:
    """The cells that may be the last three digits of the number before them."""
    return [
        at
        for at in range(1, len(cells))
        if _GROUP.fullmatch(cells[at]) and _BEFORE_GROUP.fullmatch(cells[at - 1])
    ]


def _parse_cells(
    cells: list[str], parse: Callable[[str], float], rows: list[NumberedRow]
) -> list[float]:
    values: list[float] = []
    try:
        for cell in cells:
            values.append(parse(cell))
    except InputError as error:
        line, _ = rows[len(values)]
        raise InputError(f"line {line}: {error}") from None
    return values


def split_rows(
    lines: Iterable[str], delimiter: str, lines_before: int = 0
) -> Iterator[NumberedRow]:
    # Files that were joined have byte order marks inside.
    lines = (line.replace("\N{BYTE ORDER MARK}", "") for line in lines)
    if delimiter == SPACES:
        lines = map(_join_headings, lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    last = 0
    try:
        for row in reader:
            if reader.line_num - last > _MAX_LINES_IN_A_CELL:
                break
            last = reader.line_num
            yield lines_before + last, list(map(str.strip, row))
    except csv.Error as error:
        if reader.line_num - last <= _MAX_LINES_IN_A_CELL:
            raise InputError(f"not a table ({error})") from None
    if reader.line_num - last > _MAX_LINES_IN_A_CELL:
        raise InputError(f"line {lines_before + last + 1}: a quotation mark is never closed")


def _join_headings(line: str) -> str:
    """Keeps "Flow (L/s)" as one heading, and "Airway pressure" too if the gaps are wider."""
    line = line.strip()
    if not line.strip("0123456789+-.,: "):
        return line
    if re.search("[a-z]{2}", line) and "  " in line:
        line = re.sub(r"(?<=[A-Za-z.]) (?=[A-Za-z])", "\N{NO-BREAK SPACE}", line)
    line = re.sub(r"^[#%] ++(?=.*[Ff]low)", "#", line)
    return re.sub(r"(?<!\s)\s++(?=[(\[])", "\N{NO-BREAK SPACE}", line)


def parse_number(cell: str) -> float:
    """Takes a decimal point or comma. A cell that marks a missing value gives NaN."""
    try:
        value = float(cell.replace(",", "."))
    except ValueError:
        value = _parse_formatted_number(cell)
    if abs(value) < _MAX_MAGNITUDE and "_" not in cell:  # float takes 1_000 too
        return value
    if _normalise(cell) in _MISSING:
        return math.nan
    raise InputError(f"expected a plain number, got '{printable(cell[:30])}'")


def _parse_formatted_number(cell: str) -> float:
    """Reads grouped digits and a typographic minus sign. NaN for anything else."""
    text = _normalise(cell)
    if not _NUMBER.fullmatch(text.replace(",", ".")) and (grouped := _GROUPED.fullmatch(text)):
        text = text.replace(grouped[1], "")
    text = text.replace(",", ".")
    return float(text) if _NUMBER.fullmatch(text) else math.nan


def _normalise(cell: str) -> str:
    text = cell.lower().translate(_PLAIN_SIGNS)
    negative = _ACCOUNTANTS_MINUS.fullmatch(text)
    return f"-{negative[1] or negative[2]}" if negative else text


def parse_clock_s(cell: str) -> float:
    """Takes 22:36:17.04, 36:17.04 or 2026-03-01T22:36:17.04."""
    if cell.lower() in _MISSING:
        return math.nan
    if parts := _CLOCK.fullmatch(cell):
        hours = int(parts[1] or 0)
        if parts[4]:
            hours = hours % 12 + (12 if parts[4] in "pP" else 0)
        return 3600 * hours + 60 * int(parts[2]) + parse_number(parts[3])
    try:
        moment = datetime.fromisoformat(cell)
    except ValueError:
        raise InputError(
            f"expected a time as 22:36:17.04, or in ISO 8601; got '{printable(cell[:30])}'"
        ) from None
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def is_number_or_time(cell: str) -> bool:
    text = _normalise(cell[:60])
    is_time = _CLOCK.fullmatch(text) or re.fullmatch(r"\d{4}-\d\d-\d\d[\dtz :.+-]*", text)
    return bool(is_time or _GROUPED.fullmatch(text) or _NUMBER.fullmatch(text.replace(",", ".")))
