import csv
import io
from dataclasses import replace
from datetime import UTC, date, datetime

import pytest

from lungwatch_host.cli.opening import in_time_zone
from lungwatch_host.clinic.report import make_report
from tests.host.patient import CALM, CHANGED, DAY_S, FAST, HOUR_S, Patient, report
from tests.host.web import ward as samples
from tests.postgres import ON_BOTH_ENGINES
from tests.samples import moment

NOON_S = datetime(2026, 3, 26, 12, tzinfo=UTC).timestamp()


def report_of(patient, first=date(2026, 3, 1), last=date(2026, 4, 30)):
    with in_time_zone("Europe/Amsterdam"), patient.database.reading() as db:
        return make_report(db, first, last, patient.now_s)


@ON_BOTH_ENGINES
def test_days_are_the_clinics_own_and_an_undated_reading_counts_for_none(clinic):
    patient = Patient(clinic.database, now_s=NOON_S)
    Patient(clinic.database, "silent", NOON_S + DAY_S)
    patient.measures(CALM, CALM, after_s=60)
    patient.measures(CALM, after_s=11.5 * HOUR_S)  # half past midnight on the 27th
    patient.measures(CALM, after_s=3 * DAY_S - HOUR_S)  # the same on the 30th, in summer time
    patient.now_s += 2 * DAY_S
    patient.measures(CALM, after_s=0, taken=replace(moment(), clock_trusted=False), sent=None)
    made = report_of(patient)
    days = [(x.figures.days_measured, x.figures.days_with_device) for x in made.least_measured]
    assert (made.last, days, made.total.undated_readings) == (date(2026, 4, 1), [(0, 6), (3, 7)], 1)
    measured = [report_of(patient, *[date(2026, 3, day)] * 2).total for day in (25, 27, 29, 30)]
    assert [(x.days_measured, x.days_with_device) for x in measured] == [
        (0, 0),
        (1, 2),
        (0, 2),
        (1, 2),
    ]


@ON_BOTH_ENGINES
def test_each_wait_counts_and_one_that_nobody_answered_is_not_hidden(clinic):
    patient, unseen = (Patient(clinic.database, id_, NOON_S) for id_ in ("a", "b"))
    patient.measures(CHANGED, CHANGED)
    patient.waits(120)
    patient.acknowledge()
    patient.measures(FAST, FAST, after_s=60)
    patient.waits(5 * HOUR_S)
    patient.acknowledge()
    patient.acknowledge(for_s=HOUR_S)
    patient.waits(HOUR_S + 600)
    patient.close()
    unseen.measures(report(rate=40), report(rate=40), after_s=60)
    unseen.measures(*[CALM] * 6)
    total = report_of(unseen).total
    assert total.review.answered_s == [120]
    assert sorted(total.urgent.answered_s) == [600, pytest.approx(5 * HOUR_S, abs=60)]
    assert total.urgent.unanswered_s == [3 * DAY_S]
    assert total.endings == {"other": 1, "ended unseen": 1}
    assert report_of(unseen, date(2026, 3, 28)).total.endings == {}


def test_the_page_and_its_csv(ward, nurse):
    patient = ward.patient(samples.MARKUP, samples.FAST, samples.FAST, days_ago=1)
    form = (samples.page_of(patient), samples.page_of(patient, "/alerts/1"))
    nurse.submit(*form, do="close", outcome="advice given")
    words = nurse.words("/report")
    assert "Median time 24.0 h none" in words
    assert "Advice given 1" in words
    assert "of 30 days" in words
    assert "<img" not in nurse.get("/report").text
    (row,) = csv.DictReader(io.StringIO(nurse.get("/report.csv").content.decode("utf-8-sig")))
    assert row["patient"] == f"'{samples.MARKUP}"
    wanted = ("days_with_device", "urgent_median_min", "review_median_min", "advice_given")
    assert [row[each] for each in wanted] == ["30", "1440", "", "1"]
    for query, cause in {
        "from=2026-03-02&to=2026-03-01": "before it begins",
        "from=2024-01-01&to=2025-01-01": "up to 366 days",
        "from=9999-12-31&to=9999-12-31": "and today",
        "to=0001-01-01": "write the period's dates",
        "from=soon": "write the period's dates",
    }.items():
        assert cause in nurse.words(f"/report?{query}")
        assert nurse.get(f"/report.csv?{query}").status_code == 400
    assert "Nobody had a device" in nurse.words("/report?from=2020-01-01&to=2020-12-31")
