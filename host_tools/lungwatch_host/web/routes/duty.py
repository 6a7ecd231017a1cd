"""Who is on duty. Every user sees it and may take over, and an administrator sets the rest."""

from urllib.parse import urlsplit

from fastapi import APIRouter, Response

from lungwatch.errors import InputError
from lungwatch_host.clinic.notifications import settings
from lungwatch_host.clinic.notifications.duty import DAYS, Staff, describe_shift, week_of
from lungwatch_host.db import addresses, clinic_settings, users
from lungwatch_host.db.clinic_settings import HEARTBEAT, MAIL_SERVER, Escalation
from lungwatch_host.web import facts
from lungwatch_host.web.access import Administrator, Clinician
from lungwatch_host.web.form_guard import needs_no_guard
from lungwatch_host.web.request_context import RequestContext
from lungwatch_host.web.routes.parameters import is_whole_number

router = APIRouter(prefix="/duty")
administrator_router = APIRouter(prefix="/admin/duty")

_MESSAGES_LISTED = 10
_TAKEOVERS_H = (1, 2, 4, 8, 12, 16, 24, 48, 72)
_TEST_IS_SENT = "A test is on its way, and this page will show how it went."


@router.get("")
def show_duty(context: Clinician) -> Response:
    with context.reading() as db:
        staff = Staff.load(db, context.now_s)
        sent = addresses.newest_sent(db, _MESSAGES_LISTED)
    return context.render(
        "duty.html",
        section="duty",
        watching="",
        staff=staff,
        week=week_of(staff.duty.shifts),
        sent=sent,
        takeovers_h=_TAKEOVERS_H,
        has_link=bool(context.clinic.config.dashboard_url),
        is_demo=context.app_state.is_demo,
    )


@router.post("/takeover")
def take_over(context: Clinician) -> Response:
    with context.writing() as db:
        context.check_unchanged(facts.of_takeover(Staff.load(db, context.now_s)))
        if context.text("do") == "hand back":
            settings.hand_back(db)
            words = "the rota holds again"
        else:
            hours = _number(context, "hours", "the number of hours")
            words = settings.take_over(db, context.user.name, hours, context.now_s)
    return context.redirect(f"Done: {words}.")


@router.post("/test")
@needs_no_guard("a test changes nothing")
def send_own_test(context: Clinician) -> Response:
    with context.writing() as db:
        settings.ask_for_test(db, context.user.name, context.now_s)
    return context.redirect(_TEST_IS_SENT)


@administrator_router.get("")
def show_settings(context: Administrator) -> Response:
    with context.reading() as db:
        duty, heartbeat = clinic_settings.duty_of(db), clinic_settings.load(db, HEARTBEAT)
        mail_server = clinic_settings.load(db, MAIL_SERVER)
        all_addresses, names = addresses.all_addresses(db), users.enabled_names(db)
    return context.render(
        "duty_settings.html",
        section="duty",
        watching="",
        duty=duty,
        shifts=[describe_shift(each) for each in duty.shifts],
        days=DAYS,
        addresses=all_addresses,
        user_names=names,
        mail_server=mail_server,
        heartbeat=heartbeat,
        monitor=urlsplit(heartbeat.url).hostname if heartbeat else None,
        has_link=bool(context.clinic.config.dashboard_url),
        is_demo=context.app_state.is_demo,
    )


@administrator_router.post("/addresses")
@needs_no_guard("a new address replaces nothing")
def add_address(context: Administrator) -> Response:
    # A refused form keeps no field that is named as a password.
    email, url = context.text("email").strip(), context.text("password_url").strip()
    if bool(email) == bool(url):
        raise InputError("give either an e-mail address or an Apprise URL")
    name, gets_digest = context.text("user"), bool(context.text("digest"))
    with context.writing() as db:
        label = settings.add_address(db, name, email or url, gets_digest, context.now_s)
    return context.redirect(f"Added {label}. {_TEST_IS_SENT}")


@administrator_router.post("/addresses/{number}")
def change_address(context: Administrator, number: int) -> Response:
    with context.writing() as db:
        address = settings.address_of(db, number)
        context.check_unchanged(facts.of_address(address))
        if context.text("do") == "remove":
            settings.remove_address(db, number)
            message = "The address is removed."
        else:
            settings.ask_for_test(db, address.user_name, context.now_s, number)
            message = _TEST_IS_SENT
    return context.redirect(message)


@administrator_router.post("/shifts")
@needs_no_guard("a new shift replaces nothing")
def add_shift(context: Administrator) -> Response:
    name, start, end = context.text("user"), context.text("start"), context.text("end")
    with context.writing() as db:
        words = settings.add_shift(db, name, context.texts("day"), start, end)
    return context.redirect(f"Added to the rota: {words}.")


@administrator_router.post("/shifts/{number}")
def remove_shift(context: Administrator, number: int) -> Response:
    with context.writing() as db:
        context.check_unchanged(facts.of_rota(clinic_settings.duty_of(db)))
        settings.remove_shift(db, number)
    return context.redirect("The shift is removed.")


@administrator_router.post("/waits")
def set_escalation(context: Administrator) -> Response:
    waits_min = (_number(context, x, "each wait") for x in ("repeat", "second_after", "everyone"))
    escalation = Escalation(context.text("second") or None, *waits_min)
    with context.writing() as db:
        context.check_unchanged(facts.of_escalation(clinic_settings.duty_of(db)))
        settings.set_escalation(db, escalation, settings.parse_time(context.text("digest_at")))
    return context.redirect("The waits are saved.")


@administrator_router.post("/mail")
def set_mail_server(context: Administrator) -> Response:
    with context.writing() as db:
        context.check_unchanged(facts.of_mail_server(clinic_settings.load(db, MAIL_SERVER)))
        settings.set_mail_server(
            db,
            context.text("host").strip(),
            _number(context, "port", "the port") if context.text("port") else None,
            context.text("security"),
            context.text("sender").strip(),
            context.text("login").strip(),
            context.text("password"),
        )
    return context.redirect("The mail server is saved. A change sends each e-mail address a test.")


@administrator_router.post("/heartbeat")
def set_heartbeat(context: Administrator) -> Response:
    url = None if context.text("do") == "remove" else context.text("password_url").strip()
    with context.writing() as db:
        context.check_unchanged(facts.of_heartbeat(clinic_settings.load(db, HEARTBEAT)))
        settings.set_heartbeat(db, url, context.now_s)
    return context.redirect("The heartbeat is set." if url else "The heartbeat is off.")


def _number(context: RequestContext, field: str, label: str) -> int:
    text = context.text(field).strip()
    if not is_whole_number(text, 6):
        raise InputError(f"{label} is a whole number")
    return int(text)
