"""A trend in words and rows, for a terminal, a notebook or a spreadsheet."""

import os
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from lungwatch.analysis.report import Report
from lungwatch.errors import printable
from lungwatch.presentation import report_table, wording
from lungwatch.presentation.summary import html_cell, html_table, in_columns
from lungwatch.presentation.timeline import TrendEntry, coughs_in

_OWN_COLUMNS = ("date", "time", "date_source", "file", "why_undated", "in_baseline")
COLUMNS = (*_OWN_COLUMNS, *(each for each in report_table.COLUMNS if each not in _OWN_COLUMNS))

_NOT_MEASURED = "-"
_FILES_NAMED = 3
_BY_FILE_TIME = (
    "dated by when the file was last written, which is wrong if it was copied or edited later"
)
_MAY_BE_IN_BASELINE = "may be one of the baseline's own recordings, and so no test of it"
_UNLIKE_ITS_BASELINE = "the baseline was made from this recording, and it differs even so"
_HOW_TO_DATE = "To date a recording, put its day in its name, like 2026-03-01.wav."
_SCOPE = "Whatever a trend shows, get care for anyone who is short of breath or getting worse."


def row_of(entry: TrendEntry) -> report_table.Row:
    findings = report_table.cells_of(entry.report) if entry.report else {"usable": False}
    return {**findings, **cells_of(entry)}


def cells_of(entry: TrendEntry) -> report_table.Row:
    when = entry.when
    return {
        "date": when.day,
        "time": None if when.time_of_day is None else when.time_of_day.isoformat("seconds"),
        "date_source": when.source,
        "file": entry.file,
        "why_undated": when.why_undated,
        "in_baseline": entry.in_baseline,
        "error": entry.error,
    }


def as_text(entries: Sequence[TrendEntry], name: str, has_baseline: bool) -> str:
    remarks = [*map(printable, _remarks_on(entries, has_baseline)), wording.NOTICE]
    table = in_columns(_shown_table(entries, has_baseline))
    return "\n".join([printable(heading_of(entries, name)), "", *table, "", *remarks])


def as_html(entries: Sequence[TrendEntry], name: str, has_baseline: bool) -> str:
    headings, *rows = _shown_table(entries, has_baseline)
    lines = ["".join(html_cell(each, "th") for each in headings)]
    lines += ["".join(map(html_cell, row)) for row in rows]
    remarks = map(printable, _remarks_on(entries, has_baseline))
    return html_table(heading_of(entries, name), lines, remarks)


def heading_of(entries: Sequence[TrendEntry], name: str) -> str:
    """Such as "chest: 12 recordings, 2026-03-01 to 2026-03-09 (1 not usable, 2 undated)"."""
    reports = [each.report for each in entries if each.report]
    simulated = sum(each.simulated for each in reports)
    is_all_simulated = simulated == len(reports) > 0
    noun = "simulated recording" if is_all_simulated else "recording"
    text = wording.describe_count(len(entries), noun)
    if days := sorted({each.when.day for each in entries if each.when.day}):
        text += f", {days[0]}" if len(days) == 1 else f", {days[0]} to {days[-1]}"
    counts = {
        "simulated": 0 if is_all_simulated else simulated,
        "not usable": sum(not each.quality.usable for each in reports),
        "unreadable": len(entries) - len(reports),
        "undated": sum(each.when.day is None for each in entries),
    }
    if exceptions := ", ".join(f"{count} {what}" for what, count in counts.items() if count):
        text += f" ({exceptions})"
    return f"{name}: {text}" if name else text


def common_folder(entries: Sequence[TrendEntry]) -> Path:
    paths = (os.path.abspath(each.file) for each in entries)  # noqa: PTH100, links keep their names
    return Path(os.path.commonpath([Path(each).parent for each in paths]))


def _short_names(entries: Sequence[TrendEntry]) -> list[str]:
    top = common_folder(entries)
    return [os.path.relpath(each.file, top) for each in entries]


