"""Reading a list of patients from a CSV file, as spreadsheets save it."""

import csv
import io
import re
from dataclasses import dataclass
from datetime import UTC, date, datetime

from lungwatch.errors import InputError, printable
from lungwatch.files.text import DEFAULT_CODE_PAGE, Decoded, NotTextError, check_code_page, decode
from lungwatch.limits import MAX_LISTED_PATIENTS, MAX_PATIENT_LIST_BYTES
from lungwatch_host.clinic.patient_lists import birthdays
from lungwatch_host.db.patients import Details
from lungwatch_host.db.texts import search_key

_MAX_FAULTS_SHOWN = 10
_MAX_TITLE_ROWS = 30
_WORKBOOK_MAGIC = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_NAME_COLUMNS = ("first", "name", "last")  # beside one of the others, "Name" is the other half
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
_EMPTY_MARKS = frozenset({"-", "?", "n/a", "#n/a", "null", "none", "unknown"})
_ROUNDED = re.compile(r"\d([.,]\d+)?E\+\d+", re.IGNORECASE)


@dataclass(frozen=True)
class Entry:
    line: int
    details: Details
    device_id: str | None
    may_be_garbled: bool = False  # the name would read otherwise in another code page


@dataclass(frozen=True)
class Sheet:
    entries: list[Entry]
    ignored_headings: list[str]
    code_page: str


@dataclass(frozen=True)
class _Row:
    line: int
    cells: list[str]
    # Judged before cells are trimmed, since one code page's letter is another's blank.
    non_ascii_at: frozenset[int]


def read_sheet(data: bytes, date_order: str, now_s: float, code_page: str = "") -> Sheet:
    """`date_order` may be empty, and so may `code_page`, which a Unicode file does not need."""
    if date_order and date_order not in birthdays.ORDERS:
        raise InputError(
            f"dates are {' or '.join(birthdays.ORDERS)}; got '{printable(date_order)}'"
        )
    code_page = code_page or DEFAULT_CODE_PAGE
    decoded = _decode(data, code_page)
    top, *below = _find_table(decoded.text)
    headings, columns = top.cells, _columns(top.cells)
    rows = [row for row in below if any(row.cells) and not _is_heading(row.cells, columns)]
    if not 0 < len(rows) <= MAX_LISTED_PATIENTS:
        raise InputError(f"a file lists 1 to {MAX_LISTED_PATIENTS} patients; this has {len(rows)}")
    records = [
        {name: row.cells[at] for name, at in columns.items() if at < len(row.cells)} for row in rows
    ]
    order = date_order or birthdays.order_shown_by([each.get("born", "") for each in records])
    today = datetime.fromtimestamp(now_s, UTC).astimezone().date()
    name_at = {columns[name] for name in _NAME_COLUMNS if name in columns}
    entries, faults = [], []
    for row, record in zip(rows, records, strict=True):
        try:
            _check_width(row.cells, len(headings), columns)
            details = _details(record, order, today).checked(now_s)
        except InputError as error:
            faults.append(f"line {row.line}: {printable(error)}")
            continue
        may_be_garbled = not decoded.is_unicode and bool(row.non_ascii_at & name_at)
        entries.append(Entry(row.line, details, record.get("device") or None, may_be_garbled))
    refuse_any(faults)
    ignored = [x for at, x in enumerate(headings) if x and at not in columns.values()]
    return Sheet(entries, ignored, code_page)


def refuse_any(faults: list[str]) -> None:
    if len(faults) > _MAX_FAULTS_SHOWN:
        faults = [*faults[:_MAX_FAULTS_SHOWN], f"and {len(faults) - _MAX_FAULTS_SHOWN} more"]
    if faults:
        raise InputError(f"nobody was enrolled: {'. '.join(faults)}")


