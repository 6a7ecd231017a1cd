"""A TLS socket for paho that takes the commonest packet itself, and writes in bulk.

paho reads a byte at a time, and sends each acknowledgement alone. That costs a worker as much as
decoding the reading and judging it.
"""

import socket
import ssl
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from lungwatch.protocol.link import Message

_RECORD_BYTES, _RECORDS_AT_ONCE = 1 << 14, 64
_MOST_UNSENT = 1 << 20
_PUBLISH_AT_QOS_1, _PUBACK = 0x32, b"\x40\x02"


class BufferedTls(ssl.SSLSocket):
    """For MQTT 3.1.1, and not blocking. Call `attach` first. Nothing is sent until `flush`."""

    _unsent: bytearray | None = None
    _failure: OSError | None = None

    def attach(self, keep: Callable[[Message], None]) -> None:
        self.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
        self._keep = keep
        self._partial, self._for_paho = b"", bytearray()

    @property
    def has_unsent(self) -> bool:
        return bool(self._unsent)

    def pending(self) -> int:
        return len(self._for_paho) + super().pending()

    def recv(self, buflen: int = 1024, flags: int = 0) -> bytes:
        if not self._for_paho:
            if not (data := self._records()):
                return b""
            self._partial = self._sift(self._partial + data)
        if not self._for_paho:
            raise ssl.SSLWantReadError
        taken = bytes(self._for_paho[:buflen])
        del self._for_paho[:buflen]
        return taken

    def send(self, data: Any, flags: int = 0) -> int:
        """All of it or none, so that an acknowledgement never lands inside a packet."""
        if self._failure:
            raise self._failure
        if len(self._unsent or b"") > _MOST_UNSENT:
            raise ssl.SSLWantWriteError
        self._queue(data)
        return len(data)

    def flush(self) -> None:
        """A failure is kept for paho's next call, so that it mends the connection."""
        try:
            while self._unsent:
                del self._unsent[: super().send(self._unsent[:_RECORD_BYTES])]
        except (ssl.SSLWantReadError, ssl.SSLWantWriteError):
            pass
        except OSError as error:
            self._failure, self._unsent = error, None

    def close(self) -> None:
        self.flush()
        super().close()

    def _queue(self, data: bytes) -> None:
        self._unsent = self._unsent or bytearray()
        self._unsent += data

    def _records(self) -> bytes:
        records = [self.read(_RECORD_BYTES)]
        # An error will come again, once these have been read.
        with suppress(OSError):
            while records[-1] and len(records) < _RECORDS_AT_ONCE:
                records.append(self.read(_RECORD_BYTES))
        return b"".join(records)

    def _sift(self, data: bytes) -> bytes:
        """Returns what is left after the last whole packet."""
        at = 0
        while body := _body_of(data, at):
            start, end = body
            if data[at] == _PUBLISH_AT_QOS_1:
                id_at = start + 2 + int.from_bytes(data[start : start + 2])
                topic = data[start + 2 : id_at].decode(errors="replace")
                self._keep(Message(topic, data[id_at + 2 : end]))
                self._queue(_PUBACK + data[id_at : id_at + 2])
            else:
                self._for_paho += data[at:end]
            at = end
        return data[at:]


def _body_of(data: bytes, at: int) -> tuple[int, int] | None:
    """Where it starts and ends, if all of it has come. Its length has seven bits to a byte."""
    length = 0
    for place, byte in enumerate(data[at + 1 : at + 5]):
        length |= (byte & 0x7F) << 7 * place
        if byte < 0x80:
            start = at + place + 2
            return (start, start + length) if start + length <= len(data) else None
    return None
