"""A real device process, from its provisioning file to a restore and an erasure."""

import sqlite3
import stat
from contextlib import closing
from importlib.metadata import version

import pytest
from argon2 import PasswordHasher

from lungwatch import InputError
from lungwatch_device.cli.provisioning import REFUSAL_NOTE, pick_up
from tests.postgres import ON_BOTH_ENGINES
from tests.processes import DEVICE, Service, in_process, succeed

pytestmark = pytest.mark.fleet


class Pi:
    def __init__(self, rig, *options):
        self._rig, self.boot, self.data = rig, rig.folder / "boot", rig.folder / "data"
        self.config, self._played = self.data / "device.toml", 0
        for folder in (self.boot, self.data / "inbox-pi"):
            folder.mkdir(parents=True)
        rig.command("devices", "add", "pi", "--out", self.boot / "pi.toml", *options)
        self.service = Service(rig.folder / "device.log", DEVICE, "run", "--config", self.config)

    def provisioned(self):
        pick_up(self.boot, self.config)
        return self

    def measure(self, file):
        self._played += 1
        # The device measures the same content only once.
        (draft := self.data / "draft").write_bytes(
            file.read_bytes()[:-2] + bytes([self._played, 0])
        )
        draft.rename(self.data / f"inbox-pi/{self._played}.wav")
        self._rig.until(lambda: self.service.output.count("Saved reading") == self._played)

    def outbox(self):
        with closing(sqlite3.connect(self.data / "state-pi/outbox.db")) as db:
            return db.execute("SELECT count(*) FROM readings").fetchone()[0]


def test_a_new_clinics_keys_are_its_owners_alone(rig):
    folder = rig.folder / "clinic"
    rig.add("pi")
    secret = [x for x in folder.iterdir() if x.is_file() and b"PRIVATE KEY" in x.read_bytes()]
    assert {each.stem for each in secret} == {"root", "targets", "ca", "host", "broker"}
    for path in (*secret, folder / "clinic.db", folder / "clinic.toml", rig.folder / "pi.toml"):
        assert stat.S_IMODE(path.stat().st_mode) == 0o600
    assert stat.S_IMODE(folder.stat().st_mode) == 0o700
    (user,) = rig.rows("users")
    assert PasswordHasher().verify(user.password_hash, rig.init_output.split("now: ")[1].split()[0])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (("--database", "mysql://127.0.0.1/a"), "postgresql://user"),
        (("--database", "postgresql://a:secret@127.0.0.1:1/a"), r"a:\*\*\*@127"),
        (("--listen", "everywhere"), "an IP address"),
        (("--host", "two words"), "broker.host"),
        (("--admin", "a b"), "a user's name"),
    ],
)
def test_an_init_that_fails_leaves_no_folder(tmp_path, options, cause):
    with pytest.raises(InputError, match=cause):
        in_process("clinic", "init", "--clinic", tmp_path / "clinic", *options)
    assert list(tmp_path.iterdir()) == []


def test_the_file_is_taken_from_the_boot_partition_as_notepad_saved_it(rig):
    pi = Pi(rig)
    (pi.boot / "custom.toml").write_text("[system]")
    text = (pi.boot / "pi.toml").read_text()
    (pi.boot / "pi.toml").write_text(text[: len(text) // 2])
    with pytest.raises(InputError, match="not TOML"):
        pi.provisioned()
    assert "not TOML" in (pi.boot / REFUSAL_NOTE).read_text()
    (pi.boot / "pi.toml").unlink()
    (pi.boot / "PI.toml.txt").write_text(text, "utf-16", newline="\r\n")
    assert "deleted" in succeed(DEVICE, "provision", "--boot", pi.boot, "--config", pi.config)
    assert [each.name for each in pi.boot.iterdir()] == ["custom.toml"]
    assert stat.S_IMODE(pi.config.stat().st_mode) == 0o600

    rig.command("devices", "add", "another", "--out", pi.boot / "another.toml")
    with pytest.raises(InputError, match="this card is device pi"):
        pi.provisioned()
    assert pi.config.read_text("utf-16") == text


@ON_BOTH_ENGINES
def test_from_stock_through_two_patients_to_an_erasure(rig, well, baseline_file, new_model):
    pi = Pi(rig).provisioned()
    rig.start_broker()
    with pi.service:
        with rig.worker():
            rig.command("devices", "assign", "pi", "--patient", "Simulated 01")
            assert "is with Simulated 01" in rig.refusal(
                "devices", "assign", "pi", "--patient", "B"
            )
            rig.command("baseline", "send", baseline_file, "--device", "pi")
            rig.command("devices", "renew", "pi")
            rig.until(rig.is_up_to_date)
            first = rig.device("pi").assignment
        pi.measure(well)
        rig.command("devices", "reassign", "pi", "--patient", "Simulated 02")
        rig.command("settings", "send", "--device", "pi", "--site", "Left Back")
        with rig.worker():
            rig.until(lambda: rig.is_up_to_date() and rig.device("pi").is_online)
            rig.command("rollout", "start", new_model[1], "--yes")
            rig.until(rig.is_up_to_date)
            pi.service.kill()
            pi.service.start()
            pi.measure(well)
            (new,) = rig.until(lambda: rig.readings_of("Simulated 02"))
            (late,) = rig.readings_of("Simulated 01")
            assert (late.baseline_version, late.settings_version) == (1, None)
            assert (new.baseline_version, new.placement.site) == (None, "left back")
            assert (new.report.model_version, new.settings_version[:4]) == (new_model[0], "set-")
            assert new.software_version == version("lungwatch")

            rig.command("patients", "erase", first.patient_id, "--yes")
            rig.until(rig.is_up_to_date)
            assert pi.outbox() == 1


@ON_BOTH_ENGINES
def test_readings_since_the_backup_come_again_after_a_restore(rig, well):
    rig.command("clinic", "backup", before_device := rig.folder / "first.zip")
    pi = Pi(rig, "--patient", "Simulated 01").provisioned()
    rig.command("clinic", "backup", before_reading := rig.folder / "second.zip")
    rig.start_broker()
    with pi.service:
        with rig.worker():
            pi.measure(well)
            rig.until(
                lambda: rig.rows("readings") and not rig.device("pi").status.unconfirmed_readings
            )
            (sent,) = rig.readings_of("Simulated 01")

        rig.command("clinic", "restore", before_reading, "--replace")
        assert rig.rows("readings") == []
        with rig.worker():
            assert rig.until(lambda: rig.readings_of("Simulated 01"))[0].id == sent.id

        rig.command("clinic", "restore", before_device, "--replace")
        with rig.worker():
            pi.service.kill()
            pi.service.start()
            rig.until(lambda: "Unknown devices are reporting: pi" in rig.command("devices", "list"))
            rig.command("devices", "adopt", "pi", "--patient", "Simulated again")
            assert rig.until(lambda: rig.readings_of("Simulated again"))[0].id == sent.id
