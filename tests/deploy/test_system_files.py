"""The files that the installer ships, read by the programs that will read them on the Pi."""

import json
import re
import shutil

import pytest

from tests.deploy.scratch_pi import DEPLOY, UNIT
from tests.processes import run, succeed

pytestmark = pytest.mark.device

# In mounts of its own, since `udevadm test` writes to /dev, /run and /sys.
_UDEV_TEST = """set -e
mount -t tmpfs none /run
mount -t tmpfs none /dev
mount --bind "$1/sys" /sys
mount --bind "$1/rules" /etc/udev/rules.d
mount --bind "$1/rules" /lib/udev/rules.d
SYSTEMD_DEVICE_VERIFY_SYSFS=0 exec "$2" test "$3"
"""


def setting(name):
    lines = (DEPLOY / UNIT).read_text().splitlines()
    return " ".join(line.partition("=")[2] for line in lines if line.startswith(f"{name}="))


def test_systemd_finds_nothing_wrong_with_the_unit(program, tmp_path):
    # It insists that the program exists.
    text = (DEPLOY / UNIT).read_text().replace(setting("ExecStart").split()[0], "/bin/true")
    (tmp_path / UNIT).write_text(text)
    result = run(program("systemd-analyze"), "verify", "--man=no", tmp_path / UNIT)
    assert (result.returncode, result.stdout + result.stderr) == (0, "")


def test_systemd_finds_nothing_wrong_with_the_other_units(program, tmp_path):
    folder = shutil.copytree(DEPLOY / "clinic", tmp_path / "units", symlinks=True)
    for name in ("provision", "hostname", "country@"):
        shutil.copy(DEPLOY / f"lungwatch-{name}.service", folder)
    for unit in folder.glob("*.service"):
        unit.write_text(re.sub(r"ExecStart=\S+", "ExecStart=/bin/true", unit.read_text()))
    units = [*folder.glob("*.service"), *folder.glob("*.timer")]
    result = run(program("systemd-analyze"), "verify", "--man=no", *units)
    assert (len(units), result.returncode, result.stdout + result.stderr) == (7, 0, "")
    for unit in [*folder.glob("lungwatch-clinic*.service"), folder / "lungwatch-country@.service"]:
        succeed(program("systemd-analyze"), "security", "--offline=yes", "--threshold=25", unit)


def test_the_unit_is_hardened(program):
    command = (program("systemd-analyze"), "security", "--offline=yes", "--threshold=25")
    checks = json.loads(succeed(*command, "--json=short", DEPLOY / UNIT))
    passed = {check["name"] for check in checks if check["set"]}
    assert {"User=/DynamicUser=", "NoNewPrivileges=", "ProtectSystem="} <= passed


def test_the_hardening_leaves_what_the_service_needs():
    calls = setting("SystemCallFilter").split()
    assert {"adjtimex", "clock_adjtime", "clock_adjtime64"} <= set(calls)
    for name in ("ProtectClock", "ProcSubset", "PrivateDevices", "MemoryDenyWriteExecute"):
        assert not setting(name)
    assert (setting("Restart"), setting("StartLimitIntervalSec")) == ("always", "0")
    assert min(int(setting("WatchdogSec")), int(setting("TimeoutStopSec"))) >= 2 * 45


def test_the_user_has_the_sensors_groups_and_no_login(program, tmp_path):
    (tmp_path / "etc").mkdir()
    succeed(program("systemd-sysusers"), f"--root={tmp_path}", DEPLOY / "sysusers.conf")
    groups = [line.split(":") for line in (tmp_path / "etc/group").read_text().splitlines()]
    joined = {name for name, _, _, members in groups if members == setting("User")}
    assert joined == {"audio", "dialout", "gpio", "i2c"}
    assert (tmp_path / "etc/passwd").read_text().strip().endswith("/nologin")


_NM, _UNITS = "org.freedesktop.NetworkManager", "org.freedesktop.systemd1.manage-units"
_POLKIT = """
var polkit = {Result: {YES: "yes", NOT_HANDLED: null}, addRule: function (rule) {
    var asked = %s;
    print(rule({id: asked.id, lookup: function (key) { return asked[key]; }}, asked));
}};
"""


