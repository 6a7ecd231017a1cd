"""Rows of numbers in text, a chunk at a time, so that hours of them take little memory."""

import csv
import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np

from lungwatch.errors import InputError, printable
from lungwatch.files.flow_logs.signals import check_count
from lungwatch.kernels.arrays import Floats

BLANKS = " "  # as a delimiter, any run of them
_CHUNK = 1 << 18
_LARGEST = 1e19
_MISSING = frozenset({"", "-", "--", "na", "n/a", "#n/a", "nan", "none", "null", "#nv"})
_MISSING |= {"-nan", "inf", "-inf", "ovf"}
_MOST_LINES_IN_A_CELL = 20
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?")
_GROUPED = re.compile(r"[+-]?\d{1,3}(?:([,.' ])\d{3})(?:\1\d{3})*(?!\1)[.,]\d+")
_CLOCK = re.compile(
    r"(?:\d\d?[./]\d\d?[./]\d{4} +|\d+ days? +)?(?:(\d{1,3}):)?(\d\d?):(\d\d(?:[.,]\d+)?)"
)


@dataclass(frozen=True)
class Rows:
    text: str
    start: int
    end: int
    delimiter: str
    width: int
    headings: Sequence[Sequence[str]] = ()  # which may come again, where files were joined

    def read(self, column: int, parse: Callable[[str], float] | None = None) -> Floats:
        """One value for each row that is not blank or a remark. NaN for an empty cell."""
        parts, count = [np.empty(0)], 0
        for start, end in self._chunks():
            quick = None if parse else self._quickly(self.text[start:end], column)
            parts.append(self._carefully(start, end, column, parse) if quick is None else quick)
            check_count(count := count + len(parts[-1]))
        return np.concatenate(parts)

    def line_of(self, row: int) -> int:
        """For a message."""
        for start, end in self._chunks():
            numbers = [number for number, _ in self._cells(start, end)]
            if row < len(numbers):
                return self._line(start, numbers[row])
            row -= len(numbers)
        raise IndexError(row)

    def first(self) -> list[str]:
        return next((cells for at in self._chunks() for _, cells in self._cells(*at)), [])

    def _chunks(self) -> Iterator[tuple[int, int]]:
        start = self.start
        while start < self.end:
            end = self.text.find("\n", start + _CHUNK, self.end) + 1 or self.end
            # A quoted cell may hold a line break.
            if self.text.count('"', start, end) % 2:
                end = self.text.find("\n", self.text.find('"', end, self.end) + 1 or end, self.end)
                end = end + 1 or self.end
            yield start, end
            start = end

    def _quickly(self, chunk: str, column: int) -> Floats | None:
        """None unless every row is plain."""
        lines = (
            (chunk if self.delimiter == "," else chunk.replace(",", ".")).rstrip("\n").split("\n")
        )
        if self.delimiter == BLANKS or '"' in chunk or "#" in chunk or not all(lines):
            return None
        if chunk.count(self.delimiter) != len(lines) * (self.width - 1):
            return None
        try:
            values = np.loadtxt(lines, delimiter=self.delimiter, usecols=column, ndmin=1)
        except ValueError:
            return None
        return values if len(values) == len(lines) and (np.abs(values) < _LARGEST).all() else None

    def _carefully(
        self, start: int, end: int, column: int, parse: Callable[[str], float] | None
    ) -> Floats:
        values, texts = [], []
        for number, cells in self._cells(start, end):
            try:
                if any(cells[self.width :]):
                    raise InputError("more cells than columns; quote numbers with decimal commas")
                if self.delimiter == BLANKS and len(cells) < self.width:
                    raise InputError("a cell is missing, and spaces do not show which")
                texts.append(cells[column] if column < len(cells) else "")
                values.append((parse or number_in)(texts[-1]))
            except InputError as error:
                raise InputError(f"line {self._line(start, number)}: {error}") from None
        parted = [each for each in texts if "," in each or "." in each]
        is_grouped = parted and all(map(_THOUSANDS.fullmatch, parted))
        if is_grouped and any(x.lstrip("+-").isdecimal() and len(x) > 2 for x in texts):
            raise InputError(f"'{parted[0]}' may be thousands; save it without that separator")
        return np.array(values, np.float64)

    def _cells(self, start: int, end: int) -> Iterator[tuple[int, list[str]]]:
        for number, cells in split_rows(self.text[start:end].split("\n"), self.delimiter):
            is_remark = cells and cells[0].startswith(("# ", "% ", "//"))
            if any(cells) and not is_remark and cells not in self.headings:
                yield number, cells

    def _line(self, start: int, number: int) -> int:
        return self.text.count("\n", 0, start) + number


def split_rows(lines: Sequence[str], delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Each with the number of its last line, from 1."""
    if delimiter == BLANKS:
        lines = list(map(_with_headings_joined, lines))
    rows = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    last = 0
    try:
        for row in rows:
            if rows.line_num - last > _MOST_LINES_IN_A_CELL:
                raise InputError(f"a quotation mark is never closed: {printable(lines[last][:60])}")
            last = rows.line_num
            yield rows.line_num, [cell.strip().strip("\ufeff") for cell in row]
    except csv.Error as error:
        raise InputError(f"not a table ({error})") from None


def _with_headings_joined(line: str) -> str:
    """ "Flow (L/s)" is one heading, and so is "Airway pressure" where wider gaps part them."""
    line = line.strip()
    if re.search("[a-z]{2}", line) and "  " in line:
        line = re.sub(r"(?<=[A-Za-z.]) (?=[A-Za-z])", "\N{NO-BREAK SPACE}", line)
    line = re.sub(r"^[#%] ++(?=.*[Ff]low)", "#", line)
    return re.sub(r"(?<!\s)\s++(?=[(\[])", "\N{NO-BREAK SPACE}", line)


def number_in(cell: str) -> float:
    text = cell.lower().replace("\N{MINUS SIGN}", "-").replace("\N{NO-BREAK SPACE}", " ")
    if text in _MISSING:
        return math.nan
    if grouped := _GROUPED.fullmatch(text):
        text = text.replace(grouped[1], "")
    text = text.replace(",", ".")
    if not _NUMBER.fullmatch(text) or not abs(float(text)) < _LARGEST:
        raise InputError(f"expected a plain number, got '{printable(cell[:30])}'")
    return float(text)


def clock_s(cell: str) -> float:
    """Such as 22:36:17.04, 36:17.04 or 2026-03-01T22:36:17.04."""
    if cell.lower() in _MISSING:
        return math.nan
    if parts := _CLOCK.fullmatch(cell):
        return 3600 * int(parts[1] or 0) + 60 * int(parts[2]) + number_in(parts[3])
    try:
        moment = datetime.fromisoformat(cell)
    except ValueError:
        raise InputError(
            f"expected a time as 22:36:17.04, or in ISO 8601; got '{printable(cell[:30])}'"
        ) from None
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def is_value(cell: str) -> bool:
    text = cell[:60].lower().replace("\N{MINUS SIGN}", "-")
    is_time = _CLOCK.fullmatch(text) or re.fullmatch(r"\d{4}-\d\d-\d\d[\dtz :.+-]*", text)
    return bool(is_time or _GROUPED.fullmatch(text) or _NUMBER.fullmatch(text.replace(",", ".")))
