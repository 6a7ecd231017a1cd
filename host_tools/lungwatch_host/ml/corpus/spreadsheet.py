"""One spreadsheet of file, person and finding."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

from lungwatch.errors import InputError, naming, printable
from lungwatch.extras import needing_extra
from lungwatch.files.sound.folders import could_be_a_recording, is_named_as_sound
from lungwatch.files.text import decode_text, read_capped
from lungwatch.limits import MAX_DOCUMENT_BYTES, MAX_LISTED_RECORDINGS, MAX_NAME_CHARACTERS
from lungwatch.presentation.report_table import WORKBOOK_SUFFIXES
from lungwatch_host.ml.corpus.file_names import (
    Match,
    NotFoundError,
    RecordingIndex,
    outside_recording,
    person_key,
)
from lungwatch_host.ml.corpus.finding_words import Label
from lungwatch_host.ml.corpus.labels import Skipped
from lungwatch_host.ml.corpus.spreadsheet_columns import (
    Columns,
    count_headings,
    find_columns,
    is_our_table,
)
from lungwatch_host.spreadsheets.rows import (
    MAX_TITLE_ROWS,
    Row,
    best_delimiter,
    csv_rows,
    from_headings,
    is_workbook,
)

_SPREADSHEETS = (".csv", ".tsv", *WORKBOOK_SUFFIXES)
_LEAST_HEADINGS = 2
_MAX_ROWS = MAX_TITLE_ROWS + MAX_LISTED_RECORDINGS + 1
_NOBODY = frozenset({"", "na", "nan", "none", "null", "unknown", "notknown"})


@dataclass(frozen=True)
class Listed:
    """What one row says of one recording."""

    row: int = field(compare=False)
    person: str
    label: Label | None  # None if the cell is empty


@dataclass
class Spreadsheet:
    path: Path
    listed: dict[Path, Listed] = field(default_factory=dict)
    # A row that cannot be used goes by its recording's path, or else by the spreadsheet's.
    skipped: list[Skipped] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def about_row(self, row: int, text: object) -> str:
        return f"{printable(self.path.name)}, row {row}: {text}"


def read_spreadsheet(path: Path, recordings: RecordingIndex, may_lead_out: bool) -> Spreadsheet:
    """With `may_lead_out`, a row can also name a file that is not among `recordings`."""
    with naming(path):
        return _from_rows(path, _read_table(path), recordings, may_lead_out)


@dataclass
class PassedOver:
    """Why each other table in a folder was not read as labels."""

    with_headings: list[str] = field(default_factory=list)  # it was likely meant to be
    others: list[str] = field(default_factory=list)


def find_spreadsheet(
    folder: Path, files: Sequence[Path], recordings: RecordingIndex, passed_over: PassedOver
) -> Spreadsheet | None:
    """The spreadsheet of labels among a folder's `files`."""
    found = []
    for path in _loose_tables(files):
        is_at_the_top = path.parent == folder and path.suffix.lower() in _SPREADSHEETS
        causes = passed_over.others if is_at_the_top else []
        try:
            with naming(f"{path} was not read as labels"):
                table = _read_table(path)
                if is_our_table(table[0]):
                    raise InputError(
                        "Lungwatch wrote it, and a model must not be scored against itself. "
                        "If you have corrected it and it has a person column, name it with --labels"
                    )
                causes = passed_over.with_headings
                sheet = _from_rows(path, table, recordings, may_lead_out=False)
                if not sheet.listed and all(each.path == path for each in sheet.skipped):
                    raise InputError(sheet.skipped[0].reason if sheet.skipped else "it lists none")
        except InputError as error:
            causes.append(str(error))
        else:
            found.append(sheet)
    for other in found[1:]:
        if other.listed != found[0].listed:
            first, second = (printable(x.path.relative_to(folder)) for x in (found[0], other))
            raise InputError(
                f"{printable(folder)}: both {first} and {second} hold labels, and they differ; "
                "name one with --labels"
            )
    return found[0] if found else None


