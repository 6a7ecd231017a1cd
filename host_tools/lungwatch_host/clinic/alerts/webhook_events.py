"""Which events the webhook is sent, and when a failed one is tried again.

After a restore, devices send their readings again and the rule raises the same alerts a second
time. So each event is compared with those that were sent between the backup and the restore.
"""

import hashlib
import secrets
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from http import HTTPStatus

import msgspec
import sqlalchemy as sa

from lungwatch.triage.rule import DAY_S
from lungwatch_host.db import alerts, audit, webhook_queue
from lungwatch_host.db.webhook_queue import Delivery, SentEvent, Webhook

RAISED = "alert.raised"
WORSENED = "alert.worsened"
ENDED = "alert.ended"
CLOSED = "alert.closed"

GIVE_UP_AFTER_S = 3 * DAY_S
_RETRY_DELAYS_S = (5, 30, 120, 600, 1800, 3600)  # the last repeats
_MAX_RETRY_AFTER_S = 3600
_OF_THE_WHOLE_RECEIVER = (HTTPStatus.TOO_MANY_REQUESTS, HTTPStatus.SERVICE_UNAVAILABLE)
_GONE = "the address answered 410 Gone"
_KEPT_FOR_S = 30 * DAY_S
# A worsening after this long gets an alert of its own, so an alert that never ends cannot hide it.
NEW_ILLNESS_AFTER_S = 7 * DAY_S


@dataclass(frozen=True)
class Attempt:
    url: str
    error: str | None
    status: int | None = None  # None if there was no answer
    retry_after_s: float = 0


def queue_event(
    db: sa.Connection,
    event_type: str,
    now_s: float,
    patient_id: str | None = None,
    alert_number: int | None = None,
    concerns: Sequence[str] = (),
    as_of_s: float | None = None,
) -> None:
    """Queues it in the alert's own transaction. An event holds nothing that anyone typed.

    `as_of_s` is the time of the last reading behind it, by which a repeat after a restore is known.
    """
    webhook = webhook_queue.webhook_of(db)
    if webhook is None:
        return
    sent = webhook_queue.sent_before_restore(db, patient_id)
    type_to_send = _type_to_send(event_type, alert_number, concerns, as_of_s, sent)
    if type_to_send is None:
        return
    event = _body(type_to_send, now_s, alert_number, patient_id, concerns)
    event_id = _event_id(db, type_to_send, patient_id, concerns, as_of_s)
    webhook_queue.add_delivery(db, event_id, patient_id, event, now_s)
    if webhook.gone_s is not None:
        webhook_queue.give_up_waiting(db, _GONE)


def queue_test(db: sa.Connection, url: str, now_s: float) -> None:
    """It is tried once, and its answer changes nothing."""
    webhook_queue.check_url(url)
    event = _body("test", now_s, None, None, ())
    webhook_queue.add_delivery(db, _random_id(), None, event, now_s, test_url=url)
    audit.record_action(db, "tested the webhook")


def next_to_send(
    db: sa.Connection, now_s: float, in_flight: Collection[Delivery] = ()
) -> tuple[Webhook, Delivery] | None:
    webhook = webhook_queue.webhook_of(db)
    if webhook is None:
        return None
    # A longer wait was written under a wrong clock.
    is_busy = 0 < (webhook.busy_until_s or 0) - now_s <= _MAX_RETRY_AFTER_S
    only_tests = is_busy or webhook.gone_s is not None
    delivery = webhook_queue.next_due(db, now_s, in_flight, only_tests)
    return (webhook, delivery) if delivery else None


def record_attempt(
    db: sa.Connection, delivery: Delivery, attempt: Attempt, now_s: float, is_clock_trusted: bool
) -> None:
    """Schedules a retry if it failed. Nothing is too old on a doubtful clock."""
    webhook = webhook_queue.webhook_of(db)
    # What a former address answered says nothing of the present one.
    is_binding = webhook is not None and webhook.url == attempt.url and not delivery.test_url
    asked_s = min(attempt.retry_after_s, _MAX_RETRY_AFTER_S) if is_binding else 0
    age_s = now_s - (delivery.resent_s or delivery.created_s)
    is_too_old = is_clock_trusted and age_s >= GIVE_UP_AFTER_S
    retry_s = None
    if attempt.error and not is_too_old and not delivery.test_url:
        delay_s = _RETRY_DELAYS_S[min(delivery.attempts, len(_RETRY_DELAYS_S) - 1)]
        retry_s = now_s + max(delay_s, asked_s)
    webhook_queue.add_attempt(db, delivery, attempt.error, retry_s)

    if webhook and is_binding:
        if attempt.status == HTTPStatus.GONE:
            webhook_queue.set_gone(db, now_s)
        if attempt.status == HTTPStatus.GONE or webhook.gone_s is not None:
            webhook_queue.give_up_waiting(db, _GONE)
        if asked_s > 0 and attempt.status in _OF_THE_WHOLE_RECEIVER:
            webhook_queue.set_busy_until(db, now_s + asked_s)
    if is_clock_trusted:
        webhook_queue.delete_finished_before(db, now_s - _KEPT_FOR_S)


