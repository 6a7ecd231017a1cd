"""The clinic report: days measured, time to acknowledge, and alerts by outcome, over a period."""

import statistics
from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime, time, timedelta

import sqlalchemy as sa

from lungwatch.errors import InputError
from lungwatch.limits import MAX_REPORT_DAYS
from lungwatch.presentation.report_table import Row
from lungwatch_host.clinic.alerts.alert_actions import OUTCOMES
from lungwatch_host.db import alerts, patients, report_rows
from lungwatch_host.db.alerts import Alert
from lungwatch_host.presentation import times

_ENDED, _UNSEEN, _OPEN = "ended by itself", "ended unseen", "still open"
ENDINGS = (*OUTCOMES, _ENDED, _UNSEEN, _OPEN)
_EARLIEST = date(2000, 1, 1)


@dataclass
class Waits:
    """One for each time that an alert was new: as it was raised, worsened or left its snooze."""

    answered_s: list[float] = field(default_factory=list)
    unanswered_s: list[float] = field(default_factory=list)  # so far

    @property
    def median_s(self) -> float | None:
        return statistics.median(self.answered_s) if self.answered_s else None

    @property
    def longest_s(self) -> float | None:
        return max(self.answered_s, default=None)


@dataclass
class Figures:
    """Of one patient, or of all."""

    days_with_device: int = 0
    days_measured: int = 0
    undated_readings: int = 0  # whose day is not known
    urgent: Waits = field(default_factory=Waits)
    review: Waits = field(default_factory=Waits)
    endings: Counter[str] = field(default_factory=Counter)

    def waits(self, level: str) -> Waits:
        return self.urgent if level == "urgent" else self.review


@dataclass(frozen=True)
class PatientFigures:
    patient: patients.Patient
    diagnosis: str | None
    figures: Figures


@dataclass(frozen=True)
class ClinicReport:
    first: date
    last: date
    patients: Sequence[PatientFigures]  # with a device, a reading or an alert in the period
    total: Figures

    @property
    def least_measured(self) -> list[PatientFigures]:
        """Those who missed a day, the smallest share of days first."""
        missed = [x for x in self.patients if x.figures.days_measured < x.figures.days_with_device]
        return sorted(missed, key=lambda x: x.figures.days_measured / x.figures.days_with_device)


def make_report(db: sa.Connection, first: date, last: date, now_s: float) -> ClinicReport:
    """From the start of `first` to the end of `last`, or to now, in the clinic's time zone."""
    last = _checked_last(first, last, times.local(now_s).date())
    days = (first + timedelta(days=each) for each in range((last - first).days + 2))
    midnights_s = [datetime.combine(day, time()).timestamp() for day in days]
    start_s, end_s = midnights_s[0], midnights_s[-1]

    by_patient = defaultdict[str, Figures](Figures)
    _count_days(db, midnights_s, by_patient)
    for patient_id, level, length_s in report_rows.answered_waits_s(db, start_s, end_s):
        by_patient[patient_id].waits(level).answered_s.append(max(length_s, 0))
    for alert in alerts.raised_between(db, start_s, end_s, now_s):
        figures = by_patient[alert.patient_id]
        figures.endings[_ending_of(alert)] += 1
        if wait := alert.wait_at(now_s):
            figures.waits(wait.level).unanswered_s.append(max(now_s - wait.since_s, 0))

    diagnoses = report_rows.diagnoses(db)
    rows = [
        PatientFigures(each, diagnoses[each.id], by_patient[each.id])
        for each in patients.find_patients(db, list(by_patient))
    ]
    return ClinicReport(first, last, rows, _total_of(by_patient.values()))


def table_of(report: ClinicReport) -> tuple[list[str], list[Row]]:
    """The columns, and a row for each patient. A time that could not be measured is empty."""
    about = ("patient", "record_number", "diagnosis", "from", "to")
    rows = []
    for each in report.patients:
        patient = each.patient
        cells = (
            patient.name,
            patient.reference,
            each.diagnosis,
            f"{report.first}",
            f"{report.last}",
        )
        rows.append(dict(zip(about, cells, strict=True)) | _cells_of(each.figures))
    return [*about, *_cells_of(report.total)], rows


def _checked_last(first: date, last: date, today: date) -> date:
    if last < first:
        raise InputError(f"the period ends on {last}, before it begins on {first}")
    if not _EARLIEST <= first <= today:
        raise InputError(f"a period begins between {_EARLIEST} and today; got {first}")
    last = min(last, today)
    if (last - first).days >= MAX_REPORT_DAYS:
        raise InputError(f"a report covers up to {MAX_REPORT_DAYS} days")
    return last


def _count_days(
    db: sa.Connection, midnights_s: Sequence[float], by_patient: dict[str, Figures]
) -> None:
    start_s, end_s = midnights_s[0], midnights_s[-1]
    with_device, measured = defaultdict[str, set[int]](set), defaultdict[str, set[int]](set)

    def day_of(time_s: float) -> int:
        return bisect_right(midnights_s, time_s)

    for patient_id, started_s, ended_s in report_rows.device_times_s(db, start_s, end_s):
        after_last = min(day_of(ended_s) + 1, len(midnights_s))
        with_device[patient_id].update(range(day_of(max(started_s, start_s)), after_last))
    for patient_id, earliest_s, latest_s in report_rows.reading_times_s(db, start_s, end_s):
        if day_of(earliest_s) == day_of(latest_s):
            measured[patient_id].add(day_of(latest_s))
        else:
            by_patient[patient_id].undated_readings += 1
    for patient_id in {*with_device, *measured}:
        figures = by_patient[patient_id]
        figures.days_measured = len(measured[patient_id])
        figures.days_with_device = len(with_device[patient_id] | measured[patient_id])


def _ending_of(alert: Alert) -> str:
    if alert.outcome:
        return alert.outcome if alert.outcome in OUTCOMES else "other"
    if alert.ended_s is None:
        return _OPEN
    return _UNSEEN if alert.acknowledged_s is None else _ENDED


def _total_of(each_patient: Iterable[Figures]) -> Figures:
    total = Figures()
    for each in each_patient:
        total.days_with_device += each.days_with_device
        total.days_measured += each.days_measured
        total.undated_readings += each.undated_readings
        total.endings += each.endings
        for waits, theirs in ((total.urgent, each.urgent), (total.review, each.review)):
            waits.answered_s += theirs.answered_s
            waits.unanswered_s += theirs.unanswered_s
    return total


def _cells_of(figures: Figures) -> Row:
    cells: dict[str, object] = {
        "days_with_device": figures.days_with_device,
        "days_measured": figures.days_measured,
        "undated_readings": figures.undated_readings,
        "alerts": figures.endings.total(),
    }
    for level in ("urgent", "review"):
        waits = figures.waits(level)
        cells[f"{level}_acknowledged"] = len(waits.answered_s)
        for name, length_s in (("median", waits.median_s), ("longest", waits.longest_s)):
            cells[f"{level}_{name}_min"] = None if length_s is None else round(length_s / 60)
        cells[f"{level}_waiting"] = len(waits.unanswered_s)
    return cells | {each.replace(" ", "_"): figures.endings[each] for each in ENDINGS}
