"""A program that polls, in FHIR or by the API, misses no change."""

import csv
import io
import time
from contextlib import contextmanager

import pytest

from lungwatch_host.clinic import held_decisions
from lungwatch_host.clinic.exchange import changes
from lungwatch_host.db import devices, notes, revisions, tables
from lungwatch_host.db.erasure import delete_patient
from lungwatch_host.folder.clinic import Clinic
from lungwatch_host.worker.ingest.batch import Batch
from lungwatch_host.worker.ingest.parsing import parse
from lungwatch_host.worker.periodic_jobs import PeriodicJobs
from tests.host.clinic.test_merging import merge
from tests.host.web.fhir_rules import broken_rules
from tests.host.web.test_fhir import IN_FULL, correct, name_of, search
from tests.host.web.ward import CALM, DAY_S, FAST, WHEEZY, Ward, page_of
from tests.postgres import ON_BOTH_ENGINES, ON_POSTGRES
from tests.samples import answers, moment, reading_message


class Poller:
    """It asks both ways, and checks that they tell of the same readings and entries."""

    def __init__(self, client):
        self.client, self.updated, self.revision, self.mirror = client, "2000", 0, {}

    def poll(self):
        self.news = search(self.client, f"_lastUpdated=gt{self.updated}&_count=7")
        for each in self.news:
            if before := self.mirror.get(each["id"]):
                assert int(each["meta"]["versionId"]) > int(before["meta"]["versionId"])
            self.mirror[each["id"]], self.updated = each, each["meta"]["lastUpdated"]
        path, items = f"/api/v1/changes?limit=2&after={self.revision}", []
        while path:
            page = self.client.get(path).raise_for_status().json()
            path, items = page["next"], items + page["items"]
        self.revision = items[-1]["revision"] if items else self.revision
        found = [each["reading"] or each["entry"] for each in items]
        in_fhir = dict.fromkeys(x["identifier"][0]["value"].partition("/")[0] for x in self.news)
        assert list(in_fhir) == [each["id"] for each in found]
        return found

    def statuses(self):
        return {name_of(x): x["status"] for x in self.news if x["status"] != "preliminary"}


@pytest.fixture
def poller(nurse):
    return Poller(nurse)


@ON_BOTH_ENGINES
def test_a_correction_and_its_retraction_reach_a_poller(ward, nurse, poller):
    assignment = ward.patient("a", IN_FULL, WHEEZY)
    assert (len(poller.poll()), poller.poll()) == (2, [])
    first = dict(poller.mirror)

    correct(nurse, assignment, 1, "poor")
    assert [each["corrected_finding"] for each in poller.poll()] == ["poor"]
    withdrawn = dict.fromkeys(("rate", "ie", "change", "volume"), "entered-in-error")
    assert poller.statuses() == withdrawn | {"sounds": "corrected"}
    for each in poller.news:
        answer = nurse.get(f"/fhir/Observation/{each['id']}")
        assert (answer.json(), answer.headers["etag"]) == (each, f'W/"{each["meta"]["versionId"]}"')
        assert ("dataAbsentReason" in each) == (name_of(each) in poller.statuses())

    correct(nurse, assignment, 2, "normal")
    assert [each["finding"] for each in poller.poll()] == ["normal"]
    assert poller.statuses() == {"sounds": "corrected", "change": "corrected"}

    for number in (1, 2):
        correct(nurse, assignment, number, None)
    assert [each["corrected_finding"] for each in poller.poll()] == [None, None]
    assert [x | {"meta": 0} for x in poller.mirror.values()] == [
        x | {"meta": 0} for x in first.values()
    ]


def test_a_late_arrival_and_a_held_reading_reach_a_poller(ward, poller):
    second = ward.hold_readings()
    late = ward.patient("a", CALM)
    assert len(poller.poll()) == 2
    ward.measure(late, FAST, sequence=0, taken=moment(unix_time_s=time.time() - 9 * DAY_S))
    ward.enter(late, answers(saturation_percent=90), days_ago=9)
    assert len(poller.poll()) == 2
    with ward.database.writing() as db:
        held_decisions.assign(db, [1, 2, 3], second.patient_id, time.time())
    assert len(poller.poll()) == 3
    assert {each["subject"]["reference"] for each in poller.news} == {
        f"Patient/{second.patient_id}"
    }


