"""Which input to open, and how."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

Device = Mapping[str, Any]

# ALSA's card number changes from boot to boot, so it is no part of a name.
_CARD = re.compile(r"\s*\(hw:(\d+),\d+\)$")
# These follow whatever is plugged in, so they could record the room.
_ALIASES = re.compile(r"(default|sysdefault|pulse|pipewire|jack|dsnoop|samplerate|speex.*|.*mix)")
_RATES_HZ = (44100, 32000, 16000, 96000, 22050, 8000)
_MOST_CHANNELS = 2


class NoInputError(Exception):
    """As SensorError, whose module would bring NumPy into the capture process."""

    def __init__(self, cause: str, remedy: str) -> None:
        super().__init__(cause, remedy)
        self.cause, self.remedy = cause, remedy


def name_of(device: Device) -> str:
    return _CARD.sub("", device["name"])


def card_of(device: Device) -> int | None:
    match = _CARD.search(device["name"])
    return int(match[1]) if match else None


def inputs_among(devices: Sequence[Device]) -> list[Device]:
    return [d for d in devices if d["maxInputChannels"] and not _ALIASES.fullmatch(d["name"])]


def input_named(name: str, devices: Sequence[Device]) -> Device:
    """By its whole name, or by a part that fits no other."""
    wanted, inputs = _normalised(_CARD.sub("", name)), inputs_among(devices)
    found = [each for each in inputs if _normalised(name_of(each)) == wanted]
    if wanted and not found:
        found = [each for each in inputs if wanted in _normalised(name_of(each))]
    if len(found) > 1:
        raise NoInputError(
            f'{len(found)} microphones are named "{name}": {_listed(found)}',
            "unplug one, or give more of the name in `source.sound.name`",
        )
    if not found:
        others = f", or set `source.sound.name` to one of {_listed(inputs)}" if inputs else ""
        raise NoInputError(
            f'no microphone named "{name}" is connected and free',
            f"plug it in and close other programs that use it{others}",
        )
    return found[0]


def formats_to_try(device: Device) -> Iterator[tuple[int, int, int]]:
    """Rate, channels and bytes a sample. An I2S microphone may sound on either channel of two."""
    for rate_hz in dict.fromkeys((48000, round(device["defaultSampleRate"]), *_RATES_HZ)):
        for channels in range(min(device["maxInputChannels"], _MOST_CHANNELS), 0, -1):
            for width in (4, 2):
                yield rate_hz, channels, width


def _normalised(name: str) -> str:
    return " ".join(name.casefold().split())


def _listed(devices: Sequence[Device]) -> str:
    return ", ".join(f'"{name_of(each)}"' for each in devices)
