"""The audit trail: the same from the pages and the terminal, and searched."""

import re
import time
from datetime import UTC, date, datetime, timedelta

from lungwatch_host.db import audit, devices, patients
from tests.host.web.ward import CALM, DAY_S, WHEEZY, page_of
from tests.postgres import ON_BOTH_ENGINES
from tests.processes import in_process
from tests.samples import EVERY_ANSWER


def changes_by(ward, actor, patient_id):
    rows = [x for x in ward.rows("audit") if actor in x.actor and x.subject == patient_id]
    return [re.sub(r"\d", "N", x.action) for x in rows if not x.action.startswith(("saw ", "ran "))]


def test_the_terminal_and_the_pages_leave_the_same_entries(ward, admin):
    def command(*arguments):
        in_process(*arguments, "--clinic", ward.clinic.folder)

    one, other = (ward.patient(f"Simulated 0{n}", WHEEZY, WHEEZY) for n in (1, 2))
    with ward.database.writing() as db:
        devices.register(db, "pi-3")
        devices.register(db, "pi-4")
    care = page_of(one, "/care")
    admin.submit(
        page_of(one), page_of(one, "/alerts/1"), do="close", outcome="other", note="Private"
    )
    admin.submit(care, page_of(one, "/consent"), do="withdraw", note="Private")
    admin.submit(care, page_of(one, "/details"), name="Simulated 01", born="1960-03-25")
    admin.submit(care, page_of(one, "/device"), device="pi-3")
    admin.submit("/fleet", "/fleet/revoke", device="pi-3")
    command("alerts", "--close", "2")
    command("audio", "withdraw", "--device", "pi-2", "--note", "Private")
    command("devices", "edit", "pi-2", "--born", "1960-03-25")
    command("devices", "assign", "pi-4", "--patient-id", other.patient_id)
    command("devices", "revoke", "pi-4")
    expected = [
        "alert N: closed",
        "recorded consent to audio as refused",
        "changed their date of birth",
        "took back pi-N",
        "assigned pi-N to them",
        "revoked the device pi-N",
    ]
    assert changes_by(ward, "admin", one.patient_id) == expected
    assert changes_by(ward, "(terminal)", other.patient_id) == expected
    assert not re.search("Simulated|Private|1960-", str(ward.rows("audit")))


def test_a_reassignment_and_an_import_reach_each_patients_trail(ward, tmp_path):
    first, where = ward.patient("Simulated 01"), ("--clinic", ward.clinic.folder)
    (tmp_path / "list.csv").write_text("Name,Date of birth\nSimulated Two,1960-03-25\n")
    in_process("patients", "import", tmp_path / "list.csv", *where)
    (second,) = (row.id for row in ward.rows("patients") if row.id != first.patient_id)
    in_process("devices", "reassign", "pi-1", "--patient-id", second, *where)
    assert changes_by(ward, "(terminal)", first.patient_id) == ["took back pi-N"]
    enrolled, *_, assigned = changes_by(ward, "(terminal)", second)
    assert (enrolled.startswith("enrolled them"), assigned) == (True, "assigned pi-N to them")


