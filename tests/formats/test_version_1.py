"""Files as version 1 of each format stored them, for a simulated patient. They must always open."""

import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
from msgspec.structs import replace

import lungwatch
from lungwatch.files.settings import read_settings
from lungwatch.protocol.messages import Care
from lungwatch_device.config.device import DeviceConfig
from lungwatch_device.storage.database import OutboxDatabase
from lungwatch_device.storage.updates import load_updates
from lungwatch_host.db.database import Database
from lungwatch_host.folder.clinic import Clinic


@pytest.fixture
def stored(tmp_path):
    folder = shutil.copytree(Path(__file__).with_name("v1"), tmp_path / "v1")
    for dump in folder.glob("*.sql"):
        with closing(sqlite3.connect(dump.with_suffix(".db"))) as db:
            db.executescript(dump.read_text())
    return folder


def test_baseline(stored, well, wheezy):
    reports = [lungwatch.analyze(f, baseline=stored / "baseline.json") for f in (well, wheezy)]
    assert [report.change.changed for report in reports] == [False, True]


def test_a_baseline_with_no_odds_scores_the_same_after_it_is_saved_again(stored, wheezy):
    """Saving it, or sending it to a device, adds none, so any release can have written one."""
    lungwatch.Baseline.load(stored / "baseline.json").save(stored / "again.json")
    assert b'"odds":{' not in (stored / "again.json").read_bytes()
    change = lungwatch.analyze(wheezy, baseline=stored / "again.json").change
    assert change == lungwatch.analyze(wheezy, baseline=stored / "baseline.json").change
    assert change.reasons[0].startswith("wheeze")
    assert "another model made the baseline" in change.notes[-1]


def test_device_configuration_and_bundle(stored):
    config = read_settings(stored / "device.toml", DeviceConfig)
    signed = load_updates(replace(config, state_folder=stored)).baseline.content
    assert signed.version == 1
    assert signed.content == lungwatch.Baseline.load(stored / "baseline.json")._content


def test_outbox(stored):
    with closing(OutboxDatabase(stored / "outbox.db")) as outbox:
        (waiting,) = map(outbox.reading, outbox.oldest_unconfirmed(10))
    assert (waiting.sequence, waiting.report.finding) == (2, "continuous")


def test_clinic_configuration_and_root(stored):
    Database(stored / "clinic.db").close()
    with Clinic(stored) as clinic:
        assert (clinic.broker.host, clinic.broker.tls) == ("127.0.0.1", None)
        assert (clinic.config.audio_retention_days, clinic.trust.root.version) == (None, 1)


def test_a_baseline_with_every_key(stored, wheezy):
    baseline = lungwatch.Baseline.load(stored / "every_key/baseline.json")
    assert baseline.left_out == {2: "the same recording as number 1"}
    change = lungwatch.analyze(wheezy, baseline=baseline).change
    assert (change.changed, set(change.nearest.model_errors)) == (True, {"well", "obstructed"})
    assert not any("another model" in note for note in change.notes)


def test_samples_are_saved_under_the_keys_that_they_were_read_from(stored):
    original = stored / "every_key/baseline.json"
    lungwatch.Baseline.load(original).save(stored / "again.json")
    samples = json.loads(original.read_bytes())["samples"]
    assert samples[0]["stretches"][0]["colour"]
    assert json.loads((stored / "again.json").read_bytes())["samples"] == samples


def test_a_configuration_with_sensors_and_its_consent(stored):
    config = read_settings(stored / "every_key/device.toml", DeviceConfig)
    assert (config.source.sound.name, config.source.sites) == ("USB Audio", ("back", "front"))
    assert (len(config.measuring.times_of_day), config.panel.button) == (2, 5)
    installed = load_updates(replace(config, state_folder=stored / "every_key"))
    assert installed.running_care == Care(audio_consent=True, age_group="12 and over")
