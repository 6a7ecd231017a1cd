"""Users, API tokens and training labels."""

import tempfile

from fastapi import APIRouter, Response
from fastapi.responses import StreamingResponse
from starlette.background import BackgroundTask

from lungwatch.errors import InputError
from lungwatch_host.admin.backup_keys import has_recovery_key
from lungwatch_host.clinic import accounts, logins
from lungwatch_host.clinic.exchange.labels import write_labels
from lungwatch_host.db import audit, sessions, users
from lungwatch_host.folder.ledger import write_ledger
from lungwatch_host.web import facts
from lungwatch_host.web.access import Administrator
from lungwatch_host.web.form_guard import needs_no_guard

router = APIRouter(prefix="/admin")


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
        requires_second_factor=context.clinic.config.require_second_factor,
        has_recovery_key=has_recovery_key(context.clinic.folder),
    )


@router.post("/users")
@needs_no_guard("a name that is taken is refused")
def add_user(context: Administrator) -> Response:
    name, role = context.text("name").strip(), context.text("role")
    with context.writing() as db:
        logins.check_not_ended(db, context.session)
        password = accounts.add_user(db, name, role)
    return context.redirect(
        f"Added {name}. Their first password is shown only now:", secret=password
    )


@router.post("/users/{name}")
def change_user(context: Administrator, name: str) -> Response:
    choice = context.text("do")
    with context.writing() as db:
        logins.check_not_ended(db, context.session)
        user, password = users.user_of(db, name), None
        context.check_unchanged(facts.of_user(user))
        if user.name == context.user.name and choice in ("reset", "reset-second-factor"):
            raise InputError("change your own under your name, at the top")
        tokens = accounts.describe_tokens(db, name)
        if choice == "reset":
            password = accounts.reset_password(db, name)
            message = f"The new password of {name} is shown only now:"
        elif choice == "enable":
            password = accounts.enable(db, name)
            message = f"{name} is let in again. Their new password is shown only now:"
        elif choice == "reset-second-factor":
            accounts.reset_second_factor(db, name)
            message = f"{name} now logs in with their password, and can set up a new second factor."
        elif choice == "disable":
            accounts.disable(db, name)
            message = f"{name} is shut out."
        else:
            accounts.change_role(db, name, choice)
            message = f"{name} now has the role {choice}, and must log in again."
    write_ledger(context.clinic)
    if tokens:
        message = f"These API tokens have ended: {tokens}. {message}"
    return context.redirect(message, secret=password)


@router.post("/tokens")
@needs_no_guard("a new token replaces nothing")
def add_token(context: Administrator) -> Response:
    with context.writing() as db:
        secret = accounts.make_token(db, context.session, context.text("label"), context.now_s)
    return context.redirect("The token is good for a year, and shown only now:", secret=secret)


@router.post("/tokens/end")
@needs_no_guard("it names the token, which never changes")
def end_token(context: Administrator) -> Response:
    with context.writing() as db:
        for token in sessions.all_tokens(db):
            if token.digest == context.text("token"):
                accounts.end_token(db, token)
    return context.redirect("The token no longer works.")


@router.get("/labels.zip")
def export_labels(context: Administrator) -> Response:
    # In the clinic's own folder, since it holds sound.
    file = tempfile.TemporaryFile(dir=context.clinic.folder)  # noqa: SIM115, closed when sent
    with context.reading() as db:
        patient_ids = write_labels(db, file)
    with context.clinic.database.ingesting() as db:
        audit.record_action(db, "exported the training labels")
        for patient_id in patient_ids:
            audit.record_action(db, "exported their corrections as training labels", patient_id)
    file.seek(0)
    headers = {"Content-Disposition": 'attachment; filename="labels.zip"'}
    chunks = iter(lambda: file.read(1 << 20), b"")
    return StreamingResponse(chunks, 200, headers, "application/zip", BackgroundTask(file.close))
