"""A backup with a database of version 4, and what a device was sent. They must always open."""

import shutil
from pathlib import Path

from msgspec.structs import replace

from lungwatch.protocol.updates import kinds
from lungwatch.protocol.updates.bundle import open_bundle
from lungwatch_device.config.adjustments import in_force
from lungwatch_device.config.device import read_config
from lungwatch_device.storage.updates import holdings_of
from lungwatch_host.clinic import worklist
from lungwatch_host.db import devices, readings
from lungwatch_host.fleet import rollouts
from lungwatch_host.folder.clinic import Clinic
from lungwatch_host.folder.ledger import LEDGER
from tests.postgres import ON_BOTH_ENGINES
from tests.processes import in_process

SAMPLES = Path(__file__).with_name("v4")


@ON_BOTH_ENGINES
def test_backup(tmp_path, database_url):
    database = ["--database", database_url] if database_url else []
    in_process("clinic", "restore", SAMPLES / "backup.zip", "--clinic", tmp_path, *database)
    with Clinic(tmp_path) as clinic, clinic.database.reading() as db:
        lost, device = devices.find_devices(db)
        (stored,) = readings.newest_readings(db, device.assignment.patient_id)
        assert (clinic.trust.root.version, clinic.config.audio_retention_days) == (2, 90)
        assert worklist.rank(db, stored.taken.latest_s, "SIMULATED").counts["forming"] == 1
        assert rollouts.latest(db).model_version == device.wanted_model
    assert (device.assignment.patient_name, device.wanted_settings.sites) == (
        "Simulated 02",
        ("back",),
    )
    assert (stored.reading.report.finding, bool(lost.revoked_s)) == ("normal", True)
    assert tuple(LEDGER.read(SAMPLES / "ledger.json").erased) == device.orders.erased != ()


def test_what_a_device_was_sent(tmp_path):
    state = shutil.copytree(SAMPLES / "state-pi", tmp_path / "state")
    config = replace(read_config(SAMPLES / "device.toml"), state_folder=state)
    installed = holdings_of(config)
    status, changed = installed.status("0", 0), in_force(config, installed)
    assert [each.refusal for each in status.held if each.refusal] == []
    assert (status.root_version, changed.source.site, len(installed.orders.erased)) == (
        2,
        "back",
        1,
    )
    assert changed.assignment_id != config.assignment_id
    # Its self-test still gives what it gave.
    root, target = installed._keyring.root, kinds.MODEL.target("pi", "")
    opened = open_bundle((state / "model.json").read_bytes(), root, target, None)
    kinds.MODEL.test(installed.model.content, opened)
