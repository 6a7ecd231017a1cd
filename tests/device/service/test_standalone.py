"""A real device process with no clinic, and its commands."""

import shutil
import subprocess
import sys
from contextlib import closing

import pytest

from lungwatch import InputError
from lungwatch.files.model_file import DEFAULT_PATH, save_model
from lungwatch_device.cli.provisioning import pick_up
from lungwatch_device.config.device import STANDALONE, read_config
from lungwatch_device.service.bootstrap import check_state_folder
from lungwatch_device.storage.outbox import DiskOutbox
from lungwatch_host.fleet.provisioning import provision
from tests.device.sensors.virtual_microphone import NAME, at_48_khz
from tests.models import biased_model
from tests.processes import DEVICE, Service, json_lines, run, succeed, wait_until
from tests.samples import reading, recording_file

pytestmark = pytest.mark.device

CONFIG = """format = 1
standalone = true
state_folder = "state"

[source]
kind = "replay"
folder = "inbox"
site = "back"
"""
# The service, as a release with that model would run it on a later day.
LATER = """
import sys, time
from pathlib import Path
from lungwatch.files import model_file
from lungwatch_device.cli.main import main
model_file.DEFAULT_PATH = Path(sys.argv.pop())
now = time.time
time.time = lambda: now() + 86400 * int(Path("day").read_text())
main()
"""


class Home:
    def __init__(self, folder):
        self.folder, self._count = folder, 0
        (folder / "device.toml").write_text(f"trust_clock = true\n{CONFIG}")
        (folder / "inbox").mkdir()
        self.set_day(0)

    def set_day(self, day):
        (self.folder / "draft").write_text(str(day))
        (self.folder / "draft").rename(self.folder / "day")

    def start(self, model=DEFAULT_PATH):
        command = (sys.executable, "-c", LATER, "run", model)
        self.service = Service(self.folder / "device.log", *command, cwd=self.folder)
        return self.service

    def measure(self, day, **chest):
        """Returns its line in the log."""
        self.set_day(day)
        self._count += 1
        made = recording_file(self.folder / "draft.wav", self._count, 15, **chest)
        made.rename(self.folder / f"inbox/{self._count}.wav")
        wait_until(lambda: f"Reading {self._count}: " in self.service.output)
        return self.service.output.split(f"Reading {self._count}: ")[1].splitlines()[0]

    def wait_for(self, words):
        wait_until(lambda: words in self.service.output)

    def command(self, *arguments):
        return succeed(DEVICE, *arguments, cwd=self.folder)

    def refusal(self, *arguments):
        result = run(DEVICE, *arguments, cwd=self.folder)
        assert (result.returncode, len(result.stderr.splitlines())) == (1, 1)
        return result.stderr


def test_from_the_first_reading_through_a_new_model_to_a_fresh_start(tmp_path):
    home = Home(tmp_path)
    assert home.command("readings") == "There are no readings.\n"
    with home.start():
        for day in range(2):
            assert "not compared with a baseline" in home.measure(day)
        assert "no baseline yet" in home.command("baseline")
        home.measure(2)
        home.wait_for("Made a baseline for site back from 3 readings")
        assert "no change found" in home.measure(3)
        assert "another lungwatch-device" in home.refusal("forget")
    shown = home.command("baseline")
    assert "a baseline of 3 recording(s) from" in shown
    assert "The features of 3 are kept" in shown

    save_model(tmp_path / "model.json", biased_model(crackles=9))
    with home.start(tmp_path / "model.json"):
        usual = home.measure(4)
        assert ("crackles heard" in usual, "no change found" in usual) == (True, True)
        assert "renew" not in usual
        for signal in ("measure again now, to be sure", "Follow your action plan, or seek help"):
            assert "changed (" in home.measure(5, rate_per_min=34)
            home.wait_for(f"{signal}: breathing is fast")
    assert home.command("baseline") == shown
    stored = json_lines(home.command("readings", "--json"))
    assert [each["baseline_version"] for each in stored] == [None] * 3 + [1] * 4
    assert len(home.command("readings", "--count", "2").splitlines()) == 2
    assert not list((tmp_path / "state").rglob("*.flac"))
    assert "ERROR" not in home.service.output

    assert "there is no site 'front'; it has back" in home.refusal("forget", "--site", "front")
    assert "Gave up 1 baseline(s)" in home.command("forget", "--site", " Back")
    with home.start():
        assert "not compared with a baseline" in home.measure(20)


