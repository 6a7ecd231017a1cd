"""Who may log in."""

import secrets

import sqlalchemy as sa
from argon2 import PasswordHasher

from lungwatch._errors import InputError, printable
from lungwatch._protocol.topics import IDENTIFIER
from lungwatch_host._store.tables import users

_HASHER = PasswordHasher()


def add_administrator(db: sa.Connection, name: str) -> str:
    """Returns the password, which is kept nowhere."""
    if not IDENTIFIER.match(name):
        raise InputError(
            f"a user's name is up to 64 letters, digits, - and _; got '{printable(name)}'"
        )
    password = secrets.token_urlsafe(15)
    row = {"name": name, "role": "administrator", "password_hash": _HASHER.hash(password)}
    db.execute(users.insert().values(row))
    return password
