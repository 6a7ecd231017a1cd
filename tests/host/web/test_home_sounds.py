"""The pulse, coughs and interference, on the pages and in the exports."""

import csv
import io
import re
from dataclasses import replace

from lungwatch.analysis.report import Mark
from tests.host.web.plans import save_plan
from tests.host.web.ward import CALM, page_of
from tests.samples import IN_A_HOME, refused

CRYING = replace(refused("crying"), heart_rate_per_min=131.0, coughs=0)


def test_a_readings_page_shows_them_with_each_phases_likelihood_ratio(ward, nurse):
    words = nurse.words(page_of(ward.patient("a", IN_A_HOME), "/readings/1"))
    assert "Pulse 88 a minute Wheeze" in words
    assert "Coughs 2 heard" in words
    assert "Not judged: talking for 4.0 s, coughing for 0.9 s." in words
    assert "0.4 to 1.7 inspiration normal -6.2 2.0 to 6.0 not judged talking" in words
    assert "doubtful" not in words


def test_an_older_reading_says_that_they_were_not_measured(ward, nurse):
    older = replace(CALM, marks=(Mark(1, 1.4, "crackles", count=3),))
    assignment = ward.patient("a", older)
    words = nurse.words(page_of(assignment, "/readings/1"))
    for each in ("Pulse not measured", "Coughs not measured", "normal not measured", "is doubtful"):
        assert each in words
    assert "Not judged" not in words
    unmeasured = re.search(r"in these days: (.*?)\.", nurse.words(page_of(assignment)))[1]
    assert {"Heartbeats a minute", "Coughs in a recording"} <= set(unmeasured.split("; "))


def test_a_pulse_over_its_limit_is_marked_wherever_it_is_shown(ward, nurse):
    assignment = ward.patient("a", IN_A_HOME, CRYING)
    for path in ("/", *(page_of(assignment, x) for x in ("", "/readings/2", "/summary"))):
        words = nurse.words(path)
        assert "over the limit of 110, with crying heard" in words
        assert "under the limit of 110" not in words
    assert re.search("2 coughs .* pulse 88 a minute", nurse.words(page_of(assignment, "/readings")))
    summary = nurse.words(page_of(assignment, "/summary"))
    assert "pulse 88 a minute; coughs: 2 heard" in summary
    assert re.search(r"Heartbeats a minute.*: 88.4 .*: 131, beyond a limit.*Coughs in a", summary)


def test_the_exports_tell_none_from_not_measured(ward, nurse):
    assignment = ward.patient("a", IN_A_HOME, CRYING, CALM)
    table = nurse.get(page_of(assignment, "/readings.csv")).content.decode("utf-8-sig")
    assert [row[-9:-5] for row in csv.reader(io.StringIO(table))] == [
        ["over_limit", "heart_rate_per_min", "coughs", "interference"],
        ["", "88.4", "2", "talking for 4.0 s, coughing for 0.9 s"],
        ["pulse 131: over the limit of 110, with crying heard", "131.0", "0", ""],
        ["", "", "", ""],
    ]
    items = nurse.get(f"/api/v1/patients/{assignment.patient_id}/readings").json()["items"]
    figures = [(x["report"]["heart_rate_per_min"], x["report"]["coughs"]) for x in items]
    assert figures == [(88.4, 2), (131, 0), (None, None)]
    assert items[0]["report"]["interference"][0] == {"start_s": 2, "end_s": 6, "kind": "speech"}


def test_a_nurse_sets_the_limits_of_the_pulse(ward, nurse):
    assignment = ward.patient("a", CALM)
    page = page_of(assignment, "/plan")
    limits = {"slow_pulse_per_min": "45", "fast_pulse_per_min": "130"}
    words = save_plan(nurse, assignment, **limits)
    assert "a pulse under 45 or over 130" in words
    assert re.search(r'name="fast_pulse_per_min"[^>]*value="130"', nurse.get(page).text)
