"""Logging in with a password or a one-time link, then with a code, and how long sessions last."""

import hashlib
import secrets
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace

import sqlalchemy as sa

from lungwatch.errors import InputError
from lungwatch_host.clinic import lockout, passwords, second_factor
from lungwatch_host.clinic.lockout import Client
from lungwatch_host.db import audit, second_factors, sessions, users
from lungwatch_host.db.database import Database
from lungwatch_host.db.sessions import Session, SessionKind
from lungwatch_host.db.users import User

LIFETIME_S: dict[SessionKind, int] = {
    "login": 12 * 3600,
    "link": 3600,
    "challenge": 600,
    "token": 365 * 86400,
}
_IDLE_TIMEOUT_S = 3600
_LINK_SETS_PASSWORD_FOR_S = 900


class WrongPasswordError(InputError):
    """It is the same for an unknown or a disabled user, so that it does not show who is a user."""


class ExpiredError(InputError):
    """The link or the challenge is no longer valid, so the user must start again."""


@dataclass(frozen=True)
class Login:
    secret: str
    browser_mark: str
    should_see_recovery_codes: bool = False  # one was just used, or none is left


@dataclass(frozen=True)
class Challenge:
    """Half a login. Its secret opens nothing, but is to be sent back with a code."""

    secret: str


def log_in(
    database: Database, name: str, password: str, client: Client, now_s: float
) -> Login | Challenge:
    with _checking_password(database, name, password, client, now_s) as (db, user):
        return _challenge_or_admit(db, user, client, now_s, link_used_s=None)


def unused_link(db: sa.Connection, secret: str, now_s: float) -> Session:
    link = valid_session(db, "link", secret, now_s)
    if link is None:
        raise ExpiredError("That link has been used, or has expired.")
    return link


def log_in_with_link(
    database: Database, secret: str, client: Client, now_s: float
) -> tuple[Login | Challenge, str]:
    """Also gives the path that the link leads to. It stands in for the password, not for a code."""
    with database.writing() as db:
        link = unused_link(db, secret, now_s)
        sessions.delete_session(db, link.digest)
        return _challenge_or_admit(db, link.user, client, now_s, now_s), link.label or "/"


def answer_challenge(
    database: Database, secret: str, code: str, client: Client, clocks_s: Sequence[float]
) -> Login:
    """`clocks_s` holds the system's time, and then any better guess at it."""
    now_s = clocks_s[0]
    with database.writing() as db:
        challenge = valid_session(db, "challenge", secret, now_s)
        if challenge is None:
            raise ExpiredError("That login has expired. Start again.")
        name = challenge.user.name
        try:
            proof = second_factor.use_code(db, name, code, clocks_s)
        except second_factor.WrongCodeError as error:
            refusal = error  # raised only after the commit, so that the guess counts
            _audit(db, name, "gave a wrong code", client, now_s)
            if isinstance(error, second_factor.CodesBlockedError):
                sessions.delete_session(db, challenge.digest)
        else:
            sessions.delete_session(db, challenge.digest)
            return _admit(db, challenge.user, client, now_s, challenge.link_used_s, proof)
    raise refusal


def confirm_password(
    database: Database, user: User, password: str, client: Client, now_s: float
) -> None:
    """Asks it again of someone who is logged in, in case they have left the screen."""
    try:
        with _checking_password(database, user.name, password, client, now_s, is_logged_in=True):
            pass
    except WrongPasswordError:
        raise InputError("the present password is wrong") from None


def may_skip_old_password(session: Session, now_s: float) -> bool:
    """Whoever has just come in by a one-time link may have forgotten it."""
    used_s = session.link_used_s
    return used_s is not None and 0 <= now_s - used_s <= _LINK_SETS_PASSWORD_FOR_S


def start_login(
    db: sa.Connection, user_name: str, now_s: float, link_used_s: float | None = None
) -> Login:
    secret = start_session(db, "login", user_name, now_s, link_used_s=link_used_s)
    return Login(secret, lockout.browser_mark(users.password_hash_of(db, user_name)))


def start_session(
    db: sa.Connection,
    kind: SessionKind,
    user_name: str,
    now_s: float,
    label: str = "",
    link_used_s: float | None = None,
) -> str:
    """Returns its secret, of which only the digest is stored."""
    # A token stays until a person ends it, or one login under a wrong clock would delete them all.
    sessions.delete_expired(db, now_s, keeping="token")
    secret = secrets.token_urlsafe(32)
    expires_s = now_s + LIFETIME_S[kind]
    sessions.add_session(db, _digest(secret), kind, user_name, label, now_s, expires_s, link_used_s)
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


def check_not_ended(db: sa.Connection, session: Session) -> Session:
    """A request that was under way when its user was shut out must make no new way in.

    Returns the session as it now is.
    """
    found = sessions.find_session(db, session.kind, session.digest)
    if found is None:
        raise InputError("your login has ended")
    return found


@contextmanager
def _checking_password(
    database: Database,
    name: str,
    password: str,
    client: Client,
    now_s: float,
    is_logged_in: bool = False,
) -> Iterator[tuple[sa.Connection, User]]:
    """Yields a transaction in which the password holds. Hashing is slow, so it runs outside any."""
    with database.writing() as db:
        password_hash = _hash_to_match(db, users.find_user(db, name))
        is_known = is_logged_in or bool(password_hash and client.is_known_to(password_hash))
        is_suspect = lockout.is_suspect(db, client)
        lockout.admit_attempt(db, name, client, now_s, is_known)
    is_right = passwords.matches(password_hash, password)
    with database.ingesting() as db:
        user = users.find_user(db, name)
        # They may have been reset or disabled meanwhile.
        if is_right and user and _hash_to_match(db, user) == password_hash:
            lockout.clear_failures(db, name, of_known_browsers_only=is_known)
            yield db, user
            return
        # Made-up names have no end, and would flood the trail.
        if user or not is_suspect:
            actor = user.name if user else "(no such user)"
            _audit(db, actor, "gave a wrong password", client, now_s)
    raise WrongPasswordError("The name or the password is wrong.")


def _hash_to_match(db: sa.Connection, user: User | None) -> str | None:
    return users.password_hash_of(db, user.name) if user and not user.is_disabled else None


def _challenge_or_admit(
    db: sa.Connection, user: User, client: Client, now_s: float, link_used_s: float | None
) -> Login | Challenge:
    if user.has_second_factor:
        return Challenge(start_session(db, "challenge", user.name, now_s, link_used_s=link_used_s))
    return _admit(db, user, client, now_s, link_used_s)


def _admit(
    db: sa.Connection,
    user: User,
    client: Client,
    now_s: float,
    link_used_s: float | None,
    proof: second_factor.Proof | None = None,
) -> Login:
    means = ["a one-time link"] if link_used_s else []
    if proof:
        means.append(proof)
    action = f"logged in with {' and '.join(means)}" if means else "logged in"
    _audit(db, user.name, action, client, now_s)
    has_no_codes = bool(proof) and not second_factors.count_recovery_codes(db, user.name)
    login = start_login(db, user.name, now_s, link_used_s)
    return replace(login, should_see_recovery_codes=proof == "a recovery code" or has_no_codes)


def _audit(db: sa.Connection, actor: str, action: str, client: Client, now_s: float) -> None:
    audit.record(db, actor, f"{action}, from {client.stored_address}", None, now_s)


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()
