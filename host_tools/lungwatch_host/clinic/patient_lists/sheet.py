"""Reading a list of patients from a CSV file, as spreadsheets save it."""

import csv
import io
import re
from dataclasses import dataclass
from datetime import UTC, date, datetime

from lungwatch.errors import InputError, printable
from lungwatch.files.text import decode_text
from lungwatch.limits import MAX_LISTED_PATIENTS, MAX_PATIENT_LIST_BYTES
from lungwatch_host.clinic.patient_lists import birthdays
from lungwatch_host.db.patients import Details
from lungwatch_host.db.texts import folded

_MOST_FAULTS_SHOWN = 10
_HEADINGS = {
    "name": "name fullname patient patientname",
    "first": "firstname givenname forename first givennames forenames",
    "last": "lastname familyname surname last",
    "born": "born dateofbirth dob birthdate birthday birth",
    "reference": "reference ref record recordnumber recordno mrn id patientid patientnumber "
    "hospitalnumber nhsnumber",
    "phone": "phone phonenumber telephone telephonenumber tel mobile",
    "device": "device deviceid",
}
_COLUMN_OF = {heading: column for column, words in _HEADINGS.items() for heading in words.split()}
_NOTHING = frozenset({"-", "?", "n/a", "#n/a", "null", "none", "unknown"})
_ROUNDED = re.compile(r"\d([.,]\d+)?E\+\d+", re.IGNORECASE)

_Row = tuple[int, list[str]]


@dataclass(frozen=True)
class Entry:
    line: int
    details: Details
    device_id: str | None


@dataclass(frozen=True)
class Sheet:
    entries: list[Entry]
    ignored: list[str]  # headings


def read_sheet(data: bytes, date_order: str, now_s: float) -> Sheet:
    """`date_order` may be empty."""
    if date_order and date_order not in birthdays.ORDERS:
        raise InputError(
            f"dates are {' or '.join(birthdays.ORDERS)}; got '{printable(date_order)}'"
        )
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError("this is a workbook; save it as CSV")
    if len(data) > MAX_PATIENT_LIST_BYTES:
        raise InputError(f"too large: over {MAX_PATIENT_LIST_BYTES >> 20} MB")
    (_, headings), *rows = _table(decode_text(data))
    columns = _columns(headings)
    rows = [(line, cells) for line, cells in rows if any(cells) and not _is_heading(cells, columns)]
    if not 0 < len(rows) <= MAX_LISTED_PATIENTS:
        raise InputError(f"a file lists 1 to {MAX_LISTED_PATIENTS} patients; this has {len(rows)}")
    records = [{k: cells[at] for k, at in columns.items() if at < len(cells)} for _, cells in rows]
    order = date_order or birthdays.order_shown_by([each.get("born", "") for each in records])
    today, entries, faults = datetime.fromtimestamp(now_s, UTC).astimezone().date(), [], []
    for (line, cells), record in zip(rows, records, strict=True):
        try:
            if any(cells[len(headings) :]):
                raise InputError("it has more cells than there are headings")
            if len(cells) <= max(columns.values()) and sum(map(bool, cells)) == 1:
                raise InputError("it has one cell alone; delete it if it is a total or a remark")
            entries.append(
                Entry(
                    line,
                    _details(record, order, today).checked(now_s),
                    record.get("device") or None,
                )
            )
        except InputError as error:
            faults.append(f"line {line}: {printable(error)}")
    refuse_any(faults)
    return Sheet(entries, [x for at, x in enumerate(headings) if x and at not in columns.values()])


def refuse_any(faults: list[str]) -> None:
    if faults:
        more = len(faults) - _MOST_FAULTS_SHOWN
        listed = [*faults[:_MOST_FAULTS_SHOWN], *[f"and {more} more"] * (more > 0)]
        raise InputError(f"nobody was enrolled: {'. '.join(listed)}")


def _table(text: str) -> list[_Row]:
    """From the headings on. The delimiter, and the line, are those that give the most headings."""
    best: tuple[int, list[_Row], str | None] = 0, [], None
    for delimiter in ",;\t|":
        rows, fault = _rows(text, delimiter)
        for at, (_, cells) in enumerate(rows[:30]):
            known = set(filter(None, map(_column_of, cells)))
            if len(known) > best[0] and known & {"name", "last"}:
                best = len(known), rows[at:], fault
    if best[2] or not best[1]:
        raise InputError(best[2] or "no column is headed Name, or First name and Last name")
    return best[1]


def _rows(text: str, delimiter: str) -> tuple[list[_Row], str | None]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=True)
    rows: list[_Row] = []
    try:
        rows.extend((reader.line_num, list(map(_cell, cells))) for cells in reader)
    except csv.Error:
        return rows, f"line {rows[-1][0] + 1 if rows else 1}: a quotation mark is out of place"
    return rows, None


def _cell(text: str) -> str:
    """Without what keeps a spreadsheet from taking it for a number."""
    text = text.strip().strip("\ufeff\u200b")
    if text.lower() in _NOTHING:
        return ""
    if kept := re.fullmatch(r"""="(.*)"|'([\d=+@-].*)""", text):
        return kept[1] or kept[2] or ""
    return text


def _column_of(heading: str) -> str | None:
    return _COLUMN_OF.get(re.sub(r"\(.*\)|[^a-z]", "", folded(heading[:100])))


def _is_heading(cells: list[str], columns: dict[str, int]) -> bool:
    """Two files put together have two."""
    return all(at < len(cells) and _column_of(cells[at]) == name for name, at in columns.items())


def _columns(headings: list[str]) -> dict[str, int]:
    columns: dict[str, int] = {}
    for at, heading in enumerate(headings):
        if (column := _column_of(heading)) and columns.setdefault(column, at) != at:
            first = headings[columns[column]]
            raise InputError(
                printable(f"the columns '{first}' and '{heading}' mean the same; rename one")
            )
    if "name" in columns and {"first", "last"} <= columns.keys():
        del columns["name"]
    return columns


def _details(record: dict[str, str], order: str | None, today: date) -> Details:
    for key in ("reference", "phone"):
        if _ROUNDED.fullmatch(record.get(key, "")):
            raise InputError(f"the spreadsheet rounded '{record[key]}'; format that column as text")
    # Beside one of the others, "Name" is the other half.
    name = " ".join(record.get(key, "") for key in ("first", "name", "last"))
    if re.fullmatch(r"\s*(#.*|(grand |sub)?totals?\b.*)\s*", name, re.IGNORECASE):
        raise InputError(f"'{name.strip()[:40]}' is not a name; delete that line")
    born = birthdays.birthday(record.get("born", ""), order, today)
    return Details(name, born, record.get("reference"), record.get("phone"))
