"""How many wrong passwords are allowed, without letting a stranger shut the staff out.

Failures count against the name. An address is never shut out, since a whole clinic may be behind
it, but many failures from it leave each name fewer tries. A browser in which the user has logged in
before counts only the failures made in such browsers: OWASP calls its mark a device cookie.
"""

import hashlib
import hmac
from dataclasses import dataclass

import sqlalchemy as sa

from lungwatch.errors import InputError, printable
from lungwatch.limits import (
    MAX_FAILED_LOGINS,
    MAX_FAILED_LOGINS_AT_SUSPECT_ADDRESS,
    SUSPECT_ADDRESS_FAILURES,
)
from lungwatch_host.db import users

_LOCKOUT_S = 900
_MAX_ADDRESS_CHARACTERS = 64


class LockedOutError(InputError):
    """Too many attempts have failed for this name."""


@dataclass(frozen=True)
class Client:
    """Where an attempt comes from."""

    address: str
    browser_marks: tuple[str, ...] = ()  # one for each user who has logged in there

    @property
    def stored_address(self) -> str:
        return printable(self.address[:_MAX_ADDRESS_CHARACTERS])

    def is_known_to(self, password_hash: str) -> bool:
        mark = browser_mark(password_hash).encode()
        return any(
            hmac.compare_digest(x.encode(errors="replace"), mark) for x in self.browser_marks
        )


def browser_mark(password_hash: str) -> str:
    """It lets nobody in, and a new password makes it void."""
    return hmac.new(password_hash.encode(), b"known browser", "sha256").hexdigest()[:32]


def admit_attempt(
    db: sa.Connection, name: str, client: Client, now_s: float, is_known_browser: bool = False
) -> None:
    """An attempt counts as a failure until it succeeds, so that guesses made at once all count."""
    users.delete_failures_before(db, now_s - _LOCKOUT_S)
    name_digest, allowed = _name_digest(name), MAX_FAILED_LOGINS
    if not is_known_browser and is_suspect(db, client):
        allowed = MAX_FAILED_LOGINS_AT_SUSPECT_ADDRESS
    if users.count_failures_of_name(db, name_digest, is_known_browser) >= allowed:
        raise LockedOutError(
            f"Too many failed attempts. Try again in {_LOCKOUT_S // 60} minutes, "
            "or ask an administrator to reset your password."
        )
    users.add_failure(db, name_digest, client.stored_address, is_known_browser, now_s)


def is_suspect(db: sa.Connection, client: Client) -> bool:
    return users.count_failures_from(db, client.stored_address) >= SUSPECT_ADDRESS_FAILURES


def clear_failures(db: sa.Connection, name: str, of_known_browsers_only: bool = False) -> None:
    users.delete_failures_of_name(db, _name_digest(name), of_known_browsers_only)


def _name_digest(name: str) -> str:
    """The name itself is not stored, since people type their password into its box."""
    return hashlib.sha256(users.name_key(name).encode(errors="replace")).hexdigest()
