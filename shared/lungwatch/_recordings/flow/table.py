"""A table of flow, as loggers write it and spreadsheets save it."""

import re
from dataclasses import dataclass
from functools import partial

import numpy as np

from lungwatch._errors import InputError, printable
from lungwatch._kernels.arrays import Floats
from lungwatch._recordings.flow import units
from lungwatch._recordings.flow.cells import BLANKS, Rows, clock_s, is_value, number_in, split_rows
from lungwatch._recordings.flow.signals import Samples, Signal, Source
from lungwatch._recordings.sound import SIMULATED_MARK

COLUMNS = ("time_s", "flow_l_min")
_DELIMITERS = ("\t", ";", "|", ",", BLANKS)
_MOST_TITLE_LINES, _MOST_TITLE_CHARACTERS = 200, 1 << 17
_LONGEST_STEP_S, _SHORTEST_STEP_S, _DAY_S = 0.25, 1e-6, 86400
_VALUE = r"[^\d\n]{0,20}?(\d+(?:[.,]\d+)?)[\s\"',;]*"
_STATED_RATE = re.compile(
    rf"(?:sampl\w*[ _]?(?:rate|freq\w*)|sampled at|abtastrate|\bfs\b|^\W*rate\b(?=.*hz))"
    rf"{_VALUE}(khz)?",
    re.I | re.M,
)
_STATED_INTERVAL = re.compile(rf"(?:interval|\bdt\b){_VALUE}(ms|s)\b", re.I)


@dataclass(frozen=True)
class _Table:
    rows: Rows
    names: list[str]
    title: str


def open_table(text: str, rate_hz: float | None) -> Source:
    """A given rate stands in for any times in the file."""
    table = _table_in(text)
    times = [at for at, name in enumerate(table.names) if units.is_named_as_time(name)]
    own = [at for at in times if _normal(table.names[at]) == COLUMNS[0]]
    if len(own) > 1 or [_normal(name) for name in table.names].count(COLUMNS[1]) > 1:
        raise InputError("two columns have the same name")
    with_unit = [at for at in times if units.seconds_in(table.names[at])]
    time = next(iter(own or with_unit or times), None)
    signals = [
        Signal(
            name,
            name,
            partial(_load, table, at, None if rate_hz else time),
            _normal(name) == COLUMNS[1],
        )
        for at, name in enumerate(table.names)
    ]
    return Source(signals, SIMULATED_MARK in table.title)


def _normal(name: str) -> str:
    return "_".join(re.findall("[a-z]+", name.lower()))


def _table_in(text: str) -> _Table:
    lines = text[:_MOST_TITLE_CHARACTERS].split("\n")[:_MOST_TITLE_LINES]
    ways = [(d, [next(split_rows([line], d))[1] for line in lines]) for d in _DELIMITERS]
    delimiter, rows, heading = max(
        ((d, rows, at) for d, rows in ways for at in range(len(rows))),
        key=lambda each: _likeness(each[1], each[2]),
    )
    if _likeness(rows, heading)[0] < 0:
        raise InputError(f"not a flow file (expected columns such as {' and '.join(COLUMNS)})")
    headings, first = [rows[heading]], heading + 1
    if _is_data(rows[heading]):
        headings, first = [], heading
    elif (below := _next_filled(rows, heading)) is not None and _is_units(rows[below]):
        headings, first = [rows[heading], rows[below]], below + 1
    width = len(rows[heading])
    names = [
        " ".join(each[at] for each in headings if at < len(each)).strip().lstrip("#% ")
        for at in range(width)
    ]
    if width == 1 and delimiter != ",":
        delimiter = ";"  # any comma is then a decimal one
    start = sum(len(line) + 1 for line in lines[:first])
    found = Rows(text, start, len(text), delimiter, width, headings)
    return _Table(found, names, "\n".join(lines[:heading]))


