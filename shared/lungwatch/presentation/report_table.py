"""Reports as a table for a spreadsheet."""

import csv
import io
import os
from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict
from pathlib import Path

from lungwatch.analysis.report import Report
from lungwatch.errors import InputError, naming, printable
from lungwatch.files.durable import write_durably
from lungwatch.files.sound.dates import dates_of
from lungwatch.files.sound.folders import is_named_as_sound
from lungwatch.files.text import read_first_bytes
from lungwatch.presentation.output_paths import check_can_be_saved
from lungwatch.presentation.wording import (
    change_details,
    describe_interference,
    describe_new_sounds,
    nearest_states,
    notes_on,
)

Row = dict[str, object]
Encoder = Callable[[Sequence[str], Iterable[Row]], bytes]

WORKBOOK_SUFFIXES = (".xlsx", ".xlsm", ".xls", ".ods", ".numbers")
_FIGURES = (
    "finding",
    "abnormal",
    "rate_per_min",
    "ie_ratio",
    "wheeze_share",
    "wheeze_pitch_hz",
    "crackles_per_breath",
)
_CHANGE = {"change_score": "score", "model_error": "model_error", "changed": "changed"}
_SOURCE = ("duration_s", "simulated", "model_version")
_FLOW = ("tidal_volume_ml", "minute_ventilation_l_min", "rapid_shallow_index", "pauses")
# These stand last, so that the other columns keep their places in users' spreadsheets.
LATER_COLUMNS = ("flow_source", *_FLOW, "notes")
LAST_COLUMNS = (
    "heart_rate_per_min",
    "coughs",
    "interference",
    "nearest_state",
    "new_sounds",
    "bounds",
)
REPORT_COLUMNS = ("usable", "reasons", *_FIGURES, *_CHANGE, *_SOURCE)
COLUMNS = (
    "file",
    *REPORT_COLUMNS,
    "error",
    "change_details",
    *LATER_COLUMNS,
    *LAST_COLUMNS,
    "date",
)


def row_of(file: str | None, report: Report) -> Row:
    return {"file": file, **cells_of(report)}


def cells_of(report: Report) -> Row:
    change = asdict(report.change) if report.change else {}
    return {
        "usable": report.quality.usable,
        "reasons": ", ".join(report.quality.reasons),
        **{name: getattr(report, name) for name in (*_FIGURES, *_SOURCE)},
        **{column: change.get(name) for column, name in _CHANGE.items()},
        "change_details": "; ".join(change_details(report.change)),
        "notes": "; ".join(notes_on(report)),
        "flow_source": report.flow.source if report.flow else None,
        **{name: getattr(report.flow, name, None) for name in _FLOW},
        "heart_rate_per_min": report.heart_rate_per_min,
        "coughs": report.coughs,
        "interference": describe_interference(report),
        "nearest_state": " or ".join(nearest_states(report.change)),
        "new_sounds": describe_new_sounds(report.change),
        "bounds": "; ".join(map(str, report.bounds)),
    }


def failed_row(file: str, error: InputError) -> Row:
    """A file that failed gets a row too, or it could pass for one with nothing to report."""
    return {"file": file, "usable": False, "error": cause_of(file, error)}


def cause_of(file: str, error: InputError) -> str:
    return str(error).removeprefix(f"{printable(Path(file))}: ")


def with_dates(rows: Sequence[Row]) -> list[Row]:
    """With the day of each row's file, where that is known. Each file is evidence for the rest."""
    files = [str(row["file"]) for row in rows if row["file"]]
    days = dict(zip(files, (each.day for each in dates_of(files)), strict=True))
    return [row | {"date": days[str(row["file"])] if row["file"] else None} for row in rows]


def check_table_path(path: Path, inputs: Iterable[str | Path | None]) -> None:
    with naming(path):
        # `--csv *.wav` would otherwise put the table in the first recording's place.
        if is_named_as_sound(path):
            raise InputError("expected a name for the table, and this names a recording")
        # Excel would not open it, and it may be the user's own labels.
        if path.suffix.lower() in WORKBOOK_SUFFIXES:
            raise InputError("the table is CSV, which spreadsheets open; end its name in .csv")
        if os.path.realpath(path) in {os.path.realpath(each) for each in inputs if each}:
            raise InputError("the table would replace one of the inputs")
    check_can_be_saved(path)


def check_is_our_table(path: Path, columns: Sequence[str]) -> None:
    """Refuses to replace any other file, as `--csv *.csv` would replace the first flow file."""
    with naming(path):
        if path.is_file() and not table_bytes(columns, []).startswith(read_first_bytes(path)[:20]):
            raise InputError("it exists, and is not a table of this kind; choose another name")


def save_table(path: Path, rows: Iterable[Row], columns: Sequence[str] = COLUMNS) -> None:
    rows = (
        row | {"file": as_text_path(str(row["file"]))} if row.get("file") else row for row in rows
    )
    with naming(path):
        write_durably(path, table_bytes(columns, rows))


def table_bytes(columns: Sequence[str], rows: Iterable[Row]) -> bytes:
    text = io.StringIO()
    # All text is quoted, since some spreadsheets also split cells at a bare semicolon.
    writer = csv.DictWriter(text, columns, quoting=csv.QUOTE_NONNUMERIC)
    writer.writeheader()
    writer.writerows({name: _escape_formula(cell) for name, cell in row.items()} for row in rows)
    # Without the byte order mark, Excel reads UTF-8 as its own code page.
    return text.getvalue().encode("utf-8-sig")


def as_text_path(file: str) -> str:
    """A leading ./ names the same file, and keeps =1+1.wav from being a formula, 012 a number."""
    is_plain = file[:1].isalnum() and is_named_as_sound(Path(file))
    return printable(file if is_plain or file.startswith(("/", "./", "../")) else f"./{file}")


def _escape_formula(cell: object) -> object:
    is_formula = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if is_formula else cell
