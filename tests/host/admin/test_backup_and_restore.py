"""Backup and restore; export and erasure; the retention of sound."""

import json
import stat
import time
import zipfile
from dataclasses import replace

import pytest

from lungwatch.protocol import topics
from lungwatch.protocol.care_plan import CarePlan
from lungwatch.protocol.link import Message
from lungwatch.protocol.messages import AUDIO, STATUS, Audio
from lungwatch.protocol.pieces import AUDIO_PIECE, AudioPiece
from lungwatch_host.clinic.alerts.triage import acknowledge_alert
from lungwatch_host.clinic.exchange.changes import searching
from lungwatch_host.clinic.plans.editing import save_plan
from lungwatch_host.clinic.plans.messages import write_message
from lungwatch_host.clinic.plans.page_access import turn_on
from lungwatch_host.db import notes, tables, webhook_queue
from lungwatch_host.db.alerts import newest_alerts
from lungwatch_host.db.care_plans import WholePlan
from lungwatch_host.db.patient_rows import rows_of_patient
from lungwatch_host.db.readings import newest_readings
from lungwatch_host.folder.clinic import Clinic
from lungwatch_host.worker.ingest import ingest
from tests.postgres import ON_BOTH_ENGINES
from tests.processes import in_process
from tests.samples import UNUSABLE, answers, entry_message, moment, reading_message, status_message

pytestmark = pytest.mark.fleet

NAME = "Simulated Ø'Erased"
OF_NO_PATIENT = {"devices", "certificates", "models", "rollouts", "offers", "workers", "users"}
OF_NO_PATIENT |= {"passes", "failed_logins", "webhooks", "cards", "handovers", "held_readings"}
OF_NO_PATIENT |= {"last_revision", "addresses", "clinic_settings", "notifications"}
OF_NO_PATIENT |= {"second_factors", "recovery_codes"}


def sound_of(device_id):
    return f"the sound that {device_id} heard".encode()


def fill(rig, device_id, name, baseline_file, received_s=None):
    """A patient with something in each table."""
    rig.add(device_id, "--patient", name, "--born", "1960-01-01")
    rig.command("baseline", "send", baseline_file, "--device", device_id)
    rig.command("settings", "send", "--device", device_id, "--seconds", 20)
    rig.command("audio", "allow", "--device", device_id, "--note", f"Signed by {name}")
    assignment, taken = rig.device(device_id).assignment, moment(unix_time_s=time.time())
    messages = [
        reading_message(assignment, id=f"r{n}", sequence=n, report=UNUSABLE, taken=taken)
        for n in range(3)
    ]
    audio = AUDIO.encode(Audio("r0", assignment.id, sound_of(device_id)))
    piece = AudioPiece(
        reading_id="r1",
        assignment_id=assignment.id,
        size_bytes=9999,
        sha256="0" * 64,
        start=0,
        data=sound_of(device_id) * 100,
    )
    newer = messages[0].payload.replace(b'"format":1', b'"format":2').replace(b"r0", b"r9")
    messages += [
        Message(topics.topic(device_id, topics.AUDIO), audio),
        Message(topics.topic(device_id, topics.AUDIO_PIECE), AUDIO_PIECE.encode(piece)),
        Message(messages[0].topic, newer),
        entry_message(assignment, answers(is_worried=False), after_reading=2, taken=taken),
    ]
    with rig.clinic.database.writing() as db:
        webhook_queue.set_webhook(db, "http://127.0.0.1:1/")
    ingest(rig.clinic.database, messages, received_s or time.time())
    with rig.clinic.database.writing() as db:
        (alert,), (stored,) = (
            newest(db, assignment.patient_id, 1) for newest in (newest_alerts, newest_readings)
        )
        acknowledge_alert(db, alert.number, time.time())
        notes.add_note(db, assignment.patient_id, notes.Note(alert.number, 0, "nurse", "", name))
        notes.add_correction(db, stored.number, notes.Correction(0, "nurse", "poor", name))
        piece = {"start": 0, "received_s": time.time(), "flac": sound_of(device_id)}
        db.execute(tables.audio_pieces.insert().values(reading_number=stored.number, **piece))
        plan = WholePlan(CarePlan(action_plan=name))
        save_plan(db, assignment.patient_id, plan, "nurse", time.time())
        turn_on(db, assignment.patient_id, "nurse", time.time())
        write_message(db, assignment.patient_id, name, "nurse", time.time())
        twice = {"id": f"twice-{device_id}", "name": name, "last_consent_s": 0}
        db.execute(
            tables.merged_patients.insert().values(patient_id=assignment.patient_id, **twice)
        )
    with searching(rig.clinic, None):
        return assignment


