"""A USB or I2S microphone, read through its capture process."""

import json
import os
import select
import subprocess
import sys
import time
from contextlib import closing, suppress
from typing import Any

import numpy as np

from lungwatch.errors import printable
from lungwatch_device.sensors.interface import Block, SensorError
from lungwatch_device.sensors.microphone import capture

_OPEN_TIMEOUT_S = 20
_PLUG_IN_AGAIN = "check its cable, and plug it in again"


class _CaptureProcess:
    def __init__(self, *name: str) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", capture.__name__, *name],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,  # ALSA complains of every device that it does not find
            start_new_session=True,
        )
        assert self._process.stdout
        self._pipe, self.unread = self._process.stdout, bytearray()

    def header(self) -> dict[str, Any]:
        """The line of JSON with which the process begins."""
        deadline_s = time.monotonic() + _OPEN_TIMEOUT_S
        while b"\n" not in self.unread:
            if not self.fill(max(deadline_s - time.monotonic(), 0)):
                raise SensorError("the sound system does not answer", "restart the device")
        line, _, self.unread = self.unread.partition(b"\n")
        header: dict[str, Any] = json.loads(line)
        if "cause" in header:
            raise SensorError(printable(header["cause"]), printable(header["remedy"]))
        return header

    def fill(self, timeout_s: float) -> bool:
        """Adds to `unread`, and returns whether anything came."""
        if not select.select([self._pipe], [], [], timeout_s)[0]:
            return False
        if not (data := os.read(self._pipe.fileno(), 1 << 16)):
            raise SensorError("the microphone's driver stopped", _PLUG_IN_AGAIN)
        self.unread += data
        return True

    def close(self) -> None:
        self._process.kill()
        self._pipe.close()
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(2)


def microphone_names() -> list[str]:
    with closing(_CaptureProcess()) as process:
        return list(process.header()["names"])


class Microphone:
    def __init__(self, name: str) -> None:
        self._name = name
        self._header: dict[str, Any] = {}

    def __str__(self) -> str:
        return '"{name}" at {rate_hz} Hz, {channels} channel(s)'.format_map(self._header)

    @property
    def warning(self) -> str | None:
        return self._header.get("warning")

    def start(self) -> None:
        self._capture = _CaptureProcess(self._name)
        try:
            self._header = self._capture.header()
        except SensorError:
            self.stop()
            raise
        self._count, self._last_arrived_s = 0, time.monotonic()

    def read(self) -> list[Block]:
        while self._capture.fill(0):
            pass
        blocks, unread = [], self._capture.unread
        start = capture.BLOCK_HEADER.size
        while len(unread) >= start:
            arrived_s, follows_gap, size = capture.BLOCK_HEADER.unpack_from(unread)
            end = start + size
            if len(unread) < end:
                break
            blocks.append(self._block(bytes(unread[start:end]), arrived_s, follows_gap))
            del unread[:end]
        return blocks

    def stop(self) -> None:
        self._capture.close()

    def check_is_still_there(self) -> None:
        """A sound server carries on from another input when this one goes. A card cannot."""
        if self._header["is_card"]:
            return
        with closing(_CaptureProcess(self._name)) as process:
            try:
                process.header()
            except SensorError:
                raise SensorError("the microphone was unplugged", _PLUG_IN_AGAIN) from None

    def _block(self, data: bytes, arrived_s: float, follows_gap: bool) -> Block:
        rate_hz, channels, width = (self._header[key] for key in ("rate_hz", "channels", "width"))
        samples = np.frombuffer(data, f"=i{width}").reshape(-1, channels) / 2.0 ** (8 * width - 1)
        if follows_gap:
            # The driver does not say how much it lost.
            self._count += max(
                round((arrived_s - self._last_arrived_s) * rate_hz) - len(samples), 1
            )
        first, self._count = self._count, self._count + len(samples)
        self._last_arrived_s = arrived_s
        return Block("sound", samples, rate_hz, first, arrived_s)
