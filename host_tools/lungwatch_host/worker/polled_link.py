"""An MQTT connection with no thread. One loop can drive one quickly, or thousands."""

import logging
import select
import ssl
import time
from collections.abc import Iterable, Set
from typing import Any

from paho.mqtt.client import Client

from lungwatch.protocol.link import LONGEST_HANDSHAKE_S, Connection, Message
from lungwatch_host.worker.buffered_tls import BufferedTls

_FIRST_DELAY_S, _LONGEST_DELAY_S = 0.25, 4
_MOST_MESSAGES, _MOST_BYTES = 2000, 64 << 20
_BETWEEN_ACKNOWLEDGEMENTS = 200
_SILENT = logging.Logger("silent", logging.CRITICAL)


class PolledLink(Connection):
    def _prepare(self) -> None:
        self._inbox: list[Message] = []
        self._inbox_bytes = 0
        self._tried_s, self._delay_s = 0.0, 0.0

    def open(self) -> None:
        super().open()
        for _, context in self._credentials:
            context.sslsocket_class = BufferedTls

    def be_silent(self) -> None:
        self._log = _SILENT

    @property
    def has_lost_broker(self) -> bool:
        return not self.is_up and self._delay_s >= _LONGEST_DELAY_S

    def tend(self) -> None:
        """Connects, or keeps the connection alive. Call it every second or so."""
        waited_s, client = time.monotonic() - self._tried_s, self._client
        if self.is_up:
            self._tried_s, self._delay_s = time.monotonic(), _FIRST_DELAY_S
        if self.is_up or (client.socket() and waited_s < LONGEST_HANDSHAKE_S):
            client.loop_misc()
        elif waited_s >= self._delay_s:
            self._delay_s = min(max(2 * self._delay_s, _FIRST_DELAY_S), _LONGEST_DELAY_S)
            self._dial()
            self._tried_s = time.monotonic()

    def listen_to(self, wanted: Set[str]) -> None:
        added, dropped = wanted - self._subscriptions, self._subscriptions - wanted
        self._subscriptions = set(wanted)
        if added and self._client.is_connected():
            self._client.subscribe([(name, 1) for name in sorted(added)])
        if dropped and self._client.is_connected():
            self._client.unsubscribe(sorted(dropped))

    def publish(self, topic: str, payload: bytes, qos: int = 0) -> None:
        if self.is_up:
            self._client.publish(topic, payload, qos)

    def receive(self, timeout_s: float) -> list[Message]:
        """Waits for the broker, then takes as much as it has ready."""
        while ready_among([self], timeout_s) and self.exchange():
            timeout_s = 0
        return self.take()

    def flush(self) -> bool:
        """Returns whether anything is left to send. Waiting for a link flushes it too."""
        client = self._client
        while True:
            if isinstance(connection := client.socket(), BufferedTls):
                connection.flush()
                if connection.has_unsent:
                    return True
            if not (connection and client.want_write()):
                return False
            client.loop_write()
            if not isinstance(connection, BufferedTls):
                return client.want_write()

    def exchange(self) -> bool:
        """Reads a little without waiting. Returns whether there is room for more."""
        inbox, count = self._inbox, -1
        room = min(_MOST_MESSAGES, len(inbox) + _BETWEEN_ACKNOWLEDGEMENTS)
        while count < (count := len(inbox)) < room and self._inbox_bytes < _MOST_BYTES:
            self._client.loop_read()
        self.flush()
        return len(inbox) < _MOST_MESSAGES and self._inbox_bytes < _MOST_BYTES

    def take(self) -> list[Message]:
        taken, self._inbox, self._inbox_bytes = self._inbox, [], 0
        return taken

    def _new_client(self) -> Client:
        client = super()._new_client()
        if self._broker.tls:
            client.on_socket_open = self._on_socket_open
        return client

    def _on_socket_open(self, _client: Any, _data: Any, connection: Any) -> None:
        connection.attach(self._keep)

    def _keep(self, message: Message) -> None:
        self._inbox.append(message)
        self._inbox_bytes += len(message.payload)


def ready_among(links: Iterable[PolledLink], timeout_s: float) -> list[PolledLink]:
    poller, by_handle, ready = select.poll(), {}, set()
    for link in links:
        has_unsent = link.flush()
        if connection := link._client.socket():
            by_handle[handle := connection.fileno()] = link
            poller.register(handle, select.POLLIN | select.POLLOUT * has_unsent)
            if isinstance(connection, ssl.SSLSocket) and connection.pending():
                ready.add(handle)
    ready.update(handle for handle, _ in poller.poll(0 if ready else 1000 * timeout_s))
    return [by_handle[handle] for handle in ready]
