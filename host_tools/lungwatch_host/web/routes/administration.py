"""Users, API tokens, the webhook, training labels and the audit trail."""

import tempfile
from typing import Annotated

from fastapi import APIRouter, Query, Response
from fastapi.responses import StreamingResponse
from starlette.background import BackgroundTask

from lungwatch.errors import InputError
from lungwatch_host.admin.backup_keys import has_recovery_key
from lungwatch_host.clinic.exchange.labels import write_labels
from lungwatch_host.db import audit, sessions, users, webhook_queue
from lungwatch_host.db.texts import plain_text
from lungwatch_host.web.access import Administrator

routes = APIRouter(prefix="/admin")

_PAGE_SIZE, _DELIVERIES_LISTED, _HIGHEST = 100, 10, (1 << 31) - 1


@routes.get("")
def overview(visit: Administrator) -> Response:
    with visit.reading() as db:
        facts: dict[str, object] = {
            "users": users.all_users(db),
            "tokens": sessions.tokens(db),
            "webhook": webhook_queue.webhook_of(db),
            "deliveries": webhook_queue.newest_deliveries(db, _DELIVERIES_LISTED),
        }
    facts["has_recovery_key"] = has_recovery_key(visit.site.clinic.folder)
    return visit.page("administration.html", section="admin", roles=users.ROLES, **facts)


@routes.post("/users")
def add_user(visit: Administrator) -> Response:
    name, role = visit.text("name").strip(), visit.text("role")
    with visit.changing(f"added the {role} {name}") as db:
        password = users.add_user(db, name, role)
    return visit.done(f"Added {name}. Their first password is shown only now:", secret=password)


@routes.post("/users/{name}")
def change_user(visit: Administrator, name: str) -> Response:
    if (step := visit.text("do")) == "reset":
        with visit.changing(f"reset the password of {name}") as db:
            if users.user_of(db, name) == visit.held.user:
                raise InputError("change your own password under your name, at the top")
            password = users.reset_password(db, name)
        return visit.done(f"The new password of {name} is shown only now:", secret=password)
    if step == "disable":
        with visit.changing(f"disabled {name}") as db:
            users.disable(db, name)
        return visit.done(f"{name} is shut out, and their tokens are ended.")
    with visit.changing(f"gave {name} the role {step}") as db:
        users.set_role(db, name, step)
    return visit.done(f"{name} now has the role {step}.")


@routes.post("/tokens")
def add_token(visit: Administrator) -> Response:
    label = plain_text(visit.text("label"), "a token's name", 64)
    with visit.changing(f"made the token {label}") as db:
        secret = sessions.issue(db, "token", visit.held.user.name, visit.now_s, label)
    return visit.done("The token is good for a year, and shown only now:", secret=secret)


@routes.post("/tokens/end")
def end_token(visit: Administrator) -> Response:
    with visit.site.clinic.database.writing() as db:
        for token in (each for each in sessions.tokens(db) if each.digest == visit.text("token")):
            sessions.end(db, token.digest)
            visit.record(db, f"ended the token {token.label}")
    return visit.done("The token no longer works.")


@routes.post("/webhook")
def set_webhook(visit: Administrator) -> Response:
    if (step := visit.text("do")) == "remove":
        with visit.changing("removed the webhook") as db:
            webhook_queue.remove_webhook(db)
        return visit.done("The webhook is removed.")
    if step == "test":
        with visit.changing("tested the webhook") as db:
            webhook_queue.announce(db, "test", visit.now_s)
        return visit.done("A test is on its way. Reload to see how it went.")
    with visit.changing("set the webhook") as db:
        secret = webhook_queue.set_webhook(db, visit.text("url").strip())
    return visit.done("The webhook is set. Its signing secret is shown only now:", secret=secret)


@routes.get("/labels.zip")
def labels(visit: Administrator) -> Response:
    # In the clinic's own folder, since it holds sound.
    file = tempfile.TemporaryFile(dir=visit.site.clinic.folder)  # noqa: SIM115, closed when sent
    with visit.reading() as db:
        patient_ids = write_labels(db, file)
    with visit.changing("exported the training labels") as db:
        for each in patient_ids:
            visit.record(db, "exported their corrections as training labels", each)
    file.seek(0)
    headers = {"Content-Disposition": 'attachment; filename="labels.zip"'}
    parts = iter(lambda: file.read(1 << 20), b"")
    return StreamingResponse(parts, 200, headers, "application/zip", BackgroundTask(file.close))


@routes.get("/audit")
def trail(
    visit: Administrator,
    actor: str = "",
    patient: str = "",
    before: Annotated[int, Query(ge=1, le=_HIGHEST)] = _HIGHEST,
) -> Response:
    visit.saw("the audit trail")
    with visit.reading() as db:
        entries = audit.entries_before(db, before, _PAGE_SIZE + 1, actor=actor, subject=patient)
    return visit.page(
        "audit.html",
        section="admin",
        entries=entries[:_PAGE_SIZE],
        has_more=len(entries) > _PAGE_SIZE,
        actor=actor,
        patient=patient,
    )
