"""A patient's entries as a table for a spreadsheet."""

from collections.abc import Sequence

from lungwatch.presentation.report_table import Encoder, Row, table_bytes
from lungwatch.triage.entries import EntryLimits
from lungwatch_host.clinic.alerts.concern_wording import describe_concern, entry_concerns
from lungwatch_host.db.entries import StoredEntry
from lungwatch_host.db.patients import Patient
from lungwatch_host.presentation.entry_wording import title_of
from lungwatch_host.presentation.times import local

_ANSWERS = (
    "is_worried",
    "breathlessness",
    "woke_at_night",
    "cough",
    "reliever_puffs",
    "saturation_percent",
    "temperature_c",
)
_PEAK_FLOW = ("peak_flow_l_min", "best_peak_flow_l_min", "percent_of_best")
_SPIROMETRY = ("fev1_l", "fvc_l", "blows", "acceptable_blows", "is_repeatable", "faults")
_RELIEVER_TEST = (
    "verdict",
    "feeling",
    "may_be_silent_chest",
    "reasons",
    "cautions",
    "waited_s",
    "before_id",
    "after_id",
)
_COLUMNS = (
    *("patient", "record_number", "earliest", "latest", "clock_trusted", "kind", "concerns"),
    *_ANSWERS,
    *_PEAK_FLOW,
    *_SPIROMETRY,
    *_RELIEVER_TEST,
    *("simulated", "entry_id", "patient_id", "api_number"),
)


def entry_table(
    patient: Patient,
    limits: EntryLimits,
    oldest_first: Sequence[StoredEntry],
    encode: Encoder = table_bytes,
) -> bytes:
    return encode(_COLUMNS, (_row(patient, limits, each) for each in oldest_first))


def _row(patient: Patient, limits: EntryLimits, stored: StoredEntry) -> Row:
    entry, content = stored.entry, stored.entry.content
    return {
        "patient": patient.name,
        "record_number": patient.reference,
        "earliest": local(stored.taken.earliest_s).isoformat("T", "seconds"),
        "latest": local(stored.taken.latest_s).isoformat("T", "seconds"),
        "clock_trusted": entry.taken.clock_trusted,
        "kind": title_of(content).lower(),
        "concerns": "; ".join(map(describe_concern, entry_concerns(patient, limits, stored))),
        **_cells(content.answers, _ANSWERS),
        **_cells(content, _PEAK_FLOW),
        **_cells(content.spirometry, _SPIROMETRY),
        **_cells(content.reliever_test, _RELIEVER_TEST),
        "simulated": entry.simulated,
        "entry_id": entry.id,
        "patient_id": patient.id,
        "api_number": stored.number,
    }


def _cells(part: object, names: Sequence[str]) -> Row:
    values = {name: getattr(part, name) for name in names} if part else {}
    return {name: "; ".join(x) if isinstance(x, tuple) else x for name, x in values.items()}
