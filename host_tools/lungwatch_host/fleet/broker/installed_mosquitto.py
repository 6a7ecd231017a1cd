"""What differs from one machine's Mosquitto to another's."""

import re
import shutil
import subprocess
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from pathlib import Path

from lungwatch.errors import InputError

_ACL_PLUGIN = "mosquitto_acl_file.so"
_PLUGIN_FOLDERS = ("lib", "lib64", "lib/*-linux-*", "lib/mosquitto", "lib/*-linux-*/mosquitto")
_APPARMOR = Path("/etc/apparmor.d")


def find_mosquitto() -> str | None:
    return shutil.which("mosquitto") or shutil.which("mosquitto", path="/usr/sbin:/usr/local/sbin")


def acl_option(program: str | None) -> str:
    """What goes before the ACL file's path.

    2.1 deprecates `acl_file` for a plugin, and 3.0 is to remove it. Every 2.x takes it, so a file
    written here also serves a Mosquitto in a container, or one that was upgraded since.
    """
    if program is None or _major_version(program) < 3:
        return "acl_file"
    prefix = Path(program).resolve().parents[1]
    for folder in _PLUGIN_FOLDERS:
        if plugin := next(prefix.glob(f"{folder}/{_ACL_PLUGIN}"), None):
            return f"global_plugin {plugin}\nplugin_opt_acl_file"
    raise InputError(
        f"this Mosquitto needs the plugin {_ACL_PLUGIN} to keep devices apart, "
        f"and it is not under {prefix}/lib; install it"
    )


def apparmor_remedy(folder: Path, names: Iterable[str]) -> str | None:
    """Ubuntu 26.04 lets Mosquitto read nothing outside /etc/mosquitto. None without a profile."""
    profile = _APPARMOR / "mosquitto"
    if not profile.exists():
        return None
    literal = re.sub(r'[][{}*?^"\\]', r"\\\g<0>", str(folder.resolve()))
    rules = "".join(f'"{literal}/{name}" r,\n' for name in names)
    return (
        "If Mosquitto could not open a file, AppArmor is keeping it out of the clinic's folder. "
        f"Add these lines to {_APPARMOR}/local/mosquitto:\n{rules}"
        f"Then run: sudo apparmor_parser --replace {profile}"
    )


@cache
def _major_version(program: str) -> int:
    """0 if the program does not say."""
    with suppress(OSError, subprocess.TimeoutExpired):
        usage = subprocess.run([program, "-h"], capture_output=True, timeout=5, check=False).stdout
        if found := re.search(rb"mosquitto version (\d+)", usage):
            return int(found[1])
    return 0
