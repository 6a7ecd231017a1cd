"""Sending staff their messages. Each goes in a thread of its own, so a slow one holds up none."""

import logging
import math
import threading
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace

from lungwatch.errors import InputError
from lungwatch_host.background import repeating
from lungwatch_host.clinic.notifications import channels, dispatch
from lungwatch_host.clinic.notifications.calls import SLOW_REPEAT_S, outage_message
from lungwatch_host.clinic.notifications.dispatch import Delivery
from lungwatch_host.clinic.notifications.duty import Staff, elapsed_s
from lungwatch_host.db import clinic_settings
from lungwatch_host.db.addresses import Address, Message
from lungwatch_host.db.clinic_settings import MailServer
from lungwatch_host.db.database import DatabaseError
from lungwatch_host.folder.clinic import Clinic

_log = logging.getLogger(__name__)

_IDLE_S, _STALLED_AFTER_S, _STOPS_WITHIN_S = 2, 60, 5
_FAULT_TOLD_AFTER_S = 600  # a restart of the broker wakes nobody
_OUTAGE_RETRY_S = 60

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
        # As last read, so that an outage of the database can be told without it.
        self._staff: Staff | None = None
        self._mail_server: MailServer | None = None
        self._outage_since_s: float | None = None
        self._outage_due_s: dict[int, float] = {}  # by address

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
        now_s = self._clinic.clock.now_s()
        self._threads = [each for each in self._threads if each.is_alive()]
        try:
            self._claim_and_start(address_numbers, now_s)
        except Exception:
            self._tell_of_outage(now_s)
            raise
        self._outage_since_s, self._outage_due_s = None, {}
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

    def _claim_and_start(self, address_numbers: Collection[int] | None, now_s: float) -> None:
        database, fault_since_s = self._clinic.database, self._lasting_fault_s(now_s)
        with database.reading() as db:
            self._staff = Staff.load(db, now_s)
            self._mail_server = clinic_settings.load(db, clinic_settings.MAIL_SERVER)
            dashboard_url = self._clinic.config.dashboard_url
            due = dispatch.due_deliveries(db, now_s, dashboard_url, fault_since_s)
        for delivery in due:
            if address_numbers is not None and delivery.address.number not in address_numbers:
                continue
            with database.ingesting() as db:
                claimed = dispatch.claim(db, delivery, now_s)
            if claimed:
                self._start(self._deliver, claimed, self._mail_server)

    def _tell_of_outage(self, now_s: float) -> None:
        """No other message goes without a claim in the database, which a full disk refuses."""
        since_s = min(self._outage_since_s or now_s, self._fault_since_s or now_s, now_s)
        self._outage_since_s = since_s
        if self._staff is None or now_s - since_s < _FAULT_TOLD_AFTER_S:
            return
        user_names = replace(self._staff, now_s=now_s).told_after(elapsed_s(since_s, now_s))
        for address in self._staff.addresses:
            if address.user_name in user_names and now_s >= self._outage_due_s.get(
                address.number, 0
            ):
                self._outage_due_s[address.number] = math.inf
                self._start(
                    self._deliver_unrecorded, address, outage_message(since_s), self._outage_due_s
                )

    def _start(self, deliver: Callable[..., None], *arguments: object) -> None:
        thread = threading.Thread(target=deliver, args=arguments, daemon=True)
        thread.start()
        self._threads.append(thread)

    def _lasting_fault_s(self, now_s: float) -> float | None:
        if self._is_taking_readings():
            self._fault_since_s = None
            return None
        self._fault_since_s = since_s = min(self._fault_since_s or now_s, now_s)
        return since_s if now_s - since_s >= _FAULT_TOLD_AFTER_S else None

    def _deliver(self, claimed: Delivery, mail_server: MailServer | None) -> None:
        clock = self._clinic.clock
        error = self._attempt(claimed.address, mail_server, claimed.message)
        # If this is not recorded, the claim runs out and the message is sent again.
        with suppress(DatabaseError), self._clinic.database.ingesting() as db:
            dispatch.record_attempt(db, claimed, error, clock.now_s())
            if clock.is_trusted:
                dispatch.forget_old_messages(db, clock.now_s())

    def _deliver_unrecorded(
        self, address: Address, message: Message, due_s: dict[int, float]
    ) -> None:
        error = self._attempt(address, self._mail_server, message)
        pause_s = _OUTAGE_RETRY_S if error else SLOW_REPEAT_S
        due_s[address.number] = self._clinic.clock.now_s() + pause_s

    def _attempt(
        self, address: Address, mail_server: MailServer | None, message: Message
    ) -> str | None:
        error: str | None
        try:
            error = self._send(address.target, mail_server, message)
        except Exception as fault:  # noqa: BLE001, as its text may quote the address
            error = f"sending broke down ({type(fault).__name__})"
        if error and error != address.error:
            _log.error("Messages to address %d are failing: %s", address.number, error)
        return error