def everything_in(folder):
    with Clinic(folder) as clinic, clinic.database.reading() as db:
        found = {
            table.name: [
                dict(row)
                for row in db.execute(table.select().order_by(*table.primary_key)).mappings()
            ]
            for table in tables.metadata.sorted_tables
        }
    own_entries = ("ran `clinic backup`", "ran `clinic restore`")
    found["audit"] = [row for row in found["audit"] if row["action"] not in own_entries]
    for row in found["devices"]:
        del row["restored_ms"], row["is_due"]
    for row in found["patients"]:
        del row["triage_due_s"]
    # A restore gives everything a new revision.
    for row in found["revisions"]:
        del row["revision"], row["changed_s"]
    del found["last_revision"]
    return found


@ON_BOTH_ENGINES
@pytest.mark.parametrize("engine", ["sqlite", "postgresql"])
def test_a_backup_restores_whole_into_either_engine(rig, baseline_file, postgres, engine):
    fill(rig, "pi", NAME, baseline_file)
    rig.command("keys", "rotate")
    backup, copy = rig.folder / "backup.zip", rig.folder / "copy"
    assert "1 patient(s), 3 reading(s)" in rig.command("clinic", "backup", backup)
    assert stat.S_IMODE(backup.stat().st_mode) == 0o600
    target = ["--database", postgres.new_database()] if engine == "postgresql" else []
    key = ("--recovery-key", "-")
    in_process("clinic", "restore", backup, "--clinic", copy, *target, *key, answer=rig.init_output)
    assert everything_in(copy) == everything_in(rig.folder / "clinic")
    assert not (copy / "root.key").exists()
    assert str(copy / "broker.key") in (copy / "mosquitto.conf").read_text()
    with Clinic(copy) as restored:
        assert restored.signer().public_key.keyid in restored.trust.root.keys
        assert (restored.trust.root.version, restored.database.is_shared) == (2, bool(target))
        later = reading_message(rig.device("pi").assignment, stream_id="new", sequence=9)
        assert ingest(restored.database, [later], time.time()).counts["stored"] == 1


@ON_BOTH_ENGINES
def test_a_restore_undoes_no_erasure_or_revocation_and_keeps_what_it_replaces(rig, baseline_file):
    erased, backup = fill(rig, "pi", NAME, baseline_file), rig.folder / "backup.zip"
    rig.add("lost")
    rig.command("clinic", "backup", backup)
    rig.command("patients", "erase", erased.patient_id, "--yes")
    rig.command("devices", "revoke", "lost")
    rig.add("later")
    assert "--replace" in rig.refusal("clinic", "restore", backup)
    assert "before-restore-1.zip" in rig.command("clinic", "restore", backup, "--replace")
    assert [row.name for row in rig.rows("patients")] == ["Simulated lost"]
    assert {id_: each["is_revoked"] for id_, each in rig.listed().items()} == {
        "lost": True,
        "pi": False,
    }
    assert [bool(row.revoked_s) for row in rig.rows("certificates") if row.holder == "lost"] == [
        True
    ]
    rig.command("clinic", "restore", rig.folder / "clinic/before-restore-1.zip.age", "--replace")
    assert "later" in rig.listed()


def test_a_damaged_database_is_moved_aside_and_the_ledger_still_holds(rig, baseline_file):
    erased, backup = fill(rig, "pi", NAME, baseline_file), rig.folder / "backup.zip"
    rig.command("clinic", "backup", backup)
    rig.command("patients", "erase", erased.patient_id, "--yes")
    rig.clinic.database.close()
    (rig.folder / "clinic/clinic.db").write_bytes(b"damage" * 999)
    assert "unreadable-1.db" in rig.command("clinic", "restore", backup)
    assert (rig.rows("patients"), list(rig.listed())) == ([], ["pi"])


