from dataclasses import replace

import pytest

from lungwatch.analysis.report import Change
from lungwatch.triage.calm_days import calm_readings
from lungwatch.triage.concerns import Observation
from lungwatch.triage.limits import limits_for_age
from tests.samples import REPORT, UNUSABLE

MIDNIGHT_S = 20_000 * 86400
FAST = replace(REPORT, rate_per_min=40)
CRACKLES = replace(REPORT, finding="discontinuous")
CHANGED = replace(REPORT, change=Change(1.5, None, changed=True))


def at(hour, report=REPORT, age_years=40):
    return Observation(str(hour), MIDNIGHT_S + 3600 * hour, None, report, limits_for_age(age_years))


def hours_of(readings, elsewhere=()):
    return [float(each) for each in calm_readings(readings, elsewhere)]


@pytest.mark.parametrize(
    ("hours", "is_enough"),
    [
        ((), False),
        (range(24), False),
        ((8, 32), False),
        ((8, 32, 56), True),
        ((8, 200), False),  # long enough, but on two days
        ((23.9, 30, 48.1), False),  # three dates in little over a day
        ((20, 40, 61.9), False),
        ((20, 40, 62), True),
        ((8, 32, 8 + 14 * 24 - 1), True),
        ((8, 32, 8 + 14 * 24), False),
    ],
)
def test_it_takes_three_days_within_two_weeks(hours, is_enough):
    assert hours_of([at(hour) for hour in hours]) == (list(hours) if is_enough else [])


def test_the_oldest_comes_first_and_older_weeks_are_left_out():
    assert hours_of([at(hour) for hour in (1056, 8, 1008, 1032)]) == [1008, 1032, 1056]


def test_unusable_readings_neither_count_nor_stand_in_the_way():
    failed = [at(hour, UNUSABLE) for hour in (9, 10, 11, 57, 80)]
    assert hours_of([at(8), at(32), *failed]) == []
    assert hours_of([at(8), at(32), at(56), *failed]) == [8, 32, 56]


@pytest.mark.parametrize("report", [CRACKLES, CHANGED])
def test_a_third_may_raise_a_concern_but_not_the_latest(report):
    calm = [at(hour) for hour in (8, 20, 32, 56)]
    assert hours_of([*calm, at(9, report), at(33, report)]) == [8, 20, 32, 56]
    assert hours_of([*calm, at(9, report), at(33, report), at(34, report)]) == []
    assert hours_of([*calm, at(57, report)]) == []


@pytest.mark.parametrize("urgent", [FAST, replace(UNUSABLE, heart_rate_per_min=150)])
@pytest.mark.parametrize("is_elsewhere", [False, True])
def test_three_days_of_recovery_follow_an_urgent_reading_at_any_site(urgent, is_elsewhere):
    def found(last_hour, urgent_hour=60):
        calm, ill = [at(hour) for hour in range(12, last_hour + 1, 24)], [at(urgent_hour, urgent)]
        return hours_of(calm, ill) if is_elsewhere else hours_of(calm + ill)

    assert found(180) == []
    assert found(204) == [156, 180, 204]
    assert found(204, urgent_hour=205) == []


def test_a_lesser_concern_at_another_site_does_not_matter():
    assert hours_of([at(8), at(32), at(56)], [at(57, CRACKLES)]) == [8, 32, 56]


def test_calm_is_by_the_patients_own_limits():
    assert hours_of([at(hour, FAST, age_years=3) for hour in (8, 32, 56)]) == [8, 32, 56]
    assert hours_of([at(hour, FAST) for hour in (8, 32, 56)]) == []


def test_breathing_that_was_not_counted_makes_no_day_calm_unless_it_was_paced():
    uncounted = [at(hour, replace(REPORT, rate_per_min=None)) for hour in (9, 33, 57)]
    assert hours_of(uncounted) == []
    assert hours_of([at(8), at(32), *uncounted]) == []
    assert hours_of([at(8), at(32), at(56), *uncounted]) == [8, 9, 32, 33, 56, 57]
    assert hours_of([replace(each, is_paced=True) for each in uncounted]) == [9, 33, 57]
