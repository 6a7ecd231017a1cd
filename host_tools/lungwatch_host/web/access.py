"""Who may make a request, and the cookies that say so.

Every router but the login's has one of these checks as a dependency.
"""

import hmac
import time
from typing import Annotated

from fastapi import Depends, HTTPException, Request, Response
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer
from starlette.datastructures import FormData

from lungwatch.limits import MAX_FORM_FIELD_BYTES
from lungwatch.protocol.broker import is_loopback
from lungwatch_host.clinic import logins
from lungwatch_host.clinic.lockout import Client
from lungwatch_host.db import sessions
from lungwatch_host.web.app_state import app_state_of
from lungwatch_host.web.request_context import SESSION_COOKIE, RequestContext, keep_draft

ACCOUNT_PATH = "/account"
# The account's page polls like any other. What it is told names no patient.
_OPEN_WHILE_SETTING_UP = (ACCOUNT_PATH, "/logout", "/live")
_BROWSER_COOKIE, _BROWSER_COOKIE_S, _MAX_BROWSER_MARKS = "lungwatch-browser", 365 * 86400, 20
_SAVE_USE_EVERY_S = 60
_Bearer = Annotated[HTTPAuthorizationCredentials | None, Depends(HTTPBearer(auto_error=False))]


async def _read_form(request: Request) -> FormData:
    if request.method != "POST":
        return FormData()
    return await request.form(max_files=1, max_part_size=MAX_FORM_FIELD_BYTES)


PostedForm = Annotated[FormData, Depends(_read_form)]


def require_login(request: Request, form: PostedForm) -> RequestContext:
    try:
        context = _authenticate(request, "login", request.cookies.get(SESSION_COOKIE, ""), form)
        _check_is_same_login(context)
    except HTTPException:
        if page := keep_draft(request, form):
            raise HTTPException(303, "Your login has ended", {"Location": page}) from None
        raise
    if not request.url.path.startswith(_OPEN_WHILE_SETTING_UP):
        if context.user.must_change:
            raise HTTPException(303, "Choose a password first", {"Location": ACCOUNT_PATH})
        if context.clinic.config.require_second_factor and not context.user.has_second_factor:
            raise HTTPException(303, "Set up a second factor first", {"Location": ACCOUNT_PATH})
    request.state.context = context  # for the error handlers in `guards`
    return context


Clinician = Annotated[RequestContext, Depends(require_login)]


def require_administrator(context: Clinician) -> RequestContext:
    if not context.user.is_administrator:
        raise HTTPException(403, "That is for an administrator")
    return context


Administrator = Annotated[RequestContext, Depends(require_administrator)]


def require_api_client(request: Request, bearer: _Bearer) -> RequestContext:
    """A program with a token, or a user in their browser. Both can only read."""
    if bearer:
        return _authenticate(request, "token", bearer.credentials, FormData())
    return require_login(request, FormData())


ApiClient = Annotated[RequestContext, Depends(require_api_client)]


def require_monitor(request: Request, bearer: _Bearer) -> None:
    """Health and metrics name nobody, so a monitor on this machine needs no token.

    Behind a proxy every request seems to come from this machine, so there a token is needed.
    """
    is_forwarded = any(name in request.headers for name in ("forwarded", "x-forwarded-for"))
    may_be_proxied = app_state_of(request).clinic.config.dashboard_url is not None
    if is_forwarded or may_be_proxied or not is_loopback(request.url.hostname or ""):
        require_api_client(request, bearer)


def client_of(request: Request) -> Client:
    marks = request.cookies.get(_BROWSER_COOKIE, "").split(".")[:_MAX_BROWSER_MARKS]
    return Client(request.client.host if request.client else "", tuple(filter(str.isalnum, marks)))


def set_login_cookies(request: Request, response: Response, login: logins.Login) -> Response:
    is_behind_proxy = bool(app_state_of(request).clinic.config.dashboard_url)
    is_secure = is_behind_proxy or request.url.scheme == "https"
    # A ward's computer is shared, so it keeps the marks of its latest users.
    marks = list(dict.fromkeys((login.browser_mark, *client_of(request).browser_marks)))
    for name, value, lifetime_s in (
        (SESSION_COOKIE, login.secret, logins.LIFETIME_S["login"]),
        (_BROWSER_COOKIE, ".".join(marks[:_MAX_BROWSER_MARKS]), _BROWSER_COOKIE_S),
    ):
        response.set_cookie(
            name, value, lifetime_s, secure=is_secure, httponly=True, samesite="lax"
        )
    return response


def _authenticate(
    request: Request, kind: sessions.SessionKind, secret: str, form: FormData
) -> RequestContext:
    app_state = app_state_of(request)
    now_s = time.time()
    with app_state.clinic.database.reading() as db:
        session = logins.valid_session(db, kind, secret, now_s)
    if session is None:
        raise HTTPException(401, "Log in first", {"WWW-Authenticate": "Bearer"})
    # A page that refreshes itself must not keep an unattended login alive.
    is_idle = request.headers.get("x-refresh") == "idle"
    if not is_idle and now_s - session.used_s > _SAVE_USE_EVERY_S:
        with app_state.clinic.database.ingesting() as db:
            sessions.set_used(db, session.digest, now_s)
    return RequestContext(request, app_state, session, form, now_s)


def _check_is_same_login(context: RequestContext) -> None:
    """A form, or a page that polls, may be left from before someone else logged in."""
    headers = context.request.headers
    sent = context.text("csrf") if context.request.method == "POST" else headers.get("x-csrf")
    if sent is None:
        return
    is_same = hmac.compare_digest(sent.encode(errors="replace"), context.csrf_token.encode())
    # A page that closes hands its forms in to be kept, never to be done.
    if not is_same or "x-draft" in headers:
        raise HTTPException(403, "That form is from an earlier login. Go back, and reload the page")
