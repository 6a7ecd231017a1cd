"""A table of flow, as loggers write it and spreadsheets save it."""

import re
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from lungwatch.errors import InputError, printable
from lungwatch.files.flow_logs import units
from lungwatch.files.flow_logs.cells import BLANKS, Rows, clock_s, is_value, number_in, split_rows
from lungwatch.files.flow_logs.signals import Samples, Signal, Source
from lungwatch.files.sound.reader import SIMULATED_MARK
from lungwatch.kernels.arrays import Floats

COLUMNS = ("time_s", "flow_l_min")
_DELIMITERS = ("\t", ";", "|", ",", BLANKS)
_MOST_TITLE_LINES, _MOST_TITLE_CHARACTERS = 200, 1 << 17
_LONGEST_STEP_S, _SHORTEST_STEP_S, _DAY_S = 0.25, 1e-6, 86400
_VALUE = r"(?:\W*?(?P<before>[kmµ]?(?:hz|s))\b)?[\s\"',;:=)\]]*"
_VALUE += r"(?P<value>\d+(?:[.,]\d+| 000)?(?:e[+-]?\d\d?)?)"
_STATED_RATE = re.compile(
    r"(?:sampl\w*[ _]?(?:rate|freq\w*)|sampled at|abtastrate|\bfs(?= *[:=])|^\W*rate(?=.*hz))"
    rf"_?{_VALUE}[\s\"',;]*(?P<after>khz)?",
    re.IGNORECASE | re.MULTILINE,
)
_STATED_INTERVAL = re.compile(
    rf"(?:^\W*(?:sampl\w* )?interval|\bdt\b){_VALUE}[\s\"',;]*(?P<after>m?s\b)?",
    re.IGNORECASE | re.MULTILINE,
)
_FOOTER = re.compile(r"#?\s*[^\W\d][\w .]*:?")
_MOST_FOOTER_LINES = 10


@dataclass(frozen=True)
class _Table:
    rows: Rows
    names: list[str]
    title: str
    notes: tuple[str, ...]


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
        key=lambda each: _likeness(*each),
    )
    if _likeness(delimiter, rows, heading)[0] < 0:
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
    if width == 1:
        text = text[:start] + text[start:].replace('\n""', "\nnan")
    found = Rows(text, start, len(text), delimiter, width, headings)
    end = _end_of_data(found)
    notes = ("a footer, or a last line cut short, was left out",) * bool(text[end:].strip())
    return _Table(replace(found, end=end), names, "\n".join(lines[:heading]), notes)


def _end_of_data(rows: Rows) -> int:
    """A logger that loses power stops in the middle of a line."""
    text, end, first = rows.text, rows.end, rows.first()
    if not first or not is_value(first[0]):
        return end
    for _ in range(_MOST_FOOTER_LINES):
        start = max(text.rfind("\n", rows.start, end - 1) + 1, rows.start)
        cells = next(split_rows([text[start:end].rstrip("\n")], rows.delimiter))[1]
        is_cut = end == len(text) and not text.endswith("\n") and len(cells) < len(first)
        is_words = cells and _FOOTER.fullmatch(cells[0]) and cells[0].lower() not in ("nan", "na")
        if start == rows.start or (any(cells) and not is_cut and not is_words):
            break
        end = start
    return end


def _likeness(delimiter: str, rows: list[list[str]], at: int) -> tuple[int, int, int]:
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
    fits = (
        fits
        and not any(map(is_value, cells))
        and len(rows[below or 0]) >= len(cells) - (delimiter != BLANKS)
    )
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
    is_timed = time is not None and len(values) > 1
    samples = _timed(table, values, time or 0) if is_timed else _untimed(table, values)
    return replace(samples, notes=(*table.notes, *samples.notes))


def _untimed(table: _Table, values: Floats) -> Samples:
    rows, rate_hz = table.rows, _stated_rate_hz(table.title)
    blank = len(re.compile(r"\n[ ,;\t|]*(?=\n)").findall(rows.text, rows.start, rows.end))
    notes = (f"{blank} blank row(s) were not counted as samples; write NaN for a lost one",)
    return Samples(values, rate_hz=rate_hz, notes=notes if blank else ())


def _timed(table: _Table, values: Floats, time: int) -> Samples:
    is_clock = ":" in "".join(table.rows.first()[time : time + 1])
    times = table.rows.read(time, clock_s if is_clock else None)
    if is_clock:
        # A spreadsheet may show only the minutes and seconds.
        round_s = _DAY_S if np.nanmax(times) >= 3600 else 3600
        times += round_s * np.cumsum(np.diff(times, prepend=times[0]) < 60 - round_s)
    _check_order(times, table.rows)
    if is_clock:
        return Samples(values, _spread(np.round(times - times[0], 6)))
    name = table.names[time]
    if seconds := units.seconds_in(name):
        return Samples(values, _spread(times * seconds))
    step = float(np.median(np.diff(_spread(times))))
    if not _SHORTEST_STEP_S < step <= _LONGEST_STEP_S:
        if rate_hz := _stated_rate_hz(table.title):
            return Samples(values, rate_hz=rate_hz)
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
    if not (stated := _STATED_RATE.search(title) or _STATED_INTERVAL.search(title)):
        return None
    value = number_in(re.sub(r"(?<=^\d)[, ]000$|(?<=^\d\d) 000$", "000", stated["value"]))
    unit = (stated["before"] or stated["after"] or "").lower()
    if stated.re is _STATED_RATE:
        return value * (1000 if unit == "khz" else 1) or None
    return 1 / (value * seconds) if value and (seconds := units.seconds_in(unit)) else None
