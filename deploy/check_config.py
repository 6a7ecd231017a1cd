"""For the installer: may this configuration go into the data folder, and with which files?

Usage: check_config.py CONFIG DATA_FOLDER [--replace-config]. Prints the names of the TLS files to
copy. It runs before anything is built, so it uses only the standard library; the service checks
the other settings when it is tried.
"""

import codecs
import re
import sys
import tomllib
from pathlib import Path

_PLAIN_NAME = re.compile(r"[\w-][\w.-]*", re.ASCII)


class RefusalError(Exception):
    pass


def check(config: Path, data: Path, may_replace: bool) -> list[str]:
    table = _read(config)
    installed = data / "device.toml"
    old = _read(installed) if installed.exists() else table
    theirs = _identity(old)
    if theirs != _identity(table) and not _is_renewal(old, table):
        raise RefusalError(
            f"This Pi is set up for another patient: it is {theirs}, and {config} is for "
            f'{_identity(table)}. See "Another patient" in docs/device.md.'
        )
    _plain_name(config, table, "state_folder")
    wifi = table.get("wifi")
    if isinstance(wifi, dict) and wifi.keys() - {"country"}:
        raise RefusalError(
            f"{config} names a Wi-Fi network, whose password must not stay in the configuration. "
            "Move the file to the boot partition, or only its [wifi] table to wifi.toml there, "
            "and reboot."
        )
    source = table.get("source")
    if isinstance(source, dict) and source.get("kind") == "replay":
        print(
            f"Warning: {config} replays files, so the Pi will have no microphone, button or "
            "lights. For those, give `lungwatch devices add` --microphone or --bridge.",
            file=sys.stderr,
        )
    names = _tls_names(config, table)
    pairs = [(config, installed), *((config.with_name(name), data / name) for name in names)]
    for given, present in pairs:
        if present.exists() and not may_replace and present.read_bytes() != given.read_bytes():
            raise RefusalError(
                f"{given} differs from {present}. Leave out the configuration to keep what is "
                "installed, or add --replace-config."
            )
    return names


def _read(path: Path) -> dict:
    raw = path.read_bytes()
    is_utf_16 = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        table = tomllib.loads(raw.decode("utf-16" if is_utf_16 else "utf-8-sig", "replace"))
    except tomllib.TOMLDecodeError as error:
        raise RefusalError(f"{path} is not TOML: {error}") from None
    of_a_clinic = () if _is_standalone(table) else ("device_id", "assignment_id", "broker")
    for key in (*of_a_clinic, "state_folder"):
        if key not in table:
            raise RefusalError(f"{path} has no {key}; `lungwatch devices add` makes this file.")
    return table


def _is_standalone(table: dict) -> bool:
    return table.get("standalone") is True


def _identity(table: dict) -> str:
    if _is_standalone(table):
        return "a device with no clinic"
    return f"device {table['device_id']} with assignment {table['assignment_id']}"


def _is_renewal(old: dict, new: dict) -> bool:
    """The clinic may have reassigned it over the air since the old file was made."""
    authority = _tls(new).get("ca")
    is_same_clinic = bool(authority) and _tls(old).get("ca") == authority
    return is_same_clinic and old.get("device_id") == new.get("device_id")


def _tls(table: dict) -> dict:
    tls = table["broker"].get("tls") if isinstance(table.get("broker"), dict) else None
    return tls if isinstance(tls, dict) else {}


def _plain_name(config: Path, table: dict, key: str) -> str:
    """The service can write nowhere but beside its configuration, and cannot see home folders."""
    name = table.get(key)
    if not isinstance(name, str) or not _PLAIN_NAME.fullmatch(name):
        raise RefusalError(f"{config}: {key} must be a name with no folder or space; got {name!r}")
    return name


def _tls_names(config: Path, table: dict) -> list[str]:
    if not any(key.endswith("_file") for key in _tls(table)):
        return []
    import ssl

    names = [
        _plain_name(config, _tls(table), key) for key in ("ca_file", "certificate_file", "key_file")
    ]
    authority, certificate, key = paths = [config.with_name(name) for name in names]
    if missing := [path.name for path in paths if not path.is_file()]:
        raise RefusalError(f"Put {', '.join(missing)} beside {config}.")
    try:
        ssl.create_default_context(cafile=authority).load_cert_chain(certificate, key, password="")
    except ssl.SSLError as error:
        raise RefusalError(
            f"{', '.join(names)} must be PEM files, and the key the certificate's own, with no "
            f"password ({error.reason or error})."
        ) from None
    return names


if __name__ == "__main__":
    try:
        print(*check(Path(sys.argv[1]), Path(sys.argv[2]), "--replace-config" in sys.argv[3:]))
    except RefusalError as refusal:
        sys.exit(str(refusal))
    except OSError as error:
        sys.exit(f"{error.filename}: {error.strerror}")
