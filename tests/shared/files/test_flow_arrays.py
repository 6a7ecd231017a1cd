import numpy as np
import pandas as pd
import pytest

from lungwatch import InputError
from lungwatch.files.flow_logs import flow_from_samples, read_flow
from tests.flow_data import quiet_breathing, write_table

FLOW = quiet_breathing(30).round(3)
BLOW = np.concatenate([np.zeros(100), 480 * np.exp(-np.arange(400) / 25), np.zeros(100)]).round(3)


def assert_same(flow, other):
    assert flow.flow_l_min.tolist() == other.flow_l_min.tolist()
    assert flow.time_s.tolist() == other.time_s.tolist()
    assert (flow.notes, flow.cuts, flow.is_relative) == (other.notes, other.cuts, other.is_relative)


@pytest.mark.parametrize(
    "form", [np.array, list, tuple, pd.Series, pd.DataFrame, lambda x: x[:, None], np.atleast_2d]
)
def test_an_array_gives_the_flow_of_its_table(tmp_path, form):
    values = FLOW.copy()
    values[200:260], values[700] = np.nan, -9999
    from_file = read_flow(write_table(tmp_path / "a.csv", values))
    assert_same(flow_from_samples(form(values), 50), from_file)


def test_each_way_to_mark_a_lost_sample():
    values = [None, *FLOW[1:]]
    expected = flow_from_samples([np.nan, *FLOW[1:]], 50)
    masked = np.ma.array(FLOW, mask=np.arange(len(FLOW)) == 0)
    for each in (values, pd.Series(values, dtype="Float64"), [pd.NA, *FLOW[1:]], masked):
        assert_same(flow_from_samples(each, 50), expected)


def test_a_blow_shows_the_sign_as_in_a_file(tmp_path):
    from_file = read_flow(write_table(tmp_path / "a.csv", BLOW), expects_blows=True)
    assert_same(flow_from_samples(BLOW, 50, expects_blows=True), from_file)
    assert from_file.flow_l_min.min() == -480


def test_a_unit_and_a_sign_and_the_callers_array_is_left_alone():
    given = -FLOW / 60
    assert flow_from_samples(given, 50, "L/s", "negative").flow_l_min == pytest.approx(FLOW)
    assert given.tolist() == (-FLOW / 60).tolist()


@pytest.mark.parametrize(
    ("values", "expects_blows"),
    [
        (FLOW / 60, False),
        (FLOW / 15, False),
        (FLOW * 1000 / 60, False),
        (BLOW / 60, False),
        (BLOW / 60, True),
    ],
)
def test_another_unit_is_not_taken_for_litres_a_minute(values, expects_blows):
    with pytest.raises(InputError, match="give its unit"):
        flow_from_samples(values, 50, expects_blows=expects_blows)


def test_an_infants_flow_needs_no_unit():
    assert flow_from_samples(quiet_breathing(30, 35, 60), 50).flow_l_min.max() < 12


@pytest.mark.parametrize(
    "values",
    [
        *(None, 3.0, "1,2", b"12", {"a": 1}, {1, 2}, iter(FLOW)),
        *([], [1], ["1", "2"], [[1, 2], [3]], [1, object()]),
        *(FLOW > 0, FLOW * 1j, np.ones((9, 2)), np.ones((9, 1, 1)), np.full(9, np.nan)),
    ],
    ids=lambda each: type(each).__name__,
)
def test_what_is_no_column_of_numbers_is_refused(values):
    with pytest.raises(InputError):
        flow_from_samples(values, 50)


@pytest.mark.parametrize("rate_hz", [None, 0, -1, np.nan, np.inf, "50", True, 1e9, [50]])
def test_a_wrong_rate_is_refused(rate_hz):
    with pytest.raises(InputError, match="rate"):
        flow_from_samples(FLOW, rate_hz)
