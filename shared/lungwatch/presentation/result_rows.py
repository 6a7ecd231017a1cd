"""A row for each flow pattern, sitting or comparison; and any rows as a table in a notebook."""

from collections.abc import Sequence

from lungwatch.analysis.report import Report
from lungwatch.baseline.before_after import Comparison
from lungwatch.flow.pattern import Pattern
from lungwatch.flow.spirometry.report import SittingReport
from lungwatch.presentation.report_table import Row
from lungwatch.presentation.summary import html_cell, html_table

_MOST_SHOWN = 60
_EMPTY = "\N{EN DASH}"
_NOT_FIGURES = ("file", "files", "notes", "poles", "zeros")


def row_of(result: Pattern | SittingReport | Comparison) -> Row:
    if isinstance(result, Comparison):
        return {
            "before": result.before.file,
            "after": result.after.file,
            "verdict": result.verdict,
            "reasons": "; ".join(result.reasons),
            "cautions": "; ".join(result.cautions),
            "may_be_silent_chest": result.may_be_silent_chest,
            "simulated": result.before.simulated or result.after.simulated,
        }
    row: Row = {"file": "; ".join(files_of(result))}
    for name, value in vars(result).items():
        if name not in _NOT_FIGURES:
            row[name] = len(value) if isinstance(value, tuple) else value
    if isinstance(result, SittingReport):
        row["faults"] = ", ".join(result.faults)
    elif not result.breaths:
        row["pauses"] = None  # with no breaths, none could be looked for
    return row | {"notes": "; ".join(result.notes)}


def files_of(result: Report | Pattern | SittingReport | Comparison | None) -> list[str]:
    if isinstance(result, Comparison):
        return [*files_of(result.before), *files_of(result.after)]
    if isinstance(result, SittingReport):
        return [each for each in result.files if each]
    return [result.file] if result and result.file else []


def as_html(heading: str, columns: Sequence[str], rows: Sequence[Row]) -> str:
    remarks = [f"{_EMPTY} was not measured, or is empty. It never means normal."]
    shown = [name for name in columns if any(row[name] is not None for row in rows)]
    if "error" in shown:
        # Or the cause would lie past the edge of the screen.
        shown.remove("error")
        shown.insert(min(2, len(shown)), "error")
    if rows and (empty := [name for name in columns if name not in shown]):
        remarks.append(f"Empty in every row: {', '.join(empty)}.")
    if len(rows) > _MOST_SHOWN:
        remarks.append(f"These are the first {_MOST_SHOWN} rows.")
    lines = ["".join(html_cell(name, "th") for name in shown)]
    for row in rows[:_MOST_SHOWN]:
        lines.append("".join(html_cell(_EMPTY if row[x] is None else row[x]) for x in shown))
    return html_table(heading, lines, remarks)
