"""The loop's side of the patient's page: open it, do what it asks, and tell it the state."""

import logging
import math
import re
import secrets
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from time import monotonic
from typing import TYPE_CHECKING

from lungwatch.errors import InputError, printable
from lungwatch.extras import needing_extra
from lungwatch.files.documents import Format
from lungwatch.protocol.care_plan import Notices, page_key_digest
from lungwatch.protocol.hotspot import Hotspot, hotspot_for, unseal
from lungwatch.protocol.messages import Entry, PageStatus, Reading, ReadReceipt
from lungwatch.protocol.updates.installed import InstalledUpdates
from lungwatch.triage.entries import EntryContent
from lungwatch.triage.limits import Limits
from lungwatch_device.config.device import DeviceConfig, PageSettings
from lungwatch_device.measurement.diary import Diary
from lungwatch_device.measurement.prompter import Prompter
from lungwatch_device.network.wifi import Network, Wifi
from lungwatch_device.sensors.microphone.sensor import microphone_names
from lungwatch_device.storage.own_care import OwnCare, microphone_of
from lungwatch_device.storage.patient_files import PatientFile
from lungwatch_device.web import exchange
from lungwatch_device.web.access import Gate, local_name
from lungwatch_device.web.exchange import Exchange, Snapshot

if TYPE_CHECKING:
    from lungwatch_device.web.server import PageServer

_log = logging.getLogger(__name__)

_RETRY_AFTER_S = 10
_DOUBLE_TAP_S = 10
_SCAN_FOR_S = 60  # after a tap on the Wi-Fi screen. A scan slows the link
_RECORDING_STEPS = (
    *("get ready", "listening", "breathe in", "breathe out"),
    *("still air", "fill lungs", "blast", "keep blowing"),
)


@dataclass(frozen=True)
class _Session:
    """It is stored, so that a phone stays in when the device restarts in the night."""

    key_digest: str
    token: str
    hotspot: Hotspot | None = None  # kept, since the device may be given another TLS key


@dataclass(frozen=True)
class _Receipts:
    receipts: tuple[ReadReceipt, ...]


_SESSION, _RECEIPTS = Format("session", 1, _Session), Format("receipts", 1, _Receipts)


class PagePort:
    """It lasts while the service is built again for other settings, so no phone is cut off."""

    def __init__(
        self, settings: PageSettings, has_clinic: bool, on_open: Callable[[int], None]
    ) -> None:
        """`on_open` is given the port."""
        self._settings, self._has_clinic, self._on_open = settings, has_clinic, on_open
        self._server: PageServer | None = None
        self._token: str | None = None
        self.exchange: Exchange | None = None  # None while it is closed
        self.fault: str | None = None
        self._retry_s = -math.inf

    @property
    def address(self) -> str | None:
        port = self._server.port if self._server else self._settings.port
        return address_of(self._settings, port)

    def close_unless(self, session: _Session | None) -> None:
        has_failed = self._server is not None and not self._server.is_running
        if session is None or session.token != self._token or has_failed:
            self.close()
        if session is None:
            self.fault = None

    def open(self, session: _Session) -> None:
        if self._server or monotonic() < self._retry_s:
            return
        settings, new = self._settings, Exchange()
        admits_owner = settings.is_loopback and not self._has_clinic
        gate = Gate(session.key_digest, session.token, settings.is_loopback, admits_owner)
        try:
            with needing_extra("device"):
                from lungwatch_device.web.server import PageServer
            self._server = PageServer(settings.listen, settings.port, gate, new)
        except (InputError, OSError) as error:
            cause = getattr(error, "strerror", None) or error
            fault = f"page: it cannot open on port {settings.port} ({printable(cause)})"
            if fault != self.fault:
                _log.error("The %s", fault)
            self.fault, self._retry_s = fault, monotonic() + _RETRY_AFTER_S
            return
        self.exchange, self._token, self.fault = new, session.token, None
        _log.info("The patient's page is open at %s", self.address or f"port {self._server.port}")
        self._on_open(self._server.port)

    def close(self) -> None:
        server, self._server, self._token = self._server, None, None
        if self.exchange:
            self.exchange.close()
            self.exchange = None
        if server:
            server.close()


