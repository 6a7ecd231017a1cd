"""The settings in clinic.toml, and writing that file."""

import ipaddress
import re
import zoneinfo
from pathlib import Path
from typing import Annotated, Any

import msgspec
import tomli_w

from lungwatch.files.settings import FORMAT, Settings
from lungwatch.protocol.broker import Broker


class MosquittoConfig(Settings, frozen=True):
    listen: str = "127.0.0.1"

    def __post_init__(self) -> None:
        try:
            ipaddress.ip_address(self.listen)
        except ValueError:
            raise ValueError("`listen` is an IP address, such as 0.0.0.0 for all") from None

    @property
    def local_address(self) -> str:
        address = ipaddress.ip_address(self.listen)
        if address.is_unspecified:
            return "127.0.0.1" if address.version == 4 else "::1"
        return self.listen


class ClinicConfig(Settings, frozen=True):
    broker: Broker
    database_url: str | None = None
    audio_retention_days: Annotated[int, msgspec.Meta(ge=1, le=36500)] | None = None
    mosquitto: MosquittoConfig | None = None
    time_zone: str | None = None
    dashboard_url: str | None = None
    require_second_factor: bool = False

    def __post_init__(self) -> None:
        if self.time_zone is not None and not _is_time_zone(self.time_zone):
            raise ValueError(
                "`time_zone` is a name such as Europe/Amsterdam, from the system's tzdata"
            )
        if self.dashboard_url and not re.fullmatch(
            r"https://[a-z0-9.-]+(:\d+)?/?", self.dashboard_url
        ):
            raise ValueError("`dashboard_url` reads https://name, in lower case and with no path")
        if self.mosquitto and (not self.broker.tls or self.broker.others):
            raise ValueError("[mosquitto] runs one broker, and needs a [broker.tls] table")


def _is_time_zone(name: str) -> bool:
    files = (Path(folder, name) for folder in zoneinfo.TZPATH)
    return bool(re.fullmatch(r"[A-Z][\w+-]*(/[\w+-]+)*", name)) and any(map(Path.is_file, files))


_COMMENTS = {
    "time_zone": "Of every time that is shown. Without it, this machine's.",
    "dashboard_url": "Where an HTTPS proxy offers the dashboard. Messages to staff link to it.",
    "require_second_factor": "Whether every user must set up an authenticator app.",
    "audio_retention_days": "Sound is deleted this long after it arrived. Without it, never.",
    "database_url": "Without it, the database is clinic.db.",
    "broker": "Where devices reach the broker.",
    "mosquitto": "With this table, `lungwatch serve` runs the broker, on this address.",
}


def config_text(table: dict[str, Any]) -> str:
    given = {key: value for key, value in table.items() if value is not None} | {"format": FORMAT}
    parts = ["# A Lungwatch clinic. Paths are relative to this file.\n"]
    # `format` comes first, and tables last, as TOML needs.
    for key in sorted(given, key=lambda key: (isinstance(given[key], dict), key != "format")):
        if key in _COMMENTS:
            parts.append(f"# {_COMMENTS[key]}\n")
        parts.append(tomli_w.dumps({key: given[key]}) + "\n")
    return "".join(parts).removesuffix("\n")
