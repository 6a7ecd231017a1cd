"""Making one record of a patient who was enrolled twice."""

from dataclasses import dataclass, replace

import sqlalchemy as sa

from lungwatch.errors import InputError, printable
from lungwatch.triage.patient_limits import OwnLimits
from lungwatch_host.clinic.alerts.concern_wording import describe_limits
from lungwatch_host.clinic.alerts.triage import PatientTriage, load_triages, save_triages
from lungwatch_host.clinic.consent import record_consent
from lungwatch_host.clinic.exchange.changes import announce_move
from lungwatch_host.clinic.patient_lists import duplicates
from lungwatch_host.clinic.plans import editing
from lungwatch_host.clinic.plans.editing import CurrentPlan
from lungwatch_host.db import (
    alerts,
    audit,
    care_plans,
    consents,
    merged_patients,
    notes,
    patients,
)
from lungwatch_host.db.patients import Details, Patient
from lungwatch_host.db.readings import count_readings
from lungwatch_host.presentation import times

_CONSENT_WORDS = {True: "given", False: "not given", None: "not recorded"}
_CONSENT_NOTE = "Carried over when two records were merged"


@dataclass(frozen=True)
class Merger:
    """Two records, and what would hold for the one that they become."""

    kept: Patient
    other: Patient
    result: Patient
    holder: CurrentPlan  # of the record that has a device, or else of the one that is kept
    plan_from: CurrentPlan | None
    consent: bool | None
    summary: dict[str, str]  # in words, by what each is about

    @property
    def decisions(self) -> dict[str, str]:
        """What must not have changed since it was shown. A new reading is no reason to refuse."""
        return {name: words for name, words in self.summary.items() if name != "Readings"}


def plan_merger(db: sa.Connection, kept_id: str, other_id: str, now_s: float) -> Merger:
    """Refuses wherever it would have to guess at something that bears on their care."""
    kept, other = patients.patient_of(db, kept_id), patients.patient_of(db, other_id)
    plans = [editing.current_plan(db, each.id) for each in (kept, other)]
    _check(db, kept, other, plans)
    holder, rest = sorted(plans, key=lambda each: each.device is None)
    plan_from = next((each for each in (holder, rest) if each.saved), None)
    decisions = [x for x in (consents.consent_of(db, y.id) for y in (kept, other)) if x is not None]
    consent = all(decisions) if decisions else None
    # A device is watched as it was. Without one, they are on the worklist if either record was.
    watched = kept if holder.patient_id == kept.id else other
    if holder.device is None and kept.discharged_s:
        watched = other
    result = replace(
        kept,
        born=kept.born or other.born,
        reference=duplicates.better_reference(other.reference, kept.reference),
        phone=duplicates.better_phone(other.phone, kept.phone),
        own_limits=other.own_limits if kept.own_limits == OwnLimits() else kept.own_limits,
        paused_until_s=watched.paused_until_s,
        discharged_s=watched.discharged_s,
    )
    counts = [count_readings(db, each.id) for each in (kept, other)]
    summary = {
        "Patient": duplicates.describe(result),
        "Phone": result.phone or "none",
        "Device": holder.device.id if holder.device else "none",
        "Readings": f"{sum(counts)} ({counts[0]} and {counts[1]})",
        "Consent to audio": _CONSENT_WORDS[consent],
        "Urgent": describe_limits(result.limits_at(now_s)),
        "Care plan": _describe_plan(plan_from, rest),
        "Monitoring": _describe_monitoring(result, now_s),
    }
    return Merger(kept, other, result, holder, plan_from, consent, summary)


