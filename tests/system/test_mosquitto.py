import shutil
import sqlite3
from contextlib import closing
from dataclasses import replace

import pytest

import lungwatch
from tests.processes import DEVICE, run, wait_until
from tests.samples import recording_file

pytestmark = pytest.mark.loop


def test_every_reading_is_stored_once_while_broker_host_and_device_are_killed(site, well, wheezy):
    files = iter(
        [recording_file(site.folder / f"{n}.wav", seed=n, rate_per_min=12 + n) for n in range(23)]
    )

    def play(count):
        site.play(*(next(files) for _ in range(count)))

    def kill_in_mid_stream(service):
        before = len(site.stored())
        play(5)
        wait_until(lambda: len(site.stored()) > before)
        service.kill()
        play(2)

    site.add_device()
    site.command("enrol", well)
    site.command("baseline", "send", "baseline.json", "--device", "pi")
    with site.broker, site.host, site.device:
        wait_until(lambda: site.assignment().running_version == 1)

        for service in (site.broker, site.host):
            kill_in_mid_stream(service)
            wait_until(site.has_measured_all)
            assert not site.has_delivered_all()
            service.start()
            wait_until(site.has_delivered_all)

        kill_in_mid_stream(site.device)
        site.device.start()
        wait_until(site.has_delivered_all)

        # As if no confirmation had ever reached the device, so that it sends everything again.
        site.device.kill()
        with closing(sqlite3.connect(site.folder / "state-pi/outbox.db")) as outbox, outbox:
            outbox.execute("UPDATE readings SET confirmed = 0")
        site.command("enrol", wheezy, "--force")
        site.command("baseline", "send", "baseline.json", "--device", "pi", "--confirm-abnormal")
        site.device.start()
        wait_until(lambda: site.assignment().running_version == 2)
        play(2)
        wait_until(site.has_delivered_all)

    stored = site.stored()
    assert [reading.id for reading in stored] == list(site.outbox())
    assert [reading.sequence for reading in stored] == list(range(1, 24))
    assert [reading.baseline_version for reading in stored] == [1] * 21 + [2] * 2
    baselines = {1: lungwatch.enrol(well), 2: lungwatch.enrol(wheezy)}
    for reading, file in zip(stored, site.played, strict=True):
        expected = lungwatch.analyze(file, baseline=baselines[reading.baseline_version])
        assert reading.report == replace(expected, file=None)


def test_nothing_is_confirmed_while_the_database_cannot_commit(site, well):
    site.add_device()
    with site.broker, site.host, site.device:
        wait_until(lambda: site.assignment().status)
        with closing(sqlite3.connect(site.folder / "clinic/clinic.db")) as blocker:
            blocker.execute("BEGIN IMMEDIATE")
            site.play(well)
            wait_until(lambda: site.has_measured_all() and "is locked" in site.host.output)
            assert list(site.outbox().values()) == [False]
        wait_until(site.has_delivered_all)
    assert len(site.stored()) == 1


def test_a_device_that_starts_offline_sends_its_failed_attempts_too(site, well):
    site.add_device()
    (site.folder / "empty.wav").touch()
    site.play(site.folder / "empty.wav", recording_file(site.folder / "s.wav", duration_s=1), well)
    with site.device:
        wait_until(lambda: "Saved reading 3" in site.device.output)
        assert "another lungwatch-device" in run(DEVICE, "run", cwd=site.folder).stderr
        with site.broker, site.host:
            wait_until(site.has_delivered_all)
            for service in (site.device, site.host):
                service.process.terminate()
                assert service.process.wait() == 0
    reasons = [reading.report.quality.reasons for reading in site.stored()]
    assert reasons == [("unreadable",), ("too short",), ()]


def test_a_baseline_sent_after_a_restore_reaches_the_device(site, well, wheezy):
    def send(recording):
        site.command("enrol", recording, "--force")
        site.command("baseline", "send", "baseline.json", "--device", "pi", "--confirm-abnormal")

    site.add_device()
    backup = shutil.copytree(site.folder / "clinic", site.folder / "backup")
    send(well)
    with site.broker, site.device:
        with site.host:
            wait_until(lambda: site.assignment().running_version == 1)
        shutil.rmtree(site.folder / "clinic")
        backup.rename(site.folder / "clinic")
        send(wheezy)
        with site.host:
            wait_until(lambda: site.assignment().running_version == 2)
            site.play(wheezy)
            wait_until(site.has_delivered_all)
    assert [reading.report.change.changed for reading in site.stored()] == [False]
