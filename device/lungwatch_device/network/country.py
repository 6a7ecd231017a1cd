"""The country whose rules the radio follows. The kernel forgets it at each boot."""

from contextlib import closing
from pathlib import Path

from lungwatch.errors import InputError
from lungwatch.files.durable import OWNER_ONLY, write_durably
from lungwatch.protocol.wifi import country_code
from lungwatch_device.config.device import DeviceConfig
from lungwatch_device.network.bus import Bus, NetworkError

_FILE = "wifi-country"  # beside the installed configuration and its state folder
_SYSTEMD, _PATH = "org.freedesktop.systemd1", "/org/freedesktop/systemd1"


def save_country(folder: Path, country: str) -> None:
    write_durably(folder / _FILE, f"{country}\n".encode(), OWNER_ONLY)


def saved_country(folder: Path) -> str | None:
    try:
        return country_code((folder / _FILE).read_text("ascii", "replace").strip())
    except (OSError, InputError):
        return None


def country_of(config: DeviceConfig) -> str | None:
    """The last that was given, from the page or the boot partition, or else the configuration's."""
    configured = config.wifi.country if config.wifi else None
    return saved_country(config.state_folder.parent) or (configured and country_code(configured))


def apply_country(address: str, country: str) -> None:
    """Only CAP_NET_ADMIN may tell the kernel, so a unit that has nothing else does it."""
    unit = f"lungwatch-country@{country}.service"
    with closing(Bus(address, _SYSTEMD)) as bus:
        ended = bus.watch(f"{_SYSTEMD}.Manager.JobRemoved")
        bus.call(_PATH, f"{_SYSTEMD}.Manager.Subscribe")
        (job,) = bus.call(_PATH, f"{_SYSTEMD}.Manager.StartUnit", "ss", unit, "replace")
        ended_job = result = None
        while ended_job != job:
            _, ended_job, _, result = bus.next_signal(ended)
    if result != "done":
        raise NetworkError(f"the country could not be set; see `journalctl -u {unit}`")