def merge(db: sa.Connection, merger: Merger, author: str, now_s: float) -> None:
    """Write the ledger before and after: only it keeps each record's earlier withdrawals apart."""
    kept, other, result = merger.kept, merger.other, merger.result
    _put_plan_in_force(db, merger, author, now_s)
    triages = load_triages(db, [kept.id, other.id])
    history = [x for each in (kept, other) for x in consents.consent_history(db, each.id)]
    last_consent_s = max((each.recorded_s for each in history), default=0)
    merged = merged_patients.Merged(other.id, kept.id, other.details, last_consent_s)
    announce_move(db, other.id, now_s)
    merged_patients.move_rows(db, merged)

    patients.set_details(db, kept.id, result.details, now_s)
    patients.set_monitoring(db, kept.id, result.paused_until_s, result.discharged_s)
    if (words := _describe_monitoring(result, now_s)) != _describe_monitoring(kept, now_s):
        is_away = result.discharged_s or result.is_paused(now_s)
        action = f"left them {words}" if is_away else "took them back onto the worklist"
        audit.record_action(db, action, kept.id)
    if result.own_limits != OwnLimits():
        patients.set_own_limits(db, kept.id, result.own_limits, now_s)
    # The two histories now interleave, and only the newest decision holds.
    if not all(each.is_given for each in history):
        record_consent(db, kept.id, bool(merger.consent), _CONSENT_NOTE, now_s)
    _rebuild_alert_state(db, kept.id, triages, now_s)
    audit.record_action(db, f"merged the record {other.id} into theirs", kept.id)
    text = f"They were {_describe_whole(kept)}, and {_describe_whole(other)}."
    notes.add_note(db, kept.id, notes.Note(None, now_s, author, "merged two records", text))


def _check(db: sa.Connection, kept: Patient, other: Patient, plans: list[CurrentPlan]) -> None:
    held = [each.device.id for each in plans if each.device]
    open_alerts = [x for x in (alerts.find_open_alert(db, y.id) for y in (kept, other)) if x]
    if kept.id == other.id:
        cause = "that is one and the same record"
    elif len(held) > 1:
        cause = f"both hold a device, {' and '.join(held)}; take one back first"
    elif len({kept.born, other.born} - {None}) > 1:
        cause = f"they were born on {kept.born} and on {other.born}; if one is wrong, mend it first"
    elif len(open_alerts) > 1:
        numbers = " and ".join(str(each.number) for each in open_alerts)
        cause = f"both have an open alert, {numbers}; close one first"
    elif len({kept.own_limits, other.own_limits} - {OwnLimits()}) > 1:
        cause = "a clinician gave them different limits; make those the same first"
    elif any(each.is_ahead for each in plans):
        cause = "their device runs a later care plan than the clinic has; check and save it first"
    else:
        return
    raise InputError(f"they cannot be merged: {printable(cause)}")


def _put_plan_in_force(db: sa.Connection, merger: Merger, author: str, now_s: float) -> None:
    """Makes it the newest of both records' plans, and the one that their device is sent."""
    holder, source = merger.holder, merger.plan_from
    if source is None:
        return
    content = replace(source.content, own_limits=merger.result.own_limits)
    if source is holder:
        theirs = [
            care_plans.newest_plans(db, 1, patient_id=x.id) for x in (merger.kept, merger.other)
        ]
        if all(theirs):
            care_plans.add_plan(db, holder.patient_id, content, author, now_s)
    elif holder.device:
        content = replace(
            content,
            sites=holder.content.sites or content.sites,
            reminders=holder.content.reminders or content.reminders,
            own_limits=holder.content.own_limits,
        )
        editing.save_plan(db, holder.patient_id, content, author, now_s)


def _rebuild_alert_state(
    db: sa.Connection, patient_id: str, before: list[PatientTriage], now_s: float
) -> None:
    """Where both records have readings or entries, the rule is run again over them all."""
    with_input = [each for each in before if each.state.last_input_s or each.needs_rebuild]
    latest = max(before, key=lambda x: (x in with_input, x.state.last_input_s, bool(x.state.told)))
    has_two_states = sum(each in with_input or bool(each.state.told) for each in before) > 1
    (triage,) = load_triages(db, [patient_id])
    triage.state, triage.measured_s = latest.state, latest.measured_s
    triage.needs_rebuild = has_two_states or latest.needs_rebuild
    triage.review(db, now_s)
    save_triages(db, [triage])


def _describe_whole(details: Details) -> str:
    return duplicates.describe(details) + (f", phone {details.phone}" if details.phone else "")


def _describe_plan(source: CurrentPlan | None, rest: CurrentPlan) -> str:
    if source is None or source.saved is None:
        return "none"
    words = f"the one that {source.saved.author} saved at {times.clock(source.saved.saved_s)}"
    if rest is not source and rest.saved:
        words += ". The other stays among its earlier versions"
    return words


def _describe_monitoring(patient: Patient, now_s: float) -> str:
    if patient.discharged_s:
        return "discharged"
    if patient.paused_until_s and patient.is_paused(now_s):
        return f"paused until {times.day(patient.paused_until_s)}"
    return "on the worklist"
