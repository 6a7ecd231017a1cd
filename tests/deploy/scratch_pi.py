"""A folder that stands for a Pi's card, with stand-ins for the commands that would change it."""

import os
import shutil
import sys
from pathlib import Path

from tests.processes import run

DEPLOY = Path(__file__).parents[2] / "deploy"
UNIT = "lungwatch-device.service"

# Only these can be reached, so a command with no stand-in cannot touch the real system.
_REAL = """awk basename cat chmod cmp dd dirname flock install ln mkdir mktemp mv nice readlink
    realpath rm sed seq sh sha256sum tar cp grep"""

_STAND_INS = {
    "apt-get": '[ "$FAULT" != apt ] && : >"$PI/packages"',
    "chown": "",
    "df": 'printf "heading\\ncard 9 9 %s\\n" "${FREE_MB:-9000}"',
    "dpkg": "",
    "dpkg-query": '[ -e "$PI/packages" ] && echo installed',
    "findmnt": 'echo "${FILE_SYSTEM:-ext4}"',
    "hostname": 'cat "$PI/hostname" 2>/dev/null || echo raspberrypi',
    "id": 'if [ $# = 1 ]; then echo "${CALLER_ID:-0}"; else echo "${SERVICE_ID:-999}"; fi',
    "journalctl": "echo the last words of the service",
    "raspi-config": """
        [ $2 != do_i2c ] || : >"$PI/i2c"
        [ $2 != do_hostname ] || echo "$3" >"$PI/hostname"
        [ $2 != get_i2c ] || { [ -e "$PI/i2c" ]; echo $?; }""",
    "runuser": 'shift 3; exec "$@"',
    "sleep": "",
    "sync": "",
    "systemd-sysusers": "",
    "timedatectl": "",
    "udevadm": "",
    # Runs ExecStart as systemd would find it. What the release prints says how it behaves.
    "systemctl": """
        case $1 in
        restart | start)
            [ $1 = restart ] || [ ! -e "$PI/running" ] || exit 0
            rm -f "$PI/running"
            for folder in etc run usr/local/lib; do
                unit=$LUNGWATCH_ROOT/$folder/systemd/system/lungwatch-device.service
                [ ! -e "$unit" ] || break
            done
            set -- $(sed -n 's/^ExecStart=//p' "$unit")
            ! grep -q misspelt "$LUNGWATCH_ROOT$4" || exit 1
            release=$("$LUNGWATCH_ROOT$1")
            [ "$release" != never-ready ] && echo "$release" >"$PI/running" ;;
        stop) rm -f "$PI/running" ;;
        is-active) [ -e "$PI/running" ] && { [ $2 = --quiet ] || echo active; } ;;
        show)
            read -r release <"$PI/running"
            case $4:$release in
            Watchdog*:hangs) echo 1 ;;
            Watchdog* | InvocationID:crashes) echo $$ ;;
            esac ;;
        esac""",
    "python3": """
        [ "$1" != -I ] || exec "$REAL_PYTHON" -S "$@"
        [ "$1" = -m ] || { [ "$FAULT" != old-python ]; exit; }
        mkdir -p "$3/bin" "$3/lib"
        ln -s "$PI/bin/venv-python" "$3/bin/python" """,
    "venv-python": """
        case $* in
        *pip*)
            [ "$FAULT" != pip ] || exit 1
            for source; do :; done
            cp "${source%?device?}/device/program" "${0%/*}/lungwatch-device" ;;
        *getsitepackages*) echo "${0%/*}/../lib" ;;
        *pyaudio*) [ "$FAULT" != import ] ;;
        esac""",
}
_PREAMBLE = """#!/bin/sh
call="${0##*/} $*"
echo "$call" >>"$PI/calls"
case $call in ${SIGNAL_AT:-never})
    [ -e "$PI/signalled" ] || { : >"$PI/signalled"; kill -$SIGNAL $INSTALLER; exit 1; }
esac
[ -z "$SNAPSHOTS" ] || case $call in sync* | *pip* | *restart* | sleep*)
    cp -a "$LUNGWATCH_ROOT" "$SNAPSHOTS/$$"
esac
"""


def make_commands(folder):
    for name in _REAL.split():
        (folder / name).symlink_to(shutil.which(name))
    for name, body in _STAND_INS.items():
        (folder / name).write_text(f"{_PREAMBLE}{body}\n")
        (folder / name).chmod(0o755)


class ScratchPi:
    def __init__(self, folder):
        self.folder = folder
        self.root, self.source = folder / "root", folder / "the source"
        self.app, self.data = self.root / "opt/lungwatch", self.root / "var/lib/lungwatch"

    def create(self, commands):
        (self.folder / "bin").symlink_to(commands)
        (self.root / "run/systemd/system").mkdir(parents=True)
        libraries = self.root / "usr/lib/python3/dist-packages"
        libraries.mkdir(parents=True)
        (libraries / "lgpio.py").touch()
        (libraries / "_lgpio.cpython-311-aarch64-linux-gnu.so").touch()
        shutil.copytree(DEPLOY, self.source / "deploy")
        for name in ("device", "host_tools", "shared"):
            (self.source / name).mkdir()
        for name in ("MANIFEST.in", "README.md", "pyproject.toml", "setup.py"):
            (self.source / name).touch()
        (self.source / "deploy/prerequisites").write_text("")
        self.set_source("one")
        return self

    def set_source(self, release):
        (self.source / "device/program").write_text(f"#!/bin/sh\necho {release}\n")

    def run(self, script, *arguments, **variables):
        (self.folder / "calls").write_text("")
        environment = {
            "PATH": self.folder / "bin",
            "PI": self.folder,
            "LUNGWATCH_ROOT": self.root,
            "REAL_PYTHON": sys.executable,
            **variables,
        }
        launch = 'export INSTALLER=$$; exec "$@"'
        command = ("/bin/sh", "-c", launch, "sh", script, *arguments)
        return run(*command, env=environment, cwd=self.folder)

    def attempt(self, *arguments, **variables):
        return self.run(self.source / "deploy/install", *arguments, **variables)

    def install(self, *arguments, **variables):
        result = self.attempt(*arguments, **variables)
        assert (result.returncode, result.stderr) == (0, "")
        return result.stdout

    @property
    def calls(self):
        return (self.folder / "calls").read_text()

    @property
    def running(self):
        path = self.folder / "running"
        return path.read_text().strip() if path.exists() else None

    @property
    def is_on_trial(self):
        return (self.root / "run/systemd/system" / UNIT).exists()


def release_at_boot(root):
    """What the card would start, /run being gone."""
    unit = (root / "usr/local/lib/systemd/system" / UNIT).read_text()
    program = unit.partition("\nExecStart=/")[2].split()[0]
    assert (root / program).parents[1].joinpath("fingerprint").exists()
    return (root / program).read_text().split()[-1]


def contents(folder):
    return {
        os.path.relpath(path, folder): path.read_bytes()
        for path in folder.rglob("*")
        if path.is_file() and not path.is_symlink()
    }
