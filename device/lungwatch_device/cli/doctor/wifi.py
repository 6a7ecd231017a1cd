"""The Wi-Fi and the host name. It only looks, and changes nothing."""

import socket
from collections.abc import Iterator
from contextlib import closing

from lungwatch.protocol.hotspot import host_name
from lungwatch_device.cli.doctor.check import Check
from lungwatch_device.config.device import DeviceConfig
from lungwatch_device.network.bus import NetworkError, bus_address
from lungwatch_device.network.country import country_of
from lungwatch_device.network.network_manager import NetworkManager, Radio

_WEAK_PERCENT = 30
_REMEDY = "use the patient's page, or put wifi.toml on the boot partition"


def checks(config: DeviceConfig) -> Iterator[Check]:
    if config.wifi and config.wifi.name:
        words = "the network in `[wifi]` is used only from the boot partition; take it out"
        yield Check("password", "warning", words)
    if (address := bus_address()) is None:
        yield Check("wifi", "unknown", "it is left to this computer, which is no installed device")
        return
    try:
        with closing(NetworkManager(address)) as manager:
            yield _wifi(manager, config)
    except NetworkError as error:
        yield Check("wifi", "warning", f"{error}; check `systemctl status NetworkManager`")
    if not config.standalone:
        name, wanted = socket.gethostname(), host_name(config.device_id)
        if name == wanted:
            yield Check("name", "ok", f"{name}.local")
        else:
            yield Check("name", "warning", f"{name}, but it should be {wanted}; reboot")


def _wifi(manager: NetworkManager, config: DeviceConfig) -> Check:
    links, country = manager.links(), country_of(config)
    radio = links.radio
    if radio and radio.active_path and not radio.is_hotspot:
        return _connected(manager, radio, country)
    if radio is None:
        words = "there is no radio that NetworkManager manages"
    elif not radio.is_on and not country:
        words = (
            "the radio is off until it has a country; put one in wifi.toml on the boot partition"
        )
    elif not radio.is_on:
        words = f"the radio is off; with no cable, the service turns it on for {country}"
    elif radio.is_hotspot:
        words = f"it has no network, so its own hotspot is open; {_REMEDY}"
    else:
        words = f"it is on none of its {len(manager.profiles())} saved network(s); {_REMEDY}"
    if links.has_cable:
        # It may be on the bench, and go to a home that has no cable for it.
        needs_country = radio is not None and not (radio.is_on or country)
        if needs_country:
            return Check("wifi", "warning", f"it is on a cable, and {words}")
        return Check("wifi", "ok", "it is on a cable")
    return Check("wifi", "warning" if config.standalone else "FAULT", words)


def _connected(manager: NetworkManager, radio: Radio, country: str | None) -> Check:
    name = next((x.name for x in manager.profiles() if x.path == radio.profile_path), "a network")
    signal = next((x.signal_percent for x in manager.networks(radio) if x.name == name), None)
    words = f"connected to {name}, country {country or 'as the system has it'}"
    if signal is None:
        return Check("wifi", "ok", words)
    if signal < _WEAK_PERCENT:
        return Check("wifi", "warning", f"{words}, signal {signal}%; move it nearer to the router")
    return Check("wifi", "ok", f"{words}, signal {signal}%")
