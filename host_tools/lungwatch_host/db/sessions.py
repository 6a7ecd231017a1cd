"""Stored sessions: logins, one-time links and API tokens. Each is known by its secret's digest."""

from dataclasses import dataclass, field
from typing import Literal

import sqlalchemy as sa

from lungwatch_host.db.tables import sessions, users
from lungwatch_host.db.users import USER_COLUMNS, User

# A challenge is a login that still waits for the code of a second factor.
SessionKind = Literal["login", "link", "challenge", "token"]


@dataclass(frozen=True)
class Session:
    user: User
    digest: str
    kind: SessionKind
    label: str  # what a token is for, or the path that a link leads to
    used_s: float
    expires_s: float
    link_used_s: float | None
    new_totp_key: str | None = field(repr=False)

    @property
    def actor(self) -> str:
        """Its name in the audit trail."""
        return f"token {self.label} of {self.user.name}" if self.kind == "token" else self.user.name


_WITH_USERS = (
    sa.select(sessions, *USER_COLUMNS).select_from(sessions.join(users)).order_by(sessions.c.label)
)


def add_session(
    db: sa.Connection,
    digest: str,
    kind: SessionKind,
    user_name: str,
    label: str,
    now_s: float,
    expires_s: float,
    link_used_s: float | None,
) -> None:
    row = {"digest": digest, "kind": kind, "user_name": user_name, "label": label}
    times = {"used_s": now_s, "expires_s": expires_s, "link_used_s": link_used_s}
    db.execute(sessions.insert().values(**row, **times))


def find_session(db: sa.Connection, kind: SessionKind, digest: str) -> Session | None:
    found = _find(db, sessions.c.digest == digest, sessions.c.kind == kind)
    return found[0] if found else None


def all_tokens(db: sa.Connection) -> list[Session]:
    return _find(db, sessions.c.kind == "token")


def tokens_of(db: sa.Connection, user_name: str) -> list[Session]:
    return _find(db, sessions.c.kind == "token", sessions.c.user_name == user_name)


def set_used(db: sa.Connection, digest: str, now_s: float) -> None:
    db.execute(sessions.update().filter_by(digest=digest).values(used_s=now_s))


def set_new_totp_key(db: sa.Connection, digest: str, key: str | None) -> None:
    db.execute(sessions.update().filter_by(digest=digest).values(new_totp_key=key))


def delete_session(db: sa.Connection, digest: str) -> None:
    db.execute(sessions.delete().filter_by(digest=digest))


def delete_expired(db: sa.Connection, now_s: float, keeping: SessionKind) -> None:
    db.execute(sessions.delete().where(sessions.c.expires_s < now_s, sessions.c.kind != keeping))


def delete_of_user(db: sa.Connection, user_name: str, kind: SessionKind | None = None) -> None:
    statement = sessions.delete().filter_by(user_name=user_name)
    db.execute(statement.filter_by(kind=kind) if kind else statement)


def delete_other_logins(db: sa.Connection, session: Session) -> None:
    """Links and challenges too, which would become logins."""
    is_other = (sessions.c.digest != session.digest) & (sessions.c.kind != "token")
    db.execute(sessions.delete().filter_by(user_name=session.user.name).where(is_other))


def _find(db: sa.Connection, *conditions: sa.ColumnElement[bool]) -> list[Session]:
    return [
        Session(
            User(row.name, row.role, row.must_change, row.is_disabled, row.has_second_factor),
            row.digest,
            row.kind,
            row.label,
            row.used_s,
            row.expires_s,
            row.link_used_s,
            row.new_totp_key,
        )
        for row in db.execute(_WITH_USERS.where(*conditions))
    ]
