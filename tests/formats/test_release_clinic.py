"""A clinic, a backup and baselines that release 3616ed8 made. They must always open whole."""

import json
import zipfile
from ast import literal_eval
from unittest.mock import ANY

import httpx
import pytest

import lungwatch
from lungwatch_host.db.database import Database
from lungwatch_host.db.tables import FORMAT
from lungwatch_host.db.texts import searchable_text
from lungwatch_host.folder.clinic import Clinic
from tests.formats.installation import Installation, logged_in
from tests.formats.release import FACTS, MODEL, all_rows, assert_holds, files, load_database, unpack
from tests.host.web.test_access import route_table
from tests.host.web.ward import Ward, words_in
from tests.postgres import ON_BOTH_ENGINES
from tests.processes import wait_until

NEW_TABLES = (
    "audio_pieces",
    "cards",
    "handovers",
    "held_readings",
    "entries",
    "care_plans",
    "plan_versions",
    "nurse_messages",
    "merged_patients",
    "notices",
    "addresses",
    "clinic_settings",
    "notifications",
    "last_revision",
    "recovery_codes",
    "second_factors",
)
NO_OWN_LIMITS = dict.fromkeys(
    (
        "slow_per_min",
        "fast_per_min",
        "wheeze_percent",
        "slow_pulse_per_min",
        "fast_pulse_per_min",
        "limits_set_s",
    )
)
# Of each reason that the release gave. Every rate in the samples is a fast one.
KINDS = {"rate": "fast", "wheeze": "wheeze", "change": "change", "failures": "failures"}


def as_migrated(old):
    """The release's rows, with all that the migrations are meant to change."""
    new = old | {name: [] for name in NEW_TABLES}
    new["alembic_version"] = [{"version_num": str(FORMAT)}]
    new["patients"] = [migrated_patient(row) for row in old["patients"]]
    new["alerts"] = [migrated_alert(row) for row in old["alerts"]]
    answered = [row for row in old["alerts"] if row["acknowledged_s"]]
    new["acknowledgements"] = [acknowledgement_of(*each) for each in enumerate(answered, 1)]
    new["passes"] = [row | {"link_used_s": None, "new_totp_key": None} for row in old["passes"]]
    new["failed_logins"] = [row | {"is_known_browser": False} for row in old["failed_logins"]]
    last_s = max(row["latest_s"] for row in old["readings"])
    new["readings"] = [migrated_reading(row, last_s, old["corrections"]) for row in old["readings"]]
    new["streams"] = [row | {"sequence_offset": 0} for row in old["streams"]]
    new["deliveries"] = [
        row | dict.fromkeys(("told_alert", "resent_s", "test_url")) for row in old["deliveries"]
    ]
    new["webhooks"] = [row | {"gone_s": None, "busy_until_s": None} for row in old["webhooks"]]
    new["revisions"] = [listed(n, row, old) for n, row in enumerate(old["readings"], 1)]
    new["devices"] = [row | {"running_model": None} for row in old["devices"]]
    added = {"keeps_recordings": False, "flare_alert": None}
    new["baselines"] = [row | added for row in old["baselines"]]
    return new


def listed(number, reading, old):
    """Under the key by which the release gave its Observations."""
    theirs = [
        x["written_s"] for x in old["corrections"] if x["reading_number"] == reading["number"]
    ]
    return {
        "number": number,
        "key": str(reading["number"]),
        "reading_number": reading["number"],
        "changed_s": max(theirs, default=reading["received_s"]),
        "is_settled": True,
        **dict.fromkeys(("entry_number", "contents", "revision")),
        **{name: reading[name] for name in ("stream_number", "earliest_s", "latest_s")},
    }


def migrated_patient(old):
    new = old | NO_OWN_LIMITS | {"flags": old["latest"], "alert_state": None, "triage_due_s": 0}
    new |= {"baseline_flags": None, "needs_baseline_review": True}
    new["searchable"] = searchable_text(old["name"], old["reference"])
    del new["latest"], new["watch"]
    return new