def _decode(data: bytes, code_page: str) -> Decoded:
    check_code_page(code_page)
    if data.startswith(_WORKBOOK_MAGIC):
        raise InputError("this is a workbook; save it as CSV")
    if len(data) > MAX_PATIENT_LIST_BYTES:
        raise InputError(f"too large: over {MAX_PATIENT_LIST_BYTES >> 20} MB")
    try:
        return decode(data, code_page)
    except NotTextError as error:
        raise InputError(f"{error}; say which encoding it has, or save it as CSV UTF-8") from None


def _find_table(text: str) -> list[_Row]:
    """The rows from the headings on, by the delimiter and line that give the most headings."""
    most_known = 0
    table: list[_Row] = []
    fault: str | None = "no column is headed Name, or First name and Last name"
    for delimiter in ",;\t|":
        rows, split_fault = _split(text, delimiter)
        for at, row in enumerate(rows[:_MAX_TITLE_ROWS]):
            known = set(map(_column_of, row.cells)) - {None}
            if len(known) > most_known and known & {"name", "last"}:
                most_known, table, fault = len(known), rows[at:], split_fault
    if fault:
        raise InputError(fault)
    return table


def _split(text: str, delimiter: str) -> tuple[list[_Row], str | None]:
    """The rows up to the first fault, and that fault."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=True)
    rows: list[_Row] = []
    try:
        for cells in reader:
            non_ascii_at = frozenset(at for at, cell in enumerate(cells) if not cell.isascii())
            rows.append(_Row(reader.line_num, list(map(_clean_cell, cells)), non_ascii_at))
    except csv.Error:
        return rows, f"line {rows[-1].line + 1 if rows else 1}: a quotation mark is out of place"
    return rows, None


def _check_width(cells: list[str], width: int, columns: dict[str, int]) -> None:
    if any(cells[width:]):
        raise InputError("it has more cells than there are headings")
    if len(cells) <= max(columns.values()) and sum(map(bool, cells)) == 1:
        raise InputError("it has one cell alone; delete it if it is a total or a remark")


def _clean_cell(text: str) -> str:
    """Undoes ="007" and '007, which keep a spreadsheet from taking text for a number."""
    text = text.strip().strip("\ufeff\u200b")
    if text.lower() in _EMPTY_MARKS:
        return ""
    if kept := re.fullmatch(r"""="(.*)"|'([\d=+@-].*)""", text):
        return kept[1] or kept[2] or ""
    return text


def _column_of(heading: str) -> str | None:
    return _COLUMN_OF.get(re.sub(r"\(.*\)|[^a-z]", "", search_key(heading[:100])))


def _is_heading(cells: list[str], columns: dict[str, int]) -> bool:
    """The headings come again where two files were joined."""
    return all(at < len(cells) and _column_of(cells[at]) == name for name, at in columns.items())


def _columns(headings: list[str]) -> dict[str, int]:
    columns: dict[str, int] = {}
    for at, heading in enumerate(headings):
        column = _column_of(heading)
        if column is None:
            continue
        if column in columns:
            first = headings[columns[column]]
            raise InputError(
                printable(f"the columns '{first}' and '{heading}' mean the same; rename one")
            )
        columns[column] = at
    if "name" in columns and {"first", "last"} <= columns.keys():
        del columns["name"]
    return columns


def _details(record: dict[str, str], order: str | None, today: date) -> Details:
    for key in ("reference", "phone"):
        if _ROUNDED.fullmatch(record.get(key, "")):
            raise InputError(f"the spreadsheet rounded '{record[key]}'; format that column as text")
    name = " ".join(record.get(key, "") for key in _NAME_COLUMNS)
    if re.fullmatch(r"\s*(#.*|(grand |sub)?totals?\b.*)\s*", name, re.IGNORECASE):
        raise InputError(f"'{name.strip()[:40]}' is not a name; delete that line")
    born = birthdays.parse_birthday(record.get("born", ""), order, today)
    return Details(name, born, record.get("reference"), record.get("phone"))
