"""An erased patient leaves no trace in any file, and no restore brings them back."""

import json
import random
import sqlite3
import threading
import time
import uuid
import zipfile
from contextlib import closing
from pathlib import Path

import psycopg
import pytest
import sqlalchemy as sa

from lungwatch.protocol import topics
from lungwatch.protocol.link import Message
from lungwatch_host.archive import remove_leftovers, scratch_folder
from lungwatch_host.clinic import erasure
from lungwatch_host.db import audit, copying, devices, notes, patients, tables
from lungwatch_host.db.patient_rows import rows_of_patient
from lungwatch_host.folder.clinic import Clinic
from lungwatch_host.folder.ledger import UNFINISHED_FILE
from lungwatch_host.worker.ingest import ingest
from tests.host.office import KEPT_NAME, NAME, Office, files_holding
from tests.postgres import ON_BOTH_ENGINES, ON_POSTGRES
from tests.processes import wait_until

# A table belongs here only if no row of it can say anything of a patient but a random id.
HOLD_NOTHING_OF_A_PATIENT = {
    *("addresses", "clinic_settings", "notifications"),
    *("audit", "certificates", "erased", "failed_logins", "models", "offers", "passes"),
    "last_revision",
    *("recovery_codes", "rollouts", "second_factors", "users", "webhooks", "workers"),
}
# These outlast the patient, so each new column needs thought. Erasure empties a device's `status`,
# and the held readings that can only be the patient's.
OUTLASTING = {
    "devices": "id last_heard_s status offline assigned_ms restored_ms revoked_s wanted_model "
    "equipment is_due running_model",
    "cards": "id device_id stream_id first_s last_s vouched_s",
    "handovers": "id device_id ended_s confirmed_s has_backlog has_returned inbox_until_s",
    "held_readings": "number device_id reading_id claimed_id stream_id reason received_s "
    "earliest_s latest_s is_concerning message",
}


def test_erasure_covers_every_table_that_can_hold_anything_of_a_patient():
    covered = {table.name for table, _ in rows_of_patient("")}
    others = {name: x for name, x in tables.metadata.tables.items() if name not in covered}
    assert set(others) <= {*HOLD_NOTHING_OF_A_PATIENT, *OUTLASTING}
    for name, columns in OUTLASTING.items():
        assert set(others[name].c.keys()) == set(columns.split())
    for table in others.values():
        assert not {key.column.table.name for key in table.foreign_keys} & covered


def files_of_engine(office):
    """PostgreSQL's write-ahead log is the server's, and is left out."""
    if not office.database_url:
        return office.folder
    with psycopg.connect(office.database_url, user="clinic", autocommit=True) as db:
        db.execute("CHECKPOINT")
        query = """SELECT current_setting('data_directory'), oid::text FROM pg_database
            WHERE datname = current_database()"""
        folder, number = db.execute(query).fetchone()
    return Path(folder, "base", number)


def erase_as_the_release_did(office, patient_id):
    with office.writing() as db:
        for table, is_theirs in reversed(rows_of_patient(patient_id)):
            db.execute(table.delete().where(is_theirs))
        audit.record(db, "root (terminal)", "ran `patients erase`", patient_id, time.time())
    ledger = {"kind": "ledger", "format": 1, "erased": {}, "revoked": {}, "revoked_devices": []}
    (office.folder / "ledger.json").write_text(json.dumps(ledger))


@ON_BOTH_ENGINES
@pytest.mark.parametrize("erase", [Office.erase, erase_as_the_release_did])
def test_no_restore_brings_back_a_patient_who_had_no_device(office, erase):
    patient_id, _ = office.enrol(), office.enrol(KEPT_NAME)
    backup = office.back_up()
    erase(office, patient_id)
    for _ in range(2):
        office.command("clinic", "restore", backup, "--replace")
        assert office.names() == [KEPT_NAME]
    assert files_holding(NAME, files_of_engine(office)) == []


def test_nor_one_whom_an_earlier_restore_had_left_out(office):
    before_them, patient_id = office.back_up("before.zip"), office.enrol()
    with_them = office.back_up("with.zip")
    office.erase(patient_id)
    office.command("clinic", "restore", before_them, "--replace")
    office.lose_database()
    assert "again any" not in office.command("clinic", "restore", with_them)
    assert office.names() == []


