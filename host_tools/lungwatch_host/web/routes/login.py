"""Logging in: the only pages that need no login."""

import time

from fastapi import APIRouter, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import RedirectResponse
from starlette.datastructures import FormData

from lungwatch_host.clinic import logins
from lungwatch_host.clinic.lockout import LockedOutError
from lungwatch_host.clinic.second_factor import CodesBlockedError, WrongCodeError
from lungwatch_host.web.access import ACCOUNT_PATH, PostedForm, client_of, set_login_cookies
from lungwatch_host.web.app_state import app_state_of
from lungwatch_host.web.form_guard import needs_no_guard
from lungwatch_host.web.rendering import host_banners, render
from lungwatch_host.web.request_context import is_local_path

router = APIRouter()


@router.get("/login")
def show_login(request: Request, next: str = "/") -> Response:
    return _login_page(request, 200, next)


@router.post("/login")
@needs_no_guard("its page shows nothing")
async def log_in(request: Request, form: PostedForm) -> Response:
    """Attempts queue here, so that a flood of them takes no other page's thread."""
    async with app_state_of(request).login_lock:
        return await run_in_threadpool(_attempt, request, form)


def _attempt(request: Request, form: FormData) -> Response:
    """Takes a link, or the name and password, and then, if it asked for one, the code."""
    name, password, challenge, code, wanted = (
        str(form.get(field, "")) for field in ("name", "password", "challenge", "code", "next")
    )
    clinic, client, now_s = app_state_of(request).clinic, client_of(request), time.time()
    step: logins.Login | logins.Challenge
    try:
        if challenge:
            clocks_s = now_s, clinic.clock.now_s()
            step = logins.answer_challenge(clinic.database, challenge, code, client, clocks_s)
        elif link := str(form.get("link", "")):
            step, wanted = logins.log_in_with_link(clinic.database, link, client, now_s)
        else:
            step = logins.log_in(clinic.database, name, password, client, now_s)
    except (LockedOutError, CodesBlockedError) as error:
        return _login_page(request, 429, wanted, name, str(error))
    except (logins.WrongPasswordError, logins.ExpiredError) as error:
        return _login_page(request, 401, wanted, name, str(error))
    except WrongCodeError as error:
        return _login_page(request, 401, wanted, name, str(error), challenge)
    return _go_on(request, step, wanted)


@router.get("/login/{secret}")
def show_link(request: Request, secret: str) -> Response:
    """Only the page's button uses the link, since mail scanners and previews open links too."""
    app_state = app_state_of(request)
    if app_state.is_demo:  # its link goes from the terminal to a browser on the same computer
        return _attempt(request, FormData(link=secret))
    try:
        with app_state.clinic.database.reading() as db:
            logins.unused_link(db, secret, time.time())
    except logins.ExpiredError as error:
        return _login_page(request, 401, "/", refusal=str(error))
    return _login_page(request, 200, "/", link=secret)


def _go_on(request: Request, step: logins.Login | logins.Challenge, wanted: str) -> Response:
    if isinstance(step, logins.Challenge):
        return _login_page(request, 200, wanted, challenge=step.secret)
    if step.should_see_recovery_codes:
        wanted = ACCOUNT_PATH
    response = RedirectResponse(wanted if is_local_path(wanted) else "/", 303)
    return set_login_cookies(request, response, step)


def _login_page(
    request: Request,
    status: int,
    wanted: str,
    name: str = "",
    refusal: str | None = None,
    challenge: str | None = None,
    link: str | None = None,
) -> Response:
    values = {"next": wanted, "name": name, "refusal": refusal, "challenge": challenge}
    banners, is_demo = host_banners(request), app_state_of(request).is_demo
    return render("login.html", status, banners=banners, is_demo=is_demo, link=link, **values)
