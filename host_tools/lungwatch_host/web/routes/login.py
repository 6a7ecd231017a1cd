"""The only pages that need no login."""

import time

from fastapi import APIRouter, HTTPException, Request, Response
from fastapi.responses import RedirectResponse
from sqlalchemy import Connection

from lungwatch_host.db import audit, sessions, users
from lungwatch_host.db.database import Database
from lungwatch_host.web.access import Posted
from lungwatch_host.web.app_state import app_state, render
from lungwatch_host.web.banners import host_banners
from lungwatch_host.web.request_context import COOKIE, own_path

routes = APIRouter()
LOCKED = f"Too many failed attempts. Try again in {users.LOCKED_FOR_S // 60} minutes."


@routes.get("/login")
def form(request: Request, next: str = "/") -> Response:
    return render("login.html", next=next, name="", refusal=None, banners=host_banners(request))


@routes.post("/login")
def log_in(request: Request, form: Posted) -> Response:
    name, password, wanted = (str(form.get(each, "")) for each in ("name", "password", "next"))
    database = app_state(request).clinic.database
    try:
        user = proven(request, database, name, password)
    except HTTPException as error:
        return render("login.html", error.status_code, next=wanted, name=name, refusal=error.detail)
    with database.ingesting() as db:
        return with_login(request, db, user.name, "logged in", own_path(wanted) or "/")


@routes.get("/login/{secret}")
def follow_link(request: Request, secret: str) -> Response:
    with app_state(request).clinic.database.writing() as db:
        if (link := sessions.honoured(db, "link", secret, time.time())) is None:
            refusal = "That link has been used, or has expired."
            return render("login.html", 401, next="/", name="", refusal=refusal)
        sessions.end(db, link.digest)
        return with_login(request, db, link.user.name, "logged in with a one-time link", "/")


def proven(request: Request, database: Database, name: str, password: str) -> users.User:
    address = request.client.host if request.client else ""
    with database.writing() as db:
        may_try, user = users.may_try(db, name, address, time.time()), users.find_user(db, name)
        hashed = users.stored_hash(db, user)
    if not may_try:
        raise HTTPException(429, LOCKED)
    is_right = users.is_password(hashed, password)
    with database.ingesting() as db:
        if is_right and user:
            users.forget_failures(db, name)
            return user
        who = user.name if user else "(no such user)"
        audit.record(db, who, f"gave a wrong password, from {address[:64]}", None, time.time())
    raise HTTPException(401, "The name or the password is wrong.")


def with_login(request: Request, db: Connection, name: str, action: str, to: str) -> Response:
    audit.record(db, name, action, None, time.time())
    response, secret = RedirectResponse(to, 303), sessions.issue(db, "login", name, time.time())
    is_https = bool(app_state(request).clinic.config.dashboard_url) or request.url.scheme == "https"
    life_s = sessions.LIFE_S["login"]
    response.set_cookie(COOKIE, secret, life_s, secure=is_https, httponly=True, samesite="lax")
    return response
