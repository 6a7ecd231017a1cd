"""Rows of numbers in text, read a chunk at a time so that hours of them take little memory."""

import csv
import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import islice

import numpy as np

from lungwatch.errors import InputError, printable
from lungwatch.files.flow_logs.signals import check_sample_count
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
# Such as 1,234.5 and 1 234,5, where the second separator shows what the first one is.
_GROUPED = re.compile(r"[+-]?\d{1,3}(?:([,.' ])\d{3})(?:\1\d{3})*(?!\1)[.,]\d+")
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[,.]\d{3}")
_HUNDREDS = re.compile(r"(?!-?999)[+-]?\d{3}")  # 999 and -999 mark a lost sample
_CLOCK = re.compile(
    r"(?:\d\d?[./]\d\d?[./]\d{4} +|\d+ days? +)?(?:(\d{1,3}):)?(\d\d?):(\d\d(?:[.,]\d+)?)"
)

NumberedRow = tuple[int, list[str]]  # the number of its last line, from 1, and its cells


@dataclass(frozen=True)
class Column:
    index: int
    parse: Callable[[str], float]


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
        checks = [_ThousandsCheck() for _ in columns]
        count = 0
        for rows in self._chunks():
            first, count = count, count + len(rows)
            check_sample_count(count)
            self._check_widths(rows)
            for column, values, check in zip(columns, arrays, checks, strict=True):
                at = column.index
                texts = [cells[at] if at < len(cells) else "" for _, cells in rows]
                values[first:count] = _parse_cells(texts, column.parse, rows)
                check.add(texts)
        decimal_marks = set()
        for column, check in zip(columns, checks, strict=True):
            if column.parse is parse_number:  # a date's points say nothing of numbers
                decimal_marks |= check.decimal_marks
        for check in checks:
            check.finish(decimal_marks)
        return [values[:count] for values in arrays]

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

    def _check_widths(self, rows: list[NumberedRow]) -> None:
        for line, cells in rows:
            if len(cells) > self.width and any(cells[self.width :]):
                raise InputError(
                    f"line {line}: more cells than columns; quote numbers with decimal commas"
                )
            if len(cells) < self.width and self.delimiter == SPACES:
                raise InputError(f"line {line}: a cell is missing, and spaces do not show which")


class _ThousandsCheck:
    """Refuses a column in which 1,027 or 1.027 may be a thousand and not one.

    It may, if that mark is nowhere in the table plainly a decimal one, and other cells of the
    column are whole hundreds or have the other mark.
    """

    def __init__(self) -> None:
        self.decimal_marks: set[str] = set()
        self._ambiguous_cells: dict[str, str] = {}  # the first with each mark
        self._has_hundreds = False

    def add(self, cells: list[str]) -> None:
        for mark in {",", "."} - self.decimal_marks:
            for cell in [each for each in cells if mark in each]:
                if _MAYBE_THOUSANDS.fullmatch(cell):
                    self._ambiguous_cells.setdefault(mark, cell)
                elif cell.rfind(mark) == max(cell.rfind(","), cell.rfind(".")):
                    self.decimal_marks.add(mark)
                    break
        if not self.decimal_marks and not self._has_hundreds:
            self._has_hundreds = any(map(_HUNDREDS.fullmatch, cells))

    def finish(self, decimal_marks_of_table: set[str]) -> None:
        is_suspect = self._has_hundreds or bool(self.decimal_marks)
        for mark, cell in sorted(self._ambiguous_cells.items()):
            if is_suspect and mark not in self.decimal_marks | decimal_marks_of_table:
                raise InputError(f"'{cell}' may be thousands; save it without that separator")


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
    if grouped := _GROUPED.fullmatch(text):
        text = text.replace(grouped[1], "")
    text = text.replace(",", ".")
    return float(text) if _NUMBER.fullmatch(text) else math.nan


def _normalise(cell: str) -> str:
    return cell.lower().replace("\N{MINUS SIGN}", "-").replace("\N{NO-BREAK SPACE}", " ")


def parse_clock_s(cell: str) -> float:
    """Takes 22:36:17.04, 36:17.04 or 2026-03-01T22:36:17.04."""
    if cell.lower() in _MISSING:
        return math.nan
    if parts := _CLOCK.fullmatch(cell):
        return 3600 * int(parts[1] or 0) + 60 * int(parts[2]) + parse_number(parts[3])
    try:
        moment = datetime.fromisoformat(cell)
    except ValueError:
        raise InputError(
            f"expected a time as 22:36:17.04, or in ISO 8601; got '{printable(cell[:30])}'"
        ) from None
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def is_number_or_time(cell: str) -> bool:
    text = cell[:60].lower().replace("\N{MINUS SIGN}", "-")
    is_time = _CLOCK.fullmatch(text) or re.fullmatch(r"\d{4}-\d\d-\d\d[\dtz :.+-]*", text)
    return bool(is_time or _GROUPED.fullmatch(text) or _NUMBER.fullmatch(text.replace(",", ".")))
