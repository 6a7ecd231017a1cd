"""Setting the addresses, the rota, the waits, the mail server and the heartbeat.

No error and no entry of the audit trail quotes an address, since it may hold a secret.
"""

import re
from collections.abc import Iterable
from dataclasses import replace
from datetime import time
from time import time as unix_time_s
from typing import cast, get_args

import httpx
import sqlalchemy as sa

from lungwatch.errors import InputError, printable
from lungwatch.limits import (
    MAX_ADDRESS_CHARACTERS,
    MAX_ADDRESSES,
    MAX_PASSWORD_CHARACTERS,
    MAX_SHIFTS,
    MAX_TAKEOVER_H,
    MAX_WAIT_MIN,
)
from lungwatch.protocol.broker import is_loopback
from lungwatch_host.clinic.notifications import channels
from lungwatch_host.clinic.notifications.duty import DAYS, describe_shift
from lungwatch_host.db import addresses, audit, clinic_settings, users
from lungwatch_host.db.addresses import Address
from lungwatch_host.db.clinic_settings import (
    DUTY,
    HEARTBEAT,
    MAIL_SERVER,
    Escalation,
    Heartbeat,
    MailServer,
    Security,
    Shift,
    Takeover,
)
from lungwatch_host.presentation import times

_USUAL_PORTS = {"starttls": 587, "tls": 465, "none": 25}


def add_address(
    db: sa.Connection, user_name: str, target: str, gets_digest: bool, now_s: float
) -> str:
    """Also asks for a test, so that a wrong one shows today. Returns its label."""
    name, target = users.enabled_user_of(db, user_name).name, target.strip()
    label, known = channels.checked_label(target), addresses.all_addresses(db)
    if channels.is_email(target) and clinic_settings.load(db, MAIL_SERVER) is None:
        raise InputError("an e-mail address needs the clinic's mail server; set that first")
    if any((each.user_name, each.target) == (name, target) for each in known):
        raise InputError(f"{name} already has that address")
    if len(known) >= MAX_ADDRESSES:
        raise InputError(f"a clinic has up to {MAX_ADDRESSES} addresses")
    number = addresses.add_address(db, name, target, label, gets_digest, now_s)
    addresses.ask_for_test(db, number, now_s)
    audit.record_action(db, f"added address {number}, of {name}")
    return label


def remove_address(db: sa.Connection, number: int) -> None:
    address = address_of(db, number)
    addresses.delete_address(db, number)
    audit.record_action(db, f"removed address {number}, of {address.user_name}")


def address_of(db: sa.Connection, number: int) -> Address:
    for each in addresses.all_addresses(db):
        if each.number == number:
            return each
    raise InputError(f"there is no address {number}")


def ask_for_test(
    db: sa.Connection, user_name: str, now_s: float, number: int | None = None
) -> list[Address]:
    """At that address of the user's, or at each. Returns them."""
    name = users.enabled_user_of(db, user_name).name
    theirs = [each for each in _addresses_of(db, name) if number in (None, each.number)]
    for each in theirs:
        addresses.ask_for_test(db, each.number, now_s)
    audit.record_action(db, f"sent {name} a test")
    return theirs


def add_shift(db: sa.Connection, user_name: str, days: Iterable[str], start: str, end: str) -> str:
    """Each of `days` is a day, such as Mon, or a run, such as Mon-Fri. Returns it in words."""
    name, duty = users.enabled_user_of(db, user_name).name, clinic_settings.duty_of(db)
    shift = Shift(name, _parse_days(days), parse_time(start), parse_time(end))
    if shift in duty.shifts:
        raise InputError("that shift is already on the rota")
    if len(duty.shifts) >= MAX_SHIFTS:
        raise InputError(f"a rota has up to {MAX_SHIFTS} shifts")
    clinic_settings.save(db, DUTY, replace(duty, shifts=(*duty.shifts, shift)))
    audit.record_action(db, f"added the shift of {describe_shift(shift)}")
    return describe_shift(shift)


def remove_shift(db: sa.Connection, number: int) -> None:
    """They are numbered from 1."""
    duty = clinic_settings.duty_of(db)
    if not 1 <= number <= len(duty.shifts):
        raise InputError(f"there is no shift {number}")
    shifts = list(duty.shifts)
    removed = shifts.pop(number - 1)
    clinic_settings.save(db, DUTY, replace(duty, shifts=tuple(shifts)))
    audit.record_action(db, f"removed the shift of {describe_shift(removed)}")


def take_over(db: sa.Connection, user_name: str, hours: int, now_s: float) -> str:
    """They stand in for the whole rota, which comes back by itself. Returns that in words."""
    name = users.enabled_user_of(db, user_name).name
    _addresses_of(db, name)
    if not 1 <= hours <= MAX_TAKEOVER_H:
        raise InputError(f"duty is taken over for 1 to {MAX_TAKEOVER_H} hours; got {hours}")
    takeover = Takeover(name, now_s + 3600 * hours)
    clinic_settings.save(db, DUTY, replace(clinic_settings.duty_of(db), takeover=takeover))
    words = f"{name} is on duty until {times.clock(takeover.until_s)}"
    audit.record_action(db, f"set the rota aside: {words}")
    return words


