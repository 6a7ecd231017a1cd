"""One request of a user who is logged in: their form, their page, and the audit trail."""

import hmac
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from urllib.parse import urlsplit

import sqlalchemy as sa
from fastapi import HTTPException, Request, Response
from fastapi.responses import RedirectResponse
from starlette.datastructures import FormData, UploadFile

from lungwatch.errors import InputError, printable
from lungwatch_host.clinic import held_review
from lungwatch_host.db import audit, notes, patients, webhook_queue
from lungwatch_host.db.sessions import Pass
from lungwatch_host.web.app_state import AppState, Notice, render
from lungwatch_host.web.banners import host_banners

COOKIE = "lungwatch"
# A page that refreshes itself is one look.
_SAME_LOOK_S, _MOST_REMEMBERED = 600, 10_000


@dataclass(frozen=True)
class RequestContext:
    request: Request
    site: AppState
    held: Pass
    form: FormData
    now_s: float

    @property
    def csrf(self) -> str:
        secret = self.request.cookies.get(COOKIE, "").encode(errors="replace")
        return hmac.new(secret, b"form", "sha256").hexdigest()

    def text(self, name: str) -> str:
        value = self.form.get(name)
        return value if isinstance(value, str) else ""

    def texts(self, name: str) -> list[str]:
        return [each for each in self.form.getlist(name) if isinstance(each, str)]

    def upload(self, name: str) -> bytes:
        if not (isinstance(file := self.form.get(name), UploadFile) and file.filename):
            raise InputError("choose a file")
        return file.file.read()

    def reading(self) -> AbstractContextManager[sa.Connection]:
        return self.site.clinic.database.reading()

    @contextmanager
    def changing(self, action: str, subject: str | None = None) -> Iterator[sa.Connection]:
        """The change and its line in the audit trail are one transaction."""
        with self.site.clinic.database.writing() as db:
            if subject:
                self.patient(db, subject)
            yield db
            self.record(db, action, subject)

    def record(self, db: sa.Connection, action: str, subject: str | None = None) -> None:
        audit.record(db, self.held.actor, action, subject, self.now_s)

    def note(self, db: sa.Connection, patient_id: str, deed: str, alert: int | None = None) -> None:
        note = notes.Note(alert, self.now_s, self.held.user.name, deed, self.text("note"))
        notes.add_note(db, patient_id, note)

    def saw(self, what: str, subject: str | None = None) -> None:
        """Nothing is shown that could not be recorded."""
        seen_s, key = self.site.seen_s, (self.held.digest, what, subject)
        if self.now_s - seen_s.get(key, 0) > _SAME_LOOK_S:
            with self.site.clinic.database.ingesting() as db:
                self.record(db, f"saw {what}", subject)
            if len(seen_s) > _MOST_REMEMBERED:
                seen_s.clear()
            seen_s[key] = self.now_s

    def patient(self, db: sa.Connection, patient_id: str) -> patients.Patient:
        if not (found := patients.find_patients(db, [printable(patient_id)])):
            raise HTTPException(404, "There is no such patient")
        return found[0]

    def page(self, template: str, **values: object) -> Response:
        is_refresh = "x-refresh" in self.request.headers
        with self.reading() as db:
            held_notice = held_review.notice(db)
        return render(
            template,
            user=self.held.user,
            csrf=self.csrf,
            notice=None
            if is_refresh
            else self.site.notices.pop(self._at(self.request.url.path), None),
            banners=self.banners(),
            held_notice=held_notice,
            **values,
        )

    def done(self, text: str, to: str | None = None, secret: str | None = None) -> Response:
        """Back to where the form was, unless `to` says otherwise."""
        return self._leave(Notice(text, secret=secret), to or self.came_from or "/")

    def refused(self, cause: str) -> Response | None:
        """None if there is no page to go back to."""
        typed = {name: self.texts(name) for name in self.form if "password" not in name}
        notice, to = Notice(cause, True, None, self.request.url.path, typed), self.came_from
        return self._leave(notice, to) if to else None

    def _leave(self, notice: Notice, to: str) -> Response:
        self.site.notices[self._at(to)] = notice
        return RedirectResponse(to, 303)

    def _at(self, address: str) -> tuple[str, str]:
        """A notice is for one page, since a login may have several open."""
        return self.held.digest, address.partition("?")[0]

    @property
    def came_from(self) -> str | None:
        try:
            parts = urlsplit(self.request.headers.get("referer", ""))
        except ValueError:
            return None
        return own_path(f"{parts.path}?{parts.query}".removesuffix("?"))

    def banners(self) -> list[str]:
        found = host_banners(self.request)
        with self.reading() as db:
            if count := webhook_queue.count_failing(db):
                found.append(f"The webhook is failing: {count} event(s) have not been passed on.")
        return found


def own_path(path: str) -> str | None:
    """None if it could lead to another site."""
    is_own = path.startswith("/") and not path.startswith("//") and "\\" not in path
    return path if is_own and path.isprintable() and path.isascii() else None


def attachment(data: bytes, name: str, media_type: str) -> Response:
    """`name` is ours, and never a user's text."""
    return Response(
        data, 200, {"Content-Disposition": f'attachment; filename="{name}"'}, media_type
    )
