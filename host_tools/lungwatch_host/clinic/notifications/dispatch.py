"""Which address is due which message, and the record of each attempt.

A worker claims an address before it sends, so that no other sends the same. A message is sent
twice only if its worker stops between sending it and recording that.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cache

import sqlalchemy as sa

from lungwatch.triage.rule import DAY_S
from lungwatch_host.clinic.notifications.calls import Call, link_to, message_of, waiting_calls
from lungwatch_host.clinic.notifications.digest import digest_of
from lungwatch_host.clinic.notifications.duty import Staff, elapsed_s, last_time_s
from lungwatch_host.db import addresses
from lungwatch_host.db.addresses import Address, Message
from lungwatch_host.presentation import times

CLAIM_S = 90
_RETRY_DELAYS_S = (10, 30, 60)  # the last repeats
# With nothing urgent to say, a wrong password must not be tried until the account is locked.
_IDLE_RETRY_DELAYS_S = (*_RETRY_DELAYS_S, 600)
# The pause before news, by how many urgent messages the address has just had. So a burst of
# alerts, as after a restore, comes in a few messages.
_BURST_S, _PAUSES_S = 900, (0, 30, 60, 120, 240)
_KEPT_FOR_S = 30 * DAY_S


@dataclass(frozen=True)
class Delivery:
    address: Address
    message: Message
    # The address's columns once the message has gone.
    when_sent: dict[str, object] = field(default_factory=dict)
    is_test: bool = False


def due_deliveries(
    db: sa.Connection, now_s: float, dashboard_url: str | None, fault_since_s: float | None = None
) -> list[Delivery]:
    """At most one for each address."""
    staff = Staff.load(db, now_s)
    if not staff.addresses:
        return []
    calls = waiting_calls(db, staff, fault_since_s)
    recent_s = addresses.urgent_times_s(db, now_s - _BURST_S, now_s + CLAIM_S)
    digest = cache(lambda: digest_of(db, staff, dashboard_url))
    found = []
    for address in staff.addresses:
        if address.is_sending and elapsed_s(address.tried_s, now_s) < CLAIM_S:
            continue
        theirs = [each for each in calls if address.user_name in each.user_names]
        delivery = (
            _call(address, theirs, recent_s[address.number], staff, dashboard_url)
            or _test(address, dashboard_url)
            or _daily_digest(address, staff, digest)
            or _probe(address, now_s, dashboard_url)
        )
        if delivery:
            found.append(delivery)
    return found


def claim(db: sa.Connection, delivery: Delivery, now_s: float) -> Delivery | None:
    """None if another worker was first."""
    seen = delivery.address
    changes = {"attempts": seen.attempts + 1, "is_sending": True, "tried_s": now_s}
    failure = _failure(seen, "the last attempt never finished", now_s) if seen.is_sending else {}
    if not addresses.update_unless_tried(db, seen, **changes, **failure):
        return None
    return replace(delivery, address=replace(seen, attempts=seen.attempts + 1, is_sending=True))


def record_attempt(db: sa.Connection, claimed: Delivery, error: str | None, now_s: float) -> None:
    address = claimed.address
    if error:
        changes = _failure(address, error, now_s)
    else:
        changes = {"failures": 0, "failing_since_s": None, "error": None, **claimed.when_sent}
    if claimed.is_test:
        changes["test_s"] = None
    is_ours = addresses.update_unless_tried(db, address, is_sending=False, tried_s=now_s, **changes)
    if is_ours and not error:
        addresses.add_sent(db, address.number, claimed.message, now_s)


def forget_old_messages(db: sa.Connection, now_s: float) -> None:
    addresses.delete_sent_before(db, now_s - _KEPT_FOR_S)


def _call(
    address: Address,
    calls: Sequence[Call],
    recent_s: Sequence[float],
    staff: Staff,
    dashboard_url: str | None,
) -> Delivery | None:
    now_s, told = staff.now_s, address.told
    if not _may_retry(address, _RETRY_DELAYS_S, now_s):
        return None
    pause_s = _PAUSES_S[min(len(recent_s), len(_PAUSES_S) - 1)]
    has_paused = not recent_s or now_s - max(recent_s) >= pause_s
    has_news = any(each.key not in told for each in calls)
    repeated = [each for each in calls if each.repeat_s < math.inf and each.key in told]
    is_repeat_due = any(elapsed_s(told[each.key], now_s) >= each.repeat_s for each in repeated)
    if not (is_repeat_due or (has_news and has_paused)):
        return None
    to_tell = [each for each in calls if each.key not in told] + repeated
    message = message_of(to_tell, address.user_name in staff.on_duty, dashboard_url)
    return Delivery(address, message, {"told": {each.key: now_s for each in calls}})


def _test(address: Address, dashboard_url: str | None) -> Delivery | None:
    if address.test_s is None:
        return None
    body = f"This is a test. Urgent alerts will come this way.\n{link_to(dashboard_url, '/duty')}"
    return Delivery(address, Message("Lungwatch: a test", body), is_test=True)


def _daily_digest(address: Address, staff: Staff, digest: Callable[[], Message]) -> Delivery | None:
    now_s = staff.now_s
    due_for_s = now_s - last_time_s(staff.duty.digest_at, now_s)

    def is_due(at: Address) -> bool:
        return elapsed_s(at.digest_s, now_s) > due_for_s

    if not is_due(address):
        return None
    # If it reaches nobody who asked for it, all get it, or an alert for review would reach nobody.
    askers = [each for each in staff.addresses if each.gets_digest]
    if not address.gets_digest and any(staff.is_working(x) or not is_due(x) for x in askers):
        return None
    if not _may_retry(address, _IDLE_RETRY_DELAYS_S, now_s):
        return None
    return Delivery(address, digest(), {"digest_s": now_s})


def _probe(address: Address, now_s: float, dashboard_url: str | None) -> Delivery | None:
    """A failing address is tried until it works, so that its warning ends by itself."""
    if address.failing_since_s is None:
        return None
    if not _may_retry(address, _IDLE_RETRY_DELAYS_S, now_s):
        return None
    body = (
        f"Messages to you failed from {times.clock(address.failing_since_s)}, and work again.\n"
        + link_to(dashboard_url, "/")
    )
    return Delivery(address, Message("Lungwatch: messages work again", body))


def _may_retry(address: Address, delays_s: Sequence[float], now_s: float) -> bool:
    if not address.failures:
        return True
    return elapsed_s(address.tried_s, now_s) >= delays_s[min(address.failures, len(delays_s)) - 1]


def _failure(address: Address, error: str, now_s: float) -> dict[str, object]:
    since_s = address.failing_since_s or now_s
    return {"failures": address.failures + 1, "failing_since_s": since_s, "error": error}
