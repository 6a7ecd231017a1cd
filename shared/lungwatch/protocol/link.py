"""An MQTT connection that reconnects by itself. It may lose messages: the senders repeat them."""

import logging
import queue
import ssl
import threading
import time
import zlib
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Self

from paho.mqtt.client import Client, MQTTMessage, MQTTMessageInfo
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode
from paho.mqtt.reasoncodes import ReasonCode

from lungwatch.errors import InputError
from lungwatch.limits import MAX_DOCUMENT_BYTES
from lungwatch.protocol.broker import Broker, Node, Tls

_log = logging.getLogger(__name__)

LONGEST_HANDSHAKE_S = 20
_FIRST_DELAY_S, _LONGEST_DELAY_S = 1, 15
_POLL_S, _LONGEST_DISCONNECT_S = 0.2, 5
_FIRST_CERTIFICATE_RETRY_S, _LONGEST_CERTIFICATE_RETRY_S = 60, 86400
_MOST_QUEUED = 1000
_KEEP_ALIVE_S = 30
_SLOWEST_BYTES_PER_S = 1000
_NO_CHECK_TIME = 0x200000  # OpenSSL's X509_V_FLAG_NO_CHECK_TIME, which `ssl` does not name


@dataclass(frozen=True, slots=True)
class Message:
    topic: str
    payload: bytes


