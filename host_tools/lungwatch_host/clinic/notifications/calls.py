"""What waits for a person, who is told of it, and in which words.

A message passes through other people's servers, so it holds no name, record number or finding.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import sqlalchemy as sa

from lungwatch.presentation.wording import describe_count
from lungwatch_host.clinic.notifications.duty import Staff, elapsed_s
from lungwatch_host.db import alerts, held_readings
from lungwatch_host.db.addresses import Message
from lungwatch_host.presentation import times

# What no acknowledgement can stop is repeated less often.
SLOW_REPEAT_S = 3600
_NUMBERS_LISTED = 5


@dataclass(frozen=True)
class Call:
    kind: Literal["alert", "held", "fault", "given"]
    key: str  # it changes when there is news, such as a worsening
    since_s: float
    user_names: set[str]  # who is told by now
    repeat_s: float
    alert_number: int | None = None


def waiting_calls(db: sa.Connection, staff: Staff, fault_since_s: float | None) -> list[Call]:
    """`fault_since_s` is when the host stopped taking in readings, if it has."""
    now_s, repeat_s = staff.now_s, 60 * staff.duty.escalation.repeat_min
    slow_repeat_s = max(repeat_s, SLOW_REPEAT_S)

    def told(since_s: float) -> set[str]:
        return staff.told_after(elapsed_s(since_s, now_s))

    calls = []
    for alert in alerts.urgent_or_given(db, now_s):
        number, wait = alert.number, alert.wait_at(now_s)
        # Duty alone decides who is told of an urgent alert, since its nurse may have gone home.
        if wait and wait.level == "urgent":
            key = f"alert {number} {wait.since_s} {alert.news_s}"
            calls.append(Call("alert", key, wait.since_s, told(wait.since_s), repeat_s, number))
        if alert.nurse and alert.given_s:
            key = f"given {number} {alert.given_s}"
            calls.append(Call("given", key, alert.given_s, {alert.nurse}, math.inf, number))
    if arrivals_s := held_readings.concerning_arrivals_s(db):
        user_names = told(min(arrivals_s.values()))
        for number, since_s in arrivals_s.items():
            calls.append(Call("held", f"held {number}", since_s, user_names, slow_repeat_s))
    if fault_since_s is not None:
        key = f"fault {fault_since_s}"
        calls.append(Call("fault", key, fault_since_s, told(fault_since_s), slow_repeat_s))
    return calls


def message_of(calls: Sequence[Call], is_on_duty: bool, dashboard_url: str | None) -> Message:
    """One message for all of them. Its body stands alone, since a text message has no title."""
    urgent, held, fault, given = (
        [each for each in calls if each.kind == kind]
        for kind in ("alert", "held", "fault", "given")
    )
    headlines, lines = [], []
    if urgent:
        headlines.append(describe_count(len(urgent), "urgent alert"))
        lines.append(f"Urgent, and not acknowledged since {_since(urgent)}: {_numbers(urgent)}.")
    if held:
        headlines.append(describe_count(len(held), "held reading") + " of concern")
        lines.append(f"In nobody's record since {_since(held)}: {headlines[-1]}.")
    if fault:
        headlines.append("readings are not coming in")
        lines.append(
            f"The host has had a fault since {_since(fault)}, so readings may raise no alert."
        )
    is_urgent = bool(lines)
    if is_urgent and not is_on_duty:
        lines.append("You are told because nobody is on duty, or nobody on duty has answered.")
    if given:
        headlines.append(describe_count(len(given), "alert") + " for you")
        lines.append(f"Given to you: {_numbers(given)}.")

    numbers, path = {each.alert_number for each in calls}, "/"
    if len(held) == len(calls):
        path = "/held"
    elif len(numbers) == 1 and not fault:
        path = f"/alerts/{numbers.pop()}"
    lines.append(link_to(dashboard_url, path))
    return Message(f"Lungwatch: {', '.join(headlines)}", "\n".join(lines), is_urgent)


def outage_message(since_s: float) -> Message:
    """It has no link, since the dashboard needs the database too."""
    body = (
        f"Since {times.clock(since_s)} the host cannot send alerts, as when its disk is full or "
        "its database is down. Urgent alerts may be waiting. Call whoever runs the host."
    )
    return Message("Lungwatch: alerts cannot be sent", body, is_urgent=True)


def link_to(dashboard_url: str | None, path: str) -> str:
    if not dashboard_url:
        return "Open the dashboard. There is no link, since the clinic has no public address."
    return dashboard_url.rstrip("/") + path


def _since(calls: Sequence[Call]) -> str:
    return times.clock(min(each.since_s for each in calls))


def _numbers(calls: Sequence[Call]) -> str:
    numbers = sorted(each.alert_number or 0 for each in calls)
    words = ", ".join(map(str, numbers[:_NUMBERS_LISTED]))
    if len(numbers) > _NUMBERS_LISTED:
        words += f" and {len(numbers) - _NUMBERS_LISTED} more"
    return f"alert {words}" if len(numbers) == 1 else f"alerts {words}"
