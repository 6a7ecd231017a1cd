"""The samples and times in a table of flow, as loggers write it and spreadsheets save it."""

import re
from dataclasses import replace
from functools import partial

import numpy as np

from lungwatch.errors import InputError, printable
from lungwatch.files.flow_logs import units
from lungwatch.files.flow_logs.cells import Column, Rows, parse_clock_s, parse_number
from lungwatch.files.flow_logs.layout import COLUMNS, Table, find_table, snake_case
from lungwatch.files.flow_logs.signals import Samples, Signal, SignalFile
from lungwatch.files.flow_logs.thousands import AMBIGUOUS, IsPlausible
from lungwatch.files.flow_logs.units import Unit
from lungwatch.files.sound.reader import SIMULATED_MARK
from lungwatch.kernels.arrays import Floats
from lungwatch.limits import MAX_FLOW_L_MIN

_OUR_TIME, _OUR_FLOW = COLUMNS
_MIN_STEP_S, _MAX_STEP_S = 1e-6, 0.25
# What tells thousands from decimals, where nothing else does.
_USUAL_STEP_S, _USUAL_SWING_L_MIN, _USUAL_SWING_L = (5e-5, 0.5), (3, MAX_FLOW_L_MIN), (0.02, 15)
_MIN_RATE_HZ = 4
_STRAY_BLANKS, _STRAY_BLANK_SHARE = 3, 0.005
_HOUR_S, _DAY_S = 3600, 86400
_BLANK_ROW = re.compile(r"\n[ ,;\t|]*(?=\n)")
_VALUE = r"(?:\W*?(?P<before>[kmµ]?(?:hz|s))\b)?[\s\"',;:=)\]]*"
_VALUE += r"(?P<value>\d+(?:[ '\u2019\xa0\u2009\u202f]\d00\b)?(?:[.,]\d+){0,2}(?:e[+-]?\d\d?)?)"
_STATED_RATE = re.compile(
    r"(?:sampl\w*[ _]?(?:rate|freq\w*)|sampled at|abtastrate|\bfs(?= *[:=])|^\W*rate(?=.*hz))"
    rf"_?{_VALUE}[\s\"',;]*(?P<after>khz)?",
    re.IGNORECASE | re.MULTILINE,
)
_STATED_INTERVAL = re.compile(
    rf"(?:^\W*(?:sampl\w* )?interval|\bdt\b){_VALUE}[\s\"',;]*(?P<after>m?s\b)?",
    re.IGNORECASE | re.MULTILINE,
)


def open_table(text: str, rate_hz: float | None, unit: Unit | None = None) -> SignalFile:
    """If a rate is given, the file's own times are not read. A unit overrules the headings."""
    table = find_table(text)
    names = [snake_case(name) for name in table.names]
    if names.count(_OUR_TIME) > 1 or names.count(_OUR_FLOW) > 1:
        raise InputError("two columns have the same name")
    time_column = None if rate_hz else _find_time_column(table.names)
    signals = [
        Signal(
            name,
            unit=name,
            load=partial(_load, table, at, time_column, rate_hz, unit),
            is_inspiration_positive=names[at] == _OUR_FLOW,
        )
        for at, name in enumerate(table.names)
    ]
    return SignalFile(signals, simulated=SIMULATED_MARK in table.title)


def _find_time_column(names: list[str]) -> int | None:
    times = [at for at, name in enumerate(names) if units.is_named_as_time(name)]
    ours = [at for at in times if snake_case(names[at]) == _OUR_TIME]
    with_unit = [at for at in times if units.seconds_in(names[at])]
    if not times and re.search(r"[(\[]m?s[)\]]", names[0]):
        return 0  # named in some other language
    best = ours or with_unit or times
    return best[0] if best else None


def _load(
    table: Table, at: int, time_column: int | None, rate_hz: float | None, unit: Unit | None
) -> Samples:
    column = Column(at, parse_number, _swings_as_breathing(unit or units.unit_in(table.names[at])))
    if time_column is None:
        samples = _load_untimed(table.rows, column, rate_hz or _stated_rate_hz(table))
    else:
        samples = _load_timed(table, column, time_column)
    if table.has_footer:
        note = "a footer, or a last line cut short, was left out"
        return replace(samples, notes=(note, *samples.notes))
    return samples


def _swings_as_breathing(unit: Unit | None) -> IsPlausible | None:
    if unit is None or not (factor := unit.factor):
        return None
    low, high = _USUAL_SWING_L if unit.is_volume else _USUAL_SWING_L_MIN

    def is_plausible(values: Floats) -> bool:
        least, most = factor * np.nanpercentile(values, [2, 98])
        size = most - least if unit.is_volume else max(-least, most)
        return bool(low <= size <= high)

    return is_plausible


def _steps_as_samples(unit_s: float | None) -> IsPlausible | None:
    if unit_s is None:
        return None
    low, high = _USUAL_STEP_S

    def is_plausible(times: Floats) -> bool:
        steps = np.diff(times)
        if not len(steps) or (steps < 0).any():
            return False
        return bool(low <= unit_s * steps.mean() and unit_s * np.median(steps) <= high)

    return is_plausible


