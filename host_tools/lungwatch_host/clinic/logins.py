"""The rules of logging in: how many attempts are allowed, and how long a session lasts."""

import hashlib
import secrets

import sqlalchemy as sa

from lungwatch.errors import InputError, printable
from lungwatch.limits import MAX_FAILED_LOGINS, MAX_FAILED_LOGINS_FROM_ONE_ADDRESS
from lungwatch_host.clinic import passwords
from lungwatch_host.db import audit, sessions, users
from lungwatch_host.db.database import Database
from lungwatch_host.db.sessions import Session, SessionKind
from lungwatch_host.db.users import User

LIFETIME_S: dict[SessionKind, int] = {"login": 12 * 3600, "link": 3600, "token": 365 * 86400}
_IDLE_TIMEOUT_S = 3600
_LOCKOUT_S = 900
_MAX_ADDRESS_CHARACTERS = 64


class LockedOutError(InputError):
    """Too many attempts have failed, for this name or from this address."""


class WrongPasswordError(InputError):
    """It is the same for an unknown or a disabled user, so that it does not show who is a user."""


def authenticate(database: Database, name: str, password: str, address: str, now_s: float) -> User:
    """Checks a password. Hashing is slow, so it runs between two transactions."""
    address = address[:_MAX_ADDRESS_CHARACTERS]
    with database.writing() as db:
        is_allowed = admit_attempt(db, name, address, now_s)
        user = users.find_user(db, name)
        password_hash = None
        if user and not user.is_disabled:
            password_hash = users.password_hash_of(db, user.name)
    if not is_allowed:
        raise LockedOutError(f"Too many failed attempts. Try again in {_LOCKOUT_S // 60} minutes.")
    is_right = passwords.matches(password_hash, password)
    with database.ingesting() as db:
        if is_right and user:
            clear_failures(db, name)
            return user
        actor = user.name if user else "(no such user)"
        audit.record(db, actor, f"gave a wrong password, from {address}", None, now_s)
    raise WrongPasswordError("The name or the password is wrong.")


def admit_attempt(db: sa.Connection, name: str, address: str, now_s: float) -> bool:
    """False during a lockout.

    An attempt counts as a failure until it succeeds, so that guesses made at once are all counted.
    """
    users.delete_failures_before(db, now_s - _LOCKOUT_S)
    name_digest, address = _name_digest(name), printable(address)
    if users.count_failures_of_name(db, name_digest) >= MAX_FAILED_LOGINS:
        return False
    if users.count_failures_from(db, address) >= MAX_FAILED_LOGINS_FROM_ONE_ADDRESS:
        return False
    users.add_failure(db, name_digest, address, now_s)
    return True


def clear_failures(db: sa.Connection, name: str) -> None:
    users.delete_failures_of_name(db, _name_digest(name))


def start_session(
    db: sa.Connection, kind: SessionKind, user_name: str, now_s: float, label: str = ""
) -> str:
    """Returns its secret, of which only the digest is stored."""
    # A token stays until a person ends it, or one login under a wrong clock would delete them all.
    sessions.delete_expired(db, now_s, keeping="token")
    secret = secrets.token_urlsafe(32)
    sessions.add_session(
        db, _digest(secret), kind, user_name, label, now_s, expires_s=now_s + LIFETIME_S[kind]
    )
    return secret


def valid_session(
    db: sa.Connection, kind: SessionKind, secret: str, now_s: float
) -> Session | None:
    session = sessions.find_session(db, kind, _digest(secret))
    if session is None or session.user.is_disabled or session.expires_s <= now_s:
        return None
    if kind == "login" and now_s - session.used_s > _IDLE_TIMEOUT_S:
        return None
    return session


def redeem_link(db: sa.Connection, secret: str, now_s: float) -> User | None:
    """Uses up a one-time link. None if it was used before, or has expired."""
    link = valid_session(db, "link", secret, now_s)
    if link is None:
        return None
    sessions.delete_session(db, link.digest)
    return link.user


def _name_digest(name: str) -> str:
    """The name itself is not stored, since people type their password into its box."""
    return _digest(name.strip().lower())


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()
