"""A patient's readings as a table for a spreadsheet."""

from collections.abc import Sequence

from lungwatch.presentation.report_table import (
    LAST_COLUMNS,
    LATER_COLUMNS,
    REPORT_COLUMNS,
    Encoder,
    Row,
    cells_of,
    table_bytes,
)
from lungwatch_host.clinic.alerts.concern_wording import describe_concern, exceeded_limits
from lungwatch_host.db.patients import Patient
from lungwatch_host.db.readings import StoredReading
from lungwatch_host.presentation.times import local

_COLUMNS = (
    "patient",
    "record_number",
    "number",
    "earliest",
    "latest",
    "clock_trusted",
    "site",
    "sensor",
    *REPORT_COLUMNS,
    "change_details",
    "corrected_finding",
    "peak_flow_l_min",
    "baseline_version",
    "reading_id",
    *LATER_COLUMNS,
    "device_finding",
    "over_limit",
    *LAST_COLUMNS,
    "patient_id",
    "api_number",
)


def reading_table(
    patient: Patient, oldest_first: Sequence[StoredReading], encode: Encoder = table_bytes
) -> bytes:
    rows = (_row(patient, number, each) for number, each in enumerate(oldest_first, 1))
    return encode(_COLUMNS, rows)


def _row(patient: Patient, number: int, stored: StoredReading) -> Row:
    reading = stored.as_corrected
    return {
        "patient": patient.name,
        "record_number": patient.reference,
        "number": number,
        "earliest": local(stored.taken.earliest_s).isoformat("T", "seconds"),
        "latest": local(stored.taken.latest_s).isoformat("T", "seconds"),
        "clock_trusted": reading.taken.clock_trusted,
        "site": reading.placement.site,
        "sensor": reading.placement.sensor,
        **cells_of(reading.report),
        "corrected_finding": stored.correction,
        "peak_flow_l_min": reading.profile.peak_flow_l_min if reading.profile else None,
        "baseline_version": reading.baseline_version,
        "reading_id": reading.id,
        "patient_id": patient.id,
        "api_number": stored.number,
        "device_finding": stored.bare.report.finding,
        "over_limit": "; ".join(
            describe_concern(each) for each in exceeded_limits(patient, stored)
        ),
    }
