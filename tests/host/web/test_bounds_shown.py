"""A figure that is past its range, or unsteady, never passes for an ordinary one in the clinic."""

import csv
import io
from dataclasses import replace

import pytest

from lungwatch.analysis.report import Bound
from tests.host.web.fhir_rules import broken_rules
from tests.host.web.test_exchange import observations
from tests.host.web.ward import CALM, WHEEZY, page_of

RATE, PULSE = "9279-1", "8867-4"


def unsteady(figure, value, lowest, highest):
    sides = ("at least", highest), ("at most", lowest)
    bounds = tuple(Bound(figure, side, each, is_throughout=False) for side, each in sides if each)
    return replace(CALM, **{figure: value}, bounds=bounds)


def table_of(nurse, assignment):
    table = nurse.get(page_of(assignment, "/readings.csv")).content.decode("utf-8-sig")
    return list(csv.DictReader(io.StringIO(table)))


@pytest.mark.parametrize(
    ("report", "code", "words", "limit"),
    [
        (
            unsteady("rate_per_min", None, 16, 45),
            RATE,
            "unsteady (16 to 45",
            "over the limit of 25",
        ),
        (unsteady("rate_per_min", 16, 5, None), RATE, "16.0 a minute (5", "under the limit of 9"),
        (
            unsteady("heart_rate_per_min", None, 150, 150),
            PULSE,
            "unsteady (150",
            "over the limit of 110",
        ),
    ],
)
def test_the_extremes_stand_wherever_the_figure_does(ward, nurse, report, code, words, limit):
    assignment = ward.patient("a", report)
    words += " a minute for part of the time)"
    pages = ("", "/readings", "/readings/1", "/summary")
    for path in ("/", *(page_of(assignment, each) for each in pages)):
        assert f"{words} {limit}" in nurse.words(path)
    assert "for part of the time), beyond a limit" in nurse.words(page_of(assignment))
    (found,) = observations(nurse, assignment)
    assert found[code]["note"][0]["text"] == words
    assert not list(broken_rules(found[code]))
    (row,) = table_of(nurse, assignment)
    assert row["bounds"].startswith(report.bounds[0].figure)
    assert row["bounds"].endswith("for part of the time")


def test_a_bound_is_never_given_as_a_measurement(ward, nurse):
    bounds = (
        Bound("rate_per_min", "at least", 110),
        Bound("ie_ratio", "at least", 1),
        Bound("wheeze_share", "at least", 0.4),
    )
    report = replace(WHEEZY, rate_per_min=None, ie_ratio=None, wheeze_share=None, bounds=bounds)
    assignment = ward.patient("a", report)
    assert "at least 40% of the time, limit 15%" in nurse.words("/")
    overview = nurse.words(page_of(assignment))
    assert ": at least 110, beyond a limit" in overview
    assert ": at least 40, beyond a limit" in overview
    (found,) = observations(nurse, assignment)
    rate = found[RATE]["valueQuantity"]
    assert (rate["comparator"], rate["value"], rate["code"]) == (">=", 110, "/min")
    assert found["75931-6"]["valueRatio"]["numerator"] == {"value": 1, "comparator": ">="}
    (row,) = table_of(nurse, assignment)
    assert (row["rate_per_min"], row["wheeze_share"]) == ("", "")
    assert row["bounds"] == (
        "rate_per_min at least 110; ie_ratio at least 1; wheeze_share at least 0.4"
    )


def test_a_recording_too_poor_to_judge_loses_the_rates_extremes_and_keeps_the_pulses(ward, nurse):
    pulse = unsteady("heart_rate_per_min", None, 150, 150)
    rate = unsteady("rate_per_min", None, 16, 45)
    assignment = ward.patient("a", replace(rate, bounds=rate.bounds + pulse.bounds))
    page = page_of(assignment, "/readings/1")
    assert "Your finding is saved" in nurse.submit(page, f"{page}/correction", finding="poor")
    (found,) = observations(nurse, assignment)
    assert (found[RATE]["status"], len(found[RATE]["note"])) == ("entered-in-error", 1)
    assert (found[PULSE]["status"], len(found[PULSE]["note"])) == ("preliminary", 2)
