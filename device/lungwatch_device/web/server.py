"""Waitress, in threads that can take only a small share of the service's time and memory."""

import logging
import socket
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from time import monotonic, thread_time
from typing import Any
from wsgiref.types import StartResponse, WSGIEnvironment

from waitress import wasyncore
from waitress.server import create_server

from lungwatch_device.web.access import Gate
from lungwatch_device.web.app import PageApp
from lungwatch_device.web.exchange import Exchange

_WORKERS = 3  # two may be waiting for the loop
_MOST_CONNECTIONS, _SPARE_CONNECTIONS = 24, 8
_MOST_HEADER_BYTES, _MOST_BODY_BYTES = 8 << 10, 64 << 10
_IDLE_S = 30
# Python runs one thread at a time, so a page that was always busy would stall the analysis.
_SHARE_OF_TIME, _BURST_S = 0.15, 0.5


class _TimeBudget:
    """A token bucket of processor time."""

    def __init__(self, closing: threading.Event) -> None:
        self._closing, self._lock = closing, threading.Lock()
        self._left_s, self._counted_s = _BURST_S, monotonic()

    @contextmanager
    def spending(self) -> Iterator[None]:
        self._closing.wait(max(-self._spend(0), 0) / _SHARE_OF_TIME)
        began_s = thread_time()
        try:
            yield
        finally:
            self._spend(thread_time() - began_s)

    def _spend(self, spent_s: float) -> float:
        with self._lock:
            now_s = monotonic()
            earned_s = (now_s - self._counted_s) * _SHARE_OF_TIME
            self._left_s, self._counted_s = min(self._left_s + earned_s, _BURST_S) - spent_s, now_s
            return self._left_s


class PageServer:
    def __init__(self, address: str, port: int, gate: Gate, exchange: Exchange) -> None:
        """Raises OSError if the port cannot be had."""
        # Its warnings are of what clients do, and would fill the log.
        logging.getLogger("waitress").setLevel(logging.ERROR)
        self._closing, self._closed = threading.Event(), threading.Event()
        self._budget, self._app = _TimeBudget(self._closing), PageApp(gate, exchange)
        self._sockets: dict[int, Any] = {}
        listener = socket.create_server((address, port))
        self.port: int = listener.getsockname()[1]
        self._server: Any = create_server(
            self._respond,
            self._sockets,
            sockets=[listener],
            threads=_WORKERS,
            ident="Lungwatch",
            connection_limit=_MOST_CONNECTIONS + _SPARE_CONNECTIONS,
            channel_timeout=_IDLE_S,
            cleanup_interval=_IDLE_S,
            max_request_header_size=_MOST_HEADER_BYTES,
            max_request_body_size=_MOST_BODY_BYTES,
            outbuf_high_watermark=_MOST_BODY_BYTES,
            outbuf_overflow=4 * _MOST_BODY_BYTES,
            log_socket_errors=False,
        )
        self._thread = threading.Thread(target=self._run, name="page", daemon=True)
        self._thread.start()

    @property
    def is_running(self) -> bool:
        return not self._closed.is_set()

    def close(self) -> None:
        self._closing.set()
        self._closed.wait(1)

    def _respond(self, environ: WSGIEnvironment, start: StartResponse) -> Iterable[bytes]:
        with self._budget.spending():
            return self._app(environ, start)

    def _run(self) -> None:
        try:
            while not self._closing.is_set():
                with self._budget.spending():
                    wasyncore.loop(0.1, use_poll=True, map=self._sockets, count=1)
                    self._make_room()
        finally:
            self._shut_down()

    def _make_room(self) -> None:
        """So that clients which connect and then stall cannot keep a phone out."""
        channels = list(self._server.active_channels.values())
        idle = sorted((x for x in channels if not x.requests), key=lambda x: x.creation_time)
        for channel in idle[: max(len(channels) - _MOST_CONNECTIONS, 0)]:
            channel.handle_close()

    def _shut_down(self) -> None:
        server = self._server
        for channel in list(server.active_channels.values()):
            channel.handle_close()
        wasyncore.dispatcher.close(server)
        self._closed.set()
        # A worker writes to the trigger's pipe, whose number the outbox could be given next.
        while server.task_dispatcher.threads:
            server.task_dispatcher.shutdown()
        server.trigger.close()
