"""A user's own password and second factor, and logging out."""

from urllib.parse import urlsplit

from fastapi import APIRouter, Response
from fastapi.responses import RedirectResponse

from lungwatch.errors import InputError
from lungwatch_host.clinic import accounts, logins, passwords, second_factor
from lungwatch_host.db import audit, second_factors, sessions, users
from lungwatch_host.folder.ledger import write_ledger
from lungwatch_host.web.access import ACCOUNT_PATH, Clinician, client_of, set_login_cookies
from lungwatch_host.web.form_guard import needs_no_guard
from lungwatch_host.web.handout import qr_code
from lungwatch_host.web.request_context import SESSION_COOKIE

router = APIRouter()

_RESTS_ON_THE_LOGIN = "a change that anyone else makes to the account ends this login"


@router.get(ACCOUNT_PATH)
def show_account(context: Clinician) -> Response:
    name, key, config = context.user.name, context.session.new_totp_key, context.clinic.config
    with context.reading() as db:
        codes_left = second_factors.count_recovery_codes(db, name)
        tokens = accounts.describe_tokens(db, name)
    host = urlsplit(config.dashboard_url or "").hostname or config.broker.host
    return context.render(
        "account.html",
        min_characters=passwords.MIN_CHARACTERS,
        needs_old_password=not logins.may_skip_old_password(context.session, context.now_s),
        tokens=tokens,
        is_required=config.require_second_factor,
        codes_left=codes_left,
        new_key=key,
        qr_code=key and qr_code(second_factor.setup_uri(key, name, host), "The key, as a QR code"),
    )


@router.post(ACCOUNT_PATH)
@needs_no_guard(_RESTS_ON_THE_LOGIN)
def change_password(context: Clinician) -> Response:
    name, new = context.user.name, context.text("new_password")
    if new != context.text("new_password_again"):
        raise InputError("the two new passwords differ")
    passwords.check_strength(name, new)
    if not logins.may_skip_old_password(context.session, context.now_s):
        _confirm_password(context)
    with context.reading() as db:
        old_hash = users.password_hash_of(db, name)
    if passwords.matches(old_hash, new):
        raise InputError("the new password is the old one")
    password_hash = passwords.hash_password(new)
    with context.writing() as db:
        accounts.change_own_password(db, context.session, password_hash)
        login = logins.start_login(db, name, context.now_s)
    write_ledger(context.clinic)
    return set_login_cookies(context.request, RedirectResponse("/", 303), login)


@router.post(f"{ACCOUNT_PATH}/second-factor")
@needs_no_guard(_RESTS_ON_THE_LOGIN)
def change_second_factor(context: Clinician) -> Response:
    choice = context.text("do")
    if choice == "off" and context.clinic.config.require_second_factor:
        raise InputError("this clinic requires a second factor")
    _confirm_password(context)
    if choice == "off":
        with context.writing() as db:
            accounts.turn_off_own_second_factor(db, context.session)
        write_ledger(context.clinic)
        return context.redirect("Your password alone now logs you in.", ACCOUNT_PATH)
    with context.writing() as db:
        logins.check_not_ended(db, context.session)
        if choice != "codes":
            second_factor.begin_setup(db, context.session)
            return RedirectResponse(ACCOUNT_PATH, 303)
        codes = second_factor.renew_recovery_codes(db, context.user)
    return _show_recovery_codes(context, "Your earlier recovery codes no longer work.", codes)


@router.post(f"{ACCOUNT_PATH}/second-factor/confirm")
@needs_no_guard("the code shows which key the app has")
def confirm_second_factor(context: Clinician) -> Response:
    clocks_s = context.now_s, context.clinic.clock.now_s()
    with context.writing() as db:
        if context.text("do") == "cancel":
            sessions.set_new_totp_key(db, context.session.digest, None)
            return context.redirect("Nothing was changed.", ACCOUNT_PATH)
        session = logins.check_not_ended(db, context.session)
        codes = second_factor.finish_setup(db, session, context.text("code"), clocks_s)
    write_ledger(context.clinic)
    return _show_recovery_codes(context, "Your second factor is on.", codes)


@router.post("/logout")
@needs_no_guard("it ends only the login that sends it")
def log_out(context: Clinician) -> Response:
    with context.writing() as db:
        audit.record_action(db, "logged out")
        sessions.delete_session(db, context.session.digest)
    response = RedirectResponse("/login", 303)
    response.delete_cookie(SESSION_COOKIE)
    return response


def _confirm_password(context: Clinician) -> None:
    password, client = context.text("password"), client_of(context.request)
    logins.confirm_password(context.clinic.database, context.user, password, client, context.now_s)


def _show_recovery_codes(context: Clinician, news: str, codes: list[str]) -> Response:
    message = (
        f"{news} Keep these recovery codes apart from your phone. "
        "Each stands in for the app once, and they are shown only now:"
    )
    return context.redirect(message, ACCOUNT_PATH, secret="\n".join(codes))
