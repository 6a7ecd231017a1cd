"""Calls to one of the system's services, over D-Bus."""

import os
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

# The installed units set it. There is no default, so a laptop's own networks are never touched.
BUS_VARIABLE = "LUNGWATCH_WIFI_BUS"

_TIMEOUT_S = 25  # D-Bus's usual
_PROPERTIES = "org.freedesktop.DBus.Properties"
_ERROR = "org.freedesktop.DBus.Error"
# GLib answers for a missing object as it would for a missing method.
_GONE = (f"{_ERROR}.UnknownObject", f"{_ERROR}.UnknownMethod")


class NetworkError(Exception):
    """Its words never hold a password."""


class RefusedError(NetworkError):
    """An error came as the answer."""


class GoneError(RefusedError):
    """The object is no longer there."""


def bus_address() -> str | None:
    return os.environ.get(BUS_VARIABLE) or None


class Bus:
    def __init__(self, address: str, service: str) -> None:
        from jeepney.io.blocking import open_dbus_connection  # only an installed device needs it

        self._service = service
        with _as_network_error("the system bus"):
            self._connection = open_dbus_connection(address, auth_timeout=_TIMEOUT_S)

    def close(self) -> None:
        self._connection.close()

    def call(self, path: str, method: str, signature: str | None = None, *arguments: object) -> Any:
        """`method` begins with its interface. Returns the tuple of its results."""
        from jeepney import DBusAddress, new_method_call

        interface, _, member = method.rpartition(".")
        target = DBusAddress(path, self._service, interface)
        return self._send(new_method_call(target, member, signature, arguments), member)

    def properties(self, path: str, interface: str) -> dict[str, Any]:
        return without_types(self.call(path, f"{_PROPERTIES}.GetAll", "s", interface)[0])

    def set_property(self, path: str, interface: str, name: str, value: tuple[str, Any]) -> None:
        self.call(path, f"{_PROPERTIES}.Set", "ssv", interface, name, value)

    def watch(self, signal: str) -> deque[Any]:
        """The latest of those signals. They are taken in during later calls."""
        from jeepney import MatchRule, message_bus

        interface, _, member = signal.rpartition(".")
        rule = {"type": "signal", "interface": interface, "member": member}
        self._send(message_bus.AddMatch(MatchRule(sender=self._service, **rule)), "AddMatch")
        # A signal bears its sender's unique name, which only the bus can match to the service's.
        signals: deque[Any] = self._connection.filter(MatchRule(**rule), bufsize=256).queue
        return signals

    def next_signal(self, signals: deque[Any]) -> Any:
        with _as_network_error(self._service):
            return self._connection.recv_until_filtered(signals, timeout=_TIMEOUT_S).body

    def _send(self, message: Any, member: str) -> Any:
        from jeepney import HeaderFields

        with _as_network_error(self._service):
            reply = self._connection.send_and_get_reply(message, timeout=_TIMEOUT_S)
        # Only its name, since an error's text might repeat what was sent.
        if name := reply.header.fields.get(HeaderFields.error_name):
            kind = GoneError if name in _GONE else RefusedError
            raise kind(f"{self._service} refused {member} ({name.rpartition('.')[2]})")
        return reply.body


def without_types(variants: dict[str, tuple[str, Any]]) -> dict[str, Any]:
    return {key: value for key, (_, value) in variants.items()}


@contextmanager
def _as_network_error(who: str) -> Iterator[None]:
    try:
        yield
    except (OSError, ValueError, RuntimeError) as error:  # the last two are of a wrong address
        cause = getattr(error, "strerror", None) or type(error).__name__
        raise NetworkError(f"{who} does not answer ({cause})") from None
