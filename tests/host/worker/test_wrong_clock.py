"""A whole clinic under a wrong clock. libfaketime sets the clock of one process."""

import os
import re
import time
from contextlib import contextmanager
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import httpx
import pytest

from lungwatch.protocol.broker import certificates_in
from lungwatch_host.clinic import accounts, lockout, logins, worklist
from lungwatch_host.clinic.alerts import triage
from lungwatch_host.db import alerts, certificates, devices, tables, times
from lungwatch_host.folder import authority
from lungwatch_host.worker.ingest import ingest
from tests.host.rig import Rig
from tests.postgres import ON_BOTH_ENGINES
from tests.processes import DEVICE, LUNGWATCH, Service, succeed, wait_until
from tests.samples import REPORT, moment, reading_message, status_message

pytestmark = pytest.mark.fleet

DAY_S = 86400
IN_DOUBT = "The host&#39;s clock is in doubt"


class Host:
    """A clinic with one patient, who has a reading and its sound from today."""

    def __init__(self, rig, faketime):
        self.rig, self.database, self._offset = rig, rig.clinic.database, rig.folder / "offset"
        self.variables = os.environ | {
            "LD_PRELOAD": succeed(faketime, "-m", "today", "printenv", "LD_PRELOAD").strip(),
            "FAKETIME_TIMESTAMP_FILE": str(self._offset),
            "FAKETIME_CACHE_DURATION": "1",
            "DONT_FAKE_MONOTONIC": "1",
            "FAKETIME_FORCE_MONOTONIC_FIX": "0",
        }
        self.device = rig.add("pi")
        self.assignment = rig.device("pi").assignment
        taken = moment(unix_time_s=time.time())
        ingest(self.database, [reading_message(self.assignment, taken=taken)], time.time())
        with self.database.writing() as db:
            number = db.execute(tables.readings.select()).one().number
            sound = {"reading_number": number, "received_s": time.time(), "flac": b"sound"}
            db.execute(tables.audio.insert().values(sound))
            accounts.add_user(db, "nurse", "clinician", must_change=False)
            logins.start_session(db, "token", "nurse", time.time(), "records")
        rig.start_broker()

    def set_clock(self, days):
        (draft := self._offset.with_name("draft")).write_text(f"{days:+}d\n")
        draft.replace(self._offset)

    @contextmanager
    def serving(self):
        log = self.rig.folder / f"host-{time.monotonic_ns()}.log"
        command = (LUNGWATCH, "serve", "--port", "0", "--no-broker")
        with Service(log, *command, cwd=self.rig.folder, env=self.variables) as self.service:
            self.address = wait_until(lambda: re.search(r"Dashboard: (\S+)", self.service.output))[
                1
            ]
            wait_until(lambda: self.health()["broker"])
            yield

    def command(self, *arguments):
        return succeed(LUNGWATCH, *arguments, cwd=self.rig.folder, env=self.variables)

    def get(self, path):
        return httpx.get(self.address + path, trust_env=False, timeout=60)

    def health(self):
        return self.get("health").json()

    def kept(self):
        """How many sounds, certificates and API tokens there are."""
        tokens = [each for each in self.rig.rows("passes") if each.kind == "token"]
        return len(self.rig.rows("audio")), len(self.rig.rows("certificates")), len(tokens)

    def states(self):
        with self.database.reading() as db:
            return worklist.rank(db, time.time()).states_of(self.assignment.patient_id)


@pytest.fixture
def rig(tmp_path, program, database_url):
    program("mosquitto")
    with Rig(tmp_path, database_url) as made:
        yield made


@pytest.fixture
def host(rig, program):
    return Host(rig, program("faketime"))


@pytest.mark.parametrize("days", [400, -400])
@pytest.mark.parametrize("is_running", [False, True], ids=["at a start", "while it runs"])
def test_a_jump_deletes_and_renews_nothing_and_dates_nothing_wrongly(host, days, is_running):
    host.set_clock(0 if is_running else days)
    with host.serving():
        host.set_clock(days)
        wait_until(lambda: "The clock is in doubt" in host.service.output)
        assert (host.health()["clock"], IN_DOUBT in host.get("login").text) == (False, True)
        host.rig.measure(host.rig.switch_on(host.device))
        with host.database.writing() as db:
            logins.start_session(db, "login", "nurse", time.time() + days * DAY_S)
        stamps_s = [host.rig.device("pi").last_heard_s]
        stamps_s += [x for row in host.rig.rows("readings") for x in (row.received_s, row.latest_s)]
        assert stamps_s == pytest.approx([time.time()] * len(stamps_s), abs=300)
        host.set_clock(0)
        wait_until(lambda: "The clock is trusted again" in host.service.output)
        host.rig.measure(host.device)
        assert (host.health()["clock"], IN_DOUBT in host.get("login").text) == (True, False)
    assert host.kept() == (1, 1, 1)


def test_a_person_vouches_for_the_clock_and_a_wrong_word_locks_no_device_out(host):
    host.set_clock(400)
    with host.serving():
        assert "400 days ahead" in host.command("clock")
        assert host.kept() == (1, 1, 1)
        assert "is trusted" in host.command("clock", "--confirm", "--yes")
        wait_until(lambda: host.kept() == (0, 2, 1))
    for row in host.rig.rows("certificates"):
        assert certificates_in(row.pem.encode())[0].not_valid_before_utc < datetime.now(UTC)


