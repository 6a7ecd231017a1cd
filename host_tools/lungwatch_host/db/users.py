"""Who may log in."""

import hashlib
import secrets
import threading
from contextlib import suppress
from dataclasses import dataclass
from functools import cache

import sqlalchemy as sa
from argon2 import PasswordHasher
from argon2.exceptions import InvalidHashError, VerificationError

from lungwatch.errors import InputError, printable
from lungwatch.limits import (
    MAX_FAILED_LOGINS,
    MAX_FAILED_LOGINS_FROM_ONE_ADDRESS,
    MAX_PASSWORD_CHARACTERS,
)
from lungwatch.protocol.topics import IDENTIFIER
from lungwatch_host.db.tables import failed_logins, passes, users

ROLES = CLINICIAN, ADMINISTRATOR = "clinician", "administrator"
SHORTEST_PASSWORD, LOCKED_FOR_S = 12, 900
_FEWEST_DIFFERENT = 5
_HASHER = PasswordHasher()
_HASHING = threading.Semaphore(2)  # each takes 64 MB


@dataclass(frozen=True)
class User:
    name: str
    role: str
    must_change: bool
    is_disabled: bool

    @property
    def is_administrator(self) -> bool:
        return self.role == ADMINISTRATOR


USERS = sa.select(users.c.name, users.c.role, users.c.must_change, users.c.is_disabled)


def all_users(db: sa.Connection) -> list[User]:
    return [User(*row) for row in db.execute(USERS.order_by(users.c.name))]


def find_user(db: sa.Connection, name: str) -> User | None:
    """Whatever the case, since a tablet capitalises what is typed."""
    is_named = sa.func.lower(users.c.name) == printable(name.strip().lower())
    row = db.execute(USERS.where(is_named)).first()
    return User(*row) if row else None


def user_of(db: sa.Connection, name: str) -> User:
    if user := find_user(db, name):
        return user
    raise InputError(f"there is no user '{printable(name)}'")


def add_user(db: sa.Connection, name: str, role: str, must_change: bool = True) -> str:
    """Returns the password, which is kept nowhere."""
    if not IDENTIFIER.match(name):
        raise InputError(
            f"a user's name is up to 64 letters, digits, - and _; got '{printable(name)}'"
        )
    if find_user(db, name):
        raise InputError(f"there is already a user '{name}'")
    password = secrets.token_urlsafe(15)
    row = {"name": name, "role": _checked(role), "password_hash": hash_of(password)}
    db.execute(users.insert().values(must_change=must_change, **row))
    return password


def reset_password(db: sa.Connection, name: str) -> str:
    """To one that must be changed. It also lets the user in again, if they were shut out."""
    password, name = secrets.token_urlsafe(15), user_of(db, name).name
    set_password(db, name, hash_of(password))
    db.execute(users.update().filter_by(name=name).values(must_change=True, is_disabled=False))
    return password


def set_password(db: sa.Connection, name: str, hashed: str) -> None:
    """It ends each of their logins."""
    db.execute(users.update().filter_by(name=name).values(password_hash=hashed, must_change=False))
    db.execute(passes.delete().filter_by(user_name=name).where(passes.c.kind != "token"))
    forget_failures(db, name)


def set_role(db: sa.Connection, name: str, role: str) -> None:
    db.execute(users.update().filter_by(name=user_of(db, name).name).values(role=_checked(role)))
    _check_one_administrator(db)


def disable(db: sa.Connection, name: str) -> None:
    name = user_of(db, name).name
    db.execute(users.update().filter_by(name=name).values(is_disabled=True))
    db.execute(passes.delete().filter_by(user_name=name))
    _check_one_administrator(db)


def check_new_password(name: str, password: str) -> None:
    if not SHORTEST_PASSWORD <= len(password) <= MAX_PASSWORD_CHARACTERS:
        raise InputError(
            f"a password is {SHORTEST_PASSWORD} to {MAX_PASSWORD_CHARACTERS} characters"
        )
    if len(set(password.lower().replace(name.lower(), ""))) < _FEWEST_DIFFERENT:
        raise InputError(
            "that password is too easy to guess; a few unrelated words make a good one"
        )


def hash_of(password: str) -> str:
    with _HASHING:
        return _HASHER.hash(password)


def stored_hash(db: sa.Connection, user: User | None) -> str | None:
    query = sa.select(users.c.password_hash).filter_by(name=user.name if user else "")
    hashed: str | None = db.scalar(query.filter_by(is_disabled=False))
    return hashed


def is_password(hashed: str | None, password: str) -> bool:
    """It takes as long for a user who does not exist."""
    against = hashed or _decoy()
    with _HASHING, suppress(VerificationError, InvalidHashError):
        return _HASHER.verify(against, password) and hashed is not None
    return False


def may_try(db: sa.Connection, name: str, address: str, now_s: float) -> bool:
    """It counts as a failure until it succeeds, so that guesses made at once are all counted."""
    db.execute(failed_logins.delete().where(failed_logins.c.failed_s < now_s - LOCKED_FOR_S))
    row = {"name_digest": _digest(name), "address": printable(address[:64])}
    for key, most in (
        ("name_digest", MAX_FAILED_LOGINS),
        ("address", MAX_FAILED_LOGINS_FROM_ONE_ADDRESS),
    ):
        if (
            db.execute(
                sa.select(sa.func.count()).where(failed_logins.c[key] == row[key])
            ).scalar_one()
            >= most
        ):
            return False
    db.execute(failed_logins.insert().values(failed_s=now_s, **row))
    return True


def forget_failures(db: sa.Connection, name: str) -> None:
    db.execute(failed_logins.delete().filter_by(name_digest=_digest(name)))


def _digest(name: str) -> str:
    return hashlib.sha256(name.strip().lower().encode(errors="replace")).hexdigest()


@cache
def _decoy() -> str:
    return hash_of(secrets.token_hex(16))


def _checked(role: str) -> str:
    if role not in ROLES:
        raise InputError(f"a role is {' or '.join(ROLES)}; got '{printable(role)}'")
    return role


def _check_one_administrator(db: sa.Connection) -> None:
    if not any(each.is_administrator and not each.is_disabled for each in all_users(db)):
        raise InputError("that would leave the clinic with no administrator")