def migrated_reading(old, last_s, corrections):
    change = json.loads(old["message"])["report"]["change"]
    if any(each["reading_number"] == old["number"] for each in corrections):
        return old | {"score": ANY}
    is_in_a_trend = old["latest_s"] > last_s - 11 * 86400
    return old | {"score": change["score"] if change and is_in_a_trend else None}


def migrated_alert(old):
    concerns = []
    for key, sentence in json.loads(old["reasons"]).items():
        kind, site = literal_eval(key)
        concerns.append(
            {
                "kind": KINDS[kind],
                "site": site,
                "level": "review" if kind == "change" else "urgent",
                "details": [sentence],
                "severity": 1,
                "time_s": old["began_s"],
                "reading_id": None,
            }
        )
    reasons = json.dumps([{"peak": each, "latest": each} for each in concerns]).encode()
    new = old | {"reasons": reasons, "level": "urgent", "urgency": 1010, "news_s": old["raised_s"]}
    new |= {"waiting_since_s": old["raised_s"], "waiting_level": "urgent"}
    return new | {"nurse": None, "given_s": None}


def acknowledgement_of(number, alert):
    return {
        "number": number,
        "patient_id": alert["patient_id"],
        "alert_number": alert["number"],
        "level": "urgent",
        "since_s": alert["raised_s"],
        "acknowledged_s": alert["acknowledged_s"],
    }


def assert_same_rows(found, expected):
    assert found.keys() == expected.keys()
    for table in expected:
        assert found[table] == expected[table], table


@ON_BOTH_ENGINES
def test_a_clinic_keeps_every_row_and_value(tmp_path, database_url):
    place = load_database(database_url or tmp_path / "clinic.db")
    old = all_rows(place)
    # Workers take leases on PostgreSQL alone.
    assert [table for table in old if not old[table]] == ([] if database_url else ["workers"])

    Database(place).close()
    assert_same_rows(all_rows(place), as_migrated(old))


@ON_BOTH_ENGINES
def test_a_backup_keeps_every_row_value_and_file(tmp_path, database_url, program):
    backup, folder = unpack(tmp_path / "samples") / "backup.zip", tmp_path / "clinic"
    with zipfile.ZipFile(backup) as archive:
        archive.extractall(tmp_path / "unzipped")
    old = all_rows(tmp_path / "unzipped/clinic.db")
    assert {table for table in old if not old[table]} == {"workers", "passes", "failed_logins"}

    options = ["--database", database_url] if database_url else []
    # Soon after it was made, since a restore gives up webhook events that are old.
    installation = Installation(tmp_path, program("faketime"), FACTS["made_s"] + 60)
    installation.command("clinic", "restore", backup, *options)

    # A restore asks each device for its readings again, and gives them time to come.
    expected = as_migrated(old)
    for row in expected["devices"]:
        row.update(restored_ms=ANY, is_due=False)
    for row in expected["patients"]:
        row.update(triage_due_s=ANY)
    for row in expected["revisions"]:
        row.update(changed_s=ANY)
    expected["last_revision"] = [{"id": "clinic", "revision": ANY}]
    expected["audit"].append(
        dict.fromkeys(old["audit"][0], ANY) | {"action": "ran `clinic restore`"}
    )
    assert_same_rows(all_rows(database_url or folder / "clinic.db"), expected)

    names = json.loads((tmp_path / "unzipped/backup.json").read_text())["files"]
    assert {"ca.key", "targets.key", "roots.json", "clinic.toml"} <= set(names)
    for name in set(names) - {"clinic.toml", "ledger.json", "mosquitto.conf"}:
        assert (folder / name).read_bytes() == files()[f"clinic/{name}"], name
    old_ledger = json.loads(files()["clinic/ledger.json"])
    assert_holds(json.loads((folder / "ledger.json").read_text()), old_ledger)
    with Clinic(folder) as clinic:
        assert (clinic.config.time_zone, clinic.trust.root.version) == ("Europe/Amsterdam", 2)


