"""Who may make a request. Each router but the login's has one of these as a dependency."""

import hmac
import time
from typing import Annotated

from fastapi import Depends, HTTPException, Request
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer
from starlette.datastructures import FormData

from lungwatch.limits import MAX_FORM_FIELD_BYTES
from lungwatch.protocol.broker import is_loopback
from lungwatch_host.db import sessions
from lungwatch_host.web.app_state import app_state
from lungwatch_host.web.request_context import COOKIE, RequestContext

ACCOUNT = "/account"
_NOTED_EVERY_S = 60
_Bearer = Annotated[HTTPAuthorizationCredentials | None, Depends(HTTPBearer(auto_error=False))]


async def _form(request: Request) -> FormData:
    if request.method != "POST":
        return FormData()
    return await request.form(max_files=1, max_part_size=MAX_FORM_FIELD_BYTES)


Posted = Annotated[FormData, Depends(_form)]


def logged_in(request: Request, form: Posted) -> RequestContext:
    visit = _visit(request, "login", request.cookies.get(COOKIE, ""), form)
    sent = visit.text("csrf").encode(errors="replace")
    if request.method == "POST" and not hmac.compare_digest(sent, visit.csrf.encode()):
        raise HTTPException(403, "That form is from an earlier login. Go back, and reload the page")
    if visit.held.user.must_change and request.url.path not in (ACCOUNT, "/logout"):
        raise HTTPException(303, "Choose a password first", {"Location": ACCOUNT})
    request.state.visit = visit
    return visit


Clinician = Annotated[RequestContext, Depends(logged_in)]


def administering(visit: Clinician) -> RequestContext:
    if not visit.held.user.is_administrator:
        raise HTTPException(403, "That is for an administrator")
    return visit


def calling(request: Request, bearer: _Bearer) -> RequestContext:
    """A program with a token, or a user in their browser. Both can only read."""
    if bearer:
        return _visit(request, "token", bearer.credentials, FormData())
    return logged_in(request, FormData())


def monitoring(request: Request, bearer: _Bearer) -> None:
    """These name nobody, so with no proxy in front, a monitor on this machine needs no token."""
    is_passed_on = any(name in request.headers for name in ("forwarded", "x-forwarded-for"))
    may_be_proxied = app_state(request).clinic.config.dashboard_url is not None
    if is_passed_on or may_be_proxied or not is_loopback(request.url.hostname or ""):
        calling(request, bearer)


Administrator = Annotated[RequestContext, Depends(administering)]
Caller = Annotated[RequestContext, Depends(calling)]


def _visit(
    request: Request, kind: sessions.SessionKind, secret: str, form: FormData
) -> RequestContext:
    site, now_s = app_state(request), time.time()
    with site.clinic.database.reading() as db:
        held = sessions.honoured(db, kind, secret, now_s)
    if held is None:
        raise HTTPException(401, "Log in first", {"WWW-Authenticate": "Bearer"})
    # A page that refreshes itself must not keep an unattended login alive.
    if request.headers.get("x-refresh") != "idle" and now_s - held.used_s > _NOTED_EVERY_S:
        with site.clinic.database.ingesting() as db:
            sessions.note_use(db, held.digest, now_s)
    return RequestContext(request, site, held, form, now_s)
