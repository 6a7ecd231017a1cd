"""Sending events to the clinic's webhook, signed as Standard Webhooks prescribes."""

import base64
import hmac
import logging
import socket
import ssl
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from email.utils import mktime_tz, parsedate_tz
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import httpx

from lungwatch.errors import printable
from lungwatch.protocol.broker import is_loopback
from lungwatch_host.background import repeating
from lungwatch_host.clinic.alerts.webhook_events import Attempt, next_to_send, record_attempt
from lungwatch_host.db.database import Database, DatabaseError
from lungwatch_host.db.webhook_queue import Delivery, Webhook
from lungwatch_host.folder.clock import HostClock
from lungwatch_host.folder.webhook_journal import write_journal

_log = logging.getLogger(__name__)

_IDLE_S, _TIMEOUT_S, _WAIT_AT_SHUTDOWN_S = 1, 30, 1
_MAX_IN_FLIGHT = 8


@contextmanager
def delivering_events(
    database: Database, clock: HostClock, journal_folder: Path | None = None
) -> Iterator[None]:
    """Sends events in threads. One that is in flight at the end is sent again at the next start."""
    senders = _Senders(database, clock, journal_folder)
    try:
        with repeating(senders.step, _IDLE_S):
            yield
    finally:
        senders.stop()


class _Senders:
    """A thread for each event in flight, so that a slow answer holds up no other patient's."""

    def __init__(self, database: Database, clock: HostClock, journal_folder: Path | None) -> None:
        self._database, self._clock, self._journal_folder = database, clock, journal_folder
        self._lock = threading.Lock()
        self._in_flight: set[Delivery] = set()
        self._threads: list[threading.Thread] = []
        self._is_stopping, self._is_journal_behind = False, True

    def step(self) -> bool:
        """Starts a thread if an event is due. If none is, it brings the journal up to date."""
        self._threads = [each for each in self._threads if each.is_alive()]
        if len(self._threads) < _MAX_IN_FLIGHT and (claimed := self._claim()):
            thread = threading.Thread(target=self._send_while_due, args=(claimed,), daemon=True)
            thread.start()
            self._threads.append(thread)
            return True
        if self._journal_folder and self._is_journal_behind:
            with self._lock:
                write_journal(self._database, self._journal_folder)
                self._is_journal_behind = False
        return False

    def stop(self) -> None:
        self._is_stopping = True
        deadline_s = time.monotonic() + _WAIT_AT_SHUTDOWN_S
        for each in self._threads:
            each.join(max(deadline_s - time.monotonic(), 0))

    def _claim(self) -> tuple[Webhook, Delivery] | None:
        if self._is_stopping:
            return None
        with self._lock:
            with self._database.reading() as db:
                claimed = next_to_send(db, self._clock.now_s(), self._in_flight)
            if claimed:
                self._in_flight.add(claimed[1])
            return claimed

    def _send_while_due(self, claimed: tuple[Webhook, Delivery] | None) -> None:
        with suppress(DatabaseError):  # the worker logs it
            while claimed:
                webhook, delivery = claimed
                try:
                    deliver(self._database, self._clock, webhook, delivery)
                finally:
                    with self._lock:
                        self._in_flight.remove(delivery)
                        self._is_journal_behind = True
                claimed = self._claim()


def deliver(database: Database, clock: HostClock, webhook: Webhook, delivery: Delivery) -> None:
    attempt = _post(webhook, delivery, clock.now_s())
    with database.ingesting() as db:
        record_attempt(db, delivery, attempt, clock.now_s(), clock.is_trusted)


def _post(webhook: Webhook, delivery: Delivery, now_s: float) -> Attempt:
    url, timestamp = delivery.test_url or webhook.url, int(now_s)
    key = base64.b64decode(webhook.secret.removeprefix("whsec_"))
    signature = hmac.digest(key, f"{delivery.id}.{timestamp}.".encode() + delivery.event, "sha256")
    headers = {
        "content-type": "application/json",
        "webhook-id": delivery.id,
        "webhook-timestamp": str(timestamp),
        "webhook-signature": f"v1,{base64.b64encode(signature).decode()}",
    }
    began_s = time.monotonic()
    try:
        response = _answer_to(url, delivery.event, headers)
    except (httpx.HTTPError, httpx.InvalidURL, OSError, ValueError) as error:
        if time.monotonic() - began_s >= _TIMEOUT_S:
            attempt = Attempt(url, f"it did not answer within {_TIMEOUT_S} s")
        else:
            attempt = Attempt(url, printable(f"{type(error).__name__}: {error}"[:200]))
    else:
        status = response.status_code
        cause = None if response.is_success else f"it answered {status}"
        attempt = Attempt(url, cause, status, _retry_after_s(response.headers, now_s))
    if attempt.error:
        _log.warning("The webhook did not take an event: %s", attempt.error)
    return attempt


def _answer_to(url: str, body: bytes, headers: dict[str, str]) -> httpx.Response:
    """The response's body is never read."""
    with (
        httpx.Client(
            timeout=_TIMEOUT_S,
            # The system's authorities, among them a hospital's own. httpx would use its own list.
            verify=ssl.create_default_context(),
            # No proxy can reach this machine's loopback.
            trust_env=not is_loopback(urlsplit(url).hostname or ""),
        ) as client,
        _deadline(_TIMEOUT_S) as trace,
        client.stream(
            "POST", url, content=body, headers=headers, extensions={"trace": trace}
        ) as response,
    ):
        return response


@contextmanager
def _deadline(after_s: float) -> Iterator[Callable[[str, dict[str, Any]], None]]:
    """A trace that cuts the connection then. httpx's timeout starts again with every byte."""
    deadline_s = time.monotonic() + after_s

    def cut(connection: socket.socket) -> None:
        with suppress(OSError):
            connection.shutdown(socket.SHUT_RDWR)

    def trace(event: str, details: dict[str, Any]) -> None:
        if event == "connection.connect_tcp.complete":
            # A copy, since TLS takes the socket over.
            copy = stack.enter_context(details["return_value"].get_extra_info("socket").dup())
            timer = threading.Timer(deadline_s - time.monotonic(), cut, (copy,))
            timer.daemon = True
            timer.start()
            stack.callback(timer.cancel)

    with ExitStack() as stack:
        yield trace


def _retry_after_s(headers: httpx.Headers, now_s: float) -> float:
    """It is a number of seconds or a date (RFC 9110, 10.2.3). Anything else counts as 0."""
    text = headers.get("retry-after", "")
    if text.isascii() and text.isdigit():
        return float(text)
    until_s = _http_date_s(text)
    # By the receiver's own clock, where it gives that.
    return max(until_s - (_http_date_s(headers.get("date", "")) or now_s), 0) if until_s else 0


def _http_date_s(text: str) -> float | None:
    with suppress(ValueError, OverflowError):
        if parts := parsedate_tz(text):
            return float(mktime_tz(parts))
    return None
