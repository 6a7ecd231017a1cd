"""One authenticated request: its user, its form, its entries in the audit trail, its response."""

import hmac
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, replace
from urllib.parse import quote, urlsplit

import sqlalchemy as sa
from fastapi import HTTPException, Request, Response
from fastapi.responses import RedirectResponse
from starlette.datastructures import FormData, UploadFile

from lungwatch.errors import InputError, printable
from lungwatch_host.clinic import held_review, worklist
from lungwatch_host.clinic.alerts import webhook_events
from lungwatch_host.clinic.notifications.duty import Staff
from lungwatch_host.db import audit, merged_patients, patients
from lungwatch_host.db.sessions import Session
from lungwatch_host.db.users import User
from lungwatch_host.folder.clinic import Clinic
from lungwatch_host.web import drafts, form_guard
from lungwatch_host.web.app_state import AppState, Notice, app_state_of
from lungwatch_host.web.patient_summary import PatientSummary, summarise_patients
from lungwatch_host.web.rendering import host_banners, render

SESSION_COOKIE = "lungwatch"
# A page that refreshes itself would otherwise flood the audit trail.
_AUDIT_SAME_VIEW_EVERY_S = 600
_MAX_VIEWS_REMEMBERED = 10_000
_LOGIN_ENDED = "your login had ended. What you typed is kept below: check it, and send it again"


@dataclass(frozen=True)
class RequestContext:
    request: Request
    app_state: AppState
    session: Session
    form: FormData
    now_s: float

    @property
    def clinic(self) -> Clinic:
        return self.app_state.clinic

    @property
    def user(self) -> User:
        return self.session.user

    @property
    def csrf_token(self) -> str:
        secret = self.request.cookies.get(SESSION_COOKIE, "").encode(errors="replace")
        return hmac.new(secret, b"form", "sha256").hexdigest()

    @property
    def referring_path(self) -> str | None:
        return _referring_path(self.request)

    def text(self, name: str) -> str:
        """A field of the form. It is empty if it was not sent."""
        value = self.form.get(name)
        return value if isinstance(value, str) else ""

    def texts(self, name: str) -> list[str]:
        return [value for value in self.form.getlist(name) if isinstance(value, str)]

    def upload(self, name: str) -> bytes:
        file = self.form.get(name)
        if not isinstance(file, UploadFile) or not file.filename:
            raise InputError("choose a file")
        return file.file.read()

    def reading(self) -> AbstractContextManager[sa.Connection]:
        return self.clinic.database.reading()

    @contextmanager
    def writing(self) -> Iterator[sa.Connection]:
        """Commits a form's change only if `check_unchanged` was called, or the route is exempt."""
        with self.clinic.database.writing() as db:
            yield db
            is_checked = getattr(self.request.state, "is_form_checked", False)
            if not (is_checked or form_guard.is_exempt(self.request.scope["endpoint"])):
                raise RuntimeError(f"{self.request.url.path} has no guard against a stale form")

    def check_unchanged(self, facts: form_guard.Facts) -> None:
        """Call it inside `writing`, with the facts that the template gave the form."""
        form_guard.check_unchanged(facts, self.text("seen"))
        self.request.state.is_form_checked = True

    def audit_view(self, what: str, patient_id: str | None = None) -> None:
        """Call it before answering, so that nothing is shown that could not be audited."""
        self.audit_views(what, [patient_id])

    def audit_views(self, what: str, patient_ids: Iterable[str | None]) -> None:
        audited_s, digest = self.app_state.views_audited_s, self.session.digest
        due = [
            each
            for each in patient_ids
            # The clock may have been set back.
            if abs(self.now_s - audited_s.get((digest, what, each), 0)) > _AUDIT_SAME_VIEW_EVERY_S
        ]
        if not due:
            return
        with self.clinic.database.ingesting() as db:
            for each in due:
                audit.record(db, self.session.actor, f"saw {what}", each, self.now_s)
        if len(audited_s) > _MAX_VIEWS_REMEMBERED:
            audited_s.clear()
        audited_s.update({(digest, what, each): self.now_s for each in due})

    def patient_or_404(self, db: sa.Connection, patient_id: str) -> patients.Patient:
        found = patients.find_patients(db, [printable(patient_id)])
        if not found:
            for merged in merged_patients.find_merged(db, id=patient_id):
                path = self.request.url.path
                # The link in an alert's message must still lead to the patient.
                if self.request.method == "GET" and path.startswith("/patients/"):
                    moved = quote(path.replace(merged.id, merged.patient_id))
                    raise HTTPException(303, "That record was merged", {"Location": moved})
                raise HTTPException(404, f"That record was merged into {merged.patient_id}")
            raise HTTPException(404, "There is no such patient")
        return found[0]

    def summary_or_404(self, db: sa.Connection, patient_id: str) -> PatientSummary:
        patient = self.patient_or_404(db, patient_id)
        states = worklist.states_of(db, [patient.id], self.now_s)
        return summarise_patients(db, states, self.now_s)[0]

    def banners(self) -> list[str]:
        banners = host_banners(self.request)
        with self.reading() as db:
            banners += webhook_events.problems(db)
        return banners

    def render(self, template: str, **values: object) -> Response:
        with self.reading() as db:
            held_notice = held_review.held_readings_notice(db)
            duty_warnings = Staff.load(db, self.now_s).warnings()
            author = drafts.author_token(db, self.user.name)
        notice, typed = self._take_notice()
        values.setdefault("watching", self.request.path_params.get("patient_id"))
        values.setdefault("is_snapshot", self.request.method == "POST")
        return render(
            template,
            user=self.user,
            csrf=self.csrf_token,
            author=author,
            notice=notice,
            typed=typed,
            draft_pages=self.app_state.drafts.pages(self.user.name, self.now_s),
            banners=self.banners(),
            held_notice=held_notice,
            duty_warnings=duty_warnings,
            **values,
        )

    def _take_notice(self) -> tuple[Notice | None, dict[str, Mapping[str, list[str]]]]:
        """Also returns what was typed in each form that was not done, by its action."""
        if "x-refresh" in self.request.headers:
            return None, {}  # it would use them up without showing them
        path = self.request.url.path
        kept = self.app_state.drafts.take(self.user.name, path, self.now_s)
        typed = {each.action: each.form for each in kept}
        notice = self.app_state.notices.pop((self.session.digest, path), None)
        if notice and notice.action:
            typed[notice.action] = notice.form
        elif kept and not notice:
            notice = Notice(_LOGIN_ENDED, is_refusal=True)
        return notice, typed

    def redirect(
        self,
        message: str,
        to: str | None = None,
        secret: str | None = None,
        keeps_form: bool = False,
    ) -> Response:
        """Shows `message` on the page that the form was on, unless `to` names another."""
        notice = Notice(message, secret=secret)
        if keeps_form:
            notice = replace(notice, action=self.request.url.path, form=_typed_in(self.form))
        return self._redirect_with(notice, to or self.referring_path or "/")

    def refuse_form(self, cause: str, to: str, is_stale: bool = False) -> Response:
        """Shows the form again, with `cause` and all that was typed in it but passwords."""
        typed = _typed_in(self.form)
        if is_stale:
            # They have now been told. After any other refusal the form rests on what it did.
            typed.pop("seen", None)
        notice = Notice(cause, is_refusal=True, action=self.request.url.path, form=typed)
        return self._redirect_with(notice, to)

    def _redirect_with(self, notice: Notice, to: str) -> Response:
        path = to.partition("?")[0]
        self.app_state.notices[self.session.digest, path] = notice
        return RedirectResponse(to, 303)


