"""The real installer, on a scratch card."""

import fcntl
import shutil
from datetime import UTC, datetime

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from lungwatch_host.fleet.provisioning import provision
from tests.deploy.scratch_pi import ScratchPi, contents, make_commands, release_at_boot
from tests.processes import in_process

pytestmark = pytest.mark.device

CONFIG = """device_id = "pi-1"
assignment_id = "first"
state_folder = "state-pi-1"
[broker.tls]
ca_file = "ca.pem"
certificate_file = "pi-1.pem"
key_file = "pi-1.key"
"""


def issue_certificate(folder):
    key, name = Ed25519PrivateKey.generate(), x509.Name.from_rfc4514_string("CN=pi-1")
    day, pem = datetime(2025, 1, 1, tzinfo=UTC), serialization.Encoding.PEM
    certificate = x509.CertificateBuilder(name, name, key.public_key(), 1, day, day).sign(key, None)
    (folder / "ca.pem").write_bytes(certificate.public_bytes(pem))
    (folder / "pi-1.pem").write_bytes(certificate.public_bytes(pem))
    (folder / "pi-1.key").write_bytes(
        key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    )


@pytest.fixture(scope="module")
def commands(tmp_path_factory):
    make_commands(folder := tmp_path_factory.mktemp("commands"))
    return folder


def new_pi(folder, commands):
    (folder / "pi-1.toml").write_text(CONFIG)
    issue_certificate(folder)
    return ScratchPi(folder).create(commands)


@pytest.fixture
def blank(tmp_path, commands):
    return new_pi(tmp_path, commands)


@pytest.fixture(scope="module")
def first(tmp_path_factory, commands):
    pi = new_pi(tmp_path_factory.mktemp("first"), commands)
    pi.install("pi-1.toml")
    (pi.data / "state-pi-1").mkdir()
    (pi.data / "state-pi-1/outbox.db").write_text("readings")
    return pi


@pytest.fixture
def pi(tmp_path, first):
    """In a patient's home, running release one."""
    return ScratchPi(shutil.copytree(first.folder, tmp_path / "pi", symlinks=True))


def assert_as_it_was(pi, first):
    assert (pi.running, release_at_boot(pi.root), pi.is_on_trial) == ("one", "one", False)
    for folder in ("etc", "usr", "var"):
        assert contents(pi.root / folder) == contents(first.root / folder)


def test_a_first_installation_sets_up_the_system_and_starts_the_service(first):
    assert (first.running, release_at_boot(first.root), first.is_on_trial) == ("one", "one", False)
    for call in (
        "python3-lgpio unattended-upgrades avahi-daemon dnsmasq-base iw polkitd wireless-regdb",
        "source[device]",
        "raspi-config nonint do_i2c 0",
        "timedatectl set-ntp true",
        "apt-daily-upgrade.timer",
        "systemctl enable --quiet lungwatch-device.service",
        "systemctl enable --quiet lungwatch-provision.service",
        "systemctl enable --quiet lungwatch-hostname.service",
    ):
        assert call in first.calls
    assert len(contents(first.root / "etc")) == 6
    assert (first.root / "usr/local/lib/systemd/system/lungwatch-country@.service").exists()
    assert (first.app / "current/lib/lgpio.py").exists()
    assert first.data.stat().st_mode & 0o777 == 0o700
    for name in ("device.toml", "ca.pem", "pi-1.pem", "pi-1.key"):
        assert (first.data / name).stat().st_mode & 0o777 == 0o600


def test_running_it_again_builds_nothing_and_leaves_the_service_alone(pi, first):
    (pi.source / "device/__pycache__").mkdir()
    pi.install("pi-1.toml")
    assert_as_it_was(pi, first)
    for word in ("pip install", "apt-get", "restart", "stop", "do_i2c"):
        assert word not in pi.calls


def test_a_card_can_be_prepared_before_it_has_a_patient(blank, clinic):
    assert "no patient yet" in blank.install()
    assert blank.running is None
    provision(clinic, "pi-2", "Simulated", blank.folder / "pi-2.toml")
    result = blank.attempt("pi-2.toml")
    assert (result.returncode, "no microphone, button or lights" in result.stderr) == (0, True)
    assert (blank.running, "pip install" in blank.calls) == ("one", False)


def test_upgrades_keep_the_data_and_one_release_to_go_back_to(pi, first):
    for release in ("two", "three"):
        pi.set_source(release)
        pi.install()
        assert pi.running == release_at_boot(pi.root) == release
    assert len(list((pi.app / "releases").iterdir())) == 2
    shutil.rmtree(pi.source)
    assert pi.run(pi.app / "current/deploy/install", "--rollback").returncode == 0
    assert pi.running == release_at_boot(pi.root) == "two"
    assert contents(pi.data) == contents(first.data)


