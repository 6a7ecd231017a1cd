"""The sheets of an .xlsx workbook as rows of text, much as a spreadsheet shows them."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date, time
from itertools import islice
from typing import Any

import openpyxl
from openpyxl.cell.read_only import ReadOnlyCell
from openpyxl.worksheet._reader import FORMULA_TAG, WorkSheetParser

from lungwatch.errors import InputError
from lungwatch.limits import MAX_UNPACKED_WORKBOOK_BYTES, MAX_WORKBOOK_SHEETS
from lungwatch_host.spreadsheets.rows import OLE_MAGIC, Row, clean_cell

NOT_CALCULATED = "#FORMULA!"
_SAVE_AGAIN = "save it as .xlsx or as CSV UTF-8"
_TOO_LARGE = (
    f"the workbook unpacks to over {MAX_UNPACKED_WORKBOOK_BYTES >> 20} MB; "
    "save the list alone, as CSV UTF-8"
)
_EXACT_DIGITS = 15  # all that a spreadsheet keeps of a number
_FORMAT_PART = re.compile(r'"[^"]*"|\\.|[0#() +-]')


class _SheetParser(WorkSheetParser):
    """openpyxl's public readers either omit which rows are hidden, or build every empty cell."""

    def parse_cell(self, element: Any) -> Any:
        cell = super().parse_cell(element)
        has_no_result = cell["value"] is None and cell["data_type"] != "str"
        if has_no_result and element.find(FORMULA_TAG) is not None:
            cell["value"] = NOT_CALCULATED
        return cell


class Workbook:
    def __init__(self, data: bytes) -> None:
        if data.startswith(OLE_MAGIC):
            raise InputError(f"this is an .xls workbook, or one with a password; {_SAVE_AGAIN}")
        with _reading():
            self._book: Any = openpyxl.load_workbook(
                _unpacked(data), read_only=True, data_only=True, keep_links=False
            )
        sheets = self._book.worksheets
        if len(sheets) > MAX_WORKBOOK_SHEETS:
            raise InputError(f"a workbook may have up to {MAX_WORKBOOK_SHEETS} sheets")
        self.titles: list[str] = [each.title for each in sheets]
        self.visible: list[str] = [each.title for each in sheets if each.sheet_state == "visible"]

    def rows(self, title: str, count: int) -> list[Row]:
        """The first `count` that are not empty."""
        with _reading():
            return list(islice(self._rows(self._book[title]), count))

    def _rows(self, sheet: Any) -> Iterator[Row]:
        characters = 0  # many cells can share one long text
        with sheet._get_source() as source:
            parser = _SheetParser(
                source,
                sheet._shared_strings,
                data_only=True,
                epoch=self._book.epoch,
                date_formats=self._book._date_formats,
            )
            for line, parsed in parser.parse():
                layout: Any = parser.row_dimensions.pop(str(line), {})
                cells = {}
                for each in parsed:
                    if each["value"] is None:
                        continue
                    text = _as_text(each["value"], ReadOnlyCell(sheet, **each).number_format)
                    characters += len(text)
                    if characters > MAX_UNPACKED_WORKBOOK_BYTES:
                        raise InputError(_TOO_LARGE)
                    if text := clean_cell(text):
                        cells[each["column"] - 1] = text
                if cells:
                    yield Row(line, cells, is_hidden=layout.get("hidden") in ("1", "true"))


@contextmanager
def _reading() -> Iterator[None]:
    try:
        # It warns of the parts that it would lose on saving.
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except Exception:  # noqa: BLE001  openpyxl has no error of its own for a damaged part
        raise InputError(f"the workbook is damaged, or is no .xlsx file; {_SAVE_AGAIN}") from None


def _unpacked(data: bytes) -> io.BytesIO:
    """A copy without compression, so that no part can be larger than it claims."""
    copy = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as packed, zipfile.ZipFile(copy, "w") as plain:
        parts = packed.infolist()
        if "content.xml" in packed.namelist():
            raise InputError(f"this is an OpenDocument (.ods) file; {_SAVE_AGAIN}")
        if sum(each.file_size for each in parts) > MAX_UNPACKED_WORKBOOK_BYTES:
            raise InputError(_TOO_LARGE)
        for each in parts:
            if each.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise zipfile.BadZipFile
            with packed.open(each) as part:
                plain.writestr(each.filename, part.read(each.file_size))
    return copy


def _as_text(value: object, number_format: str | None) -> str:
    if isinstance(value, date):
        return value.isoformat()[:10]
    if isinstance(value, time):
        return value.isoformat("minutes")
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value)
    if abs(value) >= 10**_EXACT_DIGITS:
        return f"{value:.{_EXACT_DIGITS - 1}E}"
    if number_format and number_format.endswith("%"):
        return f"{100 * value:g}%"
    if value < 0 or value != int(value):
        return str(value)
    return _formatted(str(int(value)), number_format or "")


def _formatted(digits: str, number_format: str) -> str:
    """Applies a format such as 000000 or "A"-0000, by which a number shows as a record number."""
    parts = _FORMAT_PART.findall(number_format)
    if "".join(parts) != number_format or "0" not in parts:
        return digits
    first = min(parts.index(each) for each in "0#" if each in parts)
    shown = ""
    for at, part in reversed(list(enumerate(parts))):
        if part in ("0", "#"):
            taken = digits if at == first else digits[-1:]
            digits = digits.removesuffix(taken)
            shown = (taken or part.strip("#")) + shown
        else:
            shown = part.removeprefix("\\").strip('"') + shown
    return shown