def test_nor_one_who_was_erased_while_the_backup_ran(office, monkeypatch):
    def copy_and_erase(source, target):
        counts = copy_all(source, target)
        office.erase(patient_id)
        return counts

    patient_id, new, copy_all = office.enrol(), office.elsewhere(), copying.copy_all
    monkeypatch.setattr(erasure, "SCRUB_TIMEOUT_S", 0.1)
    monkeypatch.setattr(copying, "copy_all", copy_and_erase)
    new.command("clinic", "restore", office.back_up(), "--recovery-key", office.key)
    assert new.names() == []


def test_a_patient_whom_a_restore_left_out_is_not_taken_for_erased(office):
    before_them, patient_id = office.back_up("before.zip"), office.enrol()
    with_them = office.back_up("with.zip")
    office.command("clinic", "restore", before_them, "--replace")
    assert "no patient has" in office.refusal("patients", "erase", patient_id, "--yes")
    office.command("clinic", "restore", with_them, "--replace")
    assert office.names() == [NAME]


@ON_BOTH_ENGINES
def test_an_erasure_by_the_release_holds_in_a_move_to_another_database(office, postgres):
    patient_id = office.enrol()
    backup = office.back_up()
    erase_as_the_release_did(office, patient_id)
    office.command("clinic", "restore", backup, "--database", postgres.new_database())
    assert office.names() == []


@pytest.mark.parametrize("fate", ["damaged", "lost after serve ran", "lost"])
def test_an_erasure_by_the_release_holds_as_far_as_it_can_be_known(office, fate):
    patient_id = office.enrol()
    backup = office.back_up()
    erase_as_the_release_did(office, patient_id)
    if fate == "damaged":
        with closing(sqlite3.connect(office.folder / "clinic.db")) as db:
            query = "SELECT rootpage FROM sqlite_master WHERE name = 'patients'"
            (page,) = db.execute(query).fetchone()
        with (office.folder / "clinic.db").open("r+b") as file:
            file.seek((page - 1) * 4096)
            file.write(b"damage" * 99)
    else:
        if fate == "lost after serve ran":
            with Clinic(office.folder) as clinic, erasure.finishing_erasures(clinic):
                wait_until(lambda: patient_id in (office.folder / "ledger.json").read_text())
                wait_until(lambda: not (office.folder / UNFINISHED_FILE).exists())
        office.lose_database()
    is_told = "Erase again anyone" in office.command("clinic", "restore", backup)
    assert (office.names(), is_told) == (([NAME], True) if fate == "lost" else ([], False))


def test_no_copy_stays_where_sqlite_moved_a_row_from(clinic):
    """Rows move between pages as they grow, and `secure_delete` alone leaves a few of these."""
    chance, names = random.Random(1), [f"Simulated {n:03}x" for n in range(300)]
    with clinic.database.writing() as db:
        ids = [patients.add_patient(db, name, None, 0) for name in names]
        for _ in range(3000):
            chosen = tables.patients.update().filter_by(id=chance.choice(ids))
            db.execute(chosen.values(alert_state=bytes(chance.randrange(900))))
    clinic.database.close()
    stored = (clinic.folder / "clinic.db").read_bytes()
    copied = [n for n, name in enumerate(names) if stored.count(name.encode()) > 1]
    assert copied
    for n in copied[:5]:
        erasure.erase(clinic, ids[n])
        assert files_holding(names[n], clinic.folder) == []
    with clinic.database.reading() as db:
        assert len(patients.find_patients(db)) == 300 - len(copied[:5])
        assert db.exec_driver_sql("PRAGMA integrity_check").scalar() == "ok"
        assert db.exec_driver_sql("PRAGMA foreign_keys").scalar() == 1


@ON_POSTGRES
@pytest.mark.parametrize("others", [0, 20])
def test_no_name_stays_in_the_statistics_or_files_of_postgresql(tmp_path, database_url, others):
    role, name = f"owner_{uuid.uuid4().hex}", database_url.rpartition("/")[2]
    with psycopg.connect(database_url, autocommit=True) as db:
        db.execute(f"CREATE ROLE {role} LOGIN; ALTER DATABASE {name} OWNER TO {role}")
    office = Office(tmp_path, database_url.replace("//clinic:", f"//{role}:"))
    patient_id = office.enrol()
    for n in range(others):
        office.enrol(f"{KEPT_NAME} {n}")
    statistics = sa.text("SELECT string_agg(s::text, ' ') FROM pg_stats s")
    with office.writing() as db:
        for _ in range(2):
            notes.add_note(db, patient_id, notes.Note(None, 0, "nurse", "", f"Rang {NAME}"))
        db.exec_driver_sql("ANALYZE")
        assert NAME in db.scalar(statistics)
    assert files_holding(NAME, files_of_engine(office))
    assert "Traces" not in office.erase(patient_id)
    with office.writing() as db:
        assert NAME.lower() not in db.scalar(statistics).lower()
    assert files_holding(NAME, files_of_engine(office)) == []
    assert len(office.names()) == others