@dataclass
class Receipt:
    """Whether a message has got as far as the broker. It does not show that the host has it."""

    size_bytes: int
    sent_s: float
    acknowledged_s: float | None = None

    @property
    def transit_s(self) -> float:
        """The time that it took to reach the broker, or has taken so far."""
        return (
            time.monotonic() if self.acknowledged_s is None else self.acknowledged_s
        ) - self.sent_s

    @property
    def timeout_s(self) -> int:
        return max(_KEEP_ALIVE_S, self.size_bytes // _SLOWEST_BYTES_PER_S)

    @property
    def is_in_flight(self) -> bool:
        return self.acknowledged_s is None and self.transit_s < self.timeout_s


class Connection(ABC):
    """It tries each node of a cluster with its certificate, and then with each earlier one.

    Callbacks only take note: an exception in one would end the loop that drives paho.
    """

    def __init__(
        self,
        broker: Broker,
        client_id: str,
        subscriptions: Iterable[str],
        will: Message | None = None,
        is_clock_trusted: Callable[[], bool] = lambda: True,
        earlier_certificates: Sequence[str] = (),
    ) -> None:
        self._broker, self._subscriptions = broker, set(subscriptions)
        self._client_id, self._will = client_id, will
        self._is_clock_trusted, self._earlier_certificates = is_clock_trusted, earlier_certificates
        # Clients start at different nodes of a cluster.
        self._nodes = deque(broker.nodes)
        self._nodes.rotate(zlib.crc32(client_id.encode()) % len(self._nodes))
        self._credentials: list[tuple[Tls, ssl.SSLContext]] = []
        self._credential_index = 0
        self._failures = 0
        self._has_failed = self._was_answered = False
        self._keep_alive_s = _KEEP_ALIVE_S
        self._unacknowledged: deque[tuple[MQTTMessageInfo, Receipt]] = deque()
        self._up, self._just_up = threading.Event(), threading.Event()
        self._log = _log
        self.trouble: str | None = None
        self._client = self._new_client()
        self._prepare()

    def __enter__(self) -> Self:
        self.open()
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def open(self) -> None:
        """If the certificates cannot be read it stays down, and may be opened again."""
        if tls := self._broker.tls:
            self._credentials = [(tls, tls.context())]
            for earlier in map(tls.with_certificate, self._earlier_certificates):
                with suppress(InputError):  # it is for a key that has been replaced
                    self._credentials.append((earlier, earlier.context()))

    def close(self) -> None:
        self._client.on_disconnect = None
        self._client.disconnect()
        self._up.clear()

    @property
    def node(self) -> Node:
        return self._nodes[0]

    @property
    def tls(self) -> Tls | None:
        """With the certificate in use."""
        return (
            self._credentials[self._credential_index][0] if self._credentials else self._broker.tls
        )

    @property
    def is_up(self) -> bool:
        """Connected and subscribed, so that an answer can be heard."""
        return self._up.is_set()

    def has_just_come_up(self) -> bool:
        """True once for each connection, and each later subscription."""
        if not self._just_up.is_set():
            return False
        self._just_up.clear()
        return True

    def publish(self, topic: str, payload: bytes, qos: int = 0) -> Receipt:
        """While the link is down, the message is dropped. Only QoS 1 is acknowledged."""
        receipt = Receipt(len(payload), time.monotonic())
        if self.is_up:
            info = self._client.publish(topic, payload, qos)
            if qos:
                self._unacknowledged.append((info, receipt))
        return receipt

    @abstractmethod
    def _prepare(self) -> None:
        """Sets up the subclass's own state."""

    @abstractmethod
    def _enqueue(self, message: Message) -> None:
        """Keeps a message that has arrived until the caller asks for it."""

    def _record_acknowledgements(self) -> None:
        """They come in order, so one stands for all before it."""
        acknowledged = 0
        for count, (info, _) in enumerate(list(self._unacknowledged), 1):
            if info.rc == MQTTErrorCode.MQTT_ERR_SUCCESS and info.is_published():
                acknowledged = count
        for _ in range(acknowledged):
            _, receipt = self._unacknowledged.popleft()
            receipt.acknowledged_s = time.monotonic()

    def _new_client(self) -> Client:
        client = Client(CallbackAPIVersion.VERSION2, self._client_id, clean_session=True)
        # A cluster that loses a node never acknowledges some, which would fill a window for good.
        client.max_inflight_messages_set(0)
        if self._will:
            client.will_set(self._will.topic, self._will.payload, qos=1)
        client.on_connect, client.on_subscribe = self._on_connect, self._on_subscribe
        client.on_disconnect, client.on_message = self._on_disconnect, self._on_message
        return client

    def _connect(self) -> bool:
        """With a new client, since the last would begin with all that it had left unsent."""
        self._drop_socket()
        self._unacknowledged.clear()
        if self._has_failed:
            self._choose_next_endpoint()
        self._has_failed = True  # until it is up, whatever goes wrong
        self._client = client = self._new_client()
        if self._credentials:
            client.tls_set_context(self._context())
        try:
            client.connect(self.node.host, self.node.port, self._keep_alive_s)
        except OSError as error:
            is_rejection = isinstance(error, ssl.SSLError | ConnectionResetError | BrokenPipeError)
            self._was_answered |= is_rejection
            self._record_trouble(str(error) or "no answer")
            return False
        self._was_answered = True
        return True

    def _drop_socket(self) -> None:
        self._up.clear()
        if connection := self._client.socket():
            connection.close()

    def _choose_next_endpoint(self) -> None:
        self._nodes.rotate()
        self._failures += 1
        has_tried_every_node = self._failures % len(self._nodes) == 0
        if self._credentials and has_tried_every_node:
            if self._was_answered:
                self._credential_index = (self._credential_index + 1) % len(self._credentials)
            else:
                # A network that is down says nothing against a certificate.
                self._credential_index = 0
            self._was_answered = False

    def _context(self) -> ssl.SSLContext:
        """A wrong clock must not lock a device out. The chain and the name are always checked."""
        tls, context = self._credentials[self._credential_index]
        flags = int(context.verify_flags) & ~_NO_CHECK_TIME
        # If our own certificate seems out of date, the clock is wrong or the broker will refuse us.
        if not (self._is_clock_trusted() and tls.is_current()):
            flags |= _NO_CHECK_TIME
        context.verify_flags = ssl.VerifyFlags(flags)
        return context

    def _on_connect(
        self, client: Client, _data: Any, _flags: Any, reason: ReasonCode, _properties: Any
    ) -> None:
        if reason.is_failure:
            self._record_trouble(f"it refused the connection ({reason})")
        elif self._subscriptions:
            client.subscribe([(name, 1) for name in sorted(self._subscriptions)])

    def _on_subscribe(
        self, _client: Any, _data: Any, _id: int, reasons: list[ReasonCode], _properties: Any
    ) -> None:
        if any(reason.is_failure for reason in reasons):
            self._record_trouble("it refused a subscription; check its ACL")
            return
        if not self.is_up:
            self._log.info("Connected to the broker at %s", self.node)
        self.trouble, self._failures = None, 0
        self._has_failed = self._was_answered = False
        self._up.set()
        self._just_up.set()

    def _on_disconnect(self, *_: Any) -> None:
        self._up.clear()
        if self.trouble is None:
            self._record_trouble("it closed the connection")

    def _on_message(self, _client: Any, _data: Any, message: MQTTMessage) -> None:
        with suppress(UnicodeDecodeError):
            # One byte over the limit is enough for the reader to refuse it.
            self._enqueue(Message(message.topic, bytes(message.payload[: MAX_DOCUMENT_BYTES + 1])))

    def _record_trouble(self, trouble: str) -> None:
        if trouble != self.trouble:
            self._log.warning("No broker at %s: %s. Trying again.", self.node, trouble)
        self.trouble = trouble


class Link(Connection):
    """With a thread of its own, so that it lasts through a long analysis."""

    def _prepare(self) -> None:
        self._messages: queue.Queue[Message] = queue.Queue(_MOST_QUEUED)
        self._closing = threading.Event()
        self._certificate_retry_s = _FIRST_CERTIFICATE_RETRY_S
        self._thread = threading.Thread(target=self._run, name="link", daemon=True)

    def open(self) -> None:
        super().open()
        self._thread.start()

    def close(self) -> None:
        self._closing.set()
        if self._thread.is_alive():
            self._thread.join()

    def receive(self, timeout_s: float) -> list[Message]:
        """Waits for one message, then adds those that are already there."""
        messages = []
        with suppress(queue.Empty):
            messages.append(self._messages.get(timeout=timeout_s))
            while len(messages) < _MOST_QUEUED:
                messages.append(self._messages.get_nowait())
        return messages

    def _new_client(self) -> Client:
        client = super()._new_client()
        client.max_queued_messages_set(_MOST_QUEUED)
        # With this set, paho leaves all writing to the link's thread.
        client.on_socket_register_write = lambda *_: None
        return client

    def _run(self) -> None:
        delay_s = 0
        while not self._closing.wait(delay_s):
            try:
                if self._connect():
                    self._run_connection()
            except Exception as error:  # noqa: BLE001, no packet may end the link for good
                self._drop_socket()
                self._record_trouble(repr(error))
            delay_s = min(2 * delay_s, _LONGEST_DELAY_S) if self._has_failed else 0
            delay_s = max(delay_s, _FIRST_DELAY_S)

    def _run_connection(self) -> None:
        began_s = time.monotonic()
        while self._client.loop(_POLL_S) == MQTTErrorCode.MQTT_ERR_SUCCESS:
            self._record_acknowledgements()
            lasted_s = time.monotonic() - began_s
            if self._closing.is_set():
                self._disconnect()
                break
            has_earlier_certificate = self.is_up and self._credential_index > 0
            if has_earlier_certificate and lasted_s > self._certificate_retry_s:
                # The latest certificate may have become valid, or have failed by chance.
                self._disconnect()
                self._credential_index = 0
                self._certificate_retry_s = min(
                    4 * self._certificate_retry_s, _LONGEST_CERTIFICATE_RETRY_S
                )
                break
            if not self.is_up and lasted_s > LONGEST_HANDSHAKE_S:
                self._record_trouble(self.trouble or "no answer")
                break
        self._drop_socket()
        if not self._has_failed:
            # No ping can pass a message, so one that outlasts the keep-alive would never arrive.
            waits_s = [receipt.timeout_s for _, receipt in list(self._unacknowledged)]
            self._keep_alive_s = max(waits_s, default=_KEEP_ALIVE_S)

    def _disconnect(self) -> None:
        """What is queued goes first, unless the line is too slow."""
        super().close()
        deadline_s = time.monotonic() + _LONGEST_DISCONNECT_S
        while self._client.socket() and time.monotonic() < deadline_s:
            self._client.loop(_POLL_S)

    def _enqueue(self, message: Message) -> None:
        with suppress(queue.Full):
            self._messages.put_nowait(message)
