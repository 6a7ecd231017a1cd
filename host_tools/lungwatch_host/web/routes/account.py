"""A user's own password, and logging out."""

from fastapi import APIRouter, HTTPException, Response
from fastapi.responses import RedirectResponse

from lungwatch.errors import InputError
from lungwatch_host.db import sessions, users
from lungwatch_host.web.access import ACCOUNT, Clinician
from lungwatch_host.web.request_context import COOKIE
from lungwatch_host.web.routes.login import LOCKED, proven, with_login

routes = APIRouter()


@routes.get(ACCOUNT)
def account(visit: Clinician) -> Response:
    return visit.page("account.html", shortest=users.SHORTEST_PASSWORD)


@routes.post(ACCOUNT)
def change_password(visit: Clinician) -> Response:
    name, database = visit.held.user.name, visit.site.clinic.database
    old, new = visit.text("password"), visit.text("new_password")
    if new != visit.text("new_password_again"):
        raise InputError("the two new passwords differ")
    if new == old:
        raise InputError("the new password is the old one")
    users.check_new_password(name, new)
    try:
        proven(visit.request, database, name, old)
    except HTTPException as error:
        raise InputError(
            LOCKED if error.status_code == 429 else "the present password is wrong"
        ) from None
    hashed = users.hash_of(new)
    with database.writing() as db:
        users.set_password(db, name, hashed)
        return with_login(visit.request, db, name, "changed their password", "/")


@routes.post("/logout")
def log_out(visit: Clinician) -> Response:
    with visit.changing("logged out") as db:
        sessions.end(db, visit.held.digest)
    response = RedirectResponse("/login", 303)
    response.delete_cookie(COOKIE)
    return response
