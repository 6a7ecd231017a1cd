"""A patient's care plan as it now stands, and saving a new one."""

from dataclasses import dataclass, replace

import sqlalchemy as sa
from msgspec.structs import replace as replace_settings

from lungwatch.errors import InputError
from lungwatch.protocol.care_plan import CarePlan
from lungwatch.protocol.orders import Adjustments
from lungwatch_host.clinic.alerts.triage import review_patient
from lungwatch_host.clinic.limits import change_limits
from lungwatch_host.db import (
    assignments,
    audit,
    care_plans,
    devices,
    notes,
    patients,
    plan_versions,
)
from lungwatch_host.db.care_plans import SavedPlan, WholePlan
from lungwatch_host.db.devices import Device
from lungwatch_host.fleet.settings import checked_settings, queue_settings


@dataclass(frozen=True)
class CurrentPlan:
    patient_id: str
    content: WholePlan  # with any later change of the limits or settings by a command
    saved: SavedPlan | None
    device: Device | None

    @property
    def is_ahead(self) -> bool:
        return self.device is not None and self.device.plan.is_ahead


def current_plan(db: sa.Connection, patient_id: str) -> CurrentPlan:
    patient = patients.patient_of(db, patient_id)
    saved = next(iter(care_plans.newest_plans(db, 1, patient_id=patient.id)), None)
    content = replace(saved.content if saved else WholePlan(), own_limits=patient.own_limits)
    assignment = assignments.current_by_patient(db, [patient.id]).get(patient.id)
    device = devices.device_of(db, assignment.device_id) if assignment else None
    if device:
        settings = device.wanted_settings
        content = replace(content, sites=settings.sites or (), reminders=settings.times or ())
    return CurrentPlan(patient.id, content, saved, device)


def draft_of(db: sa.Connection, current: CurrentPlan) -> WholePlan:
    """What the form starts from."""
    return current.content if current.saved else first_draft(db, current.content)


def first_draft(db: sa.Connection, content: WholePlan) -> WholePlan:
    """A first plan gets the clinic's last phone numbers and hours."""
    others = care_plans.newest_plans(db, 1)
    if not others:
        return content
    last = others[0].content.plan
    plan = CarePlan(
        clinic_phone=last.clinic_phone, emergency_phone=last.emergency_phone, watched=last.watched
    )
    return replace(content, plan=plan)


def save_plan(
    db: sa.Connection,
    patient_id: str,
    content: WholePlan,
    author: str,
    now_s: float,
    may_replace_later: bool = False,
) -> None:
    """Queues it for their device, and judges their recent readings and entries again.

    Replacing a later plan on the device turns the page off, since its key may have been replaced.
    """
    current = current_plan(db, patient_id)
    device = current.device
    if current.is_ahead and not may_replace_later:
        raise InputError(
            "the device runs a later plan than this database holds. "
            "Check this one, and tick the box to replace it"
        )
    settings = _with_measuring(device.wanted_settings if device else Adjustments(), content)
    content = replace(content, sites=settings.sites or (), reminders=settings.times or ())
    if current.saved and content == current.content and not current.is_ahead:
        return
    care_plans.add_plan(db, patient_id, content, author, now_s)
    if content.own_limits != current.content.own_limits:
        change_limits(db, patient_id, content.own_limits, author, now_s)
    else:
        review_patient(db, patient_id, now_s)
    action = "saved the care plan"
    if device and (assignment := device.assignment):
        if settings != device.wanted_settings:
            queue_settings(db, assignment, settings, now_s)
        key = plan_versions.page_key_of(db, assignment.id)
        if current.is_ahead:
            plan_versions.supersede_running(db, assignment)
            key, action = None, f"{action} over a later one, which turned their page off"
        plan_versions.issue(db, assignment, key, now_s)
    audit.record_action(db, action, patient_id)
    notes.add_note(db, patient_id, notes.Note(None, now_s, author, action, ""))


def _with_measuring(before: Adjustments, content: WholePlan) -> Adjustments:
    """The device's other settings stay."""
    wanted = content.settings
    if content.reminders and before.when == "continuous":
        raise InputError("this device measures all the time, and so takes no reminders")
    settings = before
    if content.sites != (before.sites or ()):
        settings = replace_settings(settings, sites=wanted.sites)
    if content.reminders != (before.times or ()):
        settings = replace_settings(settings, when=wanted.when, times=wanted.times)
    return checked_settings(settings)