def test_a_bad_backup_changes_nothing(rig, tmp_path):
    rig.add("pi")
    in_process("clinic", "init", "--clinic", tmp_path / "other")
    other = (tmp_path / "other.zip", "--clinic", tmp_path / "other")
    in_process("clinic", "backup", *other, "--no-encrypt")
    rig.command("clinic", "backup", good := tmp_path / "good.zip", "--no-encrypt")
    assert "it exists" in rig.refusal("clinic", "backup", good)
    data, before = good.read_bytes(), everything_in(tmp_path / "clinic")
    (tmp_path / "cut.zip").write_bytes(data[: len(data) // 2])
    (tmp_path / "flipped.zip").write_bytes(data[:200] + bytes(50) + data[250:])
    with zipfile.ZipFile(tmp_path / "newer.zip", "w") as archive:
        archive.writestr("backup.json", '{"kind": "backup", "format": 2}')
    for name, cause in [
        ("other", "of another clinic"),
        ("cut", "a damaged one"),
        ("flipped", "a damaged one"),
        ("newer", "upgrade Lungwatch"),
        ("absent", "no such file"),
    ]:
        assert cause in rig.refusal("clinic", "restore", tmp_path / f"{name}.zip", "--replace")
    assert everything_in(tmp_path / "clinic") == before


def test_only_the_newest_dated_backups_are_kept(rig):
    (folder := rig.folder / "backups").mkdir()
    names = ["lungwatch-20200101T000000Z.zip", "lungwatch-20210101T000000Z.zip.age", "mine.zip"]
    for name in names:
        (folder / name).touch()
    rig.command("clinic", "backup", folder, "--keep", 2)
    assert [(folder / name).exists() for name in names] == [False, True, True]
    assert len(list(folder.iterdir())) == 3


@ON_BOTH_ENGINES
def test_an_export_holds_all_of_one_patient_and_nothing_of_another(rig, baseline_file):
    theirs, other = (
        fill(rig, "pi", NAME, baseline_file),
        fill(rig, "other", "Simulated 02", baseline_file),
    )
    assert NAME in rig.command("patients", "list")
    rig.command("patients", "export", theirs.patient_id, "--out", out := rig.folder / "a.zip")
    with zipfile.ZipFile(out) as archive:
        files = {name: archive.read(name) for name in archive.namelist()}
    held = {name.removesuffix(".jsonl") for name in files if name.endswith(".jsonl")}
    assert set(tables.metadata.tables) - held == {*OF_NO_PATIENT, "erased"}
    assert [json.loads(x)["message"]["id"] for x in files["readings.jsonl"].splitlines()] == [
        "r0",
        "r1",
        "r2",
    ]
    assert files[json.loads(files["audio.jsonl"])["file"]] == sound_of("pi")
    assert json.loads(files["baselines.jsonl"])["content"] == json.loads(baseline_file.read_text())
    for trace in (other.id.encode(), other.patient_id.encode(), b"Simulated 02", sound_of("other")):
        assert trace not in b"".join(files.values())


@ON_BOTH_ENGINES
def test_erasure_leaves_nothing_of_one_patient_and_all_of_another(rig, baseline_file):
    other = fill(rig, "other", "Simulated 02", baseline_file)
    before = everything_in(rig.folder / "clinic")
    theirs = fill(rig, "pi", NAME, baseline_file)
    assert "nothing was changed" in rig.refusal("patients", "erase", theirs.patient_id)
    rig.command("patients", "erase", theirs.patient_id, answer="y\n")
    result = ingest(rig.clinic.database, [reading_message(theirs, id="late")], time.time())
    assert (result.stored, result.counts["erased"]) == ({"pi": ["late"]}, 1)

    after = everything_in(rig.folder / "clinic")
    for table, _ in rows_of_patient(other.patient_id):
        assert after[table.name] == before[table.name] or table is tables.erased
    assert rig.device("pi").orders.erased == (theirs.id,)
    on_disk = b"".join(x.read_bytes() for x in (rig.folder / "clinic").iterdir() if x.is_file())
    assert (NAME.encode() in on_disk, sound_of("pi") in on_disk) == (False, False)


@ON_BOTH_ENGINES
def test_sound_is_deleted_when_its_retention_ends(rig, baseline_file):
    for device_id, age_days in (("old", 91), ("new", 89)):
        fill(
            rig, device_id, f"Simulated {device_id}", baseline_file, time.time() - age_days * 86400
        )
    rig.serve()
    rig.until(lambda: len(rig.rows("audio")) == 1)
    assert ([row.flac for row in rig.rows("audio")], len(rig.rows("readings"))) == (
        [sound_of("new")],
        6,
    )


def test_a_restore_brings_back_no_deleted_sound_and_takes_no_device_from_a_later_patient(
    rig, baseline_file
):
    erased, backup = fill(rig, "pi", NAME, baseline_file), rig.folder / "backup.zip"
    fill(rig, "other", "Simulated 02", baseline_file)
    rig.command("clinic", "backup", backup)
    rig.command("audio", "withdraw", "--device", "other", "--note", "A call", "--delete")
    rig.command("patients", "erase", erased.patient_id, "--yes")
    rig.command("devices", "assign", "pi", "--patient", "Simulated 03")
    later = rig.device("pi")
    rig.command("clinic", "restore", backup, "--replace")
    assert (rig.rows("audio"), rig.device("other").assignment.audio_consent) == ([], False)
    message = status_message(later.assignment)
    status = replace(STATUS.decode(message.payload), assigned_ms=later.orders.assigned_ms)
    ingest(rig.clinic.database, [replace(message, payload=STATUS.encode(status))], time.time())
    assert "use `devices adopt`" in rig.command("devices", "list")


def test_a_move_to_postgresql_leaves_no_database_that_seems_in_use(rig, postgres):
    rig.add("pi")
    rig.command("clinic", "backup", backup := rig.folder / "backup.zip")
    rig.clinic.database.close()
    said = rig.command("clinic", "restore", backup, "--database", postgres.new_database())
    assert ("before-restore-1.db" in said, list(rig.listed())) == (True, ["pi"])
    assert not (rig.folder / "clinic/clinic.db").exists()
