"""The settings that hold for the whole clinic: duty, the mail server and the heartbeat."""

from dataclasses import dataclass, field
from datetime import time
from time import time as unix_time_s
from typing import Literal, TypeVar

import sqlalchemy as sa

from lungwatch.files.documents import Format
from lungwatch_host.db.tables import clinic_settings

_Content = TypeVar("_Content")
WEBHOOK = "(webhook)"  # no user can have this name
Security = Literal["starttls", "tls", "none"]


@dataclass(frozen=True)
class Shift:
    """By the clinic's wall clock. If it does not end after it starts, it ends on the next day."""

    user_name: str
    days: tuple[int, ...]  # on which it starts; Monday is 0
    start: time
    end: time


@dataclass(frozen=True)
class Takeover:
    user_name: str
    until_s: float


@dataclass(frozen=True)
class Escalation:
    second: str | None = None  # a user's name
    repeat_min: int = 10
    second_after_min: int = 20
    everyone_after_min: int = 60


@dataclass(frozen=True)
class Duty:
    shifts: tuple[Shift, ...] = ()
    takeover: Takeover | None = None
    escalation: Escalation = field(default_factory=Escalation)
    digest_at: time = time(8)


@dataclass(frozen=True)
class MailServer:
    host: str
    port: int
    security: Security
    sender: str
    user: str = ""
    password: str = field(default="", repr=False)


@dataclass(frozen=True)
class Heartbeat:
    url: str = field(repr=False)
    set_s: float
    sent_s: float | None = None
    error: str | None = None  # why the last one was not sent, or not taken


@dataclass(frozen=True)
class CredentialChanges:
    """When each user's login, and the webhook, last changed. A restore keeps the later."""

    times_s: dict[str, float]


CREDENTIAL_CHANGES = Format("credential changes", 1, CredentialChanges)
DUTY = Format("duty", 1, Duty)
MAIL_SERVER = Format("mail server", 1, MailServer)
HEARTBEAT = Format("heartbeat", 1, Heartbeat)


def load(db: sa.Connection, setting: Format[_Content]) -> _Content | None:
    content = db.scalar(sa.select(clinic_settings.c.content).filter_by(name=setting.kind))
    return None if content is None else setting.decode(content)


def save(db: sa.Connection, setting: Format[_Content], value: _Content | None) -> None:
    db.execute(clinic_settings.delete().filter_by(name=setting.kind))
    if value is not None:
        row = {"name": setting.kind, "content": setting.encode(value)}
        db.execute(clinic_settings.insert().values(row))


def credential_changes_s(db: sa.Connection) -> dict[str, float]:
    changes = load(db, CREDENTIAL_CHANGES)
    return changes.times_s if changes else {}


def note_credential_change(db: sa.Connection, name: str, time_s: float | None = None) -> None:
    """`name` is a user's, or `WEBHOOK`. Write the ledger after the commit."""
    times_s = credential_changes_s(db)
    # Later than the last, even if the clock has been put back.
    times_s[name] = time_s or max(unix_time_s(), times_s.get(name, 0) + 0.001)
    save(db, CREDENTIAL_CHANGES, CredentialChanges(times_s))


def duty_of(db: sa.Connection) -> Duty:
    return load(db, DUTY) or Duty()
