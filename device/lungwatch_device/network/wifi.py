"""Keeps the device on Wi-Fi, and opens its own hotspot when it cannot.

There is one radio, so the hotspot must close for each scan and each try. A thread of its own does
all of that, and nothing that the service or the page calls waits for it.
"""

import logging
import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from threading import Event, Lock, Thread
from typing import Literal

from lungwatch.errors import InputError
from lungwatch.protocol.hotspot import Hotspot
from lungwatch.protocol.wifi import check_name, check_password, country_code
from lungwatch_device.config.device import DeviceConfig
from lungwatch_device.network.bus import NetworkError, RefusedError, bus_address
from lungwatch_device.network.country import apply_country, country_of, save_country
from lungwatch_device.network.network_manager import Cause, Network, NetworkManager, Radio
from lungwatch_device.network.profiles import client_settings, hotspot_settings

__all__ = ["Failure", "Network", "Wifi", "WifiState"]

_log = logging.getLogger(__name__)

Mode = Literal[
    "unmanaged",  # the device is not installed, or has no radio or no NetworkManager
    "cable",
    "no-country",  # so the radio is off
    "searching",
    "hotspot",
    "joining",
    "connected",
]

HOTSPOT_AFTER_S = 180  # with no network. A router takes a minute or two to start again
FIRST_HOTSPOT_AFTER_S = 30  # on a device that knows no network
RETRY_EVERY_S = 300
HOLD_S = 300  # after a person's last tap
LONGEST_HOLD_S = 3600  # so that nothing can keep readings from the clinic for good

_STEP_EVERY_S = 5
_ANSWER_S = 2  # for the page's answer to reach the phone before the hotspot closes
_SCAN_EVERY_S = 30
_FAILURE_SHOWN_S = 3600  # once the device has a network all the same


@dataclass(frozen=True)
class Failure:
    network: str
    cause: Cause


@dataclass(frozen=True)
class WifiState:
    mode: Mode
    network: str | None = None  # that it is on, or is joining
    country: str | None = None
    failure: Failure | None = None  # of the last join, or else of a saved network that is in range


@dataclass(frozen=True)
class _Request:
    name: str
    ssid: bytes
    password: str = field(repr=False)
    country: str | None
    due_s: float


