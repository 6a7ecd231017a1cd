"""The process that holds the microphone: `python -m ... NAME`, or with no name a list of them.

PortAudio can hang or abort when its device goes, and sees a new one only when it starts afresh.
So each recording gets a process, which the service can kill. It writes one line of JSON, and then
blocks of sound until the service closes the pipe.
"""

import json
import os
import queue
import re
import struct
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from lungwatch_device.sensors.microphone import choice

_GAIN_CONTROL = re.compile(r"numid=(\d+),.*name='.*(?:auto\w* gain|\bagc\b)[^']*'", re.IGNORECASE)
_AMIXER_TIMEOUT_S = 3

BLOCK_HEADER = struct.Struct("<d?I")  # when it arrived, whether it follows a gap, and its bytes
_BLOCKS_PER_S = 20
_MOST_QUEUED = 30 * _BLOCKS_PER_S
_LONGEST_STALL_S = 30


class _Listener:
    def __init__(self, overflow_flag: int) -> None:
        self._overflow_flag, self._follows_gap = overflow_flag, False
        self._blocks: queue.Queue[bytes] = queue.Queue(_MOST_QUEUED)

    def on_sound(
        self, data: bytes | None, _count: int, _times: Any, flags: int
    ) -> tuple[None, int]:
        data = data or b""
        follows_gap = self._follows_gap or bool(flags & self._overflow_flag)
        try:
            self._blocks.put_nowait(
                BLOCK_HEADER.pack(time.monotonic(), follows_gap, len(data)) + data
            )
            self._follows_gap = False
        except queue.Full:
            self._follows_gap = True
        return None, 0

    def blocks(self) -> Iterator[bytes]:
        """They end with a stall, so that this process cannot outlive a killed service."""
        with suppress(queue.Empty):
            while True:
                yield self._blocks.get(timeout=_LONGEST_STALL_S)


def _capture(name: str | None) -> None:
    try:
        import pyaudio
    except ImportError:
        raise choice.NoInputError(
            "PyAudio is not installed", "install Lungwatch with its `device` extra"
        ) from None
    audio = pyaudio.PyAudio()
    devices = [audio.get_device_info_by_index(n) for n in range(audio.get_device_count())]
    if name is None:
        _write_header(names=[choice.name_of(each) for each in choice.inputs_among(devices)])
        return
    device, listener = choice.input_named(name, devices), _Listener(pyaudio.paInputOverflow)
    card = choice.card_of(device)
    warning = None if card is None else turn_off_automatic_gain(card)
    refusal = None
    for rate_hz, channels, width in choice.formats_to_try(device):
        try:
            audio.open(
                rate_hz,
                channels,
                pyaudio.paInt32 if width == 4 else pyaudio.paInt16,
                input=True,
                input_device_index=device["index"],
                frames_per_buffer=rate_hz // _BLOCKS_PER_S,
                stream_callback=listener.on_sound,
            )
        except OSError as error:
            refusal = refusal or error.strerror or error
            continue
        found = {"name": choice.name_of(device), "is_card": card is not None, "warning": warning}
        _write_header(rate_hz=rate_hz, channels=channels, width=width, **found)
        for block in listener.blocks():
            _write(block)
        return
    raise choice.NoInputError(
        f'the microphone "{name}" would not open ({refusal})',
        "plug it in again, and close other programs that use it",
    )


def turn_off_automatic_gain(card: int) -> str | None:
    """Automatic gain would flatten each breath. Returns why it could not be turned off, or None.

    A card forgets this each time it is plugged in.
    """

    def amixer(*arguments: str) -> str:
        return subprocess.check_output(
            ["amixer", "-c", str(card), *arguments],
            stdin=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            timeout=_AMIXER_TIMEOUT_S,
            errors="replace",
        )

    try:
        for number in _GAIN_CONTROL.findall(amixer("controls")):
            # An AGC's level and timing are controls of their own, and are left alone.
            if "type=BOOLEAN" in amixer("cget", f"numid={number}"):
                amixer("cset", f"numid={number}", "off")
    except FileNotFoundError:
        return "automatic gain may be on; install alsa-utils, so that it can be turned off"
    except (OSError, subprocess.SubprocessError):
        return "automatic gain may be on, since amixer failed; turn it off with alsamixer"
    return None


def _write_header(**header: object) -> None:
    _write(json.dumps(header).encode() + b"\n")


def _write(data: bytes) -> None:
    sys.stdout.buffer.write(data)
    sys.stdout.buffer.flush()


if __name__ == "__main__":
    try:
        _capture(sys.argv[1] if len(sys.argv) > 1 else None)
    except choice.NoInputError as refused:
        _write_header(cause=refused.cause, remedy=refused.remedy)
    finally:
        # Closing a stream whose device has gone can hang.
        os._exit(0)
