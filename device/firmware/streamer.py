"""Sends frames over USB for as long as the host keeps asking for them."""

import select
import sys

from sampler import Sampler

from lungwatch_micro.frames import decode_request, encode

TYPE_CHECKING = False
if TYPE_CHECKING:
    import utime as time
else:
    import time

_REQUEST_TIMEOUT_MS = 5000
_WAIT_MS = 4
# A flood of input must not keep the frames waiting.
_MAX_INPUT_BYTES = 32


class Streamer:
    def __init__(self, sampler: Sampler) -> None:
        self._sampler = sampler
        self._input, self._output = select.poll(), select.poll()
        self._input.register(sys.stdin, select.POLLIN)
        self._output.register(sys.stdout, select.POLLOUT)
        self._received = b""
        self._tag: int | None = None
        self._requested_ms = 0

    def step(self) -> None:
        self._read_requests()
        if self._tag is None:
            return
        if time.ticks_diff(time.ticks_ms(), self._requested_ms) > _REQUEST_TIMEOUT_MS:
            self._sampler.stop()
            self._tag = None
            return
        # While the host does not read, frames wait in the ring, and then are lost.
        if not self._output.poll(0):
            return
        frame = self._sampler.take(self._tag)
        if frame is not None:
            # `buffer` leaves newlines alone. A write that times out leaves a frame with a bad CRC.
            sys.stdout.buffer.write(encode(frame))

    def _read_requests(self) -> None:
        for count in range(_MAX_INPUT_BYTES):
            if not self._input.poll(0 if count else _WAIT_MS):
                return
            self._received = self._received[-_MAX_INPUT_BYTES:] + sys.stdin.buffer.read(1)
            tag = decode_request(self._received)
            if tag is not None:
                self._requested_ms = time.ticks_ms()
                if tag != self._tag:
                    self._tag = tag
                    self._sampler.start()
