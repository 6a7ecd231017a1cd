"""The device's configuration file."""

from datetime import time
from ipaddress import IPv4Address
from pathlib import Path
from typing import Annotated, Any, Literal

from msgspec import Meta

from lungwatch.baseline.placement import Placement, checked_sites, placement_of
from lungwatch.errors import naming
from lungwatch.files.settings import Settings, read_settings
from lungwatch.limits import MAX_CHANNELS
from lungwatch.protocol.broker import Broker
from lungwatch.protocol.messages import Milliseconds, Pace, Prompt
from lungwatch.protocol.orders import Orders, Seconds, Sites, time_of_day
from lungwatch.protocol.topics import Identifier, Partition
from lungwatch.protocol.updates.trust import parse_root
from lungwatch.protocol.wifi import WifiSettings
from lungwatch.triage.limits import AgeGroup
from lungwatch_device.config.flow_sensor import FlowSettings

STANDALONE = "standalone"  # stands for the assignment, on a device with no clinic

_KEY_CHARACTERS = 16
_Pin = Annotated[int, Meta(ge=0, le=27)]
_LeftOrRight = Annotated[int, Meta(ge=1, le=2)]


class MicrophoneSound(Settings, frozen=True, tag_field="kind", tag="microphone"):
    name: str
    channel: _LeftOrRight | None = None


class BridgeSound(Settings, frozen=True, tag_field="kind", tag="bridge"):
    port: str = "/dev/lungwatch-bridge"


class FileSound(Settings, frozen=True, tag_field="kind", tag="file"):
    path: Path
    channel: _LeftOrRight | None = None


class ReplaySource(Settings, frozen=True, tag_field="kind", tag="replay"):
    folder: Path
    site: str | None = None
    sensor: str | None = None
    channel: Annotated[int, Meta(ge=1, le=MAX_CHANNELS)] | None = None

    def __post_init__(self) -> None:
        placement_of(self.site, self.sensor)


class SensorSource(Settings, frozen=True, tag_field="kind", tag="sensors"):
    sound: MicrophoneSound | BridgeSound | FileSound
    flow: FlowSettings | None = None
    sites: Sites = ()
    sensor: str | None = None

    def __post_init__(self) -> None:
        checked_sites(self.sites)
        placement_of(None, self.sensor)

    @property
    def placements(self) -> list[Placement]:
        return [placement_of(site, self.sensor) for site in self.sites or [None]]


class Measuring(Settings, frozen=True):
    when: Prompt = "button"
    times: tuple[Any, ...] = ()  # text, or TOML's own times
    seconds: Seconds = 30
    paced_per_min: Pace | None = None
    paced_seconds: Seconds = 30

    def __post_init__(self) -> None:
        if bool(self.times_of_day) != (self.when == "schedule"):
            raise ValueError('`times`, such as ["08:00", "20:00"], go with when = "schedule"')

    @property
    def times_of_day(self) -> list[time]:
        return [time_of_day(str(each)) for each in self.times]


class PanelSettings(Settings, frozen=True):
    kind: Literal["gpio", "terminal"] = "gpio"
    button: _Pin = 17
    white: _Pin = 22
    blue: _Pin = 23
    amber: _Pin = 24
    red: _Pin = 25
    buzzer: _Pin = 27

    def __post_init__(self) -> None:
        pins = [self.button, self.white, self.blue, self.amber, self.red, self.buzzer]
        if shared := [pin for pin in pins if pins.count(pin) > 1]:
            raise ValueError(f"two parts share GPIO {shared[0]}")


class PageSettings(Settings, frozen=True):
    port: Annotated[int, Meta(ge=0, le=65535)] = 8470  # 0 for any that is free
    listen: str = "0.0.0.0"
    key: str | None = None  # opens the page of a device with no clinic

    def __post_init__(self) -> None:
        try:
            is_loopback = IPv4Address(self.listen).is_loopback
        except ValueError:
            raise ValueError('`listen` is an IPv4 address, such as "0.0.0.0"') from None
        if is_loopback and not self.is_loopback:
            raise ValueError('for this computer alone, `listen` is "127.0.0.1"')
        if self.key is not None and sum(map(str.isalnum, self.key)) < _KEY_CHARACTERS:
            raise ValueError(f"`key` needs at least {_KEY_CHARACTERS} letters and digits")

    @property
    def is_loopback(self) -> bool:
        return self.listen == "127.0.0.1"


class DeviceConfig(Settings, frozen=True, kw_only=True):
    # Said outright, so that a file that has lost its broker is refused.
    standalone: bool = False
    device_id: Identifier = ""
    assignment_id: Identifier = STANDALONE
    trusted_root: str = ""
    state_folder: Path
    broker: Broker | None = None
    source: ReplaySource | SensorSource
    measuring: Measuring = Measuring()
    panel: PanelSettings = PanelSettings()
    page: PageSettings = PageSettings()
    trust_clock: bool = False
    age_group: AgeGroup | None = None
    assigned_ms: Milliseconds = 0
    lane: Partition | None = None
    wifi: WifiSettings | None = None  # provisioning takes it out, and gives it to NetworkManager

    def __post_init__(self) -> None:
        of_a_clinic = {
            "device_id": bool(self.device_id),
            "assignment_id": self.assignment_id != STANDALONE,
            "trusted_root": bool(self.trusted_root),
            "broker": self.broker is not None,
        }
        if not self.standalone and not any(of_a_clinic.values()):
            raise ValueError("it names no clinic; a device with none needs `standalone = true`")
        for key, is_given in of_a_clinic.items():
            if self.standalone and is_given:
                raise ValueError(f"`{key}` is for a device with a clinic, but `standalone` is true")
            if not self.standalone and not is_given:
                raise ValueError(f"`{key}` is missing")
        if self.page.key and not self.standalone:
            raise ValueError("`page.key` is for a device with no clinic; a clinic sends its own")
        if isinstance(self.source, SensorSource):
            checked_sites(self.source.sites, is_continuous=self.measuring.when == "continuous")

    @property
    def orders(self) -> Orders:
        return Orders(self.assignment_id, self.assigned_ms, self.lane)


def read_config(path: Path) -> DeviceConfig:
    config = read_settings(path, DeviceConfig)
    if not config.standalone:
        with naming(path):
            parse_root(config.trusted_root)
    return config
