"""The page of held readings."""

import re

import pytest

from tests.host.web.ward import MARKUP, listed, page_of


@pytest.fixture
def passed_on(ward):
    return ward.hold_readings()


def numbers_on(browser):
    return re.findall(r'name="number" value="(\d+)"', browser.get("/held").text)


def test_every_page_tells_of_them_and_neither_patient_looks_calm(nurse, passed_on):
    for path in ("/", "/fleet", page_of(passed_on)):
        assert "3 reading(s) are held" in nurse.words(path)
        assert "2 of them are over a limit" in nurse.words(path)
        assert 'href="/held"' in nurse.get(path).text
    assert ["Readings missing" in states for _, *states in listed(nurse)] == [True, True]
    assert "3 held reading(s) may be theirs" in nurse.words("/")


def test_the_page_gives_the_reason_the_history_and_the_limit(nurse, passed_on):
    words = nurse.words("/held")
    for wanted in ("recorded for Simulated A", "taken back", f"With {MARKUP} since", "rate 34"):
        assert wanted in words
    assert "<img src=x" not in nurse.get("/held").text


@pytest.mark.parametrize("field", ["patient", "other"])
def test_assigning_raises_the_alert_and_is_audited(ward, nurse, passed_on, field):
    whose = {field: passed_on.patient_id if field == "patient" else " R-7 "}
    said = nurse.submit("/held", "/held/assign", number=numbers_on(nurse), **whose)
    assert ("3 reading(s) are now in the record" in said, "are held" in said) == (True, False)
    assert listed(nurse)[0][0] == MARKUP
    assert ward.alert_of(passed_on).ended_s is None
    trail = [(row.actor, row.subject) for row in ward.rows("audit") if "assigned 3" in row.action]
    assert trail == [("nurse", passed_on.patient_id)]


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"number": "1"}, "choose a patient"),
        ({"number": "1", "patient": "a", "other": "b"}, "choose a patient"),
        ({"number": "1", "other": "Nobody"}, "enrol them first"),
        ({"number": "1", "other": "simulated a"}, "2 patients match"),
        ({"other": "R-7"}, "at least one"),
        ({"number": ["1", "9"], "other": "R-7"}, "9 is not held"),
        ({"number": "9" * 30, "other": "R-7"}, "from the list"),
    ],
)
def test_a_bad_form_changes_nothing(ward, nurse, passed_on, fields, cause):
    ward.patient("Simulated A")
    assert cause in nurse.submit("/held", "/held/assign", **fields)
    assert len(numbers_on(nurse)) == 3


def test_only_an_administrator_discards(ward, nurse, admin, passed_on):
    token = re.search(r'name="csrf" value="(\w+)"', nurse.get("/held").text)[1]
    assert nurse.post("/held/discard", data={"csrf": token, "number": "1"}).status_code == 403
    assert "1 reading(s) are discarded" in admin.submit("/held", "/held/discard", number="1")
    assert numbers_on(nurse) == ["2", "3"]
    assert [row.actor for row in ward.rows("audit") if "discarded 1" in row.action] == ["admin"]
