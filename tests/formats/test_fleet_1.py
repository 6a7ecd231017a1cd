"""A clinic's ledger, and what a device was sent. They must always open."""

import json
import shutil
from pathlib import Path

from msgspec.structs import replace

from lungwatch.protocol.updates import kinds
from lungwatch.protocol.updates.bundle import open_bundle
from lungwatch_device.config.adjustments import in_force
from lungwatch_device.config.device import read_config
from lungwatch_device.storage.updates import load_updates
from lungwatch_host.folder.ledger import LEDGER

SAMPLES = Path(__file__).with_name("v4")


def test_ledger():
    (orders,) = json.loads((SAMPLES / "state-pi/orders-1.json").read_text())["files"].values()
    assert list(LEDGER.read(SAMPLES / "ledger.json").erased) == json.loads(orders)["erased"] != []


def test_what_a_device_was_sent(tmp_path):
    state = shutil.copytree(SAMPLES / "state-pi", tmp_path / "state")
    config = replace(read_config(SAMPLES / "device.toml"), state_folder=state)
    installed = load_updates(config)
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
