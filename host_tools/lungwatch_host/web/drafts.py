"""What was typed in a form when its login ended, kept until the same user opens that page again.

Drafts are held in the host's memory. The browser keeps nothing, since the next person may use it.
"""

import hmac
import threading
from collections.abc import Mapping
from dataclasses import dataclass

import sqlalchemy as sa

from lungwatch_host.db import users

_KEPT_FOR_S = 3 * 86400
_MAX_DRAFTS_OF_A_USER = 20


@dataclass(frozen=True)
class Draft:
    page: str  # its path and query
    action: str
    form: Mapping[str, list[str]]
    kept_s: float

    @property
    def path(self) -> str:
        return self.page.partition("?")[0]


class Drafts:
    def __init__(self) -> None:
        self._by_user: dict[str, list[Draft]] = {}
        self._lock = threading.Lock()

    def keep(self, user_name: str, draft: Draft) -> None:
        with self._lock:
            theirs = self._by_user.get(user_name, [])
            others = [x for x in theirs if (x.path, x.action) != (draft.path, draft.action)]
            self._by_user[user_name] = [*others, draft][-_MAX_DRAFTS_OF_A_USER:]

    def take(self, user_name: str, path: str, now_s: float) -> list[Draft]:
        """Removes and returns those of that page."""
        with self._lock:
            theirs = self._current(user_name, now_s)
            self._by_user[user_name] = [each for each in theirs if each.path != path]
        return [each for each in theirs if each.path == path]

    def pages(self, user_name: str, now_s: float) -> list[str]:
        return list(dict.fromkeys(each.page for each in self._current(user_name, now_s)))

    def _current(self, user_name: str, now_s: float) -> list[Draft]:
        return [x for x in self._by_user.get(user_name, []) if now_s - x.kept_s < _KEPT_FOR_S]


def author_token(db: sa.Connection, user_name: str) -> str:
    """Shows whose form it is, after the login has ended or the host has restarted.

    It opens nothing, and a new password makes it void.
    """
    key = (users.password_hash_of(db, user_name) or "").encode()
    return f"{user_name}:{hmac.new(key, b'draft', 'sha256').hexdigest()}"


def author_of(db: sa.Connection, token: str) -> str | None:
    user = users.find_user(db, token.rpartition(":")[0])
    if user is None or user.is_disabled:
        return None
    is_theirs = hmac.compare_digest(
        token.encode(errors="replace"), author_token(db, user.name).encode()
    )
    return user.name if is_theirs else None
