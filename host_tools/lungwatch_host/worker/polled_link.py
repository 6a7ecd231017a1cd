"""An MQTT connection with no thread. One loop can drive one quickly, or thousands."""

import logging
import select
import socket
import ssl
import time
from collections.abc import Iterable, Set
from typing import Any

from paho.mqtt.client import Client

from lungwatch.protocol.link import LONGEST_HANDSHAKE_S, Connection, Message

_FIRST_DELAY_S, _LONGEST_DELAY_S = 0.25, 4
_MOST_MESSAGES, _MOST_BYTES = 2000, 64 << 20
_MOST_READS_AT_ONCE = 200  # so that one busy link cannot starve the others
_SILENT = logging.Logger("silent", logging.CRITICAL)


class PolledLink(Connection):
    def _prepare(self) -> None:
        self._inbox: list[Message] = []
        self._inbox_bytes = 0
        self._tried_s, self._delay_s = 0.0, 0.0

    def be_silent(self) -> None:
        self._log = _SILENT

    @property
    def has_lost_broker(self) -> bool:
        return not self.is_up and self._delay_s >= _LONGEST_DELAY_S

    @property
    def has_unsent(self) -> bool:
        return self._client.want_write()

    @property
    def has_decrypted_input(self) -> bool:
        """TLS decrypts a whole record at once, and `poll` cannot see what is left of it."""
        connection = self._client.socket()
        return isinstance(connection, ssl.SSLSocket) and connection.pending() > 0

    def fileno(self) -> int | None:
        connection = self._client.socket()
        if connection is None or connection.fileno() < 0:
            return None
        return connection.fileno()

    def stay_connected(self) -> None:
        """Connects, or keeps the connection alive. Call it every second or so."""
        waited_s = time.monotonic() - self._tried_s
        if self.is_up:
            self._tried_s, self._delay_s = time.monotonic(), _FIRST_DELAY_S
            self._client.loop_misc()
        elif self.fileno() is not None and waited_s < LONGEST_HANDSHAKE_S:
            self._client.loop_misc()
        elif waited_s >= self._delay_s:
            self._delay_s = min(max(2 * self._delay_s, _FIRST_DELAY_S), _LONGEST_DELAY_S)
            self._connect()
            self._tried_s = time.monotonic()

    def listen_to(self, wanted: Set[str]) -> None:
        """Subscribes to these topic filters, and to no others."""
        added, dropped = wanted - self._subscriptions, self._subscriptions - wanted
        self._subscriptions = set(wanted)
        if added and self._client.is_connected():
            self._client.subscribe([(name, 1) for name in sorted(added)])
        if dropped and self._client.is_connected():
            self._client.unsubscribe(sorted(dropped))

    def receive(self, timeout_s: float) -> list[Message]:
        """Waits for the broker, then takes as much as it has ready."""
        while self._has_room and ready_among([self], timeout_s):
            self.exchange()
            timeout_s = 0
        return self.take()

    def flush(self) -> None:
        """Writes as much as the socket takes. `ready_among` does this too."""
        if self.has_unsent and self.fileno() is not None:
            self._client.loop_write()

    def exchange(self) -> None:
        """Reads and writes what it can without waiting. `take` gives the messages."""
        for _ in range(_MOST_READS_AT_ONCE):
            if not (self._has_room and self._has_input()):
                break
            self._client.loop_read()
        self._record_acknowledgements()
        self.flush()

    def take(self) -> list[Message]:
        taken, self._inbox, self._inbox_bytes = self._inbox, [], 0
        return taken

    @property
    def _has_room(self) -> bool:
        return len(self._inbox) < _MOST_MESSAGES and self._inbox_bytes < _MOST_BYTES

    def _has_input(self) -> bool:
        descriptor = self.fileno()
        if descriptor is None:
            return False
        if self.has_decrypted_input:
            return True
        poller = select.poll()
        poller.register(descriptor, select.POLLIN)
        return bool(poller.poll(0))

    def _new_client(self) -> Client:
        client = super()._new_client()
        client.on_socket_open = _send_without_delay
        return client

    def _enqueue(self, message: Message) -> None:
        self._inbox.append(message)
        self._inbox_bytes += len(message.payload)


def _send_without_delay(_client: Any, _data: Any, connection: Any) -> None:
    """The broker waits for each small acknowledgement, so Nagle's algorithm would stall it."""
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)


def ready_among(links: Iterable[PolledLink], timeout_s: float) -> list[PolledLink]:
    """Waits until some of the links have input, or can write again, and returns those."""
    poller = select.poll()
    by_descriptor: dict[int, PolledLink] = {}
    ready: set[int] = set()
    for link in links:
        link.flush()
        descriptor = link.fileno()
        if descriptor is None:
            continue
        by_descriptor[descriptor] = link
        events = select.POLLIN
        if link.has_unsent:
            events |= select.POLLOUT
        poller.register(descriptor, events)
        if link.has_decrypted_input:
            ready.add(descriptor)
    timeout_ms = 0 if ready else 1000 * timeout_s
    ready.update(descriptor for descriptor, _ in poller.poll(timeout_ms))
    return [by_descriptor[descriptor] for descriptor in ready]