def test_unchanged_source_is_built_again_on_request_or_when_damaged(pi):
    pi.install("--rebuild")
    assert "pip install" in pi.calls
    for program in pi.app.glob("releases/*/bin/lungwatch-device"):
        program.write_text("#!/bin/sh\nexit 1\n")
    pi.install()
    assert pi.running == "one"


@pytest.mark.parametrize(
    ("release", "variables", "message"),
    [
        ("two", {"FAULT": "pip"}, "Failed at: Building"),
        ("two", {"FAULT": "import"}, "Failed at: Building"),
        ("two", {"FREE_MB": "90"}, "there are 90 MB"),
        ("two", {"SIGNAL": "HUP", "SIGNAL_AT": "sleep*"}, "Failed at: Trying"),
        ("never-ready", {}, "the last words of the service"),
        ("crashes", {}, "did not stay up"),
        ("hangs", {}, "did not stay up"),
    ],
)
def test_a_failed_upgrade_leaves_the_old_release_running(pi, first, release, variables, message):
    pi.set_source(release)
    (pi.source / "deploy/70-lungwatch.rules").write_text("other rules")
    result = pi.attempt(**variables)
    assert (result.returncode, message in result.stderr) == (1, True)
    assert_as_it_was(pi, first)


@pytest.mark.parametrize(("release", "at_boot"), [("two", {"one", "two"}), ("crashes", {"one"})])
def test_at_every_step_the_card_would_boot_a_release_that_works(pi, first, release, at_boot):
    (snapshots := pi.folder / "snapshots").mkdir()
    pi.set_source(release)
    pi.attempt(SNAPSHOTS=snapshots)
    assert {release_at_boot(card) for card in snapshots.iterdir()} == at_boot
    for card in snapshots.iterdir():
        assert contents(card / "var") == contents(first.root / "var")


@pytest.mark.parametrize("moment", ["*pip install*", "sleep*", "sync */opt/lungwatch"])
def test_an_upgrade_that_was_killed_is_finished_by_the_next_run(pi, moment):
    pi.set_source("two")
    assert pi.attempt(SIGNAL="KILL", SIGNAL_AT=moment).returncode == -9
    assert release_at_boot(pi.root) == "one"
    pi.install()
    assert (pi.running, release_at_boot(pi.root), pi.is_on_trial) == ("two", "two", False)
    assert len(list((pi.app / "releases").iterdir())) == 2


def test_a_first_configuration_that_the_service_refuses_can_be_corrected(blank):
    (blank.folder / "wrong.toml").write_text(f"misspelt = 1\n{CONFIG}")
    assert blank.attempt("wrong.toml").returncode == 1
    assert not list(blank.data.glob("device.toml*"))
    blank.install("pi-1.toml")
    assert (blank.running, "pip install" in blank.calls) == ("one", False)


def test_replacing_the_same_patients_files_keeps_the_earlier_ones(pi, first):
    issue_certificate(pi.folder)
    (pi.folder / "pi-1.toml").write_text(CONFIG, encoding="utf-8-sig", newline="\r\n")
    pi.install("--replace-config", "pi-1.toml")
    for name, given in (("device.toml", "pi-1.toml"), ("pi-1.key", "pi-1.key")):
        assert (pi.data / name).read_bytes() == (pi.folder / given).read_bytes()
        assert (pi.data / f"{name}.old-1").read_bytes() == (first.data / name).read_bytes()


@pytest.mark.parametrize(
    ("old", "new", "options", "message"),
    [
        ("first", "second", ["--replace-config"], "another patient"),
        ("[broker", "trust_clock = true\n[broker", [], "add --replace-config"),
        ("[broker", "misspelt = 1\n[broker", ["--replace-config"], "did not stay up"),
        ('"state-pi-1"', '"/home/pi/state"', [], "state_folder must be a name"),
        ("ca.pem", "../ca.pem", [], "ca_file must be a name"),
        ("pi-1.key", "absent.key", [], "Put absent.key beside"),
        ("pi-1.key", "ca.pem", [], "the certificate's own"),
        ("[broker", '[wifi]\nname = "a"\npassword = ""\n[broker', [], "to wifi.toml there"),
        ("device_id", "id", [], "has no device_id"),
        (" = ", ": ", [], "is not TOML"),
    ],
)
def test_a_wrong_configuration_changes_nothing(pi, first, old, new, options, message):
    (pi.folder / "pi-1.toml").write_text(CONFIG.replace(old, new))
    result = pi.attempt("pi-1.toml", *options)
    assert (result.returncode, message in result.stderr) == (1, True)
    assert_as_it_was(pi, first)


