"""Whether 1,027 or 1.027 is a thousand and twenty-seven, or a little over one.

Such cells are first read as decimals. Once the whole table is known, it is asked which they were.
"""

import re
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from lungwatch.errors import InputError
from lungwatch.files.flow_logs.signals import LOST_MARKS
from lungwatch.kernels.arrays import Floats

MARKS = (",", ".")
AMBIGUOUS = re.compile(r"[^\d,.]?[1-9]\d{0,2}([,.])\d{3}[)-]?")
_SURE_DECIMALS = 20  # cells. Fewer may be slips in a column of whole numbers
_MANY_VALUES = 5
_HALF_WAY = 1000**0.5  # between the two readings, as a factor

IsPlausible = Callable[[Floats], bool]


def is_decimal_mark(mark: str, cell: str) -> bool:
    """Whether the cell shows it beyond doubt, as 0,027 and 1.027,5 do for the comma."""
    is_last = cell.rfind(mark) == max(map(cell.rfind, MARKS))
    return is_last and cell.count(mark) == 1 and not AMBIGUOUS.fullmatch(cell)


class Separators:
    """What the cells of one column show of its commas and points."""

    def __init__(self) -> None:
        self._decimals = dict.fromkeys(MARKS, 0)
        self._grouping: set[str] = set()
        self._ambiguous: dict[str, list[NDArray[np.intp]]] = {mark: [] for mark in MARKS}
        self._examples: dict[str, tuple[int, str]] = {}

    @property
    def decimal_marks(self) -> set[str]:
        return {mark for mark in MARKS if self._decimals[mark]}

    def add(self, cells: list[str], first_row: int) -> None:
        for mark in MARKS:
            if self._decimals[mark] >= _SURE_DECIMALS or mark not in "".join(cells):
                continue
            rows = []
            for row, cell in enumerate(cells, first_row):
                if mark not in cell:
                    continue
                if AMBIGUOUS.fullmatch(cell):
                    rows.append(row)
                    self._examples.setdefault(mark, (row, cell))
                elif is_decimal_mark(mark, cell):
                    self._decimals[mark] += 1
                else:
                    self._grouping.add(mark)
            self._ambiguous[mark].append(np.array(rows, np.intp))

    def settle(
        self,
        values: Floats,
        table_marks: set[str],
        is_plausible: IsPlausible | None,
        line_of: Callable[[int], int],
    ) -> None:
        """Corrects the values that were thousands. `table_marks` are decimal in some column."""
        for mark, (row, cell) in self._examples.items():
            if self._decimals[mark] >= _SURE_DECIMALS:
                continue
            is_ambiguous = np.zeros(len(values), bool)
            is_ambiguous[np.concatenate(self._ambiguous[mark])] = True
            grouped = np.where(is_ambiguous, np.round(1000 * values), values)
            by_unit = None
            if is_plausible and (fits := is_plausible(grouped)) != is_plausible(values):
                by_unit = fits
            are_thousands = self._are_thousands(mark, values, is_ambiguous, table_marks, by_unit)
            if are_thousands is None:
                raise InputError(
                    f"line {line_of(row)}: '{cell}' may be thousands or decimals, and the file "
                    "does not show which; save it without thousands separators, or with 4 decimals"
                )
            if are_thousands:
                values[:] = grouped

    def _are_thousands(
        self,
        mark: str,
        values: Floats,
        is_ambiguous: NDArray[np.bool_],
        table_marks: set[str],
        by_unit: bool | None,
    ) -> bool | None:
        """The strongest evidence comes first. None if there is none, or it disagrees."""
        is_plain = ~is_ambiguous & (np.abs(values) > 0) & ~np.isin(values, LOST_MARKS)
        plain = np.unique(np.abs(values[is_plain]))
        continues = _continues_as_thousands(values, is_ambiguous, is_plain)
        is_shown_by_neighbours = continues and len(plain) >= _MANY_VALUES
        if mark in self._grouping or is_shown_by_neighbours:
            return None if self._decimals[mark] else True
        if self._decimals[mark]:
            return False
        if by_unit is not None:
            return by_unit
        hundreds = np.count_nonzero(plain >= 100)
        if mark in table_marks:
            return None if hundreds >= _MANY_VALUES else False
        if table_marks:
            # The other mark is the decimal one, but a lone cell may have been typed in by hand.
            is_lone = not (is_ambiguous[1:] & is_ambiguous[:-1]).any()
            return None if is_lone and not continues else True
        return None if hundreds or len(plain) >= _MANY_VALUES else False


def _continues_as_thousands(
    values: Floats, is_ambiguous: NDArray[np.bool_], is_plain: NDArray[np.bool_]
) -> bool:
    """Whether the plain cells beside ambiguous ones are nearer to thousands: 982, then 1,027."""
    sizes = np.abs(values)
    rising = np.flatnonzero(is_plain[:-1] & is_ambiguous[1:])
    falling = np.flatnonzero(is_ambiguous[:-1] & is_plain[1:])
    plain = sizes[np.concatenate([rising, falling + 1])]
    ambiguous = sizes[np.concatenate([rising + 1, falling])]
    return bool(len(plain)) and bool(np.mean(plain > _HALF_WAY * ambiguous) >= 0.5)
