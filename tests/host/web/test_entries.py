"""Entries on the dashboard, and in CSV, the API and FHIR."""

import csv
import io
import re
from dataclasses import replace

import pytest
from fhir.resources.R4B.bundle import Bundle

from lungwatch.triage.entries import EntryContent, RelieverTest, Spirometry
from tests.host.web.ward import CALM, FAST, WHEEZY, listed, page_of
from tests.samples import EVERY_ANSWER, SPIROMETRY, answers

TEST = RelieverTest(
    before_id="before",
    after_id="after",
    verdict="same",
    reasons=("=1+1 <b>no sign moved</b>",),
    feeling="worse",
    waited_s=900,
)
NO_GOOD_BLOW = EntryContent(spirometry=Spirometry(blows=2, acceptable_blows=0, faults=("cough",)))


def with_entries(ward):
    assignment = ward.patient("a", CALM)
    ward.enter(assignment, EVERY_ANSWER, SPIROMETRY, EntryContent(reliever_test=TEST), NO_GOOD_BLOW)
    return assignment


def test_entries_reach_the_worklist_the_charts_and_the_summary(ward, nurse):
    assignment = with_entries(ward)
    assert listed(nurse) == [("a", "New alert")]
    assert "reports saturation 89%: under the limit of 92%" in nurse.words("/")
    text = nurse.get(page_of(assignment)).text
    for title in ("Symptoms", "Saturation", "Temperature", "Peak expiratory", "FEV1", "Reliever p"):
        assert f"<figcaption>{title}" in text
    for link in set(re.findall(r'href="(/patients/[^"]*/(?:entries|readings)/\d+)"', text)):
        assert nurse.get(link).status_code == 200
    assert "Open the latest entry" in text
    for rest in ("", "/entries", "/summary"):
        words = nurse.words(page_of(assignment, rest))
        assert "◆ peak flow 300 L/min, 75% of their best of 400" in words
        assert "FEV1 2.10 L; FVC 3.00 L" in words
        assert re.search(r"◆ 0 of 2 blows acceptable \(cough\) ?; FEV1 not measured", words)
    assert nurse.get(page_of(ward.patient("b"), "/entries/1")).status_code == 404


def test_a_reliever_test_shows_its_pair_once_the_readings_arrive(ward, nurse):
    assignment = ward.patient("a")
    ward.enter(assignment, EntryContent(reliever_test=TEST))
    words = nurse.words(page_of(assignment))
    assert "By the device: no better (=1+1 <b>no sign moved</b>). By their own word: worse" in words
    assert words.count("This reading has not arrived") == 2
    ward.measure(assignment, WHEEZY, id="before")
    ward.measure(assignment, FAST, id="after")
    for rest in ("", "/entries/1"):
        words = nurse.words(page_of(assignment, rest))
        assert re.search("Before the reliever.*?wheeze.*?Rate 17.*?After it.*?Rate 34", words)


def test_an_entry_does_not_hide_the_worst_reading_on_the_worklist(ward, nurse):
    assignment = ward.patient("a", FAST)
    ward.measure(assignment, replace(CALM, rate_per_min=None))
    ward.enter(assignment, answers(breathlessness="severe"))
    assert "· rate 34" in nurse.words("/")


def test_a_held_entry_is_shown_with_its_warning(ward, nurse):
    second = ward.hold_readings()
    first = replace(second, id=ward.rows("held_readings")[0].claimed_id)
    ward.enter(first, answers(saturation_percent=85), stream_id="again", fate="held")
    assert re.search("Answers: saturation 85%.*under the limit of 92%", nurse.words("/held"))


def test_the_table_and_the_api_give_each_entry(ward, nurse):
    assignment = with_entries(ward)
    table = nurse.get(page_of(assignment, "/entries.csv")).content.decode("utf-8-sig")
    rows = list(csv.DictReader(io.StringIO(table)))
    assert [(x["saturation_percent"], x["fev1_l"], x["percent_of_best"]) for x in rows] == [
        ("89", "", "50"),
        ("", "2.1", "75"),
        ("", "", ""),
        ("", "", ""),
    ]
    assert rows[2]["reasons"].startswith("'=1+1")
    first = nurse.get(f"/api/v1/patients/{assignment.patient_id}/entries?limit=3").json()
    assert (len(first["items"]), len(nurse.get(first["next"]).json()["items"])) == (3, 1)
    assert first["items"][0]["content"]["answers"]["temperature_c"] == 38.4
    (alert,) = nurse.get("/api/v1/alerts").json()["items"]
    worried = next(x["peak"] for x in alert["concerns"] if x["peak"]["kind"] == "worried")
    assert (worried["reading_id"], worried["entry_id"]) == (None, first["items"][0]["id"])


def test_fhir_gives_entries_as_the_patients_own(ward, nurse):
    patient_id = with_entries(ward).patient_id
    search = f"/fhir/Observation?patient={patient_id}"
    assert nurse.get(search).json()["total"] == 6 + 9 + 4 + 1 + 3
    assert nurse.get(f"{search}&performer={ward.patient('b').patient_id}").json()["total"] == 0
    found, url = [], f"{search}&performer=Patient/{patient_id}&_count=4"
    while url:
        bundle = nurse.get(url).json()
        Bundle.model_validate(bundle)
        found += [each["resource"] for each in bundle["entry"]]
        url = next((x["url"] for x in bundle["link"] if x["relation"] == "next"), None)
    assert len({each["id"] for each in found}) == len(found) == 9 + 4 + 1 + 3
    assert all(each["performer"] == [each["subject"]] for each in found)
    quantities = {
        each["code"]["coding"][0]["code"]: (quantity["value"], quantity["code"])
        for each in found
        if (quantity := each.get("valueQuantity"))
        and "loinc" in each["code"]["coding"][0]["system"]
    }
    assert quantities == {
        "2708-6": (89, "%"),
        "8310-5": (38.4, "Cel"),
        "19935-6": (200, "L/min"),
        "20150-9": (2.1, "L"),
        "19868-9": (3.0, "L"),
        "33452-4": (5.0, "L/s"),
    }
    assert all("dataAbsentReason" in each for each in found[-3:])


def test_a_blowing_test_with_no_good_blow_alerts_unless_the_sensor_clipped(ward, nurse):
    for name, blows, faults in (("none", 0, ()), ("clipped", 1, ("weak_effort", "clipped"))):
        figures = Spirometry(blows=blows, acceptable_blows=0, faults=faults)
        ward.enter(assignment := ward.patient(name, CALM), EntryContent(spirometry=figures))
        words = nurse.words(page_of(assignment))
        assert ("gave no good blow" in words, "no blow was found" in words) == (not blows,) * 2
    assert ("none", "New alert") in listed(nurse)


@pytest.mark.parametrize("kind", ["readings", "entries"])
def test_each_reading_or_entry_is_on_just_one_page(ward, nurse, kind):
    assignment = ward.patient("Simulated 01")
    if kind == "readings":
        ward.measure(assignment, *[CALM] * 61)
    else:
        ward.enter(assignment, *[answers(is_worried=False)] * 61)
    first, last, past = (nurse.get(page_of(assignment, f"/{kind}?page={x}")) for x in (1, 2, 3))
    numbers = [set(map(int, re.findall(rf'/{kind}/(\d+)"', x.text))) for x in (first, last)]
    assert (numbers, past.status_code) == ([set(range(2, 62)), {1}], 404)
    assert [f"Older {kind}" in each.text for each in (first, last)] == [True, False]