def _loose_tables(files: Sequence[Path]) -> Iterator[Path]:
    """Leaves out each recording's own flow and labels, and Excel's lock files."""
    sounds = {(x.parent, x.stem.casefold()) for x in files if could_be_a_recording(x)}
    for path in files:
        stem = path.stem.casefold().removesuffix("_events").removesuffix("_label")
        is_table = path.suffix.lower() in (*_SPREADSHEETS, ".txt") and not stem.startswith("~$")
        if is_table and (path.parent, stem) not in sounds and path.is_file():
            yield path


def _read_table(path: Path) -> list[Row]:
    """From the headings on."""
    if path.suffix.lower() == ".zip":
        raise InputError("it is a ZIP archive; unpack it, and give the folder")
    if could_be_a_recording(path):
        raise InputError("this is one recording; give a folder of them, or a spreadsheet of labels")
    data = read_capped(path, MAX_DOCUMENT_BYTES)
    if is_workbook(data):
        rows = _workbook_rows(data)
    else:
        text = decode_text(data)
        delimiter = best_delimiter(text, _count_enough_headings)
        rows = list(islice(csv_rows(text, delimiter), _MAX_ROWS)) if delimiter else []
    if not rows:
        raise InputError("expected a row of headings, such as: file, person, finding")
    table = from_headings(rows, count_headings)
    if len(table) - 1 > MAX_LISTED_RECORDINGS:
        raise InputError(f"too many rows: over {MAX_LISTED_RECORDINGS:,}")
    return table


def _count_enough_headings(row: Row) -> int:
    count = count_headings(row)
    return count if count >= _LEAST_HEADINGS else 0


def _workbook_rows(data: bytes) -> list[Row]:
    try:
        with needing_extra("host"):
            from lungwatch_host.spreadsheets.workbook import Workbook
    except InputError as error:
        raise InputError(f"save it as CSV; as a workbook, {error}") from None

    book = Workbook(data)
    counts = {
        title: max(map(count_headings, book.rows(title, MAX_TITLE_ROWS)), default=0)
        for title in book.visible
    }
    most = max([_LEAST_HEADINGS, *counts.values()])
    titles = [title for title, count in counts.items() if count == most]
    if len(titles) > 1:
        raise InputError(
            f"the sheets {titles[0]!r} and {titles[1]!r} could each hold the labels; "
            "put them on one, or hide the other"
        )
    return book.rows(titles[0], _MAX_ROWS) if titles else []


def _from_rows(
    path: Path, table: Sequence[Row], recordings: RecordingIndex, may_lead_out: bool
) -> Spreadsheet:
    top = table[0]
    # The headings come again on each printed page, and where two files were joined.
    rows = [row for row in table[1:] if row.cells != top.cells]
    if not rows:
        raise InputError("it has headings, and no rows under them")
    columns = find_columns(top, rows, recordings)
    sheet = Spreadsheet(path, notes=list(_describe_columns(path, top, columns)))
    claims: dict[Path, list[tuple[Match, Row]]] = defaultdict(list)
    for row in rows:
        cell = row.cells.get(columns.file, "")
        outside = outside_recording(cell, path.parent) if may_lead_out else None
        try:
            person = row.cells.get(columns.person, "")
            match = Match(outside, (2, True)) if outside else recordings.find(cell, person)
        except InputError as error:
            _leave_out(sheet, row, columns, error)
        else:
            claims[match.path].append((match, row))
    names = _one_spelling_each(sheet, [row for own in claims.values() for _, row in own], columns)
    for recording, own in claims.items():
        best = max(match.fit for match, _ in own)
        for row in (row for match, row in own if match.fit < best):
            cause = f"{row.cells[columns.file][:200]!r} can only be another row's recording"
            sheet.skipped.append(Skipped(path, f"row {row.line}: {cause}"))
        try:
            fitting = [row for match, row in own if match.fit == best]
            sheet.listed[recording] = _agreed(fitting, top, columns, names)
        except InputError as error:
            sheet.skipped.append(Skipped(recording, f"{printable(path.name)}, {error}"))
    return sheet