@ON_BOTH_ENGINES
def test_it_names_readings_as_the_pages_do_and_is_searched(ward, nurse, admin):
    ward.patient("Simulated One", CALM, CALM, CALM)
    assignment = ward.patient("Simulated Twö", CALM)
    ward.enter(assignment, EVERY_ANSWER)
    reading = page_of(assignment, "/readings/4")
    nurse.submit(reading, f"{reading}/correction", finding="poor")
    nurse.get(page_of(assignment, "/entries/1"))
    yesterday = datetime.now(UTC).astimezone().replace(hour=23, minute=59) - timedelta(1)
    with ward.database.writing() as db:  # as the release stored it
        action = "saw the sound of reading 4"
        audit.record(db, "earlier", action, assignment.patient_id, yesterday.timestamp())

    def found(**query):
        return admin.get("/admin/audit", params=query).text.partition("<tbody>")[2]

    theirs = found(patient="two, simulated")
    for each in ("saw reading No. 1", "corrected reading No. 1", "sound of reading No. 1"):
        assert each in theirs
    assert ("saw the entry of 20" in theirs, "Simulated One" in theirs) == (True, False)
    day, today = yesterday.date(), yesterday.date() + timedelta(1)
    assert found(since=day, until=day).count("<tr>") == 1
    assert ("earlier" in found(since=today), "nurse" in found(since=today)) == (False, True)
    assert "earlier" in found(since="0001-01-01", until="9999-12-31", actor="EARLIER")
    for nobody in ("%", "_", ",", "\0", "' OR 1=1 --"):
        assert "Nothing matches" in found(patient=nobody)
    assert admin.get("/admin/audit?since=yesterday").status_code == 400
    in_process("patients", "erase", assignment.patient_id, "--yes", "--clinic", ward.clinic.folder)
    assert "corrected an erased reading" in found(patient=assignment.patient_id)


@ON_BOTH_ENGINES
def test_a_merge_records_what_it_changed_and_either_record_finds_the_whole_trail(ward, admin):
    with ward.database.writing() as db:
        kept = patients.add_patient(db, "Simulated Kept", None, time.time())
        patients.set_monitoring(db, kept, discharged_s=time.time())
        details = patients.Details("Simulated Öther", date(1960, 3, 25), "R-77", "555")
        other = patients.enrol_patient(db, details, time.time())
        patients.set_details(db, kept, patients.Details("Simulated Kept", None, "K-1"), time.time())
    in_process("patients", "merge", kept, other, "--yes", "--clinic", ward.clinic.folder)
    assert changes_by(ward, "(terminal)", kept)[:2] == [
        "changed their date of birth, phone",
        "took them back onto the worklist",
    ]
    for typed in (kept, other, "other, simulated", "r77"):
        words = admin.words(f"/admin/audit?patient={typed}")
        assert (words.count("enrolled them"), "merged the record" in words) == (2, True), typed
    assert "Nothing matches" in admin.words("/admin/audit?patient=other+r78")


def test_deciding_on_held_readings_reaches_the_patient_whom_they_named(ward):
    second, where = ward.hold_readings(), ("--clinic", ward.clinic.folder)
    (named,) = (row.id for row in ward.rows("patients") if row.id != second.patient_id)
    in_process("devices", "held", "discard", "1", "--yes", *where)
    in_process("devices", "held", "assign", "2", "--patient-id", second.patient_id, *where)
    in_process("devices", "held", "assign", "3", "--patient-id", named, *where)
    assert changes_by(ward, "(terminal)", named) == [
        "discarded N held reading(s) that named them",
        "gave another patient N held reading(s) that named them",
        "assigned N held reading(s) to them",
    ]


def test_a_user_is_found_as_they_log_in_and_with_their_tokens(ward, admin):
    maker = ward.user("Émile", "administrator")
    maker.submit("/admin", "/admin/tokens", label="records")
    admin.get("/api/v1/alerts", headers={"Authorization": f"Bearer {maker.secret()}"})
    words = admin.words("/admin/audit?actor=émile")
    assert ("made the token" in words, "saw the alerts" in words) == (True, True)
    assert "Nothing matches" in admin.words("/admin/audit?actor=mile")


def test_looks_are_still_recorded_after_the_clock_is_set_back(ward, admin, monkeypatch):
    assignment = ward.patient("Simulated 01")
    admin.submit("/admin", "/admin/tokens", label="records")
    token, now_s = {"Authorization": f"Bearer {admin.secret()}"}, time.time()
    for ahead_s in (30 * DAY_S, 0, 1):
        monkeypatch.setattr(time, "time", lambda ahead_s=ahead_s: now_s + ahead_s)
        admin.get(f"/api/v1{page_of(assignment)}", headers=token).raise_for_status()
    assert sum("by the API" in row.action for row in ward.rows("audit")) == 2
