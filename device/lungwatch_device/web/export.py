"""The readings and entries as CSV, for a doctor. What was not measured is an empty cell."""

import csv
import io
from dataclasses import fields

from lungwatch.protocol.messages import Entry
from lungwatch.triage.entries import Answers
from lungwatch_device.panel.interface import Record
from lungwatch_device.web.exchange import Snapshot
from lungwatch_device.web.findings import is_simulated, lines_of
from lungwatch_device.web.times import PageClock

_OF_A_REPORT = ("rate_per_min", "heart_rate_per_min", "wheeze_share", "crackles_per_breath")
_OF_SPIROMETRY = ("fev1_l", "fvc_l", "blows", "acceptable_blows")
_COLUMNS = (
    *("time", "kind", "summary", "site", "usable", *_OF_A_REPORT, "change_score"),
    *(each.name for each in fields(Answers)),
    *_OF_SPIROMETRY,
    *("percent_of_best", "reliever_verdict", "reliever_feeling", "notes", "simulated", "bounds"),
)


def records_as_csv(snapshot: Snapshot, clock: PageClock) -> str:
    text = io.StringIO()
    text.write("\N{BYTE ORDER MARK}")  # or Excel would not read it as UTF-8
    writer = csv.DictWriter(text, _COLUMNS)
    writer.writeheader()
    for record in snapshot.records:
        date = clock.time_of(record.taken)
        row = {
            "time": date and date.isoformat(" ", "seconds"),
            "summary": "; ".join(lines_of(record)),
            "simulated": is_simulated(record),
            **_cells(record),
        }
        writer.writerow({name: _kept_as_text(cell) for name, cell in row.items()})
    return text.getvalue()


def _cells(record: Record) -> dict[str, object]:
    if not isinstance(record, Entry):
        report, change = record.report, record.report.change
        return {
            "kind": "reading",
            "site": record.placement.site,
            "usable": report.quality.usable,
            **{name: getattr(report, name) for name in _OF_A_REPORT},
            "change_score": change and change.score,
            "notes": "; ".join((*report.notes, *(change.reasons if change else ()))),
            "bounds": "; ".join(map(str, report.bounds)),
        }
    content = record.content
    if test := content.reliever_test:
        return {
            "kind": "reliever test",
            "reliever_verdict": test.verdict,
            "reliever_feeling": test.feeling,
            "notes": "; ".join((*test.reasons, *test.cautions)),
        }
    cells: dict[str, object] = {
        "kind": "diary",
        **(vars(content.answers) if content.answers else {}),
    }
    if blown := content.spirometry:
        cells = {name: getattr(blown, name) for name in _OF_SPIROMETRY}
        cells |= {"kind": "spirometry", "notes": "; ".join(blown.faults)}
    return {
        **cells,
        "peak_flow_l_min": content.peak_flow_l_min,
        "percent_of_best": content.percent_of_best,
    }


def _kept_as_text(cell: object) -> object:
    """A spreadsheet would run text that starts like a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip()[:1] in set("=+-@") else cell