@pytest.mark.parametrize(
    ("arguments", "variables", "message"),
    [
        (["--upgrade"], {}, "Unknown option '--upgrade'"),
        (["absent.toml"], {}, "absent.toml: No such file"),
        (["--rollback"], {}, "no earlier release"),
        (["--rollback", "pi-1.toml"], {}, "stands alone"),
        ([], {"CALLER_ID": "1000"}, "as root"),
        ([], {"SERVICE_ID": "1000"}, "A login is named lungwatch"),
        ([], {"FAULT": "old-python"}, "Python 3.11"),
        ([], {"FAULT": "apt"}, "Failed at: Checking the system's packages"),
        ([], {"FILE_SYSTEM": "overlay"}, "would lose every reading"),
    ],
)
def test_a_refusal_names_its_cause_and_installs_nothing(blank, arguments, variables, message):
    result = blank.attempt(*arguments, **variables)
    assert (result.returncode, message in result.stderr) == (1, True)
    assert not blank.app.exists()


def test_two_installations_cannot_run_at_once(pi):
    with (pi.root / "run/lungwatch-install.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        assert "Another installation" in pi.attempt().stderr


@pytest.mark.parametrize(
    ("command", "stops"), [("doctor", False), ("zero", True), ("forget", True)]
)
def test_the_engineers_command_never_leaves_the_service_stopped(pi, command, stops):
    (pi.app / "current/bin/lungwatch-device").write_text(
        "#!/bin/sh\n[ $# = 0 ] || { pwd; exit 3; }\necho one\n"
    )
    result = pi.run(pi.root / "usr/local/bin/lungwatch-device", command)
    assert (result.returncode, result.stdout) == (3, f"{pi.data}\n")
    assert "runuser -u lungwatch" in pi.calls
    assert ("systemctl stop" in pi.calls, pi.running) == (stops, "one")


def test_a_provisioning_file_needs_nothing_beside_it_and_may_be_renewed(blank):
    def clinic(*arguments):
        in_process(*arguments, "--clinic", blank.folder / "clinic")

    clinic("clinic", "init")
    clinic("devices", "add", "pi", "--bridge", "--out", blank.folder / "first.toml")
    blank.install("first.toml")
    clinic("devices", "assign", "pi", "--patient", "Simulated 01")
    clinic("devices", "renew", "pi", "--out", renewed := blank.folder / "second.toml")
    assert "--replace-config" in blank.attempt(renewed).stderr
    blank.install("--replace-config", renewed)
    assert (blank.data / "device.toml").read_text() == renewed.read_text()
    assert 'kind = "bridge"' in renewed.read_text()


STANDALONE = 'standalone = true\nstate_folder = "state"\n'


def test_a_device_with_no_clinic_is_installed_and_stays_one(blank):
    (blank.folder / "home.toml").write_text(STANDALONE)
    blank.install("home.toml")
    assert (blank.running, (blank.data / "device.toml").read_text()) == ("one", STANDALONE)
    assert "a device with no clinic" in blank.attempt("--replace-config", "pi-1.toml").stderr


def test_a_clinics_device_does_not_become_one_with_none(pi, first):
    (pi.folder / "home.toml").write_text(STANDALONE)
    assert "set up for another patient" in pi.attempt("--replace-config", "home.toml").stderr
    assert_as_it_was(pi, first)


@pytest.mark.parametrize(
    ("printed", "name"), [("lungwatch-pi-1", "lungwatch-pi-1"), ("", None), ("lungwatch-a/b", None)]
)
def test_the_pi_takes_the_name_on_its_handout_once(pi, printed, name):
    (pi.app / "current/bin/lungwatch-device").write_text(
        f'#!/bin/sh\n[ "$1" != hostname ] || {{ echo {printed}; exit; }}\necho one\n'
    )
    result = pi.attempt()
    assert (result.returncode, f"{name}.local" in result.stdout) == (0, bool(name))
    assert (f"do_hostname {name}\n" in pi.calls, "avahi" in pi.calls.split("runuser")[-1]) == (
        bool(name),
        bool(name),
    )
    pi.attempt()
    assert "do_hostname" not in pi.calls


def test_it_goes_back_to_a_release_from_before_wifi(pi):
    for pattern in ("*polkit*", "*country*", "*hostname*"):
        for path in (pi.app / "current/deploy").glob(pattern):
            path.unlink()
    pi.set_source("two")
    pi.install()
    pi.install("--rollback")
    assert pi.running == "one"
