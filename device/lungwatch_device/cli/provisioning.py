"""Taking provisioning and Wi-Fi files off the boot partition, which any computer can read."""

import os
import re
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from lungwatch.errors import InputError, naming, printable
from lungwatch.files.durable import OWNER_ONLY, sync_folder, write_durably
from lungwatch.files.text import decode_text, read_capped
from lungwatch.limits import MAX_DOCUMENT_BYTES
from lungwatch.protocol.wifi import WifiSettings, country_code
from lungwatch_device.config.device import DeviceConfig, read_config
from lungwatch_device.config.wifi_file import (
    check_encoding,
    is_wifi_file,
    read_wifi_file,
    without_wifi,
)
from lungwatch_device.network.bus import NetworkError, bus_address
from lungwatch_device.network.country import apply_country, save_country, saved_country
from lungwatch_device.network.network_manager import NetworkManager
from lungwatch_device.network.profiles import client_settings

REFUSAL_NOTE = "lungwatch-refused.txt"
# Notepad adds .txt, and hides that it did.
_ENDINGS = (".toml", ".toml.txt")


def pick_up(boot: Path, installed: Path) -> str:
    """Takes each file, and says what was done. A refused one stays, with the reason beside it."""
    done, refusals = [], []
    with naming(boot):
        files = [each for each in sorted(boot.iterdir()) if not each.name.startswith(".")]
    found = [each for each in files if each.name.lower().endswith(_ENDINGS) and _is_ours(each)]
    if len(found) > 1:
        names = ", ".join(printable(each.name) for each in found)
        refusals.append(f"{names} are all provisioning files; leave one")
    takes = [(_take_device_file, each) for each in found if len(found) == 1]
    # Last, so that a parent's network is preferred to the one that the clinic was told.
    takes += [(_take_wifi_file, each) for each in files if is_wifi_file(each) and each not in found]
    for take, file in takes:
        try:
            words = take(file, installed)
            _shred(file)
            done.append(f"{words}, and deleted it")
        except InputError as error:
            refusals.append(str(error))
    if refusals:
        with suppress(OSError):
            (boot / REFUSAL_NOTE).write_text("\n".join([*refusals, ""]), "utf-8")
        raise InputError("; ".join(refusals))
    with suppress(OSError):
        (boot / REFUSAL_NOTE).unlink()
    return "\n".join(done) or f"There is no provisioning file in {printable(boot)}"


def _is_ours(path: Path) -> bool:
    """The system keeps TOML files of its own there."""
    try:
        text = decode_text(read_capped(path, MAX_DOCUMENT_BYTES))
    except (InputError, OSError):
        return False
    is_standalone = bool(re.search(r"^[ \t]*standalone[ \t]*=", text, re.MULTILINE))
    return is_standalone or "trusted_root" in text or "A Lungwatch device" in text


def _take_device_file(file: Path, installed: Path) -> str:
    config = read_config(file)
    with naming(file):
        if config.broker and (tls := config.broker.tls):
            if tls.ca_file or tls.certificate_file or tls.key_file:
                raise InputError("it names certificate files; install it with deploy/install")
            tls.context()
        if config.state_folder.parent != file.absolute().parent:
            raise InputError("`state_folder` must be a name with no folder")
        data = file.read_bytes()
        if config.wifi:
            check_encoding(config.wifi, data)
            data = without_wifi(data)
    with naming(installed.parent), _as_owner_of(installed.parent):
        if installed.exists():
            if installed.samefile(file):
                raise InputError("it is the boot partition itself; name another --config")
            _check_replaces(config, installed)
        write_durably(installed, data, OWNER_ONLY)
    if config.wifi:
        _set_up_wifi(config.wifi, file, installed.parent)
    return f"Installed {printable(file)} as {printable(installed)}"


def _take_wifi_file(file: Path, installed: Path) -> str:
    _set_up_wifi(read_wifi_file(file), file, installed.parent)
    return f"Took the Wi-Fi settings from {printable(file)}"


def _set_up_wifi(wifi: WifiSettings, file: Path, folder: Path) -> None:
    """The network is saved untried, since a card is often first started far from it."""
    with naming(folder), _as_owner_of(folder):
        if wifi.country:
            save_country(folder, country_code(wifi.country))
        country = saved_country(folder)
    with naming(file):
        if address := bus_address():
            try:
                _give_to_network_manager(address, wifi, country)
            except NetworkError as error:
                # The service sets a country that is saved, but knows no password.
                if wifi.name:
                    raise InputError(f"{error}; the next start will try again") from None
        elif wifi.name:
            raise InputError("only a device that deploy/install set up can be given Wi-Fi")


def _give_to_network_manager(address: str, wifi: WifiSettings, country: str | None) -> None:
    with closing(NetworkManager(address)) as manager:
        radio = manager.links().radio
        if radio and not (radio.is_on or country):
            raise InputError('the radio is off until it has a country; add one, as country = "GB"')
        ssid, added = (wifi.name or "").encode(), None
        if ssid:
            settings = client_settings(ssid, wifi.password or "", wifi.hidden, manager.profiles())
            added = manager.add(settings)
        if radio is None:
            return
        with suppress(NetworkError):  # the service tries again, and says why it cannot
            if country:
                apply_country(address, country)
                manager.turn_radio_on()
            # NetworkManager may have joined an earlier network already, and would stay on it.
            if added and any(each.ssid == ssid for each in manager.networks(radio)):
                manager.begin_activating(radio, added)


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
    """Deleting alone would leave the key or password for any undelete tool."""
    with naming(file):
        with file.open("r+b") as opened:
            opened.write(bytes(file.stat().st_size))
            opened.flush()
            os.fsync(opened.fileno())
        file.unlink()
        sync_folder(file.parent)