def _likeness(rows: list[list[str]], at: int) -> tuple[int, int, int]:
    """How much a row is like the headings, or else like the first row of a table without any."""
    if not any(cells := rows[at]):
        return -1, 0, 0
    if _is_data(cells):
        is_split_well = all(map(is_value, filter(None, cells)))
        is_followed = all(len(x) == len(cells) for x in rows[at + 1 : at + 4] if x)
        return (0 if is_split_well and is_followed else -1), -at, len(cells)
    below = _next_filled(rows, at)
    if below is not None and _is_units(rows[below]):
        below = _next_filled(rows, below)
    fits = below is not None and _is_data(rows[below]) and not any(rows[below][len(cells) :])
    fits = fits and not any(map(is_value, cells)) and len(rows[below or 0]) >= len(cells) - 1
    known = any(map(units.is_named_as_flow, cells)) + any(map(units.is_named_as_time, cells))
    is_own = set(COLUMNS) <= set(map(_normal, cells))
    if not fits and not is_own:
        return -1, 0, 0
    return 1 + known + 2 * is_own, -at, len(cells)


def _is_data(cells: list[str]) -> bool:
    return any(map(is_value, cells[:2])) and not any(map(units.is_named_as_flow, cells[:1]))


def _is_units(cells: list[str]) -> bool:
    has_unit = any(len(x) < 12 and (units.l_min_in(x) or units.seconds_in(x)) for x in cells)
    return has_unit and not any(is_value(x) or units.is_named_as_flow(x) for x in cells)


def _next_filled(rows: list[list[str]], at: int) -> int | None:
    later = range(at + 1, len(rows))
    return next((x for x in later if any(rows[x]) and not rows[x][0].startswith("# ")), None)


def _load(table: _Table, column: int, time: int | None) -> Samples:
    values = table.rows.read(column)
    if time is None or len(values) < 2:
        return Samples(values, rate_hz=_stated_rate_hz(table.title))
    is_clock = ":" in "".join(table.rows.first()[time : time + 1])
    times = table.rows.read(time, clock_s if is_clock else None)
    if is_clock:
        times += _DAY_S * np.cumsum(np.diff(times, prepend=times[0]) < 60 - _DAY_S)
    _check_order(times, table.rows)
    if is_clock:
        return Samples(values, _spread(np.round(times - times[0], 6)))
    name = table.names[time]
    if seconds := units.seconds_in(name):
        return Samples(values, _spread(times * seconds))
    if rate_hz := _stated_rate_hz(table.title):
        return Samples(values, rate_hz=rate_hz)
    step = float(np.median(np.diff(_spread(times))))
    if not _SHORTEST_STEP_S < step <= _LONGEST_STEP_S:
        raise InputError(
            f"'{printable(name)}' has no unit, and moves in steps of {step:g}; "
            "head it time_s or time_ms, or give the rate (--rate, rate_hz)"
        )
    note = f"times were taken for seconds, which gives {1 / step:.4g} samples a second"
    return Samples(values, _spread(times), notes=(note,))


def _check_order(times: Floats, rows: Rows) -> None:
    if len(missing := np.flatnonzero(np.isnan(times))):
        raise InputError(f"line {rows.line_of(missing[0])}: the time is missing")
    if len(backwards := np.flatnonzero(np.diff(times) < 0)):
        at = backwards[0]
        raise InputError(
            f"line {rows.line_of(at + 1)}: time runs backwards, from {times[at]} to {times[at + 1]}"
        )


def _spread(times: Floats) -> Floats:
    """Rounded times give several samples the same one. Those are spaced evenly again."""
    firsts = np.flatnonzero(np.diff(times, prepend=-np.inf))
    if len(firsts) > 0.9 * len(times) or len(firsts) < 3:
        return times
    steps, counts = np.diff(times[firsts]), np.diff(firsts, append=len(times))
    step = np.median(steps)
    # Not across a gap.
    spans = np.append(np.where(steps > 2 * step, step, steps), step)
    each = spans / np.maximum(counts, np.median(counts))
    places = np.arange(len(times)) - np.repeat(firsts, counts)
    places[: counts[0]] += max(int(np.median(counts)) - counts[0], 0)
    return np.asarray(times + places * np.repeat(each, counts))


def _stated_rate_hz(title: str) -> float | None:
    if rate := _STATED_RATE.search(title):
        return number_in(rate[1]) * (1000 if rate[2] else 1) or None
    if (interval := _STATED_INTERVAL.search(title)) and (value := number_in(interval[1])):
        return (1000 if interval[2].lower() == "ms" else 1) / value
    return None
