"""A device's configuration, as a commented TOML file."""

from dataclasses import dataclass

import msgspec
import tomli_w

from lungwatch.baseline.placement import checked_sites, label_of
from lungwatch.errors import InputError, printable
from lungwatch.files.documents import Format
from lungwatch.files.settings import FORMAT
from lungwatch.protocol.broker import Broker, Tls
from lungwatch.protocol.wifi import WifiSettings
from lungwatch.triage.limits import AgeGroup
from lungwatch_host.db.devices import Device

_SENSOR_OPTIONS = """\
# A flow sensor is optional. With one, breaths are timed by the flow.
# [source.flow]
# kind = "sfm3300"          # or "sdp810", "ads1115", "bridge"

[measuring]
when = "button"             # or "schedule", "continuous"
# times = ["08:00", "20:00"]  # of a schedule, in the device's time zone
seconds = 30                # at each site
# paced_per_min = 15        # offers a second part, paced by the light

[panel]
{kind:27} # "gpio" for lights and a button, "terminal" for words and Enter
# button = 17               # GPIO numbers; also white 22, blue 23, amber 24, red 25, buzzer 27
"""


@dataclass(frozen=True)
class Equipment:
    """With neither a microphone nor the bridge, the device replays files."""

    sites: tuple[str, ...] = ()
    sensor: str | None = None
    microphone: str | None = None
    has_bridge: bool = False
    has_terminal: bool = False

    def __post_init__(self) -> None:
        sites = list(map(label_of, self.sites))
        name = self.microphone
        if name is not None and not (name.strip() and name.isprintable()):
            raise InputError(f"a microphone's name is plain text; got '{printable(name)}'")
        if self.microphone and self.has_bridge:
            raise InputError("the sound comes from --microphone or from --bridge, not both")
        if self.is_replay and (len(sites) > 1 or self.has_terminal):
            raise InputError("several sites, and --terminal, need --microphone or --bridge")
        if not self.is_replay:
            checked_sites(sites)

    @property
    def is_replay(self) -> bool:
        return not (self.microphone or self.has_bridge)


EQUIPMENT = Format("equipment", 1, Equipment)


def inbox_folder_name(device_id: str) -> str:
    """Each device has its own, so that two set up in one folder never share a recording."""
    return f"inbox-{device_id}"


def state_folder_name(device_id: str) -> str:
    return f"state-{device_id}"


def device_file(
    device: Device,
    age_group: AgeGroup | None,
    equipment: Equipment,
    broker: Broker,
    credentials: Tls | None,
    trusted_root: str,
    trust_clock: bool,
    wifi: WifiSettings | None = None,
) -> str:
    device_id, orders = device.id, device.orders
    parts = [
        "# A Lungwatch device. Paths are relative to this file. It names no patient.",
        _toml_lines(format=FORMAT, device_id=device_id),
        "# The clinic can change these over the air.",
        _toml_lines(
            assignment_id=orders.assignment_id, assigned_ms=orders.assigned_ms, lane=orders.lane
        ),
        "# Readings wait here until the clinic has them.",
        _toml_lines(state_folder=state_folder_name(device_id)),
        "# true believes the clock even when no time server has set it.",
        _toml_lines(trust_clock=trust_clock),
        "# The clinic's public keys. Updates that they did not sign are refused.",
        _toml_lines(trusted_root=trusted_root),
    ]
    if age_group:
        parts += [
            "# For the signal to seek help, until the clinic sends one.",
            _toml_lines(age_group=age_group),
        ]
    parts += _source_table(device_id, equipment)
    parts += ["[broker]", _toml_lines(host=broker.host, port=broker.port)]
    parts += [
        f"[[broker.others]]\n{_toml_lines(host=each.host, port=each.port)}"
        for each in broker.others
    ]
    if credentials:
        parts += ["# Whoever has this key can pass for the device.", "[broker.tls]"]
        pems = {
            "ca": credentials.ca,
            "certificate": credentials.certificate,
            "key": credentials.key,
        }
        parts.append(tomli_w.dumps(pems, multiline_strings=True))
    elif broker.tls:
        files = {"certificate_file": f"{device_id}.pem", "key_file": f"{device_id}.key"}
        parts += ["[broker.tls]", _toml_lines(ca_file="ca.pem", **files)]
    if wifi:
        parts += [
            "[wifi]",
            "# The device takes this table out as it installs the file from its boot partition.",
            _toml_lines(**msgspec.to_builtins(wifi)),
        ]
    return "\n".join(parts)


def _source_table(device_id: str, equipment: Equipment) -> list[str]:
    sites = list(map(label_of, equipment.sites))
    sensor = None if equipment.sensor is None else label_of(equipment.sensor)
    heading = "# Each site and sensor has its own baseline. Rename the sensor when it is replaced."
    if equipment.is_replay:
        site = sites[0] if sites else None
        keys = _toml_lines(
            kind="replay", folder=inbox_folder_name(device_id), site=site, sensor=sensor
        )
        return [heading, "[source]", keys]
    panel = "terminal" if equipment.has_terminal else "gpio"
    return [
        heading,
        "[source]",
        _toml_lines(kind="sensors", sites=sites, sensor=sensor),
        '# "microphone", with a name from `lungwatch-device microphones`; or "bridge".',
        "[source.sound]",
        _toml_lines(
            kind="bridge" if equipment.has_bridge else "microphone", name=equipment.microphone
        ),
        _SENSOR_OPTIONS.format(kind=f'kind = "{panel}"'),
    ]


def _toml_lines(**values: object) -> str:
    return tomli_w.dumps({key: value for key, value in values.items() if value is not None})
