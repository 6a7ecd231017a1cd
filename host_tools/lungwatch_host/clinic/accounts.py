"""Adding users, and changing how they get in. A clinic always keeps an administrator.

Whatever replaces a password, a role or a lost second factor also ends the user's logins, one-time
links and API tokens, since whoever should no longer have the account may have made them. Write the
ledger after any of those, and after disabling or enabling a user, so that no restore undoes it.
"""

import unicodedata
from collections.abc import Mapping

import sqlalchemy as sa

from lungwatch.errors import InputError, printable
from lungwatch.limits import MAX_USER_NAME_CHARACTERS
from lungwatch_host.clinic import lockout, logins, passwords
from lungwatch_host.db import audit, second_factors, sessions, users
from lungwatch_host.db.clinic_settings import note_credential_change
from lungwatch_host.db.sessions import Session
from lungwatch_host.db.texts import plain_text
from lungwatch_host.db.users import User

_NAME_SIGNS = ".-_@+'"
_MAX_LABEL_CHARACTERS = 64


def add_user(db: sa.Connection, name: str, role: str, must_change: bool = True) -> str:
    """Returns the password, which is kept nowhere."""
    _check_name(name)
    if namesake := users.find_user(db, name):
        raise InputError(f"there is already a user '{namesake.name}'")
    _check_role(role)
    password = passwords.random_password()
    users.insert_user(db, name, role, passwords.hash_password(password), must_change)
    note_credential_change(db, name)
    lockout.clear_failures(db, name)
    audit.record_action(db, f"added the {role} {name}")
    return password


def reset_password(db: sa.Connection, name: str) -> str:
    """Returns a new password, which the user must change. Their second factor stays."""
    user = _enabled_user(db, name)
    audit.record_action(db, f"reset the password of {user.name}")
    return _give_random_password(db, user)


def change_own_password(db: sa.Connection, session: Session, password_hash: str) -> None:
    logins.check_not_ended(db, session)
    audit.record_action(db, "changed their password")
    _replace_password(db, session.user, password_hash, must_change=False)


def change_role(db: sa.Connection, name: str, role: str) -> None:
    user = users.user_of(db, name)
    _check_role(role)
    if role == user.role:
        raise InputError(f"{user.name} has that role already")
    users.set_role(db, user.name, role)
    audit.record_action(db, f"gave {user.name} the role {role}")
    _end_sessions(db, user)
    _check_an_administrator_remains(db)


def disable(db: sa.Connection, name: str) -> None:
    user = users.user_of(db, name)
    users.set_disabled(db, user.name, True)
    audit.record_action(db, f"disabled {user.name}")
    _end_sessions(db, user)
    _check_an_administrator_remains(db)


def enable(db: sa.Connection, name: str) -> str:
    """Returns a new password, since the old one may be why they were disabled."""
    user = users.user_of(db, name)
    if not user.is_disabled:
        raise InputError(f"{user.name} is not disabled")
    users.set_disabled(db, user.name, False)
    audit.record_action(db, f"let {user.name} in again, with a new password")
    return _give_random_password(db, user)


def take_access_away_again(db: sa.Connection, roles: Mapping[str, str | None]) -> None:
    """After a restore, by the ledger's roles. It gives none, and may leave no administrator."""
    for user in users.all_users(db):
        role = roles.get(user.name, user.role)
        if role is None and not user.is_disabled:
            users.set_disabled(db, user.name, True)
            audit.record_action(db, f"disabled {user.name}")
        elif role is not None and role != user.role and user.is_administrator:
            users.set_role(db, user.name, role)
            audit.record_action(db, f"gave {user.name} the role {role}")


def reset_second_factor(db: sa.Connection, name: str) -> None:
    """For a phone that is lost. Their password stays."""
    user = _remove_second_factor(db, name)
    _end_sessions(db, user)


def turn_off_own_second_factor(db: sa.Connection, session: Session) -> None:
    logins.check_not_ended(db, session)
    _remove_second_factor(db, session.user.name)
    sessions.delete_other_logins(db, session)


def make_link(db: sa.Connection, name: str, leads_to: str, now_s: float) -> str:
    """Returns the secret of a one-time link, which replaces any earlier one."""
    user = _enabled_user(db, name)
    sessions.delete_of_user(db, user.name, "link")
    audit.record_action(db, f"made a one-time link for {user.name}")
    return logins.start_session(db, "link", user.name, now_s, leads_to)


def make_token(db: sa.Connection, maker: Session, label: str, now_s: float) -> str:
    label = plain_text(label, "a token's name", _MAX_LABEL_CHARACTERS)
    logins.check_not_ended(db, maker)
    audit.record_action(db, f"made the token {label}")
    return logins.start_session(db, "token", maker.user.name, now_s, label)


def end_token(db: sa.Connection, token: Session) -> None:
    sessions.delete_session(db, token.digest)
    audit.record_action(db, f"ended the token {token.label} of {token.user.name}")


def describe_tokens(db: sa.Connection, name: str) -> str:
    """The names of the user's tokens, for telling which programs will stop. Empty for none."""
    tokens = sessions.tokens_of(db, users.user_of(db, name).name)
    return ", ".join(each.label for each in tokens)


def _enabled_user(db: sa.Connection, name: str) -> User:
    user = users.user_of(db, name)
    if user.is_disabled:
        raise InputError(
            f'{user.name} is disabled; only "Let in again" or `lungwatch users enable` undoes that'
        )
    return user


def _give_random_password(db: sa.Connection, user: User) -> str:
    password = passwords.random_password()
    _replace_password(db, user, passwords.hash_password(password), must_change=True)
    return password


def _replace_password(db: sa.Connection, user: User, password_hash: str, must_change: bool) -> None:
    users.set_password_hash(db, user.name, password_hash, must_change)
    note_credential_change(db, user.name)
    _end_sessions(db, user)
    lockout.clear_failures(db, user.name)
    second_factors.set_wrong_codes(db, user.name, 0)


def _remove_second_factor(db: sa.Connection, name: str) -> User:
    user = users.user_of(db, name)
    if not user.has_second_factor:
        raise InputError(f"{user.name} has no second factor")
    second_factors.delete_factor(db, user.name)
    note_credential_change(db, user.name)
    audit.record_action(db, f"removed the second factor of {user.name}")
    return user


def _end_sessions(db: sa.Connection, user: User) -> None:
    for token in sessions.tokens_of(db, user.name):
        end_token(db, token)
    sessions.delete_of_user(db, user.name)


def _check_name(name: str) -> None:
    """With no space or bracket, no name can pass for a token or the terminal in the trail."""
    is_plain = all(unicodedata.category(x)[0] in "LMN" or x in _NAME_SIGNS for x in name)
    if not (is_plain and name[:1].isalnum() and len(name) <= MAX_USER_NAME_CHARACTERS):
        raise InputError(
            f"a user's name is up to {MAX_USER_NAME_CHARACTERS} letters, digits and "
            f"{' '.join(_NAME_SIGNS)} with no space, such as j.smith or an e-mail address; "
            f"got '{printable(name[:100])}'"
        )
    if users.name_key(name) == users.name_key(audit.HOST_ACTOR):
        raise InputError(f"in the audit trail '{name}' is the host itself; choose another name")


def _check_role(role: str) -> None:
    if role not in users.ROLES:
        raise InputError(f"a role is {' or '.join(users.ROLES)}; got '{printable(role)}'")


def _check_an_administrator_remains(db: sa.Connection) -> None:
    if not any(user.is_administrator and not user.is_disabled for user in users.all_users(db)):
        raise InputError("that would leave the clinic with no administrator")