def hand_back(db: sa.Connection) -> None:
    clinic_settings.save(db, DUTY, replace(clinic_settings.duty_of(db), takeover=None))
    audit.record_action(db, "handed duty back to the rota")


def set_escalation(db: sa.Connection, escalation: Escalation, digest_at: time) -> None:
    waits_min = (escalation.repeat_min, escalation.second_after_min, escalation.everyone_after_min)
    if not all(1 <= each <= MAX_WAIT_MIN for each in waits_min):
        raise InputError(f"each wait is of 1 to {MAX_WAIT_MIN} minutes")
    if escalation.everyone_after_min < escalation.second_after_min:
        raise InputError("the wait before everyone is told cannot be the shorter one")
    if escalation.second:
        escalation = replace(escalation, second=users.enabled_user_of(db, escalation.second).name)
    duty = replace(clinic_settings.duty_of(db), escalation=escalation, digest_at=digest_at)
    clinic_settings.save(db, DUTY, duty)
    audit.record_action(
        db,
        f"set the second person to {escalation.second or 'nobody'}, the waits to "
        f"{', '.join(map(str, waits_min))} minutes, and the digest to {digest_at:%H:%M}",
    )


def set_mail_server(
    db: sa.Connection,
    host: str,
    port: int | None,
    security: str,
    sender: str,
    user: str,
    password: str,
) -> None:
    """An empty password keeps the stored one, but only for the same server and login."""
    if not re.fullmatch(r"[A-Za-z0-9.-]{1,253}|[0-9a-f:]*::[0-9a-f:]*", host):
        raise InputError("a mail server's name reads like smtp.example.org")
    if security not in get_args(Security):
        raise InputError("a mail server's security is starttls, tls or none")
    port = _USUAL_PORTS[security] if port is None else port
    if not 1 <= port <= 65535:
        raise InputError(f"a port lies between 1 and 65535; got {port}")
    if not channels.is_email(sender):
        raise InputError("the sender is an e-mail address, such as lungwatch@example.org")
    server = MailServer(host, port, cast(Security, security), sender, user, password)
    before = clinic_settings.load(db, MAIL_SERVER)
    if before and not password and replace(before, sender=sender, password="") == server:
        server = replace(server, password=before.password)
    _check_login(server)
    clinic_settings.save(db, MAIL_SERVER, server)
    # Or a mistake would first show when an urgent alert failed to go.
    for each in addresses.addresses_in_use(db):
        if server != before and channels.is_email(each.target):
            addresses.ask_for_test(db, each.number, unix_time_s())
    audit.record_action(db, f"set the mail server to {host}, port {port}")


def set_heartbeat(db: sa.Connection, url: str | None, now_s: float) -> None:
    """None turns it off."""
    if url is not None and not _is_monitor_url(url):
        raise InputError("a monitor's address starts with https://, or with http:// on loopback")
    clinic_settings.save(db, HEARTBEAT, Heartbeat(url, now_s) if url else None)
    audit.record_action(db, "set the heartbeat's monitor" if url else "turned the heartbeat off")


def parse_time(text: str) -> time:
    parts = re.fullmatch(r"([01]?[0-9]|2[0-3]):([0-5][0-9])|24:00", text.strip())
    if parts is None:
        raise InputError(f"write a time of day as in 08:30; got '{printable(text[:20])}'")
    return time(int(parts[1] or 0), int(parts[2] or 0))


def _parse_days(texts: Iterable[str]) -> tuple[int, ...]:
    days: set[int] = set()
    for text in texts:
        ends = [each.strip().capitalize() for each in text.split("-", 1)]
        if not set(ends) <= set(DAYS):
            raise InputError(f"write days as in Mon or Mon-Fri; got '{printable(text[:20])}'")
        first, last = DAYS.index(ends[0]), DAYS.index(ends[-1])
        days.update((first + each) % 7 for each in range((last - first) % 7 + 1))
    if not days:
        raise InputError("choose at least one day")
    return tuple(sorted(days))


def _addresses_of(db: sa.Connection, name: str) -> list[Address]:
    theirs = [each for each in addresses.all_addresses(db) if each.user_name == name]
    if not theirs:
        raise InputError(f"{name} has no address to be told at; an administrator adds one")
    return theirs


def _check_login(server: MailServer) -> None:
    if bool(server.user) != bool(server.password):
        raise InputError("give both the mail server's user name and its password, or neither")
    for text in (server.user, server.password):
        if len(text) > MAX_PASSWORD_CHARACTERS or not (text.isascii() and text.isprintable()):
            raise InputError(
                f"a mail server's user name and password are each up to {MAX_PASSWORD_CHARACTERS} "
                "characters of ASCII"
            )
    if server.password and server.security == "none" and not is_loopback(server.host):
        raise InputError("the password would travel unencrypted; choose starttls or tls")


def _is_monitor_url(text: str) -> bool:
    if len(text) > MAX_ADDRESS_CHARACTERS or not re.fullmatch(r"[!-~]+", text):
        return False
    try:
        url = httpx.URL(text)
        is_secure = url.scheme == "https" or (url.scheme == "http" and is_loopback(url.host))
    except (httpx.InvalidURL, ValueError):
        return False
    return is_secure and bool(url.host) and 1 <= (url.port or 443) <= 65535
