"""An alert's life: it is raised, worsens and ends with its concerns, and each step is announced."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import sqlalchemy as sa

from lungwatch.triage.concerns import Concern, Level
from lungwatch.triage.rule import DAY_S
from lungwatch_host.clinic.alert_state import Assessment, worst_of
from lungwatch_host.db import alerts
from lungwatch_host.db.alerts import Alert, Reason
from lungwatch_host.db.told_events import number_for_alert
from lungwatch_host.db.webhook_queue import announce

# News after this long is another illness, so an alert that nothing ends cannot hide it.
_APART_S = 7 * DAY_S
_URGENT_RANK, _RANKS_A_STEP = 1000, 10
_WEBHOOK_NAMES = {"fast": "rate", "slow": "rate"}


def apply_assessment(
    db: sa.Connection,
    patient_id: str,
    assessment: Assessment,
    time_s: float,
    now_s: float,
    revised_ids: Collection[str] = (),
) -> None:
    """`time_s` is that of the reading that led to it. The revised readings were judged anew."""
    alert = alerts.open_alert(db, patient_id)
    if alert and assessment.news and _is_another_illness(alert, time_s):
        _end(db, alert, time_s, now_s)
        alert = None
    if alert is None:
        if assessment.alerting:
            reasons = [Reason(each.peak, each.latest) for each in assessment.alerting]
            number = _raise(db, patient_id, reasons, time_s, now_s)
            alerts.update_alert(db, number, news_s=time_s, **_described_by(reasons))
        return
    if not assessment.alerting:
        _end(db, alert, time_s, now_s)
        # Nobody needs to look if a clinician has just ruled it out, or it was only silence.
        if revised_ids or (alert.level == "review" and _kinds(alert.reasons) == ["silence"]):
            alerts.update_alert(db, alert.number, acknowledged_s=alert.acknowledged_s or now_s)
        return
    reasons = _merged(alert.reasons, assessment, time_s, revised_ids)
    if assessment.news:
        # Whoever set it aside did not know of this.
        unseen = {"acknowledged_s": None, "snoozed_until_s": None, "news_s": time_s}
        alerts.update_alert(db, alert.number, **unseen, **_described_by(reasons))
        kinds, as_of_s = _kinds(reasons), _as_of_s(reasons)
        announce(db, "alert.worsened", now_s, patient_id, alert.number, kinds, as_of_s)
    elif tuple(reasons) != alert.reasons:
        alerts.update_alert(db, alert.number, **_described_by(reasons))


def raise_missed(
    db: sa.Connection, patient_id: str, missed: Sequence[Reason], now_s: float
) -> None:
    """For episodes that were over before their readings arrived. Each waits to be acknowledged."""
    if not missed:
        return
    earlier = alerts.newest_alerts(db, patient_id)
    untold = [each for each in missed if not any(_tells_of(x, each) for x in earlier)]
    for alert in earlier:
        is_unseen = alert.ended_s is not None and alert.acknowledged_s is None
        keys = {each.key for each in alert.reasons}
        own = [each for each in untold if each.key in keys and _is_near(alert, each)]
        if is_unseen and own:
            _add_missed(db, alert, own)
            untold = [each for each in untold if each not in own]
    if not untold:
        return
    began_s = min(min(each.peak.time_s, each.latest.time_s) for each in untold)
    ended_s = max(each.ended_s or began_s for each in untold)
    number = _raise(db, patient_id, untold, began_s, now_s)
    alerts.update_alert(db, number, ended_s=ended_s, **_described_by(untold))
    announce(db, "alert.ended", now_s, patient_id, number, _kinds(untold), ended_s)


def close(db: sa.Connection, alert: Alert, outcome: str, now_s: float) -> None:
    alerts.update_alert(
        db, alert.number, ended_s=now_s, outcome=outcome, acknowledged_s=now_s, snoozed_until_s=None
    )
    announce(db, "alert.closed", now_s, alert.patient_id, alert.number, _kinds(alert.reasons))


def _add_missed(db: sa.Connection, alert: Alert, missed: Sequence[Reason]) -> None:
    """A flare that arrives piece by piece is one alert."""
    reasons = {each.key: each for each in alert.reasons}
    for each in missed:
        before = reasons[each.key]
        latest = max(each.latest, before.latest, key=lambda concern: concern.time_s)
        reasons[each.key] = Reason(worst_of([each.peak, before.peak]), latest, each.ended_s)
    began_s = min(alert.began_s, *(each.peak.time_s for each in missed))
    ended_s = max(alert.ended_s or 0, *(each.ended_s or 0 for each in missed))
    described = _described_by([replace(x, ended_s=x.ended_s or ended_s) for x in reasons.values()])
    alerts.update_alert(db, alert.number, began_s=began_s, ended_s=ended_s, **described)


def _is_near(alert: Alert, missed: Reason) -> bool:
    ended_s = alert.ended_s or missed.latest.time_s
    return alert.began_s <= (missed.ended_s or 0) and missed.peak.time_s <= ended_s


def _raise(
    db: sa.Connection, patient_id: str, reasons: Sequence[Reason], began_s: float, now_s: float
) -> int:
    """After a restore, it takes the number by which the webhook already knows it."""
    kinds, as_of_s = _kinds(reasons), _as_of_s(reasons)
    known = number_for_alert(db, patient_id, kinds, as_of_s)
    number = alerts.add_alert(db, patient_id, began_s, now_s, known)
    announce(db, "alert.raised", now_s, patient_id, number, kinds, as_of_s)
    return number


def _as_of_s(reasons: Sequence[Reason]) -> float:
    return max(each.latest.time_s for each in reasons)


def _is_another_illness(alert: Alert, time_s: float) -> bool:
    return time_s - alert.news_s > _APART_S


def _end(db: sa.Connection, alert: Alert, time_s: float, now_s: float) -> None:
    alerts.update_alert(db, alert.number, ended_s=max(time_s, alert.began_s))
    kinds = _kinds(alert.reasons)
    announce(db, "alert.ended", now_s, alert.patient_id, alert.number, kinds, time_s)


def _merged(
    before: Sequence[Reason],
    assessment: Assessment,
    time_s: float,
    revised_ids: Collection[str],
) -> list[Reason]:
    going_on = {each.key: each for each in assessment.alerting}
    reasons = []
    for reason in before:
        episode = going_on.pop(reason.key, None)
        if episode is None:
            reasons.append(replace(reason, ended_s=reason.ended_s or time_s))
        elif _is_outdated(reason.peak, episode.latest) or reason.peak.reading_id in revised_ids:
            reasons.append(Reason(assessment.peaks[reason.key], episode.latest))
        else:
            reasons.append(Reason(worst_of([episode.peak, reason.peak]), episode.latest))
    return reasons + [Reason(each.peak, each.latest) for each in going_on.values()]


def _is_outdated(peak: Concern, latest: Concern) -> bool:
    """It was stored as words alone, or its severity was counted from another limit."""
    has_other_limit = bool(peak.limit and latest.limit and peak.limit != latest.limit)
    return peak.reading_id is None or has_other_limit


def _described_by(reasons: Sequence[Reason]) -> dict[str, object]:
    """An alert ranks by the worst of what has not ended."""
    going_on = [each for each in reasons if each.ended_s is None] or reasons
    worst = worst_of([each.peak for each in going_on])
    level: Level = worst.level
    urgency = min(round(_RANKS_A_STEP * worst.severity), _URGENT_RANK - 1)
    if level == "urgent":
        urgency += _URGENT_RANK
    return {"reasons": reasons, "level": level, "urgency": urgency}


def _tells_of(alert: Alert, missed: Reason) -> bool:
    return _is_near(alert, missed) and any(
        each.key == missed.key and not missed.peak.is_clearly_worse_than(each.peak)
        for each in alert.reasons
    )


def _kinds(reasons: Sequence[Reason]) -> list[str]:
    return sorted({_WEBHOOK_NAMES.get(each.peak.kind, each.peak.kind) for each in reasons})
