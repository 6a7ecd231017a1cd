"""Sending staff their messages. Each goes in a thread of its own, so a slow one holds up none."""

import logging
import threading
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress

from lungwatch.errors import InputError
from lungwatch_host.background import repeating
from lungwatch_host.clinic.notifications import channels, dispatch
from lungwatch_host.clinic.notifications.dispatch import Delivery
from lungwatch_host.db import clinic_settings
from lungwatch_host.db.addresses import Message
from lungwatch_host.db.clinic_settings import MailServer
from lungwatch_host.db.database import DatabaseError
from lungwatch_host.folder.clinic import Clinic

_log = logging.getLogger(__name__)

_IDLE_S, _STALLED_AFTER_S, _STOPS_WITHIN_S = 2, 60, 5
_FAULT_TOLD_AFTER_S = 600  # a restart of the broker wakes nobody

Send = Callable[[str, MailServer | None, Message], str | None]


class Notifier:
    def __init__(
        self,
        clinic: Clinic,
        is_taking_readings: Callable[[], bool] = lambda: True,
        send: Send = channels.send,
    ) -> None:
        self._clinic, self._is_taking_readings, self._send = clinic, is_taking_readings, send
        self._threads: list[threading.Thread] = []
        self._last_step_s = time.monotonic()
        self._fault_since_s: float | None = None

    @property
    def is_working(self) -> bool:
        return time.monotonic() - self._last_step_s < _STALLED_AFTER_S

    @contextmanager
    def running(self) -> Iterator[None]:
        try:
            with repeating(self._step, _IDLE_S):
                yield
        finally:
            self.wait(_STOPS_WITHIN_S)

    def start_due(self, address_numbers: Collection[int] | None = None) -> None:
        """Starts to send what is due at those addresses, or at all."""
        database, now_s = self._clinic.database, self._clinic.clock.now_s()
        dashboard_url = self._clinic.config.dashboard_url
        with database.reading() as db:
            due = dispatch.due_deliveries(db, now_s, dashboard_url, self._lasting_fault_s(now_s))
            mail_server = clinic_settings.load(db, clinic_settings.MAIL_SERVER) if due else None
        self._threads = [each for each in self._threads if each.is_alive()]
        for delivery in due:
            if address_numbers is not None and delivery.address.number not in address_numbers:
                continue
            with database.ingesting() as db:
                claimed = dispatch.claim(db, delivery, now_s)
            if claimed:
                thread = threading.Thread(
                    target=self._deliver, args=(claimed, mail_server), daemon=True
                )
                thread.start()
                self._threads.append(thread)
        self._last_step_s = time.monotonic()

    def wait(self, timeout_s: float) -> None:
        """Until the messages that are on their way have gone, or failed."""
        end_s = time.monotonic() + timeout_s
        for thread in list(self._threads):
            thread.join(max(end_s - time.monotonic(), 0))

    def _step(self) -> None:
        try:
            self.start_due()
        except InputError:
            raise  # `repeating` logs it once, and goes on
        except Exception as fault:  # noqa: BLE001, as this thread must outlive any fault
            raise InputError(f"Messages could not be prepared ({type(fault).__name__})") from None

    def _lasting_fault_s(self, now_s: float) -> float | None:
        if self._is_taking_readings():
            self._fault_since_s = None
            return None
        self._fault_since_s = since_s = min(self._fault_since_s or now_s, now_s)
        return since_s if now_s - since_s >= _FAULT_TOLD_AFTER_S else None

    def _deliver(self, claimed: Delivery, mail_server: MailServer | None) -> None:
        address, clock = claimed.address, self._clinic.clock
        try:
            error = self._send(address.target, mail_server, claimed.message)
        except Exception as fault:  # noqa: BLE001, as its text may quote the address
            error = f"sending broke down ({type(fault).__name__})"
        if error and error != address.error:
            _log.error("Messages to address %d are failing: %s", address.number, error)
        # If this is not recorded, the claim runs out and the message is sent again.
        with suppress(DatabaseError), self._clinic.database.ingesting() as db:
            dispatch.record_attempt(db, claimed, error, clock.now_s())
            if clock.is_trusted:
                dispatch.forget_old_messages(db, clock.now_s())
