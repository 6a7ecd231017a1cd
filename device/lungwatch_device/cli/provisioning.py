"""Taking a provisioning file off the boot partition, where anyone with the card can read it."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from lungwatch.errors import InputError, naming, printable
from lungwatch.files.durable import OWNER_ONLY, sync_folder, write_durably
from lungwatch.files.text import decode_text, read_capped
from lungwatch.limits import MAX_DOCUMENT_BYTES
from lungwatch_device.config.device import DeviceConfig, read_config

REFUSAL_NOTE = "lungwatch-refused.txt"
# Notepad adds .txt, and hides that it did.
_ENDINGS = (".toml", ".toml.txt")


def pick_up(boot: Path, installed: Path) -> str:
    """Installs the file, and says what was done. A refused one stays, with the reason beside it."""
    try:
        found = _files_on(boot)
        if len(found) > 1:
            names = ", ".join(printable(each.name) for each in found)
            raise InputError(f"{names} are all provisioning files; leave one")
        for file in found:
            _install(file, installed)
            _shred(file)
    except InputError as error:
        with suppress(OSError):
            (boot / REFUSAL_NOTE).write_text(f"{error}\n")
        raise
    with suppress(OSError):
        (boot / REFUSAL_NOTE).unlink()
    if not found:
        return f"There is no provisioning file in {printable(boot)}"
    return f"Installed {printable(found[0])} as {printable(installed)}, and deleted it"


def _files_on(boot: Path) -> list[Path]:
    with naming(boot):
        named = [each for each in sorted(boot.iterdir()) if each.name.lower().endswith(_ENDINGS)]
    return [each for each in named if not each.name.startswith(".") and _is_ours(each)]


def _is_ours(path: Path) -> bool:
    """The system keeps TOML files of its own there."""
    try:
        text = decode_text(read_capped(path, MAX_DOCUMENT_BYTES))
    except (InputError, OSError):
        return False
    is_standalone = bool(re.search(r"^[ \t]*standalone[ \t]*=", text, re.MULTILINE))
    return is_standalone or "trusted_root" in text or "A Lungwatch device" in text


def _install(file: Path, installed: Path) -> None:
    config = read_config(file)
    with naming(file):
        if config.broker and (tls := config.broker.tls):
            if tls.ca_file or tls.certificate_file or tls.key_file:
                raise InputError("it names certificate files; install it with deploy/install")
            tls.context()
        if config.state_folder.parent != file.absolute().parent:
            raise InputError("`state_folder` must be a name with no folder")
        data = file.read_bytes()
    with naming(installed.parent), _as_owner_of(installed.parent):
        if installed.exists():
            if installed.samefile(file):
                raise InputError("it is the boot partition itself; name another --config")
            _check_replaces(config, installed)
        write_durably(installed, data, OWNER_ONLY)


def _check_replaces(new: DeviceConfig, installed: Path) -> None:
    """Readings on this card must neither be stranded nor go to another clinic."""
    try:
        old = read_config(installed)
    except InputError:
        return
    if new.standalone != old.standalone:
        has = "has no clinic" if old.standalone else "belongs to a clinic"
        raise InputError(f"this card {has}, and the file would change that; use a new card")
    if new.device_id != old.device_id:
        raise InputError(
            f"this card is device {old.device_id}, and the file is for {new.device_id}; "
            "use a new card, or `lungwatch devices reassign` for another patient"
        )
    if new.state_folder.name != old.state_folder.name:
        raise InputError(f"`state_folder` must stay {printable(old.state_folder.name)}")
    old_authority = old.broker.tls.ca if old.broker and old.broker.tls else None
    new_authority = new.broker.tls.ca if new.broker and new.broker.tls else None
    is_same_clinic = old_authority is not None and old_authority == new_authority
    if not is_same_clinic and new.assignment_id != old.assignment_id:
        raise InputError("this card belongs to another clinic; use a new card")


@contextmanager
def _as_owner_of(folder: Path) -> Iterator[None]:
    """So that root never writes through a link in a folder that it does not own."""
    if os.geteuid() != 0:
        yield
        return
    stat, group = folder.stat(), os.getegid()
    os.setegid(stat.st_gid)
    os.seteuid(stat.st_uid)
    try:
        yield
    finally:
        os.seteuid(0)
        os.setegid(group)


def _shred(file: Path) -> None:
    """Deleting alone would leave the key for any undelete tool."""
    with naming(file):
        with file.open("r+b") as opened:
            opened.write(bytes(file.stat().st_size))
            opened.flush()
            os.fsync(opened.fileno())
        file.unlink()
        sync_folder(file.parent)
