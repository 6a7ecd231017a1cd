"""A table of patients, as a workbook for a spreadsheet or as CSV for a program.

CSV cannot say that 004100 is text, and whatever made a spreadsheet keep those zeros would change
the value for a program. So a table has an address for each, and pages offer the workbook first.
"""

import io
from collections.abc import Iterable, Sequence

import xlsxwriter
from fastapi import Response

from lungwatch.presentation.report_table import Encoder, Row, table_bytes
from lungwatch_host.web.request_context import RequestContext, attachment

_WORKBOOK_TYPE = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"
_IDENTIFIERS = ("record_number", "phone")
_COLUMN_WIDTH = 18


def encoder_for(context: RequestContext) -> Encoder:
    return _workbook_bytes if _wants_workbook(context) else table_bytes


def table_attachment(context: RequestContext, table: bytes, stem: str) -> Response:
    """`table` is from `encoder_for`."""
    if _wants_workbook(context):
        return attachment(table, f"{stem}.xlsx", _WORKBOOK_TYPE)
    return attachment(table, f"{stem}.csv", "text/csv")


def _wants_workbook(context: RequestContext) -> bool:
    return context.request.url.path.endswith(".xlsx")


def _workbook_bytes(columns: Sequence[str], rows: Iterable[Row]) -> bytes:
    saved = io.BytesIO()
    # In memory, so that no temporary file holds a name.
    with xlsxwriter.Workbook(saved, {"in_memory": True, "nan_inf_to_errors": True}) as book:
        sheet, as_text = book.add_worksheet(), book.add_format({"num_format": "@"})
        sheet.freeze_panes(1, 0)
        for at, name in enumerate(columns):
            # The format also keeps the zeros of what someone types there later.
            sheet.set_column(at, at, _COLUMN_WIDTH, as_text if name in _IDENTIFIERS else None)
            sheet.write_string(0, at, name)
        for line, row in enumerate(rows, 1):
            for at, cell in enumerate(map(row.get, columns)):
                if isinstance(cell, int | float):
                    sheet.write(line, at, cell)
                elif cell:
                    sheet.write_string(line, at, str(cell))
    return saved.getvalue()
