"""An MQTT connection that mends itself. It may lose messages: the senders repeat them."""

import logging
import queue
import ssl
import sys
import threading
import zlib
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Self

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.reasoncodes import ReasonCode

from lungwatch._limits import MAX_DOCUMENT_BYTES
from lungwatch._protocol.broker import Broker, Node

_log = logging.getLogger(__name__)

_LONGEST_RECONNECT_DELAY_S = 15
_MOST_QUEUED = 1000
_KEEP_ALIVE_S = 30
_NO_CHECK_TIME = 0x200000  # OpenSSL's X509_V_FLAG_NO_CHECK_TIME, which `ssl` does not name


@dataclass(frozen=True, slots=True)
class Message:
    topic: str
    payload: bytes


class Connection(ABC):
    """Callbacks only take note: an exception in one would end paho's thread for good."""

    def __init__(
        self,
        broker: Broker,
        client_id: str,
        subscriptions: Iterable[str],
        will: Message | None = None,
        is_clock_trusted: Callable[[], bool] = lambda: True,
    ) -> None:
        self._broker, self._subscriptions = broker, set(subscriptions)
        self._is_clock_trusted = is_clock_trusted
        # Clients start at different nodes of a cluster, and move on when theirs fails.
        self._nodes = deque(broker.nodes)
        self._nodes.rotate(zlib.crc32(client_id.encode()) % len(self._nodes))
        self._up, self._fresh = threading.Event(), threading.Event()
        self._log = _log
        self.trouble: str | None = None
        self._client = client = Client(CallbackAPIVersion.VERSION2, client_id, clean_session=True)
        # A cluster that loses a node never acknowledges some, which would fill a window for good.
        client.max_inflight_messages_set(0)
        if will:
            client.will_set(will.topic, will.payload, qos=1)
        client.on_connect, client.on_subscribe = self._on_connect, self._on_subscribe
        client.on_connect_fail, client.on_disconnect = self._on_failure, self._on_disconnect
        client.on_message = self._on_message
        self._prepare()

    def __enter__(self) -> Self:
        self.open()
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def open(self) -> None:
        """If the certificates cannot be read it stays down, and may be opened again."""
        if self._broker.tls:
            self._context = self._broker.tls.context()
            self._client.tls_set_context(self._context)
            self._client.on_pre_connect = self._choose_date_check
        self._aim()

    def close(self) -> None:
        self._client.on_disconnect = None
        self._client.disconnect()
        self._up.clear()

    @property
    def node(self) -> Node:
        return self._nodes[0]

    @property
    def is_up(self) -> bool:
        """Connected and subscribed, so that an answer can be heard."""
        return self._up.is_set()

    def has_just_come_up(self) -> bool:
        """True once for each connection, and each later subscription."""
        fresh = self._fresh.is_set()
        if fresh:
            self._fresh.clear()
        return fresh

    @abstractmethod
    def _prepare(self) -> None: ...

    @abstractmethod
    def _keep(self, message: Message) -> None: ...

    def _aim(self) -> None:
        self._client.connect_async(self.node.host, self.node.port, _KEEP_ALIVE_S)

    def _choose_date_check(self, *_: Any) -> None:
        """A wrong clock must not lock a device out. The chain and the name are always checked."""
        others = int(self._context.verify_flags) & ~_NO_CHECK_TIME
        # If our own certificate seems out of date, the clock is wrong or the broker will refuse us.
        is_believed = (
            self._is_clock_trusted() and self._broker.tls and self._broker.tls.is_current()
        )
        dates = 0 if is_believed else _NO_CHECK_TIME
        self._context.verify_flags = ssl.VerifyFlags(others | dates)

    def _on_connect(
        self, client: Client, _data: Any, _flags: Any, reason: ReasonCode, _properties: Any
    ) -> None:
        if reason.is_failure:
            self._note(f"it refused the connection ({reason})")
        elif self._subscriptions:
            client.subscribe([(name, 1) for name in sorted(self._subscriptions)])

    def _on_subscribe(
        self, _client: Any, _data: Any, _id: int, reasons: list[ReasonCode], _properties: Any
    ) -> None:
        if any(reason.is_failure for reason in reasons):
            self._note("it refused a subscription; check its ACL")
            return
        if not self.is_up:
            self._log.info("Connected to the broker at %s", self.node)
        self.trouble = None
        self._up.set()
        self._fresh.set()

    def _on_failure(self, *_: Any) -> None:
        # paho calls this while it handles the error, and does not pass it on.
        self._note(str(sys.exception() or "no answer"))
        if len(self._nodes) > 1:
            self._nodes.rotate()
            self._aim()

    def _on_disconnect(self, *_: Any) -> None:
        self._up.clear()
        if self.trouble is None:
            self._note("it closed the connection")

    def _on_message(self, _client: Any, _data: Any, message: MQTTMessage) -> None:
        with suppress(UnicodeDecodeError):
            # One byte over the limit is enough for the reader to refuse it.
            self._keep(Message(message.topic, bytes(message.payload[: MAX_DOCUMENT_BYTES + 1])))

    def _note(self, trouble: str) -> None:
        if trouble != self.trouble:
            self._log.warning("No broker at %s: %s. Trying again.", self.node, trouble)
        self.trouble = trouble


class Link(Connection):
    """With a thread of its own, so that it lasts through a long analysis."""

    def _prepare(self) -> None:
        self._messages: queue.Queue[Message] = queue.Queue(_MOST_QUEUED)
        self._client.reconnect_delay_set(1, _LONGEST_RECONNECT_DELAY_S)
        self._client.max_queued_messages_set(_MOST_QUEUED)

    def open(self) -> None:
        super().open()
        self._client.loop_start()

    def close(self) -> None:
        super().close()
        self._client.loop_stop()

    def publish(self, topic: str, payload: bytes) -> None:
        if self.is_up:
            self._client.publish(topic, payload, qos=1)

    def receive(self, timeout_s: float) -> list[Message]:
        """Waits for one message, then adds those that are already there."""
        messages = []
        with suppress(queue.Empty):
            messages.append(self._messages.get(timeout=timeout_s))
            while len(messages) < _MOST_QUEUED:
                messages.append(self._messages.get_nowait())
        return messages

    def _keep(self, message: Message) -> None:
        with suppress(queue.Full):
            self._messages.put_nowait(message)