def address_of(settings: PageSettings, port: int) -> str | None:
    """None if there is no port yet, or the computer's name cannot stand in an address."""
    host = "127.0.0.1" if settings.is_loopback else local_name()
    is_valid = settings.is_loopback or re.fullmatch(r"[a-z0-9-]{1,63}\.local", host)
    return f"http://{host}:{port}/" if port and is_valid else None


class PageConnection:
    def __init__(
        self,
        port: PagePort,
        config: DeviceConfig,
        folder: Path,
        diary: Diary,
        prompter: Prompter | None,
        care: InstalledUpdates | PatientFile[OwnCare],
        wifi: Wifi,
    ) -> None:
        """`folder` is the patient's. `prompter` is None on a device that only replays files."""
        self._port, self._config, self._diary, self._prompter = port, config, diary, prompter
        self._installed = care if isinstance(care, InstalledUpdates) else None
        self._own = None if isinstance(care, InstalledUpdates) else care
        self._session, self._receipts = (
            PatientFile(folder, _SESSION),
            PatientFile(folder, _RECEIPTS),
        )
        self._microphones: tuple[str, ...] = ()
        self._wants_microphones = False
        self._wifi, self._scan_until_s = wifi, -math.inf
        self._networks: tuple[Network, ...] = ()
        self.is_outdated = False  # the configuration in force is no longer `config`

    @property
    def faults(self) -> list[str]:
        return [self._port.fault] if self._port.fault else []

    @property
    def status(self) -> PageStatus:
        is_open = self._port.exchange is not None
        return PageStatus(address=self._port.address, is_open=is_open, receipts=self._read)

    def on_reading(self, reading: Reading) -> None:
        self._diary.add_reading(reading)

    def take_requests(self, is_idle: bool) -> None:
        """Call it before the source's turn, and `publish` after."""
        self._follow_the_key()
        if not self._port.exchange:
            return
        self._port.exchange.answer_one(self._answer)
        if monotonic() < self._scan_until_s:
            self._networks = self._wifi.networks()
        # PortAudio does not list a microphone that is in use.
        if self._wants_microphones and is_idle:
            self._wants_microphones = False
            try:
                self._microphones = tuple(microphone_names())
            except InputError as error:
                _log.warning("The microphones cannot be listed: %s", error)

    def publish(self) -> None:
        if self._port.exchange:
            level_db = self._prompter.level_db if self._prompter else None
            self._port.exchange.publish(self._snapshot(), self._diary.now(), level_db)

    @property
    def _notices(self) -> Notices:
        return (self._installed and self._installed.notices.content) or Notices()

    @property
    def _read(self) -> tuple[ReadReceipt, ...]:
        return self._receipts.value.receipts if self._receipts.value else ()

    def _follow_the_key(self) -> None:
        own_key = self._config.page.key
        digest = page_key_digest(own_key) if own_key else self._diary.plan().page_key_digest
        if self._session.value and self._session.value.key_digest != digest:
            self._session.remove()
        if digest and not self._session.value:
            self._session.save(_Session(digest, secrets.token_urlsafe(32), self._new_hotspot()))
        # A hotspot is of no use if the page cannot be reached over it.
        session = None if self._config.page.is_loopback else self._session.value
        self._wifi.set_patient(self._config.assignment_id, session.hotspot if session else None)
        self._port.close_unless(self._session.value)
        # Loading the server takes a small Pi a second or two.
        turn = self._prompter and self._prompter.turn
        if self._session.value and not (turn and turn.instruction.step in _RECORDING_STEPS):
            self._port.open(self._session.value)

    def _new_hotspot(self) -> Hotspot | None:
        if own_key := self._config.page.key:
            return hotspot_for(own_key)
        sealed, broker = self._diary.plan().sealed_hotspot, self._config.broker
        return unseal(sealed, broker.tls) if sealed and broker and broker.tls else None

    def limits(self) -> Limits:
        return self._diary.triage.limits()

    def _snapshot(self) -> Snapshot:
        diary, config, notices = self._diary, self._config, self._notices
        _, age_group = diary.triage.entry_rules()
        wifi = self._wifi.state()
        return Snapshot(
            has_clinic=self._installed is not None,
            is_continuous=config.measuring.when == "continuous",
            turn=self._prompter.turn if self._prompter else None,
            triage=diary.triage.state,
            limits=self.limits(),
            own_limits=self._own_care.limits,
            age_group=age_group,
            plan=replace(diary.plan(), page_key_digest=None, sealed_hotspot=None),
            best_peak_flow_l_min=diary.best_peak_flow_l_min,
            records=diary.records,
            curves=diary.curves,
            unsaved_ids=diary.unsaved_ids,
            sent_ids=diary.sent_ids if self._installed else frozenset(),
            seen_ids=frozenset(notices.seen_ids),
            messages=notices.messages,
            read_ids=frozenset(each.message_id for each in self._read),
            microphone=None
            if self._installed
            else microphone_of(self._own_care.applied_to(config)),
            microphones=self._microphones,
            is_finding_microphones=self._wants_microphones,
            address=self._port.address,
            wifi=None if wifi.mode == "unmanaged" else wifi,
            networks=self._networks,
        )

    @property
    def _own_care(self) -> OwnCare:
        return (self._own and self._own.value) or OwnCare()

    def _answer(self, request: exchange.Request) -> exchange.Answer:
        """An entry's id, or whether the request was carried out."""
        match request:
            case exchange.Press(turn_id, choice):
                return self._prompter is not None and self._prompter.answer(turn_id, choice)
            case exchange.Enter(entry_id, answers):
                content = EntryContent(answers=answers)
                return (self._just_entered(content) or self._diary.enter(entry_id, content)).id
            case exchange.MarkRead(message_id):
                return self._mark_read(message_id)
            case exchange.SetAgeGroup(age_group):
                return self._save_own(replace(self._own_care, age_group=age_group))
            case exchange.SetPlan(plan, limits):
                return self._save_own(replace(self._own_care, plan=plan, limits=limits))
            case exchange.SetMicrophone(name):
                is_known = name in self._microphones
                return is_known and self._save_own(replace(self._own_care, microphone=name))
            case exchange.FindMicrophones():
                self._wants_microphones = self._own is not None
                return self._wants_microphones
            case exchange.UseWifiScreen():
                self._wifi.hold_hotspot()
                self._scan_until_s = monotonic() + _SCAN_FOR_S
                return True
            case exchange.JoinWifi(name, password, country):
                try:
                    self._wifi.join(name, password, country)
                except InputError as error:  # the page checked, but things have changed since
                    _log.warning("Wi-Fi: %s", error)
                    return False
                return True

    def _just_entered(self, content: EntryContent) -> Entry | None:
        """Two taps on "I am worried" come with two ids."""
        now, last = self._diary.now(), self._diary.records[-1] if self._diary.records else None
        if (
            isinstance(last, Entry)
            and last.content == content
            and last.taken.boot_id == now.boot_id
        ):
            return last if now.monotonic_s - last.taken.monotonic_s < _DOUBLE_TAP_S else None
        return None

    def _mark_read(self, message_id: str) -> bool:
        shown = {each.id for each in self._notices.messages}
        if message_id not in shown:
            return False
        receipts = {each.message_id: each for each in self._read if each.message_id in shown}
        receipts.setdefault(message_id, ReadReceipt(message_id, self._diary.now()))
        self._receipts.save(_Receipts(tuple(receipts.values())))
        return True

    def _save_own(self, care: OwnCare) -> bool:
        if self._own is None:
            return False
        is_saved = self._own.save(care)
        self.is_outdated = care.applied_to(self._config) != self._config
        return is_saved
