"""`lungwatch-device home`: a device with no clinic and no configuration file."""

import logging
import os
import socket
import threading
import webbrowser
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import msgspec

from lungwatch import command_line
from lungwatch.errors import InputError, printable
from lungwatch.extras import needing_extra
from lungwatch.files.documents import Format
from lungwatch.protocol.care_plan import new_page_key, page_link
from lungwatch.protocol.orders import Seconds
from lungwatch.triage.limits import AgeGroup
from lungwatch_device.config.device import (
    STANDALONE,
    DeviceConfig,
    Measuring,
    MicrophoneSound,
    PageSettings,
    PanelSettings,
    SensorSource,
)
from lungwatch_device.sensors.microphone.sensor import microphone_names
from lungwatch_device.service.bootstrap import check_state_folder, lock_state_folder, run_device
from lungwatch_device.service.page import address_of
from lungwatch_device.storage.own_care import OWN_CARE, OwnCare, microphone_of, sensor_name
from lungwatch_device.storage.patient_files import PatientFile, patient_folder

# Someone alone can reach it, and it is where a wheeze is usually listened for.
DEFAULT_SITE = "right upper front"
_PREFERRED = ("stetho", "usb", "voicehat", "i2s")  # before a laptop's own, which hears the room
_WHILE_THERE_IS_NONE = "USB"


@dataclass(frozen=True)
class _NetworkKey:
    key: str


_NETWORK_KEY = Format("network key", 1, _NetworkKey)


@dataclass(frozen=True, kw_only=True)
class HomeOptions:
    folder: Path | None
    microphone: str | None
    age_group: AgeGroup | None
    sites: list[str] | None
    seconds: int
    lights: bool
    network: bool
    new_key: bool
    port: int | None
    browser: bool


def run_at_home(options: HomeOptions) -> None:
    os.umask(0o077)  # the folder may be one that other users can read
    stop = command_line.stop_on_signals()
    with needing_extra("device"):
        import segno

        import lungwatch_device.web.server  # noqa: F401
    names = microphone_names()
    config = _config(options, picked_microphone(names, options.microphone))
    with lock_state_folder(config.state_folder):
        check_state_folder(config)
        own, key = _stored(config, options)
    config = msgspec.structs.replace(config, page=msgspec.structs.replace(config.page, key=key))

    def announce(port: int) -> None:
        address = address_of(config.page, port) or f"http://THIS-COMPUTERS-ADDRESS:{port}/"
        link = page_link(address, key)
        if options.network:
            print("Scan this with a phone on the same Wi-Fi. Anyone who has it can use the page.")
            with suppress(UnicodeError):
                segno.make(link, micro=False).terminal(compact=True)
        print(f"Your page: {link}\nIts key: {key}\nCtrl-C stops it.", flush=True)
        if options.browser and not options.network and _has_a_desktop():
            # Without the key, which other users could read in the list of processes.
            threading.Thread(target=webbrowser.open, args=(address,), daemon=True).start()

    if names:
        print(f'Listening with "{printable(own.microphone or picked_microphone(names))}".')
    else:
        print("No microphone is connected and free. Plug one in, and choose it on the page.")
    print(f"Your readings and diary are kept in {printable(config.state_folder)}.", flush=True)
    command_line.log_to_stderr(logging.WARNING)
    run_device(config, stop, announce)


def picked_microphone(names: list[str], wanted: str | None = None) -> str:
    """`wanted` is a whole name, or a part that fits no other."""
    if wanted is None:
        preferred = (name for word in _PREFERRED for name in names if word in name.lower())
        return next(preferred, names[0] if names else _WHILE_THERE_IS_NONE)
    found = [each for each in names if each.casefold() == wanted.casefold()]
    found = found or [each for each in names if wanted.casefold() in each.casefold()]
    if len(found) != 1:
        listed = ", ".join(f'"{each}"' for each in names) or "none"
        raise InputError(printable(f'"{wanted}" fits {len(found)} microphones; there is {listed}'))
    return found[0]


def _config(options: HomeOptions, microphone: str) -> DeviceConfig:
    data = Path(os.environ.get("XDG_DATA_HOME") or Path.home() / ".local/share")
    listen = "0.0.0.0" if options.network else "127.0.0.1"
    try:
        seconds = msgspec.convert(options.seconds, Seconds)
    except msgspec.ValidationError:
        raise InputError(f"--seconds is from 6 to 180, got {options.seconds}") from None
    return DeviceConfig(
        standalone=True,
        state_folder=options.folder or data / "lungwatch",
        source=SensorSource(
            MicrophoneSound(microphone),
            sites=tuple(options.sites or [DEFAULT_SITE]),
            sensor=sensor_name(microphone),
        ),
        measuring=Measuring(seconds=seconds),
        panel=PanelSettings("gpio" if options.lights else "terminal"),
        page=PageSettings(_free_port(listen, options.port), listen),
        # A laptop's clock has a battery, and a Pi's may be wrong by years.
        trust_clock=not Path("/proc/device-tree/model").exists(),
    )


def _free_port(listen: str, wanted: int | None) -> int:
    port = PageSettings().port if wanted is None else wanted
    try:
        socket.create_server((listen, port)).close()
    except (OSError, OverflowError) as error:
        if wanted is None:
            return 0
        raise InputError(f"port {port} cannot be used ({printable(error)})") from None
    return port


def _stored(config: DeviceConfig, options: HomeOptions) -> tuple[OwnCare, str]:
    """What the options choose is kept, as if it had been chosen on the page."""
    folder = patient_folder(config.state_folder, STANDALONE)
    care, network = PatientFile(folder, OWN_CARE), PatientFile(folder, _NETWORK_KEY)
    own = before = care.value or OwnCare()
    if options.microphone:
        own = replace(own, microphone=microphone_of(config))
    own = replace(own, age_group=options.age_group or own.age_group)
    if own != before and not care.save(own):
        raise InputError(f"{printable(folder)}: the choices cannot be saved")
    if options.new_key:
        network.remove()
    if not options.network:
        # Another user may take the port while this is stopped, and so learn a browser's token.
        return own, new_page_key()
    key = network.value.key if network.value else new_page_key()
    network.save(_NetworkKey(key))
    return own, key


def _has_a_desktop() -> bool:
    """Without one, a text browser would take over the terminal."""
    named = any(os.environ.get(each) for each in ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER"))
    return named or os.uname().sysname == "Darwin"
