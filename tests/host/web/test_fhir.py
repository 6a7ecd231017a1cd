"""The FHIR server: R4's rules, its searches, and a standard client."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta
from urllib.parse import urlencode

import msgspec
import pytest
from fhirclient.client import FHIRClient
from fhirclient.models.observation import Observation
from fhirclient.models.patient import Patient
from fhirclient.server import FHIRNotFoundException, FHIRUnauthorizedException

from lungwatch.analysis.report import Phase
from lungwatch.baseline.placement import Placement
from lungwatch.flow.figures import FlowFigures
from lungwatch.triage.entries import EntryContent, RelieverTest
from lungwatch_host.clinic.exchange import fhir, fhir_search
from lungwatch_host.db import patients
from lungwatch_host.web.server import serving
from tests.host.web.fhir_rules import broken_rules
from tests.host.web.test_entries import NO_GOOD_BLOW, TEST
from tests.host.web.ward import CALM, MARKUP, WHEEZY, Browser, page_of
from tests.postgres import ON_BOTH_ENGINES
from tests.samples import EVERY_ANSWER, IN_A_HOME, SPIROMETRY, UNUSABLE, answers, moment

BOTH = replace(WHEEZY, finding="both")
FLOW = FlowFigures(source="measured", breaths=8, tidal_volume_ml=500.0)
IN_FULL = replace(IN_A_HOME, ie_ratio=0.5, change=WHEEZY.change, flow=FLOW)
LOINC = "http://loinc.org"


def pages(client, url):
    while url:
        answer = client.get(url)
        assert answer.status_code == 200, answer.text
        yield (bundle := answer.json())
        url = next((each["url"] for each in bundle["link"] if each["relation"] == "next"), None)


def search(client, query=""):
    bundles = pages(client, f"/fhir/Observation?{query}")
    return [each["resource"] for bundle in bundles for each in bundle.get("entry", ())]


def name_of(observation):
    return observation["id"].partition("-")[2]


def correct(nurse, assignment, number, finding):
    page = page_of(assignment, f"/readings/{number}")
    fields = {"finding": finding} if finding else {"take_back": "yes"}
    assert "Not done" not in nurse.submit(page, f"{page}/correction", **fields)


def enrol(ward, name, reference):
    with ward.database.writing() as db:
        details = patients.Details(name, datetime(1960, 3, 25, tzinfo=UTC).date(), reference, "555")
        return patients.enrol_patient(db, details, 1.8e9)


def test_every_kind_of_resource_keeps_the_rules_of_r4(ward, nurse):
    two_tones = (Phase(0, 1, "inspiration", "stridor", 1), Phase(1, 2, "expiration", "wheeze", 1))
    reports = IN_FULL, IN_FULL, WHEEZY, CALM, BOTH, UNUSABLE, replace(WHEEZY, phases=two_tones)
    assignment = ward.patient(MARKUP, *reports, placement=Placement("left base"))
    undated = {"taken": moment(trusted=False), "paced_per_min": 15}
    ward.measure(assignment, replace(CALM, rate_per_min=None, abnormal=0.45), **undated)
    for number, finding in ((2, "poor"), (3, "normal"), (4, "both")):
        correct(nurse, assignment, number, finding)
    tests = replace(TEST, may_be_silent_chest=True), RelieverTest(before_id="before")
    contents = (
        EVERY_ANSWER,
        SPIROMETRY,
        NO_GOOD_BLOW,
        *(EntryContent(reliever_test=x) for x in tests),
    )
    ward.enter(assignment, *contents)
    enrol(ward, "Simulated 02", "007")

    found = search(nurse)
    assert set(map(name_of, found)) == set(fhir.KINDS)
    assert {each["status"] for each in found} == {"preliminary", "corrected", "entered-in-error"}
    for path in ("Observation", "Observation?patient=nobody", "Observation?code=a", "Patient"):
        assert broken_rules(nurse.get(f"/fhir/{path}").json()) == [], path
    for path in ("metadata", "Observation?a=b", "Condition", "Observation?_count=1"):
        assert broken_rules(nurse.get(f"/fhir/{path}").json()) == [], path


def test_the_rules_catch_what_breaks_them(ward, nurse):
    ward.patient("a", BOTH)
    bundle = nurse.get("/fhir/Observation").json()
    rate, sounds, _, change, *_ = (each["resource"] for each in bundle["entry"])
    own_code = [
        each | {"code": {"coding": sounds["code"]["coding"]}} for each in sounds["component"]
    ]
    assert broken_rules(sounds | {"component": own_code}) == ["obs-7"]
    assert broken_rules(rate | {"dataAbsentReason": {"text": "a"}}) == ["obs-6"]
    assert broken_rules(change | {"referenceRange": [{"type": {"text": "a"}}]}) == ["obs-3"]
    assert broken_rules({k: v for k, v in rate.items() if k != "valueQuantity"}) == ["vs-2"]
    assert broken_rules(rate | {"valueQuantity": {"code": "s"}}) == ["qty-3", "value", "unit"]
    assert broken_rules(bundle | {"entry": bundle["entry"][:1] * 2}) == ["bdl-7"]


def test_a_standard_client_finds_reads_and_follows_everything(ward, admin):
    assignment, other = ward.patient("Simulated 01"), ward.patient("Simulated 02", CALM)
    ward.measure(assignment, BOTH, id="before")
    ward.measure(assignment, CALM, id="after")
    ward.enter(assignment, EVERY_ANSWER, EntryContent(reliever_test=TEST))
    ward.enter(other, answers(saturation_percent=97))
    numbered = enrol(ward, "Simulated 03", "0,7|b")
    admin.submit("/admin", "/admin/tokens", label="records")
    with serving(ward.app, 0) as address:
        server = FHIRClient({"app_id": "test", "api_base": f"{address}fhir"}).server
        server.session.trust_env = False
        assert server.prepare()
        assert server.capabilityStatement.implementation.url == f"{address}fhir"
        with pytest.raises(FHIRUnauthorizedException):
            Patient.read(numbered, server)
        server.session.headers["Authorization"] = f"Bearer {admin.secret()}"

        def find(resource=Observation, **parameters):
            return list(resource.where(parameters).perform_resources_iter(server))

        subject = f"Patient/{assignment.patient_id}"
        (saturation,) = find(subject=subject, code=f"{LOINC}|59408-5", date={"$gte": "2020"})
        assert saturation.valueQuantity.value == 89
        assert saturation.subject.resolved(Patient).name[0].text == "Simulated 01"
        assert len(find(patient=assignment.patient_id, category="vital-signs", _count="2")) == 6
        assert [each.id for each in find(Patient, identifier=r"0\,7\|b")] == [numbered]
        assert len({each.id for each in find(Patient, _count="1")}) == 3

        bundles = Observation.where({"subject": subject, "_count": "5"}).perform_iter(server)
        found = [each for bundle in bundles for each in bundle.entry]
        assert len(found) == 6 + 6 + 9 + 1
        for each in found:
            assert Observation.read_from(each.fullUrl, server).as_json() == each.resource.as_json()
        for each in found[-1].resource.derivedFrom:
            (source,) = find(identifier=f"{each.identifier.system}|{each.identifier.value}")
            assert source.code.text == "Breath sounds"
        for missing in ("1-rate", f"{saturation.id}s", "%00"):
            with pytest.raises(FHIRNotFoundException):
                Observation.read(missing, server)
        server.session.close()


@ON_BOTH_ENGINES
def test_searches_by_patient_category_and_code(ward, nurse):
    one, other = ward.patient("a", IN_FULL), ward.patient("b", CALM)
    ward.enter(one, EVERY_ANSWER, SPIROMETRY)
    a, b = one.patient_id, other.patient_id
    first = search(nurse, f"patient={a}")[0]["id"]
    categories = "http://terminology.hl7.org/CodeSystem/observation-category"
    for query, names in {
        f"patient={a}&category=vital-signs": "rate heart-rate saturation temperature",
        f"subject:Patient={b}&category={categories}|vital-signs": "rate heart-rate",
        f"subject=http://127.0.0.1/fhir/Patient/{a},{b}&code=9279-1": "rate rate",
        f"patient={a}&subject={b}": "",
        f"performer=Patient/{a}&category=vital-signs": "saturation temperature",
        "code=2708-6": "saturation",
        "code=2708-6&code=59408-5": "saturation",
        "code=2708-6&code=9279-1": "",
        f"code={LOINC}|19935-6,{LOINC}|33452-4,cough": "cough peak-flow pef",
        "code=http://snomed.info/sct|": "volume",
        "code=http://snomed.info/sct|9279-1": "",
        "code=|9279-1": "",
        "category=survey&code=worried,9279-1": "worried",
        "category=laboratory": "",
        f"_id={first},1-rate&_format=application/fhir+json": "rate",
    }.items():
        assert " ".join(map(name_of, search(nurse, query))) == names, query
    assert {x.subject for x in ward.rows("audit") if "as FHIR" in x.action} == {a, b}


@ON_BOTH_ENGINES
def test_dates_are_compared_as_ranges(ward, nurse):
    noon = datetime.now(UTC).replace(hour=12, minute=0, second=0, microsecond=0) - timedelta(40)
    assignment = ward.patient("a")
    for rate, after_s in ((11, -0.1), (12, 0.9), (13, 60)):
        taken = moment(unix_time_s=noon.timestamp() + after_s)
        ward.measure(assignment, replace(CALM, rate_per_min=rate), taken=taken)
    # It is undated, and lies between the last of those and now.
    ward.measure(assignment, replace(CALM, rate_per_min=14), taken=moment(trusted=False))
    day = f"{noon:%Y-%m-%d}"
    at = f"{day}T12:00:00Z"
    for dates, rates in {
        at: [12],
        f"eq{day}T14:00+02:00": [12],
        f"ne{at}": [11, 13, 14],
        f"gt{at}": [13, 14],
        f"ge{at}": [12, 13, 14],
        f"lt{at}": [11],
        f"le{at}": [11, 12],
        f"eb{day}T12:02Z": [11, 12, 13],
        f"lt{day}T12:02Z": [11, 12, 13, 14],
        f"sa{at}": [13, 14],
        f"sa{day}T12:01Z": [],
        f"gt{day}T12:01Z": [14],
        f"gt{day}T12:00:00.500Z": [12, 13, 14],
        f"{noon.astimezone():%Y-%m-%dT%H:%M}": [12],
        f"{noon.astimezone():%Y-%m-%d}": [11, 12, 13],
        f"{noon.astimezone():%Y-%m}": [11, 12, 13],
        f"ap{noon - timedelta(2):%Y-%m-%d}": [11, 12, 13, 14],
        f"ap{noon - timedelta(9):%Y-%m-%d}": [],
        f"ge{at}&date=lt{day}T12:01Z": [12],
        f"lt{at},gt{day}T12:01Z": [11, 14],
        "ge0001&date=le9999-12-31": [11, 12, 13, 14],
        "2001": [],
    }.items():
        found = search(nurse, f"code=9279-1&date={dates}")
        assert [each["valueQuantity"]["value"] for each in found] == rates, dates


@ON_BOTH_ENGINES
def test_pages_neither_skip_nor_repeat_in_any_order(ward, nurse, monkeypatch):
    monkeypatch.setattr(fhir_search, "_ROWS_AT_ONCE", 2)
    monkeypatch.setattr(fhir_search, "_MAX_ROWS_FOR_A_PAGE", 3)
    assignment = ward.patient("a", *[CALM] * 4, IN_FULL, taken=moment(trusted=False))
    ward.patient("b", CALM, days_ago=3)
    ward.enter(assignment, EVERY_ANSWER, days_ago=1)
    correct(nurse, assignment, 2, "poor")
    everything = search(nurse)
    assert len({each["id"] for each in everything}) == len(everything) == 6 * 6 + 1 + 9
    assert len(search(nurse, "code=13621006")) == 1

    def date_of(each):
        return each.get("effectiveDateTime") or each["effectivePeriod"]["end"]

    for name, key in (("date", date_of), ("_lastUpdated", lambda x: x["meta"]["lastUpdated"])):
        for sign in ("", "-"):
            found = search(nurse, f"_sort={sign}{name}&_count=5")
            assert sorted(x["id"] for x in found) == sorted(x["id"] for x in everything)
            assert list(map(key, found)) == sorted(map(key, found), reverse=bool(sign))

    ids = []
    for number, bundle in enumerate(pages(nurse, "/fhir/Observation?_count=11"), 1):
        ids += [each["resource"]["id"] for each in bundle["entry"]]
        correct(nurse, assignment, 6 - number, "both")
    assert ids == [each["id"] for each in everything]


def test_nothing_that_is_not_understood_widens_a_search(ward, nurse):
    ward.patient("a", CALM)
    for query in (
        *("patinet=a", "patient=", "patient=a,", "code=|", "code=a|b|c", "code:not=a", "code=%00"),
        *("code:Patient=a", "subject.name=a", "subject=Group/a", "patient:missing=true"),
        "subject=http://elsewhere.invalid/fhir/Patient/a",
        *("date=2027-02-30", "date=xx2027", "date=0000", "date=2027-01-02T25:00", "date=٢٠٢٧"),
        *("_lastUpdated=yesterday", "_count=0", "_count=a", "_count=1&_count=2", "_sort=code"),
        *("_sort=date,_id", "_cursor=a", "_include=Observation:subject", f"code={'a,' * 200}a"),
    ):
        answer = nurse.get(f"/fhir/Observation?{query}")
        assert (answer.status_code, answer.json()["issue"][0]["code"]) == (400, "invalid"), query
        assert answer.headers["content-type"] == "application/fhir+json"
    assert "cannot search by name" in nurse.get("/fhir/Patient?name=a").text
    assert nurse.get("/fhir/Observation?_format=xml").status_code == 406
    assert nurse.delete("/fhir/Observation/a").json()["issue"][0]["code"] == "not-supported"
    unknown = nurse.get("/fhir/Observation?patient=nobody").json()
    assert (unknown["total"], unknown["entry"][0]["search"]["mode"]) == (0, "outcome")


def test_a_search_can_be_posted_and_its_links_lead_through_the_proxy(ward, admin):
    ward.patient("a", CALM)
    admin.submit("/admin", "/admin/tokens", label="records")
    program, path = Browser(ward.app), "/fhir/Observation/_search?category=vital-signs"
    program.headers["Authorization"] = f"Bearer {admin.secret()}"
    assert program.post(path, data={"code": "9279-1,80319-7"}).json()["total"] == 1
    assert program.post(path, json={"code": "9279-1"}).status_code == 415

    public = "https://clinic.invalid"
    ward.clinic.config = msgspec.structs.replace(ward.clinic.config, dashboard_url=public)
    query = urlencode({"_count": 1})
    bundle = program.get(f"/fhir/Observation?{query}", headers={"X-Forwarded-For": "::1"}).json()
    links = [bundle["entry"][0]["fullUrl"], *(each["url"] for each in bundle["link"])]
    assert [each.startswith(f"{public}/fhir/Observation") for each in links] == [True] * 3
