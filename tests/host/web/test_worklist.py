import time
from dataclasses import replace

from lungwatch.baseline.placement import Placement
from lungwatch.protocol.link import Message
from lungwatch.protocol.messages import OFFLINE, STATUS, Health, Offline
from lungwatch_host.db import patients
from lungwatch_host.worker.ingest import ingest
from tests.host.web.ward import CALM, FAST, MARKUP, WHEEZY, listed, page_of
from tests.postgres import ON_BOTH_ENGINES
from tests.samples import REPORT, UNUSABLE, moment, reading_message, status_message


@ON_BOTH_ENGINES
def test_patients_rank_by_need_and_no_data_is_never_good_news(ward, nurse):
    ward.patient("a", CALM)
    ward.patient("b", REPORT, standing=None)
    ward.patient("c", CALM, standing="provisional")
    ward.patient("d", replace(CALM, finding="discontinuous"))
    with ward.database.writing() as db:
        patients.add_patient(db, "e", None, time.time())
    ward.patient("f", CALM, days_ago=3)
    ward.patient("g")
    ward.patient("h", CALM, is_online=False)
    ward.patient("i", CALM, UNUSABLE)
    ward.patient("j", CALM, WHEEZY)
    ward.patient("k", *[WHEEZY] * 2, is_online=False)
    ward.patient("l", FAST, FAST)
    ward.patient("m", FAST)
    ward.patient("n", *[replace(CALM, rate_per_min=None)] * 3)
    assert listed(nurse) == [
        ("l", "New alert"),
        ("k", "New alert", "Offline"),
        ("n", "New alert", "Rate not measured"),
        ("m", "Over a limit"),
        ("j", "Changed"),
        ("i", "Poor recordings"),
        ("h", "Offline"),
        ("f", "Not measuring"),
        ("g", "Not measuring"),
        ("d", "Sound heard"),
        ("e", "No device"),
        ("b", "Baseline forming"),
        ("c", "Baseline forming"),
        ("a", "No change detected"),
    ]
    words = nurse.words("/")
    for reason in (
        "rate 34: over the limit of 25",
        "changed from the baseline: new wheeze",
        "the last attempt could not be judged (no contact)",
        "was last heard 1 day ago",
        "last reading 3 days ago",
        "no baseline yet",
        "provisional",
    ):
        assert reason in words
    assert [row[0] for row in listed(nurse, "?state=offline")] == ["k", "h"]
    for row in ward.rows("patients"):
        for rest in ("", "/summary", "/readings", "/baseline", "/care", "/notes"):
            assert nurse.get(f"/patients/{row.id}{rest}").status_code == 200


@ON_BOTH_ENGINES
def test_search_ignores_case_accents_and_order_and_every_patient_is_on_a_page(ward, nurse):
    ward.patient("Simulated Zoë Åberg")
    with ward.database.writing() as db:
        for number in range(34):
            patients.enrol_patient(
                db, patients.Details(f"Simulated {number:02}", None, f"R{number}x"), time.time()
            )
    for query in ("ABERG zoe", "PI-1"):
        assert [row[0] for row in listed(nurse, f"?q={query}")] == ["Simulated Zoë Åberg"]
    assert [row[0] for row in listed(nurse, "?q=r17x")] == ["Simulated 17"]
    assert len({row[0] for page in (1, 2) for row in listed(nurse, f"?page={page}")}) == 35


def test_a_calm_site_does_not_hide_another(ward, nurse):
    assignment = ward.patient("a", WHEEZY, days_ago=3, placement=Placement("left base"))
    ward.measure(assignment, CALM, placement=Placement("right base"))
    assert (listed(nurse), "left base" in nurse.words("/")) == ([("a", "Changed")], True)
    assert "left base" in nurse.words(page_of(assignment, "?place=site+right+base"))
    ward.measure(assignment, CALM, placement=Placement("left base"))
    assert listed(nurse) == [("a", "No change detected")]


def test_a_failed_paced_part_counts_only_with_no_free_part_beside_it(ward, nurse):
    for name, days_ago in (("a", 1.5), ("b", 0)):
        assignment = ward.patient(name, CALM, days_ago=days_ago)
        ward.measure(assignment, UNUSABLE, paced_per_min=15, placement=Placement().paced(15))
    assert listed(nurse) == [("a", "Poor recordings"), ("b", "No change detected")]


def test_a_lost_broker_is_shown(ward, nurse):
    before, ward.is_connected = nurse.get("/live").json(), False
    assert "new readings are not arriving" in nurse.words("/")
    assert nurse.get("/live").json() != before


def test_an_undated_reading_is_flagged_and_not_given_its_arrival_time(ward, nurse):
    assignment = ward.patient("a", CALM, taken=moment(trusted=False))
    for path in ("/", page_of(assignment), page_of(assignment, "/readings/1")):
        assert all(x in nurse.words(path) for x in ("undated: between", "device clock not set"))
    assert listed(nurse) == [("a", "Not measuring")]
    ward.measure(assignment, CALM, taken=moment(trusted=False), sent=moment(160, trusted=False))
    assert listed(nurse) == [("a", "No change detected")]


def test_a_devices_troubles_are_shown_and_its_words_stay_text(ward, nurse):
    assignment = ward.patient("a")
    ward.measure(
        assignment, replace(CALM, rate_per_min=None), paced_per_min=15, notes=("<b>a gap",)
    )
    message = status_message(assignment, 3, refusal="<b>bad</b>", waiting=7)
    unknown = {"disk_free_mb": None, "temperature_c": None, "under_voltage": None}
    health = Health(
        uptime_s=1, clock_trusted=True, gaps=0, audio_waiting=0, faults=(MARKUP,), **unknown
    )
    status = STATUS.encode(replace(STATUS.decode(message.payload), health=health))
    will = OFFLINE.encode(Offline(assignment.id, "connection lost"))
    messages = [
        Message(reading_message(assignment).topic, b"{"),
        replace(message, payload=status),
        Message(message.topic.replace("status", "offline"), will),
    ]
    ingest(ward.database, messages, time.time())
    for path in ("/", page_of(assignment)):
        words = nurse.words(path)
        for expected in (
            *("(connection lost)", "paced, so not measured", "<b>a gap", "<b>bad</b>", MARKUP),
            *("1 of its readings could not be taken in", "7 readings or entries had yet to arrive"),
        ):
            assert expected in words
    assert "temperature: not measured; supply: not measured" in words
    assert "this database does not hold it" in words
    assert MARKUP in nurse.words("/fleet")