def test_what_is_corrected_between_two_pages_is_not_missed(ward, nurse):
    assignment = ward.patient("a", CALM, CALM)
    first = nurse.get("/fhir/Observation?_lastUpdated=gt2000&code=80319-7&_count=1").json()
    for number in (1, 2):
        correct(nurse, assignment, number, "both")
    rest = search(nurse, first["link"][1]["url"].partition("?")[2])
    assert [each["status"] for each in rest] == ["corrected"] * 2


def test_last_updated_is_when_it_arrived_and_takes_every_prefix(ward, nurse):
    assignment = ward.patient("a", CALM, days_ago=9)
    ward.measure(assignment, FAST, days_ago=3)
    old, new = (each["meta"]["lastUpdated"] for each in search(nurse, "code=9279-1"))
    assert old[:10] == time.strftime("%Y-%m-%d", time.gmtime(time.time() - 9 * DAY_S))
    for dates, expected in {
        old: [old],
        f"{old[:-1]}000Z": [old],
        f"{old[:19]}Z": [old],
        f"ne{old}": [new],
        f"gt{old}": [new],
        f"sa{old}": [new],
        f"ge{old}": [old, new],
        f"lt{new}": [old],
        f"eb{new}": [old],
        f"le{new}": [old, new],
        f"gt{new[:19]}Z": [] if new.endswith(".000Z") else [new],
        f"ge{old}&_lastUpdated=lt{new}": [old],
    }.items():
        found = search(nurse, f"code=9279-1&_lastUpdated={dates}")
        assert [each["meta"]["lastUpdated"] for each in found] == expected, dates


@ON_POSTGRES
def test_a_lower_number_that_commits_later_is_not_missed(ward, poller):
    slow, quick = ward.patient("a"), ward.patient("b")
    message = reading_message(slow, taken=moment(unix_time_s=time.time()))
    with ward.database.ingesting() as db:
        Batch(db, [parse(message)], time.time()).store()
        ward.measure(quick, CALM)
        # That it answers at all shows that it does not wait for ingest.
        assert [each["number"] for each in poller.poll()] == [2]
    assert [each["number"] for each in poller.poll()] == [1]


@pytest.mark.parametrize("days", [-400, 400])
def test_no_change_is_missed_when_the_clock_jumps_and_returns(ward, poller, monkeypatch, days):
    assignment = ward.patient("a")
    for number, ahead in enumerate((0, days, 0), 1):
        now_s = time.time() + ahead * DAY_S
        monkeypatch.setattr(ward.clinic.clock, "now_s", lambda now_s=now_s: now_s)
        ward.measure(assignment, CALM, days_ago=-ahead)
        assert [each["number"] for each in poller.poll()] == [number]
        with ward.database.writing() as db:
            notes.add_correction(db, 1, notes.Correction(now_s, "nurse", "both", ""))
        assert [each["number"] for each in poller.poll()] == [1]


@ON_BOTH_ENGINES
def test_a_backlog_is_indexed_in_batches_and_an_erasure_hides_nothing(ward, poller, monkeypatch):
    monkeypatch.setattr(revisions, "BATCH_SIZE", 2)
    kept, erased = ward.patient("a", *[CALM] * 3), ward.patient("b", *[CALM] * 4)
    ward.enter(kept, *[answers(is_worried=False)] * 3)
    assert len(search(poller.client, f"patient={kept.patient_id}")) == 3 * 6 + 3
    assert len(poller.poll()) == 10
    with ward.database.writing() as db:
        delete_patient(db, erased.patient_id, time.time())
    # SQLite gives it a number that the erased patient had.
    ward.measure(kept, FAST, days_ago=1)
    known = set(poller.mirror)
    assert len(poller.poll()) == 1
    assert known.isdisjoint(each["id"] for each in poller.news)


