"""Logging in and out, and changing one's own password."""

import time

from fastapi import APIRouter, Request, Response
from fastapi.responses import RedirectResponse
from sqlalchemy import Connection

from lungwatch.errors import InputError
from lungwatch_host.clinic import accounts, logins, passwords
from lungwatch_host.db import audit, sessions
from lungwatch_host.web.access import ACCOUNT_PATH, Clinician, PostedForm
from lungwatch_host.web.app_state import app_state_of
from lungwatch_host.web.form_guard import needs_no_guard
from lungwatch_host.web.rendering import host_banners, render
from lungwatch_host.web.request_context import SESSION_COOKIE, is_local_path

public_router = APIRouter()  # the only pages that need no login
router = APIRouter()


@public_router.get("/login")
def show_login(request: Request, next: str = "/") -> Response:
    return render("login.html", next=next, name="", refusal=None, banners=host_banners(request))


@public_router.post("/login")
@needs_no_guard("its page shows nothing")
def log_in(request: Request, form: PostedForm) -> Response:
    name, password, wanted = (str(form.get(field, "")) for field in ("name", "password", "next"))
    database = app_state_of(request).clinic.database
    try:
        user = logins.authenticate(database, name, password, _client_address(request), time.time())
    except logins.LockedOutError as error:
        return render("login.html", 429, next=wanted, name=name, refusal=str(error))
    except logins.WrongPasswordError as error:
        return render("login.html", 401, next=wanted, name=name, refusal=str(error))
    to = wanted if is_local_path(wanted) else "/"
    with database.ingesting() as db:
        return _start_login(request, db, user.name, "logged in", to)


@public_router.get("/login/{secret}")
def log_in_with_link(request: Request, secret: str) -> Response:
    with app_state_of(request).clinic.database.writing() as db:
        user = logins.redeem_link(db, secret, time.time())
        if user is None:
            refusal = "That link has been used, or has expired."
            return render("login.html", 401, next="/", name="", refusal=refusal)
        return _start_login(request, db, user.name, "logged in with a one-time link", "/")


@router.get(ACCOUNT_PATH)
def show_account(context: Clinician) -> Response:
    return context.render("account.html", min_characters=passwords.MIN_CHARACTERS)


@router.post(ACCOUNT_PATH)
@needs_no_guard("it asks for the present password")
def change_password(context: Clinician) -> Response:
    name = context.user.name
    old, new = context.text("password"), context.text("new_password")
    if new != context.text("new_password_again"):
        raise InputError("the two new passwords differ")
    if new == old:
        raise InputError("the new password is the old one")
    passwords.check_strength(name, new)
    address = _client_address(context.request)
    try:
        logins.authenticate(context.clinic.database, name, old, address, context.now_s)
    except logins.WrongPasswordError:
        raise InputError("the present password is wrong") from None
    password_hash = passwords.hash_password(new)
    with context.writing() as db:
        accounts.replace_password(db, name, password_hash, must_change=False)
        return _start_login(context.request, db, name, "changed their password", "/")


@router.post("/logout")
@needs_no_guard("it ends only the login that sends it")
def log_out(context: Clinician) -> Response:
    with context.writing() as db:
        audit.record_action(db, "logged out")
        sessions.delete_session(db, context.session.digest)
    response = RedirectResponse("/login", 303)
    response.delete_cookie(SESSION_COOKIE)
    return response


def _client_address(request: Request) -> str:
    return request.client.host if request.client else ""


def _start_login(request: Request, db: Connection, name: str, action: str, to: str) -> Response:
    """Audits `action`, and redirects with the cookie of a new session."""
    now_s = time.time()
    audit.record(db, name, action, None, now_s)
    secret = logins.start_session(db, "login", name, now_s)
    is_behind_proxy = bool(app_state_of(request).clinic.config.dashboard_url)
    response = RedirectResponse(to, 303)
    response.set_cookie(
        SESSION_COOKIE,
        secret,
        max_age=logins.LIFETIME_S["login"],
        secure=is_behind_proxy or request.url.scheme == "https",
        httponly=True,
        samesite="lax",
    )
    return response
