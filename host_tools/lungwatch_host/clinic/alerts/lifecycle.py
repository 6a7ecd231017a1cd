"""Raising, worsening, ending and closing a patient's alert. Each step goes to the webhook.

An alert that is new carries its wait, and `clinic.notifications` tells staff of each urgent one.
"""

from collections.abc import Collection, Sequence
from dataclasses import replace

import sqlalchemy as sa

from lungwatch.triage.concerns import Concern, Level
from lungwatch_host.clinic.alerts.alert_state import Assessment, worst_of
from lungwatch_host.clinic.alerts.webhook_events import (
    CLOSED,
    ENDED,
    NEW_ILLNESS_AFTER_S,
    RAISED,
    WORSENED,
    number_for_alert,
    queue_event,
)
from lungwatch_host.db import alerts
from lungwatch_host.db.alerts import Alert, Reason, Wait

# Urgency orders the worklist. Every urgent alert ranks above every alert for review.
_URGENCY_PER_SEVERITY = 10
_URGENT_OFFSET = 1000
_WEBHOOK_NAMES = {"fast": "rate", "slow": "rate"}


def apply_assessment(
    db: sa.Connection,
    patient_id: str,
    assessment: Assessment,
    time_s: float,
    now_s: float,
    corrected_ids: Collection[str] = (),
) -> None:
    """Raises, updates or ends the patient's one open alert, to match the assessment.

    `time_s` is that of the reading that led to it. `corrected_ids` are those of the readings
    whose finding a clinician has just changed.
    """
    alert = alerts.find_open_alert(db, patient_id)
    if alert and assessment.new_or_worse and time_s - alert.news_s > NEW_ILLNESS_AFTER_S:
        _end_alert(db, alert, time_s, now_s)
        alert = None

    if alert is None:
        if assessment.alerting:
            reasons = [Reason(each.peak, each.latest) for each in assessment.alerting]
            _raise_alert(db, patient_id, reasons, time_s, now_s, news_s=time_s)
    elif assessment.alerting:
        reasons = _updated_reasons(alert, assessment, time_s, corrected_ids)
        if assessment.new_or_worse:
            _worsen_alert(db, alert, reasons, time_s, now_s)
        elif tuple(reasons) != alert.reasons:
            level = _store_reasons(db, alert.number, reasons)
            if (alert.level, level) == ("review", "urgent"):
                _store_wait(db, alert.number, alert.wait_at(now_s), level, now_s)
    else:
        _end_alert(db, alert, time_s, now_s)
        # Nobody needs to look if a clinician has just ruled it out, or it was only silence.
        was_only_silence = alert.level == "review" and _kinds(alert.reasons) == ["silence"]
        if corrected_ids or was_only_silence:
            alerts.update_alert(db, alert.number, acknowledged_s=alert.acknowledged_s or now_s)


def raise_missed(
    db: sa.Connection, patient_id: str, missed: Sequence[Reason], now_s: float
) -> None:
    """Alerts on episodes that were over before their readings arrived.

    The alert has already ended, and stays on the worklist until it is acknowledged.
    """
    if not missed:
        return
    earlier = alerts.newest_alerts(db, patient_id)
    remaining = [each for each in missed if not any(_covers(alert, each) for alert in earlier)]
    # A flare that arrives piece by piece is one alert, as long as nobody has seen it.
    for alert in earlier:
        if alert.ended_s is None or alert.acknowledged_s is not None:
            continue
        keys = {reason.key for reason in alert.reasons}
        matching = [each for each in remaining if each.key in keys and _overlaps(alert, each)]
        if matching:
            _extend_ended_alert(db, alert, matching, now_s)
            remaining = [each for each in remaining if each not in matching]
    if not remaining:
        return
    began_s = min(min(each.peak.time_s, each.latest.time_s) for each in remaining)
    ended_s = max(each.ended_s or began_s for each in remaining)
    number = _raise_alert(db, patient_id, remaining, began_s, now_s, ended_s=ended_s)
    queue_event(db, ENDED, now_s, patient_id, number, _kinds(remaining), ended_s)


def acknowledge(
    db: sa.Connection, alert: Alert, now_s: float, until_s: float | None = None
) -> None:
    if wait := alert.wait_at(now_s):
        alerts.add_acknowledgement(db, alert, wait, now_s)
    alerts.update_alert(
        db, alert.number, acknowledged_s=now_s, snoozed_until_s=until_s, waiting_level=alert.level
    )


def close_by_hand(db: sa.Connection, alert: Alert, outcome: str, now_s: float) -> None:
    acknowledge(db, alert, now_s)
    alerts.update_alert(db, alert.number, ended_s=now_s, outcome=outcome)
    queue_event(db, CLOSED, now_s, alert.patient_id, alert.number, _kinds(alert.reasons))


def _raise_alert(
    db: sa.Connection,
    patient_id: str,
    reasons: Sequence[Reason],
    began_s: float,
    now_s: float,
    **other_fields: float,
) -> int:
    """Every alert is made here. Returns its number."""
    kinds, as_of_s = _kinds(reasons), _last_reading_s(reasons)
    wanted_number = number_for_alert(db, patient_id, kinds, as_of_s)
    number = alerts.add_alert(db, patient_id, began_s, now_s, wanted_number)
    level = _store_reasons(db, number, reasons, **other_fields)
    _store_wait(db, number, None, level, now_s)
    queue_event(db, RAISED, now_s, patient_id, number, kinds, as_of_s)
    return number


