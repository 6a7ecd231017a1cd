"""Reading a list of patients from a CSV file or a workbook, as people keep and save it."""

import codecs
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import UTC, date, datetime
from itertools import islice

from lungwatch.errors import InputError, printable
from lungwatch.files.text import DEFAULT_CODE_PAGE, NotTextError, check_code_page, decode
from lungwatch.limits import MAX_LISTED_PATIENTS, MAX_PATIENT_LIST_BYTES
from lungwatch_host.clinic.patient_lists import birthdays, headings, plan_columns
from lungwatch_host.clinic.patient_lists.headings import Columns
from lungwatch_host.clinic.patient_lists.questions import Question, Questions, refuse_any
from lungwatch_host.db.patients import Details
from lungwatch_host.spreadsheets import workbook
from lungwatch_host.spreadsheets.rows import (
    MAX_TITLE_ROWS,
    Row,
    best_delimiter,
    csv_rows,
    from_headings,
    is_workbook,
)

_MAX_ROWS = 2 * MAX_LISTED_PATIENTS  # with sections, and headings that come again
_NO_HEADINGS = "no column is headed Name, or First name and Last name"
_NAME_FIELDS = ("first", "name", "middle", "last")  # beside first or last, "Name" is the other half
# These mean that a cell is empty, unless it is a name: Null is a surname.
_EMPTY_WORDS = frozenset({"null", "none", "unknown", "nan", "na", "n.a.", "not known"})
_SPREADSHEET_ERROR = re.compile(r"#(REF!|VALUE!|NAME\?|DIV/0!|NUM!|NULL!|SPILL!|#+)")
_REMARK = re.compile(
    r"#\D|\d+ (patient|row|record)s?\b|page \d|\(\d+ rows"
    r"|((grand |sub-?)?totals?|sum|count|printed|exported|generated|number of|end of)\b",
    re.IGNORECASE,
)
_SECTION = re.compile(r"(ward|clinic|room|unit|section|group|team|notes?|source)\b", re.IGNORECASE)


@dataclass(frozen=True)
class Entry:
    line: int  # 0 for one that was typed in
    details: Details
    device_id: str | None = None
    plan_cells: dict[str, str] = field(default_factory=dict)  # by field
    may_be_garbled: tuple[str, ...] = ()  # texts that would read otherwise in another code page


@dataclass(frozen=True)
class Sheet:
    entries: list[Entry]
    remarks: list[str]  # on what was not read, or not as it stands
    code_page: str


@dataclass(frozen=True)
class _Table:
    rows: list[Row]  # from the headings on
    is_unicode: bool = True
    other_sheets: Sequence[str] = ()


def read_sheet(
    data: bytes,
    date_order: str,
    now_s: float,
    code_page: str = "",
    questions: Questions | None = None,
) -> Sheet:
    """`date_order` may be empty, and so may `code_page`, which a Unicode file does not need."""
    if date_order and date_order not in birthdays.ORDERS:
        raise InputError(
            f"dates are {' or '.join(birthdays.ORDERS)}; got '{printable(date_order)}'"
        )
    questions, code_page = questions or Questions(), code_page or DEFAULT_CODE_PAGE
    check_code_page(code_page)
    if len(data) > MAX_PATIENT_LIST_BYTES:
        raise InputError(f"too large: over {MAX_PATIENT_LIST_BYTES >> 20} MB")
    table = _workbook_table(data, questions) if is_workbook(data) else _csv_table(data, code_page)
    top, *below = table.rows
    below = [row for row in below if not _repeats_headings(row, top)]
    _check_count(len(below), _MAX_ROWS - MAX_TITLE_ROWS)
    columns = headings.find_columns(top, below, questions)
    rows = _patients_among(below, columns, questions)
    _check_count(len(rows), MAX_LISTED_PATIENTS)

    records = [_record(row, columns) for row in rows]
    order = date_order or birthdays.order_shown_by([each.get("born", "") for each in records])
    today = datetime.fromtimestamp(now_s, UTC).astimezone().date()
    entries, faults = [], []
    for row, record in zip(rows, records, strict=True):
        try:
            if max(row.cells) > max(top.cells):
                raise InputError("it has more cells than there are headings")
            details = _details(record, order, today).checked(now_s)
        except InputError as error:
            faults.append(f"line {row.line}: {error}")
            continue
        plan_cells = {name: record[name] for name in plan_columns.FIELDS if name in record}
        doubtful = () if table.is_unicode else _non_ascii_texts(row, columns, details)
        entries.append(Entry(row.line, details, record.get("device"), plan_cells, doubtful))
    refuse_any(faults)
    return Sheet(entries, _remarks(table, columns, entries), code_page)


def _csv_table(data: bytes, code_page: str) -> _Table:
    try:
        decoded = decode(data, code_page)
    except NotTextError as error:
        raise InputError(f"{error}; say which encoding it has, or save it as CSV UTF-8") from None
    if decoded.is_unicode and _also_reads_as(data, code_page):
        raise InputError(
            f"its names can be read both as UTF-8 and as {code_page}; "
            "save it as CSV UTF-8, and name no encoding"
        )
    delimiter = best_delimiter(decoded.text, headings.count_known)
    if delimiter is None:
        raise InputError(_NO_HEADINGS)
    rows = islice(csv_rows(decoded.text, delimiter), _MAX_ROWS)
    return _Table(from_headings(rows, headings.count_known), decoded.is_unicode)


