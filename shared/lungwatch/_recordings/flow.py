"""A flow file: a table with the columns time_s and flow_l_min, as spreadsheets save it."""

import csv
import math
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from lungwatch._breathing.from_flow import Flow
from lungwatch._errors import InputError, naming, printable
from lungwatch._limits import MAX_FLOW_FILE_BYTES
from lungwatch._recordings.sound import SIMULATED_MARK
from lungwatch._recordings.text import decode_text, read_capped

COLUMNS = ("time_s", "flow_l_min")
_UNITS = ["s", "l_min"]
_DELIMITERS = ",;\t|"
_MOST_TITLE_LINES = 50
_MISSING = {"", "-", "na", "n/a", "#n/a", "nan", "none", "null"}
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?")


def read_flow(path: Path) -> Flow:
    with naming(path):
        lines = decode_text(read_capped(path, MAX_FLOW_FILE_BYTES)).split("\n")
        try:
            header, delimiter, columns = _find_header(lines)
            samples = np.array(list(_samples(lines, header, delimiter, columns)))
        except csv.Error as error:
            raise InputError(f"not a table ({error})") from None
        if len(samples) < 2:
            raise InputError("too short: it holds fewer than two samples of flow")
    simulated = any(SIMULATED_MARK in line for line in lines[:header])
    return Flow(samples[:, 0], samples[:, 1], simulated)


def _find_header(lines: list[str]) -> tuple[int, str, list[int]]:
    for index, line in enumerate(lines[:_MOST_TITLE_LINES]):
        for delimiter in _DELIMITERS:
            names = _names(next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)))
            if all(name in names for name in COLUMNS):
                if any(names.count(name) > 1 for name in COLUMNS):
                    raise InputError(f"line {index + 1}: two columns have the same name")
                return index, delimiter, [names.index(name) for name in COLUMNS]
    raise InputError(f"not a flow file (expected the columns {' and '.join(COLUMNS)})")


def _names(cells: list[str]) -> list[str]:
    return ["_".join(re.findall("[a-z]+", cell.lower())) for cell in cells]


def _samples(
    lines: list[str], header: int, delimiter: str, columns: list[int]
) -> Iterator[tuple[float, float]]:
    rows = csv.reader(lines[header:], delimiter=delimiter, skipinitialspace=True)
    heading = next(rows)
    previous_s = -math.inf
    for row in rows:
        if not "".join(row).strip() or row[0].startswith("# ") or row == heading:
            continue
        cells = [row[index] if index < len(row) else "" for index in columns]
        if previous_s == -math.inf and _names(cells) == _UNITS:
            continue
        with naming(f"line {header + rows.line_num}"):
            if "".join(row[len(heading) :]).strip():
                raise InputError("more cells than columns; quote numbers with decimal commas")
            time_s, flow_l_min = map(_number, cells)
            if time_s is None:
                raise InputError("the time is missing")
            if time_s < previous_s:
                raise InputError(f"time runs backwards, from {previous_s} to {time_s}")
        previous_s = time_s
        if flow_l_min is not None:
            yield time_s, flow_l_min


def _number(cell: str) -> float | None:
    text = cell.strip().lower().replace(",", ".").replace("\N{MINUS SIGN}", "-")
    if text in _MISSING:
        return None
    if not _NUMBER.fullmatch(text) or not abs(float(text)) < 1e12:
        raise InputError(f"expected a plain number, got '{printable(cell[:30])}'")
    return float(text)
