"""Passwords, second factors and the webhook as they now are, so that a restore can keep them."""

from collections.abc import Mapping
from dataclasses import dataclass

import sqlalchemy as sa

from lungwatch_host.db import audit, second_factors, tables, users, webhook_queue
from lungwatch_host.db.clinic_settings import WEBHOOK, credential_changes_s, note_credential_change


@dataclass(frozen=True)
class Credential:
    """A user's, or the webhook's. One that was removed has only its time."""

    changed_s: float
    password_hash: str = ""
    must_change: bool = False
    totp_key: str | None = None
    url: str | None = None
    secret: str | None = None


def changed_credentials(db: sa.Connection) -> dict[str, Credential]:
    """By the user's name, or `WEBHOOK`."""
    times_s, found = credential_changes_s(db), {}
    logins = sa.select(tables.users, tables.second_factors.c.key).outerjoin(tables.second_factors)
    for row in db.execute(logins):
        if changed_s := times_s.get(row.name):
            found[row.name] = Credential(changed_s, row.password_hash, row.must_change, row.key)
    if changed_s := times_s.get(WEBHOOK):
        found[WEBHOOK] = Credential(changed_s)
        if webhook := webhook_queue.webhook_of(db):
            found[WEBHOOK] = Credential(changed_s, url=webhook.url, secret=webhook.secret)
    return found


def keep_later(db: sa.Connection, known: Mapping[str, Credential], now_s: float) -> None:
    """Puts each in the place of an earlier one. It adds no user."""
    times_s = credential_changes_s(db)
    for name, later in known.items():
        if later.changed_s <= times_s.get(name, 0):
            continue
        if name == WEBHOOK:
            _set_webhook(db, later)
        elif user := users.find_user(db, name):
            users.set_password_hash(db, user.name, later.password_hash, later.must_change)
            second_factors.delete_factor(db, user.name)
            if later.totp_key:
                used_step = int(now_s // second_factors.STEP_S) - 1
                second_factors.set_key(db, user.name, later.totp_key, used_step)
            audit.record_action(db, f"kept the later password and second factor of {user.name}")
        note_credential_change(db, name, later.changed_s)


def _set_webhook(db: sa.Connection, later: Credential) -> None:
    if later.url:
        webhook_queue.set_webhook(db, later.url)
        db.execute(tables.webhooks.update().values(secret=later.secret))
    else:
        webhook_queue.remove_webhook(db)