def _also_reads_as(data: bytes, code_page: str) -> bool:
    """A few names can be valid UTF-8 by chance. Real UTF-8 seldom gives only letters if misread."""
    if code_page == DEFAULT_CODE_PAGE or data.isascii() or data.startswith(codecs.BOM_UTF8):
        return False
    try:
        as_unicode, as_named = data.decode(), data.decode(code_page)
    except (UnicodeDecodeError, LookupError):
        return False
    return as_named != as_unicode and all(x.isalpha() or x.isascii() for x in as_named)


def _workbook_table(data: bytes, questions: Questions) -> _Table:
    book = workbook.Workbook(data)
    lists = [
        title
        for title in book.visible
        if any(map(headings.count_known, book.rows(title, MAX_TITLE_ROWS)))
    ]
    if not lists:
        raise InputError(_NO_HEADINGS)
    chosen = lists[0]
    if len(lists) > 1:
        text = f"{len(lists)} sheets have a column of names, and one is read at a time"
        choices = {title: title for title in lists}
        chosen = questions.ask(Question("sheets", "sheet", text, choices)) or chosen
        questions.stop_if_unanswered()
    others = [title for title in book.titles if title != chosen]
    rows = from_headings(book.rows(chosen, _MAX_ROWS), headings.count_known)
    return _Table(rows, other_sheets=others)


def _check_count(count: int, most: int) -> None:
    if not 0 < count <= most:
        has = "more" if count else "0"
        raise InputError(f"a file lists 1 to {MAX_LISTED_PATIENTS} patients; this has {has}")


def _repeats_headings(row: Row, top: Row) -> bool:
    """The headings come again on each printed page, and where two files were joined."""
    known = ((at, headings.field_of(heading)) for at, heading in top.cells.items())
    return all(headings.field_of(row.cells.get(at, "")) == name for at, name in known if name)


def _patients_among(rows: Sequence[Row], columns: Columns, questions: Questions) -> list[Row]:
    """Asks about each row that is hidden, or may be a section's title or a footer."""
    has_fuller_rows = any(len(row.cells) > 1 for row in rows)
    name_at = {at for name in _NAME_FIELDS for at in columns.places.get(name, ())}
    chosen = []
    for row in rows:
        name = " ".join(cell for at, cell in row.cells.items() if at in name_at)
        is_remark = _may_be_remark(row, name, has_fuller_rows)
        if is_remark or row.is_hidden:
            kind = "remarks" if is_remark else "hidden"
            why = "may be a title or a remark" if is_remark else "is hidden"
            choices = {"skip": "Leave it out"}
            if name:
                choices["read"] = "It is a patient"
            text = f"line {row.line}: '{', '.join(row.cells.values())[:60]}' {why}"
            if questions.ask(Question(kind, f"row-{row.line}", text, choices)) != "read":
                continue
        chosen.append(row)
    questions.stop_if_unanswered()
    return chosen


def _may_be_remark(row: Row, name: str, has_fuller_rows: bool) -> bool:
    first = next(iter(row.cells.values()))
    if len(row.cells) == 1 and (has_fuller_rows or _SECTION.match(first)):
        return True
    if _SECTION.match(first) and any(map(_REMARK.match, row.cells.values())):
        return True
    is_no_name = name.lower() in _EMPTY_WORDS or (name != "" and not any(map(str.isalpha, name)))
    return is_no_name or bool(_REMARK.match(name or first))


def _record(row: Row, columns: Columns) -> dict[str, str]:
    """The cells that are not empty, by field."""
    record = {}
    for name, places in columns.places.items():
        cells = [row.cells[at] for at in places if at in row.cells]
        if name not in ("first", "name", "last"):
            cells = [each for each in cells if each.lower() not in _EMPTY_WORDS]
        if cells:
            record[name] = ", ".join(dict.fromkeys(cells)) if name == "phone" else cells[0]
    return record


def _details(record: dict[str, str], order: str | None, today: date) -> Details:
    for name, cell in record.items():
        if workbook.NOT_CALCULATED in cell:
            raise InputError(
                f"{headings.LABELS[name]} is a formula that was never calculated; "
                "open the workbook in a spreadsheet, and save it"
            )
        if _SPREADSHEET_ERROR.fullmatch(cell):
            raise InputError(f"{headings.LABELS[name]} holds the spreadsheet's error {cell[:10]}")
    name = " ".join(record.get(each, "") for each in _NAME_FIELDS)
    born = birthdays.parse_birthday(record.get("born", ""), order, today)
    return Details(name, born, record.get("reference"), record.get("phone"))


def _non_ascii_texts(row: Row, columns: Columns, details: Details) -> tuple[str, ...]:
    texts = []
    for name in (*_NAME_FIELDS, "reference", "phone", *plan_columns.TEXT_FIELDS):
        for at in row.non_ascii_at.intersection(columns.places.get(name, ())):
            texts.append(details.name if name in _NAME_FIELDS else row.cells[at])
    return tuple(dict.fromkeys(texts))


def _remarks(table: _Table, columns: Columns, entries: Sequence[Entry]) -> list[str]:
    diagnoses = dict.fromkeys(each.plan_cells.get("diagnosis", "other") for each in entries)
    others = [x for x in diagnoses if plan_columns.diagnosis_of(x) == "other" != x.lower()]
    with_copd = [
        f"line {each.line}"
        for each in entries
        if plan_columns.diagnosis_of(each.plan_cells.get("diagnosis", "")) == "COPD"
        and "saturation" not in each.plan_cells
    ]
    lists = {
        "Sheets that were not read": table.other_sheets,
        "Columns that were not read": columns.unread,
        "Diagnoses that count as 'other'": others,
        "COPD with no Saturation limit, so 92% holds unless their plan has another": with_copd,
    }
    return [f"{words}: {', '.join(items)[:1000]}" for words, items in lists.items() if items]
