"""Dates of birth as spreadsheets save them. What could be read two ways is never guessed."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import date, timedelta

from lungwatch.errors import InputError

DAY_FIRST, MONTH_FIRST = "day-first", "month-first"
ORDERS = (DAY_FIRST, MONTH_FIRST)
_SERIAL_DATES = "serial"  # a spreadsheet's counts of days, in a column that lost its format
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_FILLER = re.compile(r"\b((mon|tue|wed|thu|fri|sat|sun)[a-z]*|of|the)\b")
_TIME = re.compile(r"(T|,? +)\d{1,2}:\d\d.*", re.IGNORECASE)
_SERIAL_ZERO = date(1899, 12, 30)
_MAX_AGE_YEARS = 110
_IMPOSSIBLE_AGE_YEARS = 120


def order_shown_by(cells: Sequence[str]) -> str | None:
    """One date with a day over 12 settles it for the file, unless another says otherwise."""
    # 20360 may be 020360 without its 0. It is no such date if the middle is 00, or over 31.
    if any(_is_serial_date(each) and not 1 <= int(each[1:3]) <= 31 for each in cells):
        return _SERIAL_DATES
    shown = set()
    for parts in map(_parts, cells):
        if len(parts) == 3 and all(map(str.isdecimal, parts)) and len(parts[0]) <= 2:
            if int(parts[0]) > 12:
                shown.add(DAY_FIRST)
            if int(parts[1]) > 12:
                shown.add(MONTH_FIRST)
    return shown.pop() if len(shown) == 1 else None


def looks_like_a_date(cell: str) -> bool:
    """In any language, and however wrong."""
    if _is_serial_date(cell) or re.fullmatch(r"(19|20)\d\d([01]\d[0-3]\d)?", cell):
        return True
    parts = _parts(cell)
    lengths = sorted(len(each) for each in parts if each.isdecimal())
    if len(lengths) == 2:
        return lengths in ([1, 4], [2, 4]) or (len(parts) == 3 and lengths in ([1, 2], [2, 2]))
    return len(lengths) == 3 and lengths[1] <= 2 and lengths[2] in (2, 4)


def parse_birthday(cell: str, order: str | None, today: date) -> date | None:
    if not cell:
        return None
    born = _parse_date(cell, order, today)
    # A year alone, in a cell that is formatted as a date, becomes a day in 1905.
    if today.year - born.year >= _IMPOSSIBLE_AGE_YEARS:
        raise InputError(f"'{cell[:40]}' is too long ago to be a date of birth")
    return born


def _parse_date(cell: str, order: str | None, today: date) -> date:
    if _is_serial_date(cell):
        if order != _SERIAL_DATES:
            raise InputError(f"'{cell}' could be a count of days or a date; write it as 1960-03-25")
        return _SERIAL_ZERO + timedelta(int(cell[:5]))
    parts = [cell[:4], cell[4:6], cell[6:]] if re.fullmatch(r"(19|20)\d{6}", cell) else _parts(cell)
    found = _year_month_day(parts, order, cell) if len(parts) == 3 else None
    if found:
        year, month, day = found
        full_year = _full_year(int(year), today, cell) if len(year) == 2 else int(year)
        with suppress(ValueError, OverflowError):
            return date(full_year, month, day)
    raise InputError(f"'{cell[:40]}' is not a date of birth; write it as 1960-03-25")


def _is_serial_date(cell: str) -> bool:
    """Five digits, since four could be a year."""
    return bool(re.fullmatch(r"[1-5]\d{4}([.,]0+)?", cell))


def _parts(cell: str) -> list[str]:
    bare = re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", _TIME.sub("", cell[:60].lower()))
    return re.findall(r"\d+|[^\W\d]+", _FILLER.sub("", bare))


def _year_month_day(parts: list[str], order: str | None, cell: str) -> tuple[str, int, int] | None:
    numbers = [each for each in parts if each.isdecimal()]
    if named := [each[:3] for each in parts if not each.isdecimal()]:
        if len(named) > 1 or named[0] not in _MONTHS:
            return None
        year, day = numbers if len(numbers[0]) == 4 else numbers[::-1]
        return year, _MONTHS.index(named[0]) + 1, int(day)
    if len(numbers[0]) == 4:
        return numbers[0], int(numbers[1]), int(numbers[2])
    first, second, year = int(numbers[0]), int(numbers[1]), numbers[2]
    if order not in ORDERS and first != second:
        raise InputError(f"'{cell}' could be day first or month first; say which the file has")
    return (year, first, second) if order == MONTH_FIRST else (year, second, first)


def _full_year(year: int, today: date, cell: str) -> int:
    """The century is never guessed, because a child has other limits than an adult."""
    alive = [x for x in (1900 + year, 2000 + year) if 0 <= today.year - x <= _MAX_AGE_YEARS]
    if len(alive) != 1:
        raise InputError(f"'{cell}' could be in either century; write the year in full")
    return alive[0]