@pytest.mark.parametrize(
    ("asked", "is_allowed"),
    [
        ({"id": f"{_NM}.wifi.share.protected"}, True),
        ({"id": f"{_NM}.settings.modify.system"}, True),
        ({"id": f"{_NM}.wifi.share.open"}, False),
        ({"id": f"{_NM}.network-control", "user": "another"}, False),
        ({"id": _UNITS, "verb": "start", "unit": "lungwatch-country@GB.service"}, True),
        ({"id": _UNITS, "verb": "stop", "unit": "lungwatch-country@GB.service"}, False),
        ({"id": _UNITS, "verb": "start", "unit": "lungwatch-country@GBR.service"}, False),
        ({"id": _UNITS, "verb": "start", "unit": "ssh.service"}, False),
        ({"id": _UNITS}, False),
    ],
)
def test_polkits_own_engine_allows_the_service_only_its_wifi(program, tmp_path, asked, is_allowed):
    polkit = _POLKIT % json.dumps({"user": setting("User")} | asked)
    (tmp_path / "rule.js").write_text(polkit + (DEPLOY / "50-lungwatch-polkit.rules").read_text())
    assert succeed(program("duk"), tmp_path / "rule.js") == ("yes\n" if is_allowed else "null\n")


def test_apt_reads_the_settings_for_unattended_updates(program):
    settings = succeed(program("apt-config"), "-c", DEPLOY / "unattended-upgrades.conf", "dump")
    assert 'APT::Periodic::Unattended-Upgrade "1";' in settings
    for origin in ("Debian", "Raspbian", "Raspberry Pi Foundation"):
        assert f'Unattended-Upgrade::Origins-Pattern:: "origin={origin},' in settings


@pytest.mark.parametrize(
    ("vendor", "product", "interfaces", "is_bridge", "power"),
    [
        ("2e8a", "0005", ":020200:0a0000:", True, "on"),
        ("2e8a", "000a", ":020200:0a0000:", False, "auto"),
        ("0d8c", "0014", ":010100:010200:030000:", False, "on"),
        ("046d", "c31c", ":030101:", False, "auto"),
    ],
    ids=["bridge", "other Pico", "sound adapter", "keyboard"],
)
def test_udev_names_the_bridge_and_keeps_sensors_awake(
    program, tmp_path, vendor, product, interfaces, is_bridge, power
):
    in_namespace = (program("unshare"), "--map-root-user", "--mount")
    if run(*in_namespace, "true").returncode:
        pytest.skip("this user may not make a mount namespace")
    usb = tmp_path / "sys/devices/usb1/1-1"
    files = {
        "uevent": f"DEVTYPE=usb_device\nID_USB_INTERFACES={interfaces}\n",
        "idVendor": vendor,
        "idProduct": product,
        "power/control": "auto",
        "tty/ttyACM0/uevent": "MAJOR=166\nMINOR=0\nDEVNAME=ttyACM0\n",
    }
    for name, text in files.items():
        (usb / name).parent.mkdir(parents=True, exist_ok=True)
        (usb / name).write_text(text)
    (usb / "subsystem").symlink_to("/sys/bus/usb")
    (usb / "tty/ttyACM0/subsystem").symlink_to("/sys/class/tty")
    (tmp_path / "rules").mkdir()
    shutil.copy(DEPLOY / "70-lungwatch.rules", tmp_path / "rules")

    def plug_in(device):
        command = ("sh", "-c", _UDEV_TEST, "sh", tmp_path, program("udevadm"), device)
        result = run(*in_namespace, *command)
        assert result.returncode == 0, result.stderr
        assert "Invalid" not in result.stderr
        return result

    port = plug_in("/sys/devices/usb1/1-1/tty/ttyACM0").stdout
    assert ("DEVLINKS=/dev/lungwatch-bridge" in port) == is_bridge
    assert ("ID_MM_DEVICE_IGNORE=1" in port) == is_bridge
    log = plug_in("/sys/devices/usb1/1-1").stderr
    # Newer versions only say what they would write.
    is_kept_awake = (usb / "power/control").read_text().strip() == "on" or "power/control" in log
    assert is_kept_awake == (power == "on")
