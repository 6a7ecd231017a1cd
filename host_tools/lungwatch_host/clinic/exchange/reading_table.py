"""A patient's readings as a table for a spreadsheet."""

from collections.abc import Sequence
from datetime import UTC, datetime

from lungwatch_host.clinic.concern_wording import describe_concern, limits_passed
from lungwatch_host.db.patients import Patient
from lungwatch_host.db.readings import StoredReading
from lungwatch_host.presentation.report_table import (
    LATER_COLUMNS,
    REPORT_COLUMNS,
    Row,
    cells_of,
    table_bytes,
)

_WHOSE = (
    "patient",
    "record_number",
    "number",
    "earliest",
    "latest",
    "clock_trusted",
    "site",
    "sensor",
)
_REST = ("change_details", "corrected_finding", "peak_flow_l_min", "baseline_version", "reading_id")
_JUDGED = ("device_finding", "over_limit")


def reading_table(patient: Patient, oldest_first: Sequence[StoredReading]) -> bytes:
    rows = (_row(patient, number, each) for number, each in enumerate(oldest_first, 1))
    return table_bytes((*_WHOSE, *REPORT_COLUMNS, *_REST, *LATER_COLUMNS, *_JUDGED), rows)


def _row(patient: Patient, number: int, stored: StoredReading) -> Row:
    reading, passed = stored.as_corrected, limits_passed(patient, stored)
    earliest, latest = (
        datetime.fromtimestamp(each, UTC).astimezone().isoformat("T", "seconds")
        for each in vars(stored.taken).values()
    )
    return {
        "patient": patient.name,
        "record_number": patient.reference,
        "number": number,
        "earliest": earliest,
        "latest": latest,
        "clock_trusted": reading.taken.clock_trusted,
        **vars(reading.placement),
        **cells_of(reading.report),
        "corrected_finding": stored.correction,
        "peak_flow_l_min": reading.profile and reading.profile.peak_flow_l_min,
        "baseline_version": reading.baseline_version,
        "reading_id": reading.id,
        "device_finding": stored.bare.report.finding,
        "over_limit": "; ".join(describe_concern(each) for each in passed),
    }