def pages_of(upgraded, routes):
    """Each route that takes GET, for each patient and each of their readings."""
    rows = all_rows(upgraded.database)
    patient_of_assignment = {row["id"]: row["patient_id"] for row in rows["assignments"]}
    with_sound = {row["reading_number"] for row in rows["audio"]}
    pages = set()
    for method, path in route_table(routes):
        if method != "GET" or path == "/login/{secret}":
            continue
        if path == "/alerts/{number}":
            pages.update(path.format(number=row["number"]) for row in rows["alerts"])
            continue
        if path == "/fhir/Observation":
            path += "?patient={patient_id}"
        path = path.replace("{observation_id}", "{number}-rate")
        for reading in rows["readings"]:
            if path.endswith((".wav", ".png")) and reading["number"] not in with_sound:
                continue
            patient_id = patient_of_assignment[json.loads(reading["message"])["assignment_id"]]
            pages.add(path.format(patient_id=patient_id, number=reading["number"]))
    return sorted(pages)


@ON_BOTH_ENGINES
def test_every_page_opens_with_the_old_password_and_token(upgraded, empty_clinic):
    with Clinic(empty_clinic) as any_clinic:
        pages = pages_of(upgraded, Ward(any_clinic).app.routes)
    assert any(page.endswith("sound.wav") for page in pages)
    (patient,) = upgraded.rows("patients", reference="007")
    token = {"Authorization": f"Bearer {upgraded.token}"}

    with (
        upgraded.host() as dashboard,
        logged_in(dashboard, "admin", FACTS["password"]) as admin,
        httpx.Client(base_url=dashboard, headers=token, trust_env=False, timeout=60) as api,
    ):
        for page in pages:
            client = api if page.startswith(("/api/", "/fhir/")) else admin
            answer = client.get(page)
            # The release stored no entries, so no number is that of one.
            assert answer.status_code == (404 if "/entries/" in page else 200), page
            assert answer.url.path != "/login" or page == "/login", page

        assert "Simulated 02 Ø" in words_in(admin.get("/"))
        wait_until(lambda: "Baseline due for renewal" in words_in(admin.get("/")))
        assert "on two lines: 'é'" in words_in(admin.get(f"/patients/{patient.id}/notes"))
        alerts = api.get("/api/v1/alerts").json()["items"]
    states = {each["number"]: each["state"] for each in alerts}
    assert states == {1: "ended", 2: "new", 3: "closed", 4: "acknowledged", 5: "snoozed"}


@ON_BOTH_ENGINES
def test_events_that_waited_for_the_webhook_are_delivered(upgraded):
    waiting = [json.loads(row.event) for row in upgraded.rows("deliveries") if row.due_s]
    assert waiting
    upgraded.skip(1800)  # past their back-off
    with upgraded.host():
        wait_until(lambda: all(event in upgraded.webhook.events for event in waiting))


@pytest.mark.parametrize("name", ["enrolled.json", "from_readings.json"])
def test_a_baseline_detects_the_change_that_the_release_did(tmp_path, name):
    recording = min(unpack(tmp_path).glob("state-pi/audio/*/*.flac"))
    change = lungwatch.analyze(recording, baseline=tmp_path / name, model=MODEL).to_dict()["change"]
    expected = FACTS["changes"][name]
    assert (change["changed"], change["reasons"][0]) == (True, expected["reasons"][0])
    assert lungwatch.analyze(recording, baseline=tmp_path / name).change.parts.wheeze > 1

    lungwatch.Baseline.load(tmp_path / name).save(tmp_path / "saved.json")
    assert json.loads((tmp_path / "saved.json").read_text()) == json.loads(files()[name])