def _worsen_alert(
    db: sa.Connection, alert: Alert, reasons: Sequence[Reason], time_s: float, now_s: float
) -> None:
    """It is new again, since whoever acknowledged or snoozed it did not know of this."""
    level = _store_reasons(
        db, alert.number, reasons, acknowledged_s=None, snoozed_until_s=None, news_s=time_s
    )
    cut_short = Wait(alert.waiting_level, now_s) if alert.snoozed_until_s else None
    _store_wait(db, alert.number, alert.wait_at(now_s) or cut_short, level, now_s)
    kinds, as_of_s = _kinds(reasons), _last_reading_s(reasons)
    queue_event(db, WORSENED, now_s, alert.patient_id, alert.number, kinds, as_of_s)


def _end_alert(db: sa.Connection, alert: Alert, time_s: float, now_s: float) -> None:
    alerts.update_alert(db, alert.number, ended_s=max(time_s, alert.began_s))
    if alert.snoozed_until_s and (wait := alert.wait_at(now_s)):
        # It had come back from its snooze, and nobody has seen it since.
        alerts.update_alert(db, alert.number, acknowledged_s=None, snoozed_until_s=None)
        _store_wait(db, alert.number, wait, alert.level, now_s)
    queue_event(db, ENDED, now_s, alert.patient_id, alert.number, _kinds(alert.reasons), time_s)


def _extend_ended_alert(
    db: sa.Connection, alert: Alert, missed: Sequence[Reason], now_s: float
) -> None:
    by_key = {each.key: each for each in alert.reasons}
    for each in missed:
        before = by_key[each.key]
        latest = max(each.latest, before.latest, key=lambda concern: concern.time_s)
        by_key[each.key] = Reason(worst_of([each.peak, before.peak]), latest, each.ended_s)
    began_s = min(alert.began_s, *(each.peak.time_s for each in missed))
    ended_s = max(alert.ended_s or 0, *(each.ended_s or 0 for each in missed))
    reasons = [replace(each, ended_s=each.ended_s or ended_s) for each in by_key.values()]
    level = _store_reasons(db, alert.number, reasons, began_s=began_s, ended_s=ended_s)
    _store_wait(db, alert.number, alert.wait_at(now_s), level, now_s)


def _store_wait(
    db: sa.Connection, number: int, wait: Wait | None, level: Level, now_s: float
) -> None:
    """A wait runs on through a worsening, or one that kept worsening would never be passed on."""
    if wait is None or (wait.level, level) == ("review", "urgent"):
        wait = Wait(level, now_s)
    alerts.update_alert(db, number, waiting_level=wait.level, waiting_since_s=wait.since_s)


def _store_reasons(
    db: sa.Connection, number: int, reasons: Sequence[Reason], **other_fields: float | None
) -> Level:
    """Returns its level, which like its urgency is that of the worst reason still going on."""
    ongoing = [each for each in reasons if each.ended_s is None]
    worst = worst_of([each.peak for each in ongoing or reasons])
    urgency = min(round(_URGENCY_PER_SEVERITY * worst.severity), _URGENT_OFFSET - 1)
    if worst.level == "urgent":
        urgency += _URGENT_OFFSET
    alerts.update_alert(
        db, number, reasons=reasons, level=worst.level, urgency=urgency, **other_fields
    )
    return worst.level


def _updated_reasons(
    alert: Alert, assessment: Assessment, time_s: float, corrected_ids: Collection[str]
) -> list[Reason]:
    """The alert's reasons, each brought up to date or ended, and then any new ones."""
    ongoing = {each.key: each for each in assessment.alerting}
    reasons = []
    for reason in alert.reasons:
        episode = ongoing.pop(reason.key, None)
        if episode is None:
            reasons.append(replace(reason, ended_s=reason.ended_s or time_s))
        elif _is_outdated(reason.peak, episode.latest) or reason.peak.reading_id in corrected_ids:
            reasons.append(Reason(assessment.whole_episode_peaks[reason.key], episode.latest))
        else:
            reasons.append(Reason(worst_of([episode.peak, reason.peak]), episode.latest))
    return reasons + [Reason(each.peak, each.latest) for each in ongoing.values()]


def _is_outdated(peak: Concern, latest: Concern) -> bool:
    """Whether the peak was stored as words alone, or its severity counts from another limit."""
    if peak.kind in ("peak-flow", "temperature"):
        return False  # each has two limits, and neither can be changed
    has_other_limit = bool(peak.limit and latest.limit and peak.limit != latest.limit)
    return peak.reading_id is None or has_other_limit


def _overlaps(alert: Alert, missed: Reason) -> bool:
    ended_s = alert.ended_s or missed.latest.time_s
    return alert.began_s <= (missed.ended_s or 0) and missed.peak.time_s <= ended_s


def _covers(alert: Alert, missed: Reason) -> bool:
    """Whether the alert already shows this concern, at that time and about as badly."""
    return _overlaps(alert, missed) and any(
        each.key == missed.key and not missed.peak.is_clearly_worse_than(each.peak)
        for each in alert.reasons
    )


def _last_reading_s(reasons: Sequence[Reason]) -> float:
    return max(each.latest.time_s for each in reasons)


def _kinds(reasons: Sequence[Reason]) -> list[str]:
    """The kinds of concern, as the webhook names them."""
    return sorted({_WEBHOOK_NAMES.get(each.peak.kind, each.peak.kind) for each in reasons})
