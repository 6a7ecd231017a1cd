"""Which events the webhook is sent, and when a failed one is tried again.

After a restore, devices send their readings again and the rule raises the same alerts a second
time. So each event is compared with those that were sent between the backup and the restore.
"""

import hashlib
import secrets
from collections.abc import Collection, Sequence
from datetime import UTC, datetime

import msgspec
import sqlalchemy as sa

from lungwatch.triage.rule import DAY_S
from lungwatch_host.db import alerts, webhook_queue
from lungwatch_host.db.webhook_queue import Delivery, SentEvent

RAISED = "alert.raised"
WORSENED = "alert.worsened"
ENDED = "alert.ended"
CLOSED = "alert.closed"

GIVE_UP_AFTER_S = 3 * DAY_S
_RETRY_DELAYS_S = (5, 30, 120, 600, 1800, 3600)  # the last repeats
_KEPT_FOR_S = 30 * DAY_S
# A worsening after this long gets an alert of its own, so an alert that never ends cannot hide it.
NEW_ILLNESS_AFTER_S = 7 * DAY_S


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
    if webhook_queue.webhook_of(db) is None:
        return
    sent = webhook_queue.sent_before_restore(db, patient_id)
    type_to_send = _type_to_send(event_type, alert_number, concerns, as_of_s, sent)
    if type_to_send is None:
        return
    event = {
        "type": type_to_send,
        "timestamp": datetime.fromtimestamp(now_s, UTC),
        "data": {"alert": alert_number, "patient_id": patient_id, "concerns": concerns},
    }
    event_id = _event_id(db, type_to_send, patient_id, concerns, as_of_s)
    webhook_queue.add_delivery(db, event_id, patient_id, msgspec.json.encode(event), now_s)


def record_attempt(
    db: sa.Connection, delivery: Delivery, error: str | None, now_s: float, is_clock_trusted: bool
) -> None:
    """Schedules a retry if it failed. Nothing is given up or deleted on a doubtful clock."""
    is_too_old = is_clock_trusted and now_s - delivery.created_s >= GIVE_UP_AFTER_S
    retry_s = None
    if error and not is_too_old:
        retry_s = now_s + _RETRY_DELAYS_S[min(delivery.attempts, len(_RETRY_DELAYS_S) - 1)]
    webhook_queue.add_attempt(db, delivery, error, retry_s)
    if is_clock_trusted:
        webhook_queue.delete_finished_before(db, now_s - _KEPT_FOR_S)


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
    return f"msg_{secrets.token_hex(16)}"


def _is_same_alert(events: Sequence[SentEvent], concerns: Collection[str], as_of_s: float) -> bool:
    until_s = events[-1].created_s
    if not _has_ended(events):
        until_s += NEW_ILLNESS_AFTER_S
    return as_of_s <= until_s and any(each.concerns.intersection(concerns) for each in events)


def _has_ended(events: Sequence[SentEvent]) -> bool:
    return any(each.type in (ENDED, CLOSED) for each in events)