def _load_untimed(rows: Rows, column: Column, rate_hz: float | None) -> Samples:
    """Each row takes its time, so blank ones are lost samples, unless they only space the rest."""
    data = rows.text[rows.start : rows.end].strip(" ,;\t|\n")
    blank, lines = len(_BLANK_ROW.findall(data)), data.count("\n") + 1
    is_spaced = abs(2 * blank - lines) <= _STRAY_BLANKS and "\n\n\n" not in data
    del data
    notes: tuple[str, ...] = ()
    if blank > max(_STRAY_BLANKS, _STRAY_BLANK_SHARE * lines) and not is_spaced:
        lost = "\n" + rows.delimiter.join(["nan"] * rows.width)
        text = rows.text[: rows.start] + _BLANK_ROW.sub(lost, rows.text[rows.start : rows.end])
        rows = replace(rows, text=text, end=len(text))
        notes = (f"{blank} blank rows were taken for lost samples",)
    (values,) = rows.read(column)
    return Samples(values, rate_hz=rate_hz, notes=notes)


def _load_timed(table: Table, column: Column, time_column: int) -> Samples:
    name = table.names[time_column]
    unit_s = units.seconds_in(name)
    first_row = table.rows.first()
    is_clock = time_column < len(first_row) and ":" in first_row[time_column]
    values, times = table.rows.read(
        column,
        Column(time_column, parse_clock_s if is_clock else parse_number, _steps_as_samples(unit_s)),
    )
    if len(values) < 2:
        return Samples(values)  # too short to have a rate
    if is_clock:
        # A clock starts again at midnight, or each hour if it shows only minutes and seconds.
        wrap_s = _DAY_S if np.nanmax(times) >= _HOUR_S else _HOUR_S
        times += wrap_s * np.cumsum(np.diff(times, prepend=times[0]) < 60 - wrap_s)
    _check_order(times, table.rows)
    if is_clock:
        return Samples(values, _spread_repeats(np.round(times - times[0], 6)))
    if unit_s:
        return Samples(values, _spread_repeats(times * unit_s))
    times = _spread_repeats(times)
    step = float(np.median(np.diff(times)))
    if _MIN_STEP_S < step <= _MAX_STEP_S:
        note = f"times were taken for seconds, which gives {1 / step:.4g} samples a second"
        return Samples(values, times, notes=(note,))
    if rate_hz := _stated_rate_hz(table):
        return Samples(values, rate_hz=rate_hz)
    raise InputError(
        f"'{printable(name)}' has no unit, and moves in steps of {step:g}; "
        "head it time_s or time_ms, or give the rate (--rate, rate_hz)"
    )


def _check_order(times: Floats, rows: Rows) -> None:
    missing = np.flatnonzero(np.isnan(times))
    if len(missing):
        raise InputError(f"line {rows.line_of(missing[0])}: the time is missing")
    backwards = np.flatnonzero(np.diff(times) < 0)
    if len(backwards):
        at = backwards[0]
        raise InputError(
            f"line {rows.line_of(at + 1)}: time runs backwards, from {times[at]} to {times[at + 1]}"
        )


def _spread_repeats(times: Floats) -> Floats:
    """Rounded times give several samples the same one. Those are spaced evenly again."""
    firsts = np.flatnonzero(np.diff(times, prepend=-np.inf))
    if len(firsts) > 0.9 * len(times) or len(firsts) < 3:
        return times
    steps, counts = np.diff(times[firsts]), np.diff(firsts, append=len(times))
    step = np.median(steps)
    spans = np.append(np.where(steps > 2 * step, step, steps), step)  # not across a gap
    intervals = spans / np.maximum(counts, np.median(counts))
    places = np.arange(len(times)) - np.repeat(firsts, counts)
    # The recording began part of the way through its first tick.
    places[: counts[0]] += max(int(np.median(counts)) - counts[0], 0)
    return np.asarray(times + places * np.repeat(intervals, counts))


def _stated_rate_hz(table: Table) -> float | None:
    stated = _STATED_RATE.search(table.title) or _STATED_INTERVAL.search(table.title)
    if not stated or not (value := parse_number(stated["value"])):
        return None
    unit = (stated["before"] or stated["after"] or "").lower()
    if stated.re is _STATED_INTERVAL:
        unit_s = units.seconds_in(unit)
        return 1 / (value * unit_s) if unit_s else None
    is_in_thousands = unit == "khz" or _is_rate_grouped(stated["value"], table.rows)
    return value * 1000 if is_in_thousands else value


def _is_rate_grouped(rate: str, rows: Rows) -> bool:
    if not (ambiguous := AMBIGUOUS.fullmatch(rate)):
        return False
    mark, marks = ambiguous[1], rows.opening_decimal_marks()
    if parse_number(rate) < _MIN_RATE_HZ or (mark == "," and marks == {"."}):
        return True
    if mark in marks or (mark == "." and not marks):
        return False
    raise InputError(f"its rate, '{rate}', may be thousands or decimals; give it (--rate, rate_hz)")