def _describe_columns(path: Path, top: Row, columns: Columns) -> Iterator[str]:
    file, person, *finding = (
        repr(top.cells[at][:40]) for at in (columns.file, columns.person, *columns.finding.places)
    )
    yield (
        f"Labels are from {printable(path)}: the file from the column {file}, "
        f"the person from {person}, and the finding from {' and '.join(finding)}."
    )
    if is_our_table(top) and finding == ["'finding'"]:
        yield (
            "Lungwatch wrote that column. "
            "Wherever you have not checked it by ear, the model is scored against itself."
        )


def _leave_out(sheet: Spreadsheet, row: Row, columns: Columns, error: InputError) -> None:
    """A row that names no one recording is a fault, unless it is a title or a total."""
    cell = row.cells.get(columns.file, "")
    is_about_a_recording = (
        not isinstance(error, NotFoundError)
        or is_named_as_sound(Path(cell))
        or (len(row.cells) > 1 and columns.finding.label_or_none(row))
    )
    if is_about_a_recording:
        cause = error if cell else "the file is missing"
        sheet.skipped.append(Skipped(sheet.path, f"row {row.line}: {cause}"))
    else:
        text = ", ".join(row.cells.values())[:60]
        sheet.notes.append(sheet.about_row(row.line, f"{text!r} names no recording."))


def _one_spelling_each(sheet: Spreadsheet, rows: Sequence[Row], columns: Columns) -> dict[str, str]:
    """For each way that a person is written, the one that stands for them all."""
    spellings: dict[str, set[str]] = defaultdict(set)
    for row in rows:
        name = row.cells.get(columns.person, "")
        is_nobody = person_key(name).replace(" ", "") in _NOBODY or name.endswith(("!", "?"))
        if not is_nobody:  # the last is a spreadsheet's error, such as #REF!, or a guess
            spellings[person_key(name)].add(name)
    for names in spellings.values():
        if len({name.casefold() for name in names}) > 1:
            listed = " and ".join(repr(name[:40]) for name in sorted(names)[:5])
            sheet.notes.append(f"{listed} count as one person.")
    chosen = ((min(names), names) for names in spellings.values())
    return {name: first for first, names in chosen for name in names}


def _agreed(rows: Sequence[Row], top: Row, columns: Columns, names: dict[str, str]) -> Listed:
    """What the rows of one recording say. Raises InputError unless they all say the same."""
    first, *others = (_listed(row, top, columns, names) for row in rows)
    for other in others:
        if other != first:
            said = (f"{x.label or 'no finding'} for {x.person!r}" for x in (first, other))
            raise InputError(f"rows {first.row} and {other.row} conflict: {', and '.join(said)}")
    return first


def _listed(row: Row, top: Row, columns: Columns, names: dict[str, str]) -> Listed:
    with naming(f"row {row.line}"):
        # "wheeze, crackles" without its quotation marks would otherwise be read as wheeze.
        last = max(columns.finding.places)
        if last + 1 in row.cells.keys() - top.cells.keys():
            shifted = Row(row.line, {last: row.cells[last + 1]})
            if columns.finding.label_or_none(shifted):
                raise InputError("the finding runs on into a cell with no heading")
        person = names.get(row.cells.get(columns.person, ""))
        if person is None:
            raise InputError("the person is missing")
        if len(person) > MAX_NAME_CHARACTERS:
            raise InputError(f"the person's name is over {MAX_NAME_CHARACTERS} characters")
        has_finding = not row.cells.keys().isdisjoint(columns.finding.places)
        return Listed(row.line, person, columns.finding.label_in(row) if has_finding else None)
