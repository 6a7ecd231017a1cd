"""FHIR, CSV and the JSON API."""

import csv
import io
from dataclasses import replace

import pytest
from fhir.resources.R4B.bundle import Bundle
from fhir.resources.R4B.observation import Observation
from fhir.resources.R4B.operationoutcome import OperationOutcome
from fhir.resources.R4B.patient import Patient
from jsonschema import Draft202012Validator

from lungwatch.baseline.placement import Placement
from tests.host.web.ward import CALM, MARKUP, WHEEZY, page_of
from tests.postgres import ON_BOTH_ENGINES
from tests.samples import IN_A_HOME, REPORT, UNUSABLE, moment


def observations(nurse, assignment, count=13):
    """For each reading, by their codes."""
    url, found = f"/fhir/Observation?patient=Patient/{assignment.patient_id}&_count={count}", []
    while url:
        answer = nurse.get(url)
        assert answer.headers["content-type"] == "application/fhir+json"
        Bundle.model_validate(bundle := answer.json())
        assert len(bundle.get("entry", ())) <= count
        found += [each["resource"] for each in bundle.get("entry", ())]
        url = next((each["url"] for each in bundle["link"] if each["relation"] == "next"), None)
    for each in found:
        Observation.model_validate(each)
        # The invariant obs-6, which the models do not check.
        assert any(key.startswith("value") for key in each) != ("dataAbsentReason" in each)
    return [
        {x["code"]["coding"][0]["code"]: x for x in found[at : at + 6]}
        for at in range(0, len(found), 6)
    ]


def code_of(concept):
    return concept["coding"][0]["code"]


def test_observations_are_valid_and_have_the_agreed_codes(ward, nurse):
    reports = replace(CALM, ie_ratio=0.5), WHEEZY, replace(REPORT, finding="both"), UNUSABLE
    assignment = ward.patient(MARKUP, *reports, placement=Placement("left base"))
    ward.measure(
        assignment, replace(CALM, rate_per_min=None), paced_per_min=15, taken=moment(trusted=False)
    )
    calm, wheezy, both, failed, paced = observations(nurse, assignment)

    rate = calm["9279-1"]
    assert (rate["valueQuantity"]["value"], rate["valueQuantity"]["code"]) == (17, "/min")
    assert (code_of(rate["category"][0]), rate["bodySite"]["text"]) == ("vital-signs", "left base")
    assert rate["meta"]["security"][0]["code"] == "HTEST"
    assert calm["75931-6"]["valueRatio"]["numerator"]["value"] == 0.5
    assert [code_of(x["80319-7"]["valueCodeableConcept"]) for x in (calm, wheezy)] == [
        "48348007",
        "56018004",
    ]
    assert [code_of(x["valueCodeableConcept"]) for x in both["80319-7"]["component"]] == [
        "56018004",
        "48409008",
    ]
    assert wheezy["change-score"]["valueQuantity"]["value"] == 4.2
    assert code_of(both["change-score"]["dataAbsentReason"]) == "not-performed"
    assert {each["dataAbsentReason"]["text"] for each in failed.values()} == {"no contact"}
    assert code_of(paced["9279-1"]["dataAbsentReason"]) == "not-applicable"
    assert "effectivePeriod" in paced["9279-1"]

    page = page_of(assignment, "/readings/1")
    nurse.submit(page, f"{page}/correction", finding="discontinuous")
    corrected = observations(nurse, assignment)[0]["80319-7"]
    assert (corrected["status"], code_of(corrected["valueCodeableConcept"])) == (
        "corrected",
        "48409008",
    )
    patient = Patient.model_validate(nurse.get(f"/fhir/{rate['subject']['reference']}").json())
    assert patient.name[0].text == MARKUP
    assert observations(nurse, ward.patient("Simulated 02")) == []
    assert OperationOutcome.model_validate(nurse.get("/fhir/Observation?a=b").json()).issue


def test_the_heart_rate_is_a_vital_sign_and_no_cough_is_not_an_absent_value(ward, nurse):
    refused = replace(UNUSABLE, heart_rate_per_min=120.0, coughs=0)
    heard, refused, older = observations(nurse, ward.patient("a", IN_A_HOME, refused, CALM))
    heart = heard["8867-4"]
    assert (heart["valueQuantity"]["value"], heart["valueQuantity"]["code"]) == (88.4, "/min")
    assert heart["meta"]["profile"] == ["http://hl7.org/fhir/StructureDefinition/heartrate"]
    assert code_of(heart["category"][0]) == "vital-signs"
    assert refused["8867-4"]["valueQuantity"]["value"] == 120
    assert [x["cough-count"]["valueQuantity"]["value"] for x in (heard, refused)] == [2, 0]
    assert {code_of(older[x]["dataAbsentReason"]) for x in ("8867-4", "cough-count")} == {"unknown"}


@pytest.mark.parametrize("count", [4, 5, 6, 7, 12])
def test_pages_of_any_size_give_each_observation_once(ward, nurse, count):
    assignment = ward.patient("a", IN_A_HOME, UNUSABLE, CALM)
    assert observations(nurse, assignment, count) == observations(nurse, assignment, 2000)


@pytest.mark.parametrize("rest", ["/readings.csv", None])
def test_names_stay_text_in_tables_and_stay_out_of_headers(ward, nurse, rest):
    assignment = ward.patient(MARKUP, WHEEZY, UNUSABLE, placement=Placement("@site"))
    answer = nurse.get(page_of(assignment, rest) if rest else "/worklist.csv")
    rows = list(csv.DictReader(io.StringIO(answer.content.decode("utf-8-sig"))))
    assert (rows[0]["patient"], "Simulated" in str(answer.headers)) == (f"'{MARKUP}", False)
    if rest:
        assert [(x["site"], x["finding"], x["change_score"]) for x in rows] == [
            ("'@site", "continuous", "4.2"),
            ("'@site", "", ""),
        ]
    else:
        assert rows[0]["states"] == "Changed; Poor recordings"


@ON_BOTH_ENGINES
def test_the_api_pages_through_everything_and_fits_its_description(ward, nurse):
    described = nurse.get("/api/v1/openapi.json").json()

    def every(template, **values):
        answer = described["paths"][template]["get"]["responses"]["200"]["content"]
        validator = Draft202012Validator(
            answer["application/json"]["schema"] | {"components": described["components"]}
        )
        path, items = f"{template.format(**values)}?limit=2", []
        while path:
            validator.validate(page := nurse.get(path).json())
            path, items = page["next"], items + page["items"]
        return items

    assignments = [ward.patient(f"Simulated {n}", *[WHEEZY] * 4, UNUSABLE) for n in range(3)]
    assert sorted(each["name"] for each in every("/api/v1/patients")) == [
        f"Simulated {n}" for n in range(3)
    ]
    assert [each["number"] for each in every("/api/v1/alerts")] == [3, 2, 1]
    found = every("/api/v1/patients/{patient_id}/readings", patient_id=assignments[1].patient_id)
    assert [each["report"]["finding"] for each in found] == [*["continuous"] * 4, None]
    assert nurse.get("/api/v1/patients?limit=0").status_code == 400
    assert described["components"]["securitySchemes"]["HTTPBearer"]["scheme"] == "bearer"