def test_a_backlog_too_long_for_one_request_is_never_given_as_complete(ward, nurse, monkeypatch):
    ward.patient("a", CALM)
    monkeypatch.setattr(changes, "_MAX_WAIT_S", 0)
    for path in ("/fhir/Observation", "/api/v1/changes"):
        answer = nurse.get(path)
        assert (answer.status_code, answer.headers["retry-after"]) == (503, "1")


@ON_BOTH_ENGINES
def test_after_a_restore_a_poller_gets_everything_again_under_the_same_ids(office):
    @contextmanager
    def running(user):
        with Clinic(office.folder) as clinic:
            ward = Ward(clinic)
            poller.client = ward.user(user)
            yield ward

    poller = Poller(None)
    with running("first") as ward:
        one, other = (ward.patient(name, CALM, standing=None) for name in "ab")
    backup = office.back_up()
    with running("second") as ward:
        ward.measure(one, FAST, id="sent-again", sequence=5)
        correct(poller.client, one, 1, "both")
        assert len(poller.poll()) == 3
    office.command("clinic", "restore", backup, "--replace")
    with running("third") as ward:
        # It takes the number that the lost reading had.
        ward.measure(other, WHEEZY, sequence=5)
        ward.measure(one, FAST, id="sent-again", sequence=5)
        assert len(poller.poll()) == 4
        assert poller.mirror == {each["id"]: each for each in search(poller.client)}
        assert poller.statuses() == {}
        assert poller.client.get(f"/api/v1/changes?after={poller.revision + 1}").status_code == 409


def test_the_table_and_the_api_can_be_joined_by_either_number(ward, nurse):
    ward.patient("a", CALM)
    assignment = ward.patient("b", CALM)
    ward.measure(assignment, FAST, sequence=0, taken=moment(unix_time_s=time.time() - DAY_S))
    table = nurse.get(page_of(assignment, "/readings.csv")).content.decode("utf-8-sig")
    rows = list(csv.DictReader(io.StringIO(table)))
    items = nurse.get(f"/api/v1{page_of(assignment)}/readings").json()["items"]
    assert [(x["number"], x["ordinal"]) for x in items] == [(2, 2), (3, 1)]
    assert [(x["patient_id"], x["api_number"], x["number"], x["reading_id"]) for x in rows] == [
        (assignment.patient_id, str(x["number"]), str(x["ordinal"]), x["id"]) for x in items[::-1]
    ]
    changed = nurse.get(f"/api/v1/changes?patient={assignment.patient_id}").json()["items"]
    assert [each["reading"] for each in changed] == items
    assert nurse.get("/api/v1/changes?patient=").status_code == 404


def merge_into(ward, kept, other):
    with ward.database.writing() as db:
        devices.release(db, other.device_id, time.time())
    merge(ward.database, kept.patient_id, other.patient_id, time.time())


@ON_BOTH_ENGINES
def test_a_merge_reaches_a_program_that_polls_by_either_id(ward, nurse, poller):
    other, kept = ward.patient("a", CALM), ward.patient("b", CALM)
    old_id, new_id = other.patient_id, kept.patient_id
    assert len(poller.poll()) == 2
    since = poller.updated
    merge_into(ward, kept, other)
    ward.measure(kept, FAST)
    assert [each["number"] for each in poller.poll()] == [3, 4]
    assert {x["subject"]["reference"] for x in poller.mirror.values()} == {f"Patient/{new_id}"}

    bundle = nurse.get(f"/fhir/Observation?patient={old_id}&_lastUpdated=gt{since}").json()
    *found, outcome = (each["resource"] for each in bundle["entry"])
    assert (found, broken_rules(bundle)) == (poller.news, [])
    assert f"{old_id} was merged into {new_id}" in outcome["issue"][0]["diagnostics"]
    old = nurse.get(f"/fhir/Patient/{old_id}").json()
    link = {"other": {"reference": f"Patient/{new_id}"}, "type": "replaced-by"}
    assert (old["active"], old["link"], broken_rules(old)) == (False, [link], [])
    assert nurse.get(f"/fhir/Patient?_id={old_id}").json()["entry"][0]["resource"] == old
    assert nurse.get("/fhir/Patient").json()["total"] == 1

    assert new_id in nurse.get(f"/api/v1/changes?patient={old_id}").json()["detail"]
    assert [x["merged_ids"] for x in nurse.get("/api/v1/patients").json()["items"]] == [[old_id]]