class Wifi:
    """Any thread may use `state`, `networks`, `join`, `hold_hotspot` and `set_patient`."""

    def __init__(self, config: DeviceConfig, clock: Callable[[], float] = time.monotonic) -> None:
        self._address, self._folder, self._clock = bus_address(), config.state_folder.parent, clock
        self._country = country_of(config) if self._address else None
        self._stop, self._wake, self._lock = Event(), Event(), Lock()
        # What the callers ask for.
        self._request: _Request | None = None
        self._assignment_id: str | None = None
        self._wanted_hotspot: Hotspot | None = None
        self._held_until_s = -math.inf
        self._is_scan_wanted = False
        # What they are shown.
        self._mode: Mode = "unmanaged"
        self._network: str | None = None
        self._networks: tuple[Network, ...] = ()
        self._join_failure: Failure | None = None
        self._saved_failure: Failure | None = None
        # The thread's own.
        self._manager: NetworkManager | None = None
        self._open_hotspot: Hotspot | None = None
        self._applied_country: str | None = None
        self._kept_path: str | None = None
        self._is_radio_on = False
        self._retry_due_s: float | None = None
        self._scanned_s = self._country_due_s = self._joined_s = -math.inf
        self._trouble: str | None = None

    def state(self) -> WifiState:
        if request := self._request:
            return WifiState("joining", request.name, request.country or self._country)
        failure = self._join_failure or self._saved_failure
        return WifiState(self._mode, self._network, self._country, failure)

    def networks(self) -> tuple[Network, ...]:
        """The strongest first. Asking brings a fresh scan soon, unless the hotspot is open."""
        self._is_scan_wanted = True
        return self._networks

    def join(self, name: str, password: str, country: str | None = None) -> None:
        """Returns at once, and `state` tells how it went. A name that was not seen may be hidden.

        The password of an open network is empty. Raises InputError for what cannot work.
        """
        if self._mode == "unmanaged":
            raise InputError("this device does not manage its Wi-Fi")
        seen = next((each for each in self._networks if each.name == name), None)
        if seen is None:
            check_name(name)
        elif seen.security == "unsupported":
            raise InputError("the device cannot use that network's kind of security")
        elif seen.security == "open" and password:
            raise InputError("that network has no password")
        elif seen.security != "open" and not password:
            raise InputError("that network needs a password")
        check_password(password)
        code = country_code(country) if country else None
        if not (code or self._country or self._is_radio_on):
            raise InputError("the radio is off until it has a country")
        ssid = seen.ssid if seen else name.encode()
        with self._lock:
            if self._request:
                raise InputError("the device is already trying a network")
            self._request = _Request(name, ssid, password, code, self._clock() + _ANSWER_S)
        self._wake.set()

    def hold_hotspot(self) -> None:
        """Call it on a person's tap or keystroke. An open page's polling is not one."""
        self._held_until_s = self._clock() + HOLD_S

    def set_patient(self, assignment_id: str, hotspot: Hotspot | None) -> None:
        """With no hotspot, the device opens none."""
        if (assignment_id, hotspot) != (self._assignment_id, self._wanted_hotspot):
            self._assignment_id, self._wanted_hotspot = assignment_id, hotspot
            self._kept_path = None
            # They may be of another patient's home.
            self._join_failure, self._saved_failure, self._networks = None, None, ()
            self._wake.set()

    @contextmanager
    def running(self) -> Iterator["Wifi"]:
        """Starts the thread, if the installer turned Wi-Fi on."""
        thread = Thread(target=self._run, name="wifi", daemon=True)
        thread.start()
        try:
            yield self
        finally:
            self._stop.set()
            self._wake.set()
            thread.join(1)

    def step(self) -> None:
        """The thread's one round: look at the links, and do what is due."""
        if self._address is None:
            return
        try:
            self._manager = self._manager or NetworkManager(self._address, self._stop)
            if self._request and self._clock() >= self._request.due_s:
                self._join(self._manager, self._request)
            self._tend(self._manager)
        except NetworkError as error:
            self._start_over()
            self._warn(str(error))

    def close(self) -> None:
        if self._manager:
            self._manager.close()
        self._manager = None

    def _run(self) -> None:
        while self._address and not self._stop.is_set():
            self._wake.clear()
            try:
                self.step()
            except Exception:  # noqa: BLE001, a device in a home has nobody to start this again
                _log.exception("Wi-Fi failed")
                self._start_over()
                self._stop.wait(RETRY_EVERY_S)
            self._wake.wait(_ANSWER_S if self._request else _STEP_EVERY_S)
        self.close()

    def _start_over(self) -> None:
        self.close()
        self._mode, self._network = "unmanaged", None
        if request := self._request:
            self._join_failure, self._request = Failure(request.name, "failed"), None
            self._retry_due_s = self._clock()  # someone is waiting for the hotspot

    def _look(self, manager: NetworkManager) -> tuple[Radio | None, bool]:
        """Brings the state up to date. Returns the radio, and whether the device has a network."""
        links = manager.links()
        radio, network = links.radio, None
        mode: Mode = "searching"
        if radio is None:
            mode = "unmanaged"
        elif radio.active_path and not radio.is_hotspot:
            mode, network = "connected", self._keep(manager, radio)
        elif links.has_cable:
            mode = "cable"
        elif radio.is_hotspot:
            mode = "hotspot"
        elif not (radio.is_on or self._country):
            mode = "no-country"
        if mode != self._mode:
            _log.info("Wi-Fi: %s", mode)  # a network's name can tell whose home it is
        self._is_radio_on = bool(radio and radio.is_on)
        self._mode, self._network = mode, network
        is_online = mode in ("connected", "cable")
        if is_online:
            self._retry_due_s = self._saved_failure = None
            if self._clock() > self._joined_s + _FAILURE_SHOWN_S:
                self._join_failure = None
        return radio, is_online

    def _keep(self, manager: NetworkManager, radio: Radio) -> str | None:
        """Only once a profile of ours has worked is it saved, and does it replace older ones.

        An earlier patient's networks go once the device is on another, so it is never cut off.
        """
        if radio.active_path == self._kept_path and self._network:
            return self._network
        profiles = manager.profiles()
        working = next((each for each in profiles if each.path == radio.profile_path), None)
        if working and working.is_ours:
            try:
                manager.save(working)
            except RefusedError as error:  # as when the card is full. The next round tries again
                self._warn(str(error))
                return working.name
            for each in profiles:
                if each.is_ours and each.ssid == working.ssid and each.priority < working.priority:
                    manager.delete(each)
        if working and self._assignment_id:
            for each in profiles:
                if each is not working and each.assignment_id not in (None, self._assignment_id):
                    manager.delete(each)
        self._kept_path = radio.active_path
        return working.name if working else None

    def _tend(self, manager: NetworkManager) -> None:
        radio, is_online = self._look(manager)
        if radio is None or self._mode == "no-country" or self._request:
            return
        if radio.is_on or not is_online:
            self._prepare(manager, radio)
        if is_online:
            self._close_hotspot(manager, radio)
            is_scan_due = self._clock() >= self._scanned_s + _SCAN_EVERY_S
            if radio.is_on and self._is_scan_wanted and is_scan_due:
                self._scan(manager, radio)
        elif self._is_radio_on and self._is_retry_due(manager, radio):
            self._retry(manager, radio)

    def _prepare(self, manager: NetworkManager, radio: Radio) -> None:
        """The country is set before the radio is turned on."""
        assert self._address
        country = self._country
        if country != self._applied_country and country and self._clock() >= self._country_due_s:
            try:
                apply_country(self._address, country)
                self._applied_country = country
            except NetworkError as error:
                self._country_due_s = self._clock() + RETRY_EVERY_S
                self._warn(str(error))
        if not radio.is_on and self._applied_country:
            manager.turn_radio_on()
            manager.wait_for(radio)
            self._is_radio_on = True

    def _is_retry_due(self, manager: NetworkManager, radio: Radio) -> bool:
        now_s = self._clock()
        if self._retry_due_s is None:
            wait_s = HOTSPOT_AFTER_S if manager.profiles() else FIRST_HOTSPOT_AFTER_S
            self._retry_due_s = now_s + wait_s
        if not radio.is_hotspot:
            # One that was open has been lost, as when NetworkManager starts again.
            return now_s >= self._retry_due_s or self._open_hotspot is not None
        if self._open_hotspot != self._wanted_hotspot:
            return True
        is_held = now_s < min(self._held_until_s, self._retry_due_s + LONGEST_HOLD_S)
        return now_s >= self._retry_due_s and not is_held

    def _retry(self, manager: NetworkManager, radio: Radio) -> None:
        """Tries each saved network in range, since NetworkManager gives up on one that failed."""
        self._close_hotspot(manager, radio)
        self._retry_due_s = self._clock() + RETRY_EVERY_S
        is_scanned = self._scan(manager, radio)
        in_range = {each.ssid for each in self._networks}
        failure = None
        for profile in manager.profiles():
            may_be_here = profile.ssid in in_range or profile.is_hidden or not is_scanned
            if not (profile.is_automatic and may_be_here):
                continue
            if self._look(manager)[1] or self._request:
                return
            cause = manager.activate(radio, profile)
            if cause and profile.ssid in in_range:
                failure = failure or Failure(profile.name, cause)
        self._saved_failure = failure
        self._open_hotspot_if_offline(manager)

    def _join(self, manager: NetworkManager, request: _Request) -> None:
        self._joined_s = self._clock()
        radio, _ = self._look(manager)
        if radio is None:
            raise NetworkError("the radio is gone")
        was_connected = self._mode == "connected"
        if request.country:
            self._set_country(request.country)
        self._prepare(manager, radio)
        self._close_hotspot(manager, radio)
        cause = self._try(manager, radio, request) if self._is_radio_on else "failed"
        _log.info("Wi-Fi: joining a network: %s", cause or "done")
        self._join_failure = Failure(request.name, cause) if cause else None
        self._look(manager)
        self._request = None
        if cause and was_connected:
            self._retry(manager, radio)
        elif cause:
            self.hold_hotspot()  # someone is waiting to hear
            self._open_hotspot_if_offline(manager)

    def _try(self, manager: NetworkManager, radio: Radio, request: _Request) -> Cause | None:
        self._scan(manager, radio)
        seen = next((each for each in self._networks if each.ssid == request.ssid), None)
        settings = client_settings(
            request.ssid,
            request.password,
            is_hidden=seen is None,
            others=manager.profiles(),
            is_wpa3=seen is not None and seen.security == "wpa3",
            assignment_id=self._assignment_id,
        )
        return manager.try_new(radio, settings)

    def _set_country(self, country: str) -> None:
        self._country, self._country_due_s = country, -math.inf
        try:
            save_country(self._folder, country)
        except OSError as error:
            self._warn(f"the country could not be saved ({error.strerror})")

    def _scan(self, manager: NetworkManager, radio: Radio) -> bool:
        self._is_scan_wanted, self._scanned_s = False, self._clock()
        is_scanned = manager.scan(radio)
        found = manager.networks(radio)
        if is_scanned or found:
            self._networks = found
        return is_scanned

    def _open_hotspot_if_offline(self, manager: NetworkManager) -> None:
        radio, is_online = self._look(manager)
        if radio is None or is_online or self._request:
            return
        hotspot = self._wanted_hotspot
        if hotspot and radio.is_on and radio.can_be_hotspot:
            if manager.start_hotspot(radio, hotspot_settings(hotspot)):
                self._warn("the hotspot did not start; see `journalctl -u NetworkManager`")
            else:
                self._open_hotspot = hotspot
            self._look(manager)
        self._retry_due_s = self._clock() + RETRY_EVERY_S

    def _close_hotspot(self, manager: NetworkManager, radio: Radio) -> None:
        if radio.is_hotspot and radio.active_path:
            manager.deactivate(radio.active_path)
        self._open_hotspot = None

    def _warn(self, trouble: str) -> None:
        if trouble != self._trouble and not self._stop.is_set():
            _log.warning("Wi-Fi: %s", trouble)
        self._trouble = trouble
