"""Secrets that let a user in: logins, one-time links and API tokens. Only digests are stored."""

import hashlib
import secrets
from dataclasses import dataclass
from typing import Literal

import sqlalchemy as sa

from lungwatch_host.db.tables import passes, users
from lungwatch_host.db.users import USERS, User

SessionKind = Literal["login", "link", "token"]
LIFE_S: dict[SessionKind, int] = {"login": 12 * 3600, "link": 3600, "token": 365 * 86400}
IDLE_S = 3600  # of a login


@dataclass(frozen=True)
class Pass:
    user: User
    digest: str
    kind: SessionKind
    label: str
    used_s: float
    expires_s: float

    @property
    def actor(self) -> str:
        return f"token {self.label} of {self.user.name}" if self.kind == "token" else self.user.name


_PASSES = USERS.add_columns(
    *(passes.c[name] for name in ("digest", "kind", "label", "used_s", "expires_s"))
).select_from(passes.join(users))


def issue(
    db: sa.Connection, kind: SessionKind, user_name: str, now_s: float, label: str = ""
) -> str:
    # A token stays until a person ends it, or one login under a wrong clock would delete them all.
    db.execute(passes.delete().where(passes.c.expires_s < now_s, passes.c.kind != "token"))
    secret = secrets.token_urlsafe(32)
    row = {"digest": _digest(secret), "kind": kind, "user_name": user_name, "label": label}
    db.execute(passes.insert().values(used_s=now_s, expires_s=now_s + LIFE_S[kind], **row))
    return secret


def honoured(db: sa.Connection, kind: SessionKind, secret: str, now_s: float) -> Pass | None:
    found = _find(db, passes.c.digest == _digest(secret), passes.c.kind == kind)
    if not found or found[0].user.is_disabled or found[0].expires_s <= now_s:
        return None
    return None if kind == "login" and now_s - found[0].used_s > IDLE_S else found[0]


def note_use(db: sa.Connection, digest: str, now_s: float) -> None:
    db.execute(passes.update().filter_by(digest=digest).values(used_s=now_s))


def end(db: sa.Connection, digest: str) -> None:
    db.execute(passes.delete().filter_by(digest=digest))


def tokens(db: sa.Connection) -> list[Pass]:
    return _find(db, passes.c.kind == "token")


def _find(db: sa.Connection, *conditions: sa.ColumnElement[bool]) -> list[Pass]:
    rows = db.execute(_PASSES.where(*conditions).order_by(passes.c.label))
    return [Pass(User(*row[:4]), *row[4:]) for row in rows]


def _digest(secret: str) -> str:
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()