def _shown_table(entries: Sequence[TrendEntry], has_baseline: bool) -> list[list[str]]:
    """The headings, and a row for each file. A column that would be empty is left out."""

    def figures(of: Callable[[Report], float | None], show: Callable[[float], str]) -> list[str]:
        values = (of(each.report) if each.report else None for each in entries)
        return [_NOT_MEASURED if each is None else show(each) for each in values]

    times = [each.when.time_of_day for each in entries]
    columns: dict[str, list[str]] = {
        "Date": [str(each.when.day or "undated") for each in entries],
        "Time": ["" if each is None else f"{each:%H:%M}" for each in times],
        "Finding": [_finding(each) for each in entries],
        "Abnormal": figures(lambda x: x.abnormal, wording.describe_probability),
        "Rate": figures(lambda x: x.rate_per_min, "{:.1f}".format),
        "Wheeze": figures(lambda x: x.wheeze_share, _share),
        "Crackles": figures(lambda x: x.crackles_per_breath, _crackles),
        "Pulse": figures(lambda x: x.heart_rate_per_min, "{:.0f}".format),
        "Coughs": figures(coughs_in, str),
        "Change": [_change(each) if has_baseline else "" for each in entries],
        "Dated by": [each.when.source or "" for each in entries],
        "File": _short_names(entries),
    }
    for name in ("Time", "Pulse", "Coughs", "Change", "Dated by"):
        if set(columns[name]) <= {"", "0", _NOT_MEASURED}:
            del columns[name]
    return [list(columns), *map(list, zip(*columns.values(), strict=True))]


def _finding(entry: TrendEntry) -> str:
    if entry.report is None:
        return "could not be read"
    # Shorter than a report's words, so that a row fits a terminal.
    words = wording.describe_finding(entry.report)
    return words.removesuffix(" overall").removesuffix(" or other continuous sound")


def _share(share: float) -> str:
    return "<1%" if 0 < share < 0.01 else f"{share:.0%}"


def _crackles(count: float) -> str:
    return "<0.1" if 0 < count < 0.1 else f"{count:.1f}"


def _change(entry: TrendEntry) -> str:
    change = entry.report.change if entry.report else None
    if change is None:
        return "in baseline" if entry.in_baseline else _NOT_MEASURED
    doubt = "?" if entry.in_baseline is None else ""
    return f"{change.score:.2f}{doubt}{' changed' if change.changed else ''}"


def _remarks_on(entries: Sequence[TrendEntry], has_baseline: bool) -> list[str]:
    """What to know of single files, said once for all that share it, and then how to read it."""
    files_with = defaultdict(list)
    has_both_kinds = len({each.report.simulated for each in entries if each.report}) > 1
    for entry, name in zip(entries, _short_names(entries), strict=True):
        for note in _notes_on(entry):
            files_with[note].append(name)
        if has_both_kinds and entry.report and entry.report.simulated:
            files_with["simulated"].append(name)
    notes_of = defaultdict(list)
    for note, names in files_with.items():
        notes_of[tuple(names)].append(note)
    remarks = [f"{_first_few(names)}: {'; '.join(notes)}" for names, notes in notes_of.items()]
    if any(each.when.day is None for each in entries):
        remarks.append(_HOW_TO_DATE)
    remarks.append(
        "Abnormal is a probability, rate is breaths a minute, wheeze is a share of the time, and "
        f"crackles are for each breath. {_NOT_MEASURED} is not measured."
    )
    if has_baseline:
        remarks.append(f"A score of 1 or more is a change from the baseline. {wording.CHANGE_NOTE}")
    return [*remarks, _SCOPE]


def _notes_on(entry: TrendEntry) -> Iterator[str]:
    if entry.error:
        yield entry.error
    if entry.when.why_undated:
        yield f"undated: {entry.when.why_undated}"
    if entry.when.source == "file time":
        yield _BY_FILE_TIME
    if entry.in_baseline is None:
        yield _MAY_BE_IN_BASELINE
    if entry.in_baseline and entry.report and entry.report.change:
        yield _UNLIKE_ITS_BASELINE
    if entry.report:
        yield from wording.notes_on(entry.report)
        yield from wording.change_details(entry.report.change)


def _first_few(names: Sequence[str]) -> str:
    more = f" and {len(names) - _FILES_NAMED} more" if len(names) > _FILES_NAMED else ""
    return ", ".join(names[:_FILES_NAMED]) + more