async def name_actor(request: Request) -> None:
    """For the audit trail. What a dependency sets reaches the route only if it is asynchronous."""
    if context := getattr(request.state, "context", None):
        audit.ACTOR.set(context.session.actor)


def keep_draft(request: Request, form: FormData) -> str | None:
    """For a form whose login has ended. Returns its page, if it is kept for its author."""
    page, action, token = _referring_path(request), request.url.path, form.get("author")
    # The forms of one's own account hold secrets, and nothing worth keeping.
    if page is None or action.startswith("/account") or not isinstance(token, str):
        return None
    app_state = app_state_of(request)
    with app_state.clinic.database.reading() as db:
        author = drafts.author_of(db, token)
    if author is None:
        return None
    app_state.drafts.keep(author, drafts.Draft(page, action, _typed_in(form), time.time()))
    return page


def _typed_in(form: FormData) -> dict[str, list[str]]:
    return {
        name: [value for value in form.getlist(name) if isinstance(value, str)]
        for name in form
        if "password" not in name
    }


def _referring_path(request: Request) -> str | None:
    try:
        parts = urlsplit(request.headers.get("referer", ""))
    except ValueError:
        return None
    path = f"{parts.path}?{parts.query}".removesuffix("?")
    return path if is_local_path(path) else None


def is_local_path(path: str) -> bool:
    """False if a redirect to it could lead to another site."""
    is_absolute = path.startswith("/") and not path.startswith("//")
    return is_absolute and "\\" not in path and path.isprintable() and path.isascii()


def attachment(data: bytes, file_name: str, media_type: str) -> Response:
    """`file_name` is not escaped, so it must never be a user's text."""
    headers = {"Content-Disposition": f'attachment; filename="{file_name}"'}
    return Response(data, 200, headers, media_type)