def test_after_months_switched_off_the_devices_bring_it_back_with_no_reading(host):
    folder, devices = host.rig.folder, []
    for name in ("one", "two"):
        host.rig.add(name, "--patient", f"Simulated {name}")
        text = (path := folder / f"{name}.toml").read_text()
        path.write_text(text.replace("trust_clock = false", "trust_clock = true"))
        command = (DEVICE, "run", "--config", path)
        devices.append(Service(folder / f"{name}.log", *command, cwd=folder, env=host.variables))
    host.set_clock(100)
    with host.serving():
        assert (host.health()["clock"], host.kept()) == (False, (1, 3, 1))
        with devices[0], devices[1]:
            wait_until(lambda: host.kept() == (0, 3, 1))
        assert host.health()["clock"]


@ON_BOTH_ENGINES
@pytest.mark.parametrize("ahead_s", [3600, 400 * DAY_S])
def test_a_device_that_was_heard_in_the_future_is_offline_until_it_is_heard_again(host, ahead_s):
    ingest(host.database, [status_message(host.assignment)], time.time() + ahead_s)
    with host.rig.worker():
        host.rig.until(lambda: host.rig.device("pi").last_heard_s < time.time())
        assert "offline" in host.states()
        with host.database.reading() as db:
            assert not devices.find_devices(db, ["pi"], time.time() + ahead_s)[0].is_online
        host.rig.switch_on(host.device)
        host.rig.until(lambda: "offline" not in host.states())


def measure_in_the_future(host, ahead_s, count=1, report=REPORT):
    """By a device with no clock of its own, which the host's therefore dates."""
    undated = moment(trusted=False)
    messages = [
        reading_message(host.assignment, sequence=2 + n, taken=undated, sent=undated, report=report)
        for n in range(count)
    ]
    ingest(host.database, [*messages, status_message(host.assignment)], time.time() + ahead_s)


def after_periodic_jobs(host, now_s):
    """The patient's alerts."""
    with host.database.writing() as db:
        times.correct_future_times(db, now_s, now_s + 300)
        triage.raise_due_alerts(db, now_s)
        return alerts.newest_alerts(db, host.assignment.patient_id, now_s=now_s)


@ON_BOTH_ENGINES
@pytest.mark.parametrize("ahead_s", [4 * DAY_S, 400 * DAY_S])
def test_a_reading_dated_in_the_future_hides_no_silence(host, ahead_s):
    measure_in_the_future(host, ahead_s)
    assert {"offline", "not-measuring"} <= set(host.states())
    (alert,) = after_periodic_jobs(host, time.time() + 3 * DAY_S)
    assert [each.peak.kind for each in alert.reasons] == ["silence"]
    with host.database.reading() as db:
        for now_s in (time.time() + 3 * DAY_S, time.time() + ahead_s):
            states = worklist.rank(db, now_s).states_of(host.assignment.patient_id)
            assert {"offline", "not-measuring"} <= set(states)


def test_a_concern_dated_in_the_future_still_becomes_an_alert(host):
    measure_in_the_future(host, 400 * DAY_S, report=replace(REPORT, rate_per_min=40.0))
    after_periodic_jobs(host, time.time())
    (alert,) = after_periodic_jobs(host, time.time() + 3600)
    assert (alert.state, alert.level) == ("new", "urgent")


def test_an_alert_that_was_snoozed_in_the_future_is_new_again(host):
    measure_in_the_future(host, 400 * DAY_S, 2, replace(REPORT, rate_per_min=40.0))
    then_s = time.time() + 400 * DAY_S
    with host.database.writing() as db:
        (alert,) = alerts.newest_alerts(db, host.assignment.patient_id)
        triage.acknowledge_alert(db, alert.number, then_s, then_s + 4 * 3600)
    assert [each.state for each in after_periodic_jobs(host, time.time())] == ["new"]


@ON_BOTH_ENGINES
def test_no_pause_or_login_from_the_future_lasts_and_honest_ones_do(host):
    now_s = time.time()
    for ahead_s, corrected in ((0, 0), (400 * DAY_S, 3)):
        with host.database.writing() as db:
            then_s = now_s + ahead_s
            db.execute(tables.patients.update().values(paused_until_s=then_s + 90 * DAY_S))
            logins.start_session(db, "login", "nurse", then_s)
            lockout.admit_attempt(db, "nurse", lockout.Client("127.0.0.1"), then_s)
            assert times.correct_future_times(db, now_s, now_s + 300) == corrected
        assert ("paused" in host.states()) == (not corrected)
    assert [each.kind for each in host.rig.rows("passes")] == ["token"]
    assert host.rig.rows("failed_logins") == []


def test_a_certificate_that_an_earlier_release_dated_in_the_future_is_replaced(host):
    def latest():
        with host.database.reading() as db:
            return certificates_in(certificates.latest_pem(db, "pi").encode())[0]

    issuer, begins = host.rig.clinic.authority(), datetime.now(UTC) + timedelta(days=399)
    names, ends = (issuer.certificate.subject, latest().subject), begins + authority.DEVICE_LIFETIME
    draft = authority._builder(*names, latest().public_key(), begins, ends)
    with host.database.writing() as db:
        certificates.record(db, "pi", draft.sign(issuer.key, latest().signature_hash_algorithm))
    with host.rig.worker():
        host.rig.until(lambda: latest().not_valid_before_utc < datetime.now(UTC))
    assert len(host.rig.rows("certificates")) == 3
