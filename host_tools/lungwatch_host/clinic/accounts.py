"""Adding users, and changing their passwords and roles. A clinic always keeps an administrator."""

import sqlalchemy as sa

from lungwatch.errors import InputError, printable
from lungwatch.protocol.topics import IDENTIFIER
from lungwatch_host.clinic import logins, passwords
from lungwatch_host.db import audit, sessions, users


def add_user(db: sa.Connection, name: str, role: str, must_change: bool = True) -> str:
    """Returns the password, which is kept nowhere."""
    if not IDENTIFIER.match(name):
        raise InputError(
            f"a user's name is up to 64 letters, digits, - and _; got '{printable(name)}'"
        )
    if users.find_user(db, name):
        raise InputError(f"there is already a user '{name}'")
    _check_role(role)
    password = passwords.random_password()
    users.insert_user(db, name, role, passwords.hash_password(password), must_change)
    audit.record_action(db, f"added the {role} {name}")
    return password


def reset_password(db: sa.Connection, name: str) -> str:
    """Returns a new password, which the user must change. A disabled user is enabled again."""
    user = users.user_of(db, name)
    password = passwords.random_password()
    replace_password(db, user.name, passwords.hash_password(password), must_change=True)
    users.set_disabled(db, user.name, False)
    audit.record_action(db, f"reset the password of {user.name}")
    return password


def replace_password(db: sa.Connection, name: str, password_hash: str, must_change: bool) -> None:
    """Logs the user out everywhere, and ends a lockout. Their API tokens go on working."""
    users.set_password_hash(db, name, password_hash, must_change)
    sessions.delete_of_user(db, name, keeping="token")
    logins.clear_failures(db, name)


def change_role(db: sa.Connection, name: str, role: str) -> None:
    user = users.user_of(db, name)
    _check_role(role)
    users.set_role(db, user.name, role)
    audit.record_action(db, f"gave {user.name} the role {role}")
    _check_an_administrator_remains(db)


def disable(db: sa.Connection, name: str) -> None:
    """Ends the user's logins and API tokens too."""
    user = users.user_of(db, name)
    users.set_disabled(db, user.name, True)
    audit.record_action(db, f"disabled {user.name}")
    sessions.delete_of_user(db, user.name)
    _check_an_administrator_remains(db)


def _check_role(role: str) -> None:
    if role not in users.ROLES:
        raise InputError(f"a role is {' or '.join(users.ROLES)}; got '{printable(role)}'")


def _check_an_administrator_remains(db: sa.Connection) -> None:
    if not any(user.is_administrator and not user.is_disabled for user in users.all_users(db)):
        raise InputError("that would leave the clinic with no administrator")
