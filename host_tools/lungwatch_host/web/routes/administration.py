"""Users, API tokens, training labels and the audit trail."""

import tempfile
from typing import Annotated

from fastapi import APIRouter, Query, Response
from fastapi.responses import StreamingResponse
from starlette.background import BackgroundTask

from lungwatch.errors import InputError
from lungwatch_host.admin.backup_keys import has_recovery_key
from lungwatch_host.clinic import accounts, logins
from lungwatch_host.clinic.exchange.labels import write_labels
from lungwatch_host.db import audit, sessions, users
from lungwatch_host.db.texts import plain_text
from lungwatch_host.web.access import Administrator
from lungwatch_host.web.routes.parameters import MAX_INTEGER

router = APIRouter(prefix="/admin")

_PAGE_SIZE = 100


@router.get("")
def show_administration(context: Administrator) -> Response:
    with context.reading() as db:
        all_users = users.all_users(db)
        tokens = sessions.all_tokens(db)
    return context.render(
        "administration.html",
        section="admin",
        users=all_users,
        roles=users.ROLES,
        tokens=tokens,
        has_recovery_key=has_recovery_key(context.clinic.folder),
    )


@router.post("/users")
def add_user(context: Administrator) -> Response:
    name, role = context.text("name").strip(), context.text("role")
    with context.audited_change(f"added the {role} {name}") as db:
        password = accounts.add_user(db, name, role)
    return context.redirect(
        f"Added {name}. Their first password is shown only now:", secret=password
    )


@router.post("/users/{name}")
def change_user(context: Administrator, name: str) -> Response:
    choice = context.text("do")
    if choice == "reset":
        with context.audited_change(f"reset the password of {name}") as db:
            if users.user_of(db, name) == context.user:
                raise InputError("change your own password under your name, at the top")
            password = accounts.reset_password(db, name)
        return context.redirect(f"The new password of {name} is shown only now:", secret=password)
    if choice == "disable":
        with context.audited_change(f"disabled {name}") as db:
            accounts.disable(db, name)
        return context.redirect(f"{name} is shut out, and their tokens are ended.")
    role = choice
    with context.audited_change(f"gave {name} the role {role}") as db:
        accounts.change_role(db, name, role)
    return context.redirect(f"{name} now has the role {role}.")


@router.post("/tokens")
def add_token(context: Administrator) -> Response:
    label = plain_text(context.text("label"), "a token's name", 64)
    with context.audited_change(f"made the token {label}") as db:
        secret = logins.start_session(db, "token", context.user.name, context.now_s, label)
    return context.redirect("The token is good for a year, and shown only now:", secret=secret)


@router.post("/tokens/end")
def end_token(context: Administrator) -> Response:
    with context.writing() as db:
        for token in sessions.all_tokens(db):
            if token.digest == context.text("token"):
                sessions.delete_session(db, token.digest)
                context.audit(db, f"ended the token {token.label}")
    return context.redirect("The token no longer works.")


@router.get("/labels.zip")
def export_labels(context: Administrator) -> Response:
    # In the clinic's own folder, since it holds sound.
    file = tempfile.TemporaryFile(dir=context.clinic.folder)  # noqa: SIM115, closed when sent
    with context.reading() as db:
        patient_ids = write_labels(db, file)
    with context.audited_change("exported the training labels") as db:
        for patient_id in patient_ids:
            context.audit(db, "exported their corrections as training labels", patient_id)
    file.seek(0)
    headers = {"Content-Disposition": 'attachment; filename="labels.zip"'}
    chunks = iter(lambda: file.read(1 << 20), b"")
    return StreamingResponse(chunks, 200, headers, "application/zip", BackgroundTask(file.close))


@router.get("/audit")
def show_audit_trail(
    context: Administrator,
    actor: str = "",
    patient: str = "",
    before: Annotated[int, Query(ge=1, le=MAX_INTEGER)] = MAX_INTEGER,
) -> Response:
    context.audit_view("the audit trail")
    with context.reading() as db:
        entries = audit.entries_before(db, before, _PAGE_SIZE + 1, actor=actor, subject=patient)
    return context.render(
        "audit.html",
        section="admin",
        entries=entries[:_PAGE_SIZE],
        has_more=len(entries) > _PAGE_SIZE,
        actor=actor,
        patient=patient,
    )