def test_with_a_microphone_it_measures_on_a_press_and_says_that_nobody_is_told(
    tmp_path, microphone, well
):
    sensors = f"""kind = "sensors"
sound = {{ kind = "microphone", name = "{NAME}" }}
[measuring]
seconds = 10
[panel]
kind = "terminal"
"""
    (tmp_path / "device.toml").write_text(CONFIG[: CONFIG.index("kind")] + sensors)
    played = at_48_khz(well, tmp_path / "played.wav")
    microphone.plug_in()
    microphone.play(played)
    with Service(tmp_path / "log", DEVICE, "run", cwd=tmp_path, stdin=subprocess.PIPE) as device:
        wait_until(lambda: "Ready. This device has no clinic" in device.output)
        device.process.stdin.write(b"\n")
        device.process.stdin.flush()
        wait_until(lambda: "Listening for" in device.output)
        microphone.play(played)
        wait_until(lambda: "Saved. This device has no clinic" in device.output)
        device.process.terminate()
        assert device.process.wait() == 0
    assert "no wheeze or crackles heard" in succeed(DEVICE, "readings", cwd=tmp_path)


def test_the_doctor_asks_for_no_broker_and_finds_a_damaged_baseline(tmp_path):
    home = Home(tmp_path)
    lines = {line.split()[1]: line for line in home.command("doctor").splitlines()}
    assert "nobody is told" in lines["clinic"]
    assert "an adult's limits" in lines["patient"]
    assert not {"broker", "certificate"} & lines.keys()
    (tmp_path / "state/baselines").mkdir()
    (tmp_path / "state/baselines/baseline-0.json").write_text("{")
    result = run(DEVICE, "doctor", cwd=tmp_path)
    assert (result.returncode, "FAULT    baseline" in result.stdout) == (1, True)


@pytest.fixture
def of_a_clinic(tmp_path, clinic):
    provision(clinic, "pi", "Simulated 01", path := tmp_path / "pi.toml")
    return path


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (lambda text: text[: text.index("[broker]")], "`broker` is missing$"),
        (lambda text: text.replace("trusted_root", "# "), "`trusted_root` is missing$"),
        (lambda text: text.replace("assignment_id", "# "), "`assignment_id` is missing$"),
        (lambda text: f"standalone = true\n{text}", "is for a device with a clinic"),
        (lambda _: CONFIG.replace("standalone = true", ""), "needs `standalone = true`"),
        (lambda _: CONFIG.replace("true", "false"), "needs `standalone = true`"),
        (lambda _: f'{CONFIG}[broker]\nhost = "127.0.0.1"\nport = 1', "`broker` is for a device"),
    ],
)
def test_no_slip_makes_a_device_that_tells_nobody(of_a_clinic, edit, cause):
    of_a_clinic.write_text(edit(of_a_clinic.read_text()))
    with pytest.raises(InputError, match=cause):
        read_config(of_a_clinic)


@pytest.mark.parametrize("was_standalone", [False, True])
def test_a_state_folder_is_a_clinics_or_it_is_not(tmp_path, of_a_clinic, was_standalone):
    (tmp_path / "own.toml").write_text(CONFIG.replace('"state"', '"state-pi"'))
    configs = [read_config(of_a_clinic), read_config(tmp_path / "own.toml")]
    old, new = configs[::-1] if was_standalone else configs
    old.state_folder.mkdir()
    with closing(DiskOutbox(old.state_folder, old.assignment_id)) as outbox:
        outbox.add(reading(old.assignment_id), None)
    assert (old.assignment_id == STANDALONE) == was_standalone
    check_state_folder(old)
    with pytest.raises(InputError, match="state-pi: it holds the readings of"):
        check_state_folder(new)


def test_the_boot_partition_can_set_up_a_new_card_but_not_take_a_clinics(tmp_path, of_a_clinic):
    (boot := tmp_path / "boot").mkdir()
    (boot / "home.toml").write_text(CONFIG)
    with pytest.raises(InputError, match="this card belongs to a clinic"):
        pick_up(boot, of_a_clinic)
    pick_up(boot, installed := tmp_path / "device.toml")
    assert read_config(installed).standalone
    shutil.copy(of_a_clinic, boot)
    with pytest.raises(InputError, match="this card has no clinic"):
        pick_up(boot, installed)


def test_a_device_with_a_clinic_makes_no_baseline_however_long_it_is_offline(tmp_path, of_a_clinic):
    home = Home(tmp_path)
    text = of_a_clinic.read_text().replace("trust_clock = false", "trust_clock = true")
    (tmp_path / "device.toml").write_text(text.replace("inbox-pi", "inbox"))
    with home.start() as service:
        for day in range(4):
            home.set_day(day)
            recording_file(tmp_path / "draft.wav", day, 15).rename(tmp_path / f"inbox/{day}.wav")
            wait_until(lambda count=day + 1: service.output.count("Saved reading") == count)
    stored = json_lines(home.command("readings", "--json"))
    assert [each["report"]["change"] for each in stored] == [None] * 4
    assert "the clinic has sent no baseline" in home.command("baseline")
    assert "come from its clinic" in home.refusal("forget")
