"""The dashboard's users, and recent failures to log in."""

from dataclasses import dataclass

import sqlalchemy as sa

from lungwatch.errors import InputError, printable
from lungwatch_host.db.tables import failed_logins, users

ADMINISTRATOR = "administrator"
ROLES = ("clinician", ADMINISTRATOR)
USER_COLUMNS = (users.c.name, users.c.role, users.c.must_change, users.c.is_disabled)


@dataclass(frozen=True)
class User:
    name: str
    role: str
    must_change: bool  # their password, before they may do anything else
    is_disabled: bool

    @property
    def is_administrator(self) -> bool:
        return self.role == ADMINISTRATOR


def all_users(db: sa.Connection) -> list[User]:
    return [User(*row) for row in db.execute(sa.select(*USER_COLUMNS).order_by(users.c.name))]


def find_user(db: sa.Connection, name: str) -> User | None:
    """Ignores case, since a tablet capitalises what is typed."""
    is_named = sa.func.lower(users.c.name) == printable(name.strip().lower())
    row = db.execute(sa.select(*USER_COLUMNS).where(is_named)).first()
    return User(*row) if row else None


def user_of(db: sa.Connection, name: str) -> User:
    user = find_user(db, name)
    if user is None:
        raise InputError(f"there is no user '{printable(name)}'")
    return user


def enabled_names(db: sa.Connection) -> list[str]:
    return [each.name for each in all_users(db) if not each.is_disabled]


def enabled_user_of(db: sa.Connection, name: str) -> User:
    if not name:
        raise InputError("choose a user")
    user = user_of(db, name)
    if user.is_disabled:
        raise InputError(f"{user.name} is disabled")
    return user


def password_hash_of(db: sa.Connection, name: str) -> str | None:
    password_hash: str | None = db.scalar(sa.select(users.c.password_hash).filter_by(name=name))
    return password_hash


def insert_user(
    db: sa.Connection, name: str, role: str, password_hash: str, must_change: bool
) -> None:
    db.execute(
        users.insert().values(
            name=name, role=role, password_hash=password_hash, must_change=must_change
        )
    )


def set_password_hash(db: sa.Connection, name: str, password_hash: str, must_change: bool) -> None:
    update = users.update().filter_by(name=name)
    db.execute(update.values(password_hash=password_hash, must_change=must_change))


def set_role(db: sa.Connection, name: str, role: str) -> None:
    db.execute(users.update().filter_by(name=name).values(role=role))


def set_disabled(db: sa.Connection, name: str, is_disabled: bool) -> None:
    db.execute(users.update().filter_by(name=name).values(is_disabled=is_disabled))


def add_failure(db: sa.Connection, name_digest: str, address: str, now_s: float) -> None:
    db.execute(
        failed_logins.insert().values(name_digest=name_digest, address=address, failed_s=now_s)
    )


def count_failures_of_name(db: sa.Connection, name_digest: str) -> int:
    query = sa.select(sa.func.count()).where(failed_logins.c.name_digest == name_digest)
    return db.execute(query).scalar_one()


def count_failures_from(db: sa.Connection, address: str) -> int:
    query = sa.select(sa.func.count()).where(failed_logins.c.address == address)
    return db.execute(query).scalar_one()


def delete_failures_of_name(db: sa.Connection, name_digest: str) -> None:
    db.execute(failed_logins.delete().filter_by(name_digest=name_digest))


def delete_failures_before(db: sa.Connection, time_s: float) -> None:
    db.execute(failed_logins.delete().where(failed_logins.c.failed_s < time_s))