@ON_BOTH_ENGINES
def test_what_a_merge_moves_comes_after_the_last_number_that_was_given(ward, nurse, admin):
    def after(kind, number):
        return nurse.get(f"/api/v1{page_of(kept)}/{kind}?after={number}").json()["items"]

    other, kept = ward.patient("a", CALM, FAST), ward.patient("b", CALM)
    for each in (other, kept):
        ward.enter(each, answers(is_worried=False))
    correct(nurse, other, 1, "both")
    with ward.database.writing() as db:
        db.execute(tables.audio.insert().values(reading_number=2, received_s=0, flac=b"sound"))
        revisions.catch_up(db, None, lambda _: (), time.time(), may_settle=True)
    ward.patient("not yet indexed", CALM)
    ids = {x: [row.id for row in sorted(ward.rows(x))] for x in ("readings", "entries")}
    last = {kind: after(kind, 0)[-1]["number"] for kind in ids}
    merge_into(ward, kept, other)

    moved = after("readings", last["readings"])
    assert [each["id"] for each in moved] == ids["readings"][:2]
    assert [(x["corrected_finding"], x["has_audio"]) for x in moved] == [
        ("both", False),
        (None, True),
    ]
    assert [each["id"] for each in after("entries", last["entries"])] == ids["entries"][:1]
    assert [len(after(kind, 0)) for kind in ids] == [3, 2]
    assert len(nurse.get("/api/v1/changes").json()["items"]) == 6
    trail = admin.get("/admin/audit").text
    assert (f'/readings/{moved[0]["number"]}"' in trail, "an erased" in trail) == (True, False)


@pytest.mark.parametrize("change", ["correction", "merge"])
def test_a_change_before_the_first_search_is_dated_when_it_was_made(ward, nurse, change):
    changed, kept = ward.patient("a", CALM, days_ago=9), ward.patient("b", FAST, days_ago=9)
    if change == "merge":
        merge_into(ward, kept, changed)
    else:
        correct(nurse, changed, 1, "both")
    yesterday = time.strftime("%Y-%m-%d", time.gmtime(time.time() - DAY_S))
    found = search(nurse, f"code=9279-1&_lastUpdated=ge{yesterday}")
    assert [each["valueQuantity"]["value"] for each in found] == [CALM.rate_per_min]


@ON_BOTH_ENGINES
def test_the_worker_keeps_the_index_up_so_that_a_search_need_not(ward, poller, monkeypatch):
    monkeypatch.setattr(revisions, "BATCH_SIZE", 2)
    assignment = ward.patient("a", *[CALM] * 3)
    ward.enter(assignment, answers(is_worried=False))
    for listed in (3, 4):
        PeriodicJobs(ward.clinic).run_due_jobs(is_connected=False)
        assert len(ward.rows("revisions")) == listed
    correct(poller.client, assignment, 1, "both")
    PeriodicJobs(ward.clinic).run_due_jobs(is_connected=False)
    monkeypatch.delattr(revisions, "catch_up")
    found = poller.poll()
    assert (len(found), found[-1]["corrected_finding"]) == (4, "both")


def test_the_description_of_the_api_lists_the_parameters_of_searches(nurse):
    paths = nurse.get("/api/v1/openapi.json").json()["paths"]
    names = {each["name"] for each in paths["/fhir/Observation"]["get"]["parameters"]}
    assert names >= {"patient", "_lastUpdated", "_count", "_sort"}