def problems(db: sa.Connection) -> list[str]:
    """For the top of every page."""
    webhook, found = webhook_queue.webhook_of(db), []
    if webhook is None:
        return []
    if webhook.gone_s is not None:
        found.append(f"The webhook has stopped, since {_GONE}. No alert is passed on.")
    if failing := webhook_queue.count_failing(db):
        found.append(f"The webhook is failing: {failing} event(s) have not been passed on.")
    if given_up := webhook_queue.count_given_up(db):
        found.append(
            f"{given_up} event(s) never reached the webhook. An administrator can send them again."
        )
    return found


def number_for_alert(
    db: sa.Connection, patient_id: str, concerns: Collection[str], as_of_s: float
) -> int | None:
    """The number by which the receiver already knows this alert, or else one that is new to it.

    None leaves the choice to the database.
    """
    sent = webhook_queue.sent_before_restore(db, patient_id)
    for number in dict.fromkeys(each.alert_number for each in sent if each.type == RAISED):
        events = [each for each in sent if each.alert_number == number]
        if alerts.find_alert(db, number) is None and _is_same_alert(events, concerns, as_of_s):
            return number
    return webhook_queue.unused_alert_number(db)


def _body(
    event_type: str,
    now_s: float,
    alert_number: int | None,
    patient_id: str | None,
    concerns: Sequence[str],
) -> bytes:
    data = {"alert": alert_number, "patient_id": patient_id, "concerns": concerns}
    timestamp = datetime.fromtimestamp(now_s, UTC)
    return msgspec.json.encode({"type": event_type, "timestamp": timestamp, "data": data})


def _type_to_send(
    event_type: str,
    alert_number: int | None,
    concerns: Collection[str],
    as_of_s: float | None,
    sent: Sequence[SentEvent],
) -> str | None:
    """None if the receiver has had this event. In doubt it is sent."""
    of_this_alert = [each for each in sent if each.alert_number == alert_number]
    sent_since = [each for each in sent if as_of_s is not None and each.created_s >= as_of_s]
    if event_type == ENDED:
        return None if _has_ended([each for each in of_this_alert if each in sent_since]) else ENDED
    if event_type not in (RAISED, WORSENED):
        return event_type
    if event_type == RAISED and not any(each.type == RAISED for each in of_this_alert):
        return RAISED
    for each in sent_since:
        # The event that raised this alert does not stand in for its worsening.
        if event_type == WORSENED and each.type == RAISED and each.alert_number == alert_number:
            continue
        if each.type in (RAISED, WORSENED) and each.concerns.issuperset(concerns):
            return None
    return WORSENED


def _event_id(
    db: sa.Connection,
    event_type: str,
    patient_id: str | None,
    concerns: Sequence[str],
    as_of_s: float | None,
) -> str:
    """The same cause gets the same id, so a receiver can spot a repeat if the journal is lost.

    After a restore into a new folder, a repeat keeps its id only if it waited in the backup, or
    comes from the same reading with a trusted clock.
    """
    if as_of_s is not None:
        cause = msgspec.json.encode([event_type, patient_id, concerns, float(as_of_s)])
        event_id = f"msg_{hashlib.sha256(cause).hexdigest()[:32]}"
        if not webhook_queue.has_delivery(db, event_id):
            return event_id
    return _random_id()


def _random_id() -> str:
    return f"msg_{secrets.token_hex(16)}"


def _is_same_alert(events: Sequence[SentEvent], concerns: Collection[str], as_of_s: float) -> bool:
    until_s = events[-1].created_s
    if not _has_ended(events):
        until_s += NEW_ILLNESS_AFTER_S
    return as_of_s <= until_s and any(each.concerns.intersection(concerns) for each in events)


def _has_ended(events: Sequence[SentEvent]) -> bool:
    return any(each.type in (ENDED, CLOSED) for each in events)
