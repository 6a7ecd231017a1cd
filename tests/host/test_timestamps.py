import pytest

from lungwatch_host.timestamps import Interval, date_reading
from tests.samples import moment, reading

ASSIGNED_S, PREVIOUS_S, RECEIVED_S = 10_000, 20_000, 50_000


@pytest.mark.parametrize(
    ("taken", "sent", "expected"),
    [
        (moment(100, 30_000), None, (30_000, 30_000)),
        (moment(100, 5, False), moment(700, 49_990), (49_390, 49_390)),
        (moment(100, 5, False), moment(700, 605, False), (49_100, 49_400)),
        (moment(100, 5, False), moment(700, 605, False, "next"), (PREVIOUS_S, 49_300)),
        (moment(100, 5), moment(700, 605), (49_100, 49_400)),
        (moment(100, 5, False), moment(700, 49_990, boot="next"), (PREVIOUS_S, 49_300)),
        (moment(100, 30_000, False), None, (PREVIOUS_S, RECEIVED_S)),
        (moment(100, 1e300), None, (PREVIOUS_S, RECEIVED_S)),
        (moment(100, 5), None, (PREVIOUS_S, RECEIVED_S)),
        (moment(0, 5, False), moment(1e9, 5, False), (PREVIOUS_S, RECEIVED_S)),
    ],
    ids=[
        *(
            "trusted",
            "set later in the same boot",
            "never set",
            "never set, and restarted",
            "set wrongly",
            "set after a restart",
        ),
        *("plausible but untrusted", "in the future", "before the assignment", "impossibly old"),
    ],
)
def test_a_reading_gets_the_times_that_can_be_known(taken, sent, expected):
    dated = date_reading(reading(taken=taken, sent=sent), ASSIGNED_S, PREVIOUS_S, RECEIVED_S)
    assert dated == Interval(*expected)


def test_the_first_undated_reading_is_no_older_than_its_assignment():
    dated = date_reading(reading(taken=moment(trusted=False)), ASSIGNED_S, None, RECEIVED_S)
    assert dated == Interval(ASSIGNED_S, RECEIVED_S)


@pytest.mark.parametrize("age_s", [0, 2, 3600, 39_999])
@pytest.mark.parametrize("transit_s", [0, 0.1, 299])
@pytest.mark.parametrize("previous_s", [None, 9_000, RECEIVED_S + 1e6])
def test_a_known_age_gives_minutes_that_hold_the_true_time(age_s, transit_s, previous_s):
    sent = reading(taken=moment(100, 5, False), sent=moment(100 + age_s, 5, False))
    dated = date_reading(sent, ASSIGNED_S, previous_s, RECEIVED_S)
    assert dated.earliest_s <= RECEIVED_S - transit_s - age_s <= dated.latest_s
    assert (dated.is_dated, dated.is_exact) == (True, False)


def test_a_previous_time_in_the_future_does_not_make_the_arrival_a_readings_own():
    dated = date_reading(reading(taken=moment(trusted=False)), ASSIGNED_S, 60_000, RECEIVED_S)
    assert dated == Interval(ASSIGNED_S, RECEIVED_S)