@ON_BOTH_ENGINES
def test_erasure_waits_for_a_read_that_is_open(office):
    def read():
        with clinic.database.reading() as db:
            patients.find_patients(db)
            is_open.set()
            wait_until((office.folder / UNFINISHED_FILE).exists)
            time.sleep(1)

    patient_id, is_open = office.enrol(), threading.Event()
    with Clinic(office.folder) as clinic:
        (reader := threading.Thread(target=read)).start()
        is_open.wait()
        assert "Traces" not in office.erase(patient_id)
        reader.join()
        assert files_holding(NAME, files_of_engine(office)) == []


@ON_BOTH_ENGINES
@pytest.mark.parametrize("finisher", ["serve", "the next command"])
def test_a_read_that_outlasts_it_is_named_and_the_traces_go_later(office, monkeypatch, finisher):
    monkeypatch.setattr(erasure, "SCRUB_TIMEOUT_S", 0.1)
    monkeypatch.setattr(erasure, "_RETRY_EVERY_S", 0.1)
    patient_id, _ = office.enrol(), office.enrol(KEPT_NAME)
    with Clinic(office.folder) as clinic:
        with clinic.database.reading() as db:
            patients.find_patients(db)
            assert "still reading" in office.erase(patient_id)
            assert NAME not in office.command("patients", "list")
        if finisher == "serve":
            with erasure.finishing_erasures(clinic):
                wait_until(lambda: not (office.folder / UNFINISHED_FILE).exists())
        else:
            office.command("patients", "list")
        assert files_holding(NAME, files_of_engine(office)) == []


@ON_BOTH_ENGINES
def test_nothing_of_theirs_stays_among_the_dead_letters(office):
    name = "Simulated Zqérased"
    with office.writing() as db:
        theirs = devices.add_device(db, "pi", name, 0)
        other = devices.add_device(db, "other", KEPT_NAME, 0)
    sent = [
        ("pi", {"assignment_id": theirs.id}),
        ("pi", {"assignment_id": "one-that-a-restore-lost"}),
        ("pi", {}),
        ("stranger", {"file": f"inbox/{name.replace(' ', '_').upper()}.wav"}),
        ("other", {"assignment_id": other.id, "notes": [name]}),
        ("other", {"earlier": theirs.id}),
        ("other", {"assignment_id": other.id, "notes": [f"{name}son"]}),
    ]
    messages = [
        Message(topics.topic(device_id, topics.READING), json.dumps({"id": f"r{n}", **x}).encode())
        for n, (device_id, x) in enumerate(sent)
    ]
    with Clinic(office.folder) as clinic:
        assert ingest(clinic.database, messages, time.time()).counts["set_aside"] == len(sent)
    office.erase(theirs.patient_id)
    with office.writing() as db:
        assert db.scalars(sa.select(tables.dead_letters.c.message)).all() == [messages[-1].payload]
    assert files_holding("a-restore-lost", files_of_engine(office)) == []


def test_the_hidden_copies_that_the_release_left_go_and_nothing_else_does(office):
    patient_id, backups = office.enrol(), office.place / "backups"
    database = (office.folder / "clinic.db").read_bytes()
    for each in (office.folder / ".restore-a1b2c3_4", backups / ".backup-a1b2c3_4"):
        each.mkdir(parents=True)
        (each / "clinic.db").write_bytes(database)
    with zipfile.ZipFile(office.place / ".k3j2h1_0.part", "w") as draft:
        draft.writestr("clinic.db", database)
    (backups / ".backup-settings").mkdir()
    users_own = [backups / ".backup-settings/notes", backups / ".download.part"]
    for each in users_own:
        each.write_text("Not Lungwatch's")
    office.erase(patient_id)
    assert files_holding(NAME, office.place) == []
    assert all(each.exists() for each in users_own)


def test_a_scratch_folder_in_use_is_left_alone(tmp_path):
    with scratch_folder(tmp_path) as scratch:
        remove_leftovers(tmp_path)
        assert scratch.is_dir()


def test_erasure_names_the_copies_that_a_restore_kept(office):
    patient_id = office.enrol()
    office.command("clinic", "restore", office.back_up(), "--replace")
    assert "before-restore-1.zip.age" in office.erase(patient_id)
