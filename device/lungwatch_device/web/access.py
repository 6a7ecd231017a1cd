"""Who may use the page.

A phone trades the handout's key for a token, and sends that in a header. A cookie would also go to
every other port of the computer, and so to its other users' servers.
"""

import hmac
import os
import socket
import sys
import threading
from collections import deque
from contextlib import suppress
from ipaddress import IPv4Address
from pathlib import Path
from time import monotonic

from lungwatch.protocol.care_plan import page_key_digest
from lungwatch.protocol.hotspot import HOTSPOT_ADDRESS

_GUESS_WINDOW_S, _GUESSES_FROM_ONE_ADDRESS, _GUESSES_FROM_ALL = 60, 5, 60
_CONNECTIONS = Path("/proc/net/tcp")

Endpoint = tuple[str, int]


class TooManyGuessesError(Exception):
    pass


def local_name() -> str:
    """As the computer announces itself by multicast DNS."""
    return f"{socket.gethostname().partition('.')[0].lower()}.local"


class Gate:
    def __init__(self, key_digest: str, token: str, is_loopback: bool, admits_owner: bool) -> None:
        """With `admits_owner`, a browser of the user who runs the service needs no key."""
        self._key_digest, self._token = key_digest, token
        self._is_loopback, self._admits_owner = is_loopback, admits_owner
        self._wrong_guesses = deque[tuple[float, str]]()
        self._lock = threading.Lock()

    def is_own_host(self, host: str) -> bool:
        """Any other name could be a stranger's, pointed here by DNS rebinding."""
        name = host.lower().partition(":")[0].removesuffix(".")
        if name in ("localhost", "127.0.0.1"):
            return True
        return not self._is_loopback and (
            name in (local_name(), HOTSPOT_ADDRESS) or _is_own_address(name)
        )

    def is_in(self, token: str) -> bool:
        """This is never limited, so a guesser cannot lock out a phone that is in."""
        return hmac.compare_digest(token.encode(), self._token.encode())

    def token_for(self, key: str, peer: Endpoint, own_port: int) -> str | None:
        if not key:
            is_owner = self._admits_owner and _user_at(peer, own_port) == os.getuid()
            return self._token if is_owner else None
        with self._lock:
            guesses, now_s = self._wrong_guesses, monotonic()
            while guesses and guesses[0][0] < now_s - _GUESS_WINDOW_S:
                guesses.popleft()
            own = sum(address == peer[0] for _, address in guesses)
            if own >= _GUESSES_FROM_ONE_ADDRESS or len(guesses) >= _GUESSES_FROM_ALL:
                raise TooManyGuessesError
            if hmac.compare_digest(page_key_digest(key), self._key_digest):
                return self._token
            guesses.append((now_s, peer[0]))
            return None


def _is_own_address(name: str) -> bool:
    """Only a computer's own address can be bound. Nothing is sent."""
    with suppress(ValueError, OSError), socket.socket(type=socket.SOCK_DGRAM) as probe:
        address = IPv4Address(name)
        probe.bind((str(address), 0))
        return not (address.is_unspecified or address.is_multicast)
    return False


def _user_at(peer: Endpoint, own_port: int) -> int | None:
    """Who owns the other end of a loopback connection, where Linux says so (proc_net(5))."""

    def as_listed(address: str, port: int) -> str:
        return f"{int.from_bytes(IPv4Address(address).packed, sys.byteorder):08X}:{port:04X}"

    # A closed socket is listed as root's, so the state must be "established".
    wanted = [as_listed(*peer), as_listed("127.0.0.1", own_port), "01"]
    with suppress(OSError), _CONNECTIONS.open() as lines:
        for columns in map(str.split, lines):
            if columns[1:4] == wanted:
                return int(columns[7])
    return None
