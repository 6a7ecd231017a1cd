"""Kills, and a month with no network."""

import re
import sys
import time
from contextlib import closing

import pytest

import lungwatch
from lungwatch_device.storage.outbox import DiskOutbox
from lungwatch_host.clinic import baseline_versions
from lungwatch_host.folder.clinic import Clinic
from tests.processes import Service, wait_until
from tests.samples import moment, reading, recording_file

pytestmark = [pytest.mark.device, pytest.mark.loop]

KILLS = 200


@pytest.mark.slow
def test_200_kills_at_random_instants_lose_nothing(site, well, pytestconfig, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(pytestconfig.rootpath))
    brief, baseline = recording_file(site.folder / "brief.wav", duration_s=8), lungwatch.enrol(well)
    site.add_device()
    site.played = [brief] * KILLS
    command = (sys.executable, "-m", "tests.device.service.kills", str(KILLS), brief)
    killer = Service(site.folder / "device.log", *command, cwd=site.folder)
    with site.broker, site.host, Clinic(site.folder / "clinic") as clinic:
        wait_until(lambda: "Connected" in site.host.output)
        with killer:
            while killer.process.poll() is None:
                with clinic.database.writing() as db:
                    version = baseline_versions.add_baseline(
                        db, "pi", baseline._content, time.time()
                    )
                time.sleep(0.3)
        assert killer.process.returncode == 0
        log = killer.output
        with site.device:
            wait_until(site.has_delivered_all)
            wait_until(lambda: site.assignment().running_version == version)
    said_saved = list(map(int, re.findall(r"Saved reading (\d+)", log)))
    started_with = list(map(int, re.findall(r"baseline (\d+)", log)))
    assert len(said_saved) > KILLS / 4
    assert len(set(started_with)) > 5
    assert said_saved == sorted(set(said_saved))
    assert started_with == sorted(started_with)
    assert not re.search("damaged|Traceback|bundle.json", site.device.output)
    stored = site.stored()
    assert [each.sequence for each in stored] == list(range(1, KILLS + 1))
    assert [each.id for each in stored] == list(site.outbox())
    assert not list(site.folder.glob("state-pi/.*.part"))


def test_a_month_offline_is_delivered_after_its_newest_whatever_the_clock_did(site):
    site.add_device()
    (state := site.folder / "state-pi").mkdir()
    assignment_id, count = site.assignment().id, 31 * 24
    with closing(DiskOutbox(state, assignment_id)) as store:
        for hour in range(count):
            # A power cut each day, after which the clock starts from 1970.
            since_boot_s = hour % 24 * 3600
            taken = moment(since_boot_s, since_boot_s, trusted=False, boot=f"boot-{hour // 24}")
            store.add(reading(assignment_id, taken=taken), None)
    with site.broker, site.host:
        wait_until(lambda: "Connected" in site.host.output)
        with site.device:
            wait_until(site.has_delivered_all)
    with Clinic(site.folder / "clinic") as clinic, clinic.database.reading() as db:
        arrived = db.exec_driver_sql("SELECT sequence FROM readings ORDER BY number").scalars()
        assert list(arrived) == [count - 2, count - 1, count, *range(1, count - 2)]
