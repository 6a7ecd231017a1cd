"""What each form rests on, for `form_guard`. A template and its route call the same function.

Each holds only what would change a person's mind, so that no other news refuses their form.
"""

from collections.abc import Sequence

from lungwatch.presentation import wording
from lungwatch_host.clinic.flares import Flare
from lungwatch_host.clinic.merging import Merger
from lungwatch_host.clinic.notifications.duty import Staff
from lungwatch_host.clinic.patient_lists.admission import Plan
from lungwatch_host.clinic.patient_lists.questions import Question
from lungwatch_host.clinic.plans.editing import CurrentPlan
from lungwatch_host.clinic.plans.wording import describe_parts
from lungwatch_host.db.addresses import Address
from lungwatch_host.db.alerts import Alert
from lungwatch_host.db.assignments import Assignment
from lungwatch_host.db.certificates import BrokerAccess
from lungwatch_host.db.clinic_settings import Duty, Heartbeat, MailServer
from lungwatch_host.db.consents import Consent
from lungwatch_host.db.patients import Patient
from lungwatch_host.db.readings import StoredReading
from lungwatch_host.db.rollouts import Rollout
from lungwatch_host.db.users import User
from lungwatch_host.db.webhook_queue import Webhook
from lungwatch_host.presentation import times
from lungwatch_host.web.form_guard import Facts


def of_alert(alert: Alert) -> Facts:
    state = f"closed ({alert.outcome})" if alert.outcome else alert.state
    if alert.state == "ended":
        state = "over"
    return {
        f"alert {alert.number} is now {state}": (state, alert.snoozed_until_s),
        f"alert {alert.number} has new or worse reasons": alert.digest,
        f"alert {alert.number} is now given to {alert.nurse or 'nobody'}": alert.nurse,
    }


def of_details(patient: Patient) -> Facts:
    details = {
        "name": patient.name,
        "date of birth": patient.born,
        "record number": patient.reference,
        "phone": patient.phone,
    }
    return {f"the {name} is now {value or 'empty'}": value for name, value in details.items()}


def of_consent(oldest_first: Sequence[Consent]) -> Facts:
    decision = oldest_first[-1].decision if oldest_first else "not recorded"
    return {f"consent is now {decision}": len(oldest_first)}


def of_monitoring(patient: Patient, now_s: float) -> Facts:
    if patient.discharged_s:
        words = f"they were discharged at {times.clock(patient.discharged_s)}"
    elif patient.paused_until_s and patient.is_paused(now_s):
        words = f"they are now paused until {times.day(patient.paused_until_s)}"
    else:
        words = "they are now on the worklist"
    return {words: (patient.discharged_s, patient.paused_until_s)}


def of_device(assignment: Assignment | None) -> Facts:
    if assignment is None:
        return {"they now have no device": None}
    since = times.clock(assignment.started_s)
    return {f"they were given {assignment.device_id} at {since}": assignment.id}


def of_monitoring_and_device(
    patient: Patient, assignment: Assignment | None, now_s: float
) -> Facts:
    return {**of_monitoring(patient, now_s), **of_device(assignment)}


def of_plan(current: CurrentPlan) -> Facts:
    parts = describe_parts(current.content)
    facts: dict[str, object] = {f"{name}: {words}": words for name, words in parts.items()}
    if saved := current.saved:
        facts[f"it was last saved by {saved.author} at {times.clock(saved.saved_s)}"] = saved.number
    return facts


def of_page(current: CurrentPlan) -> Facts:
    device = current.device
    key_digest = device.plan.wanted.page_key_digest if device else None
    words = "their page is on, with a new key" if key_digest else "their page is now off"
    return {**of_device(device.assignment if device else None), words: key_digest}


def of_baselines(assignment: Assignment | None) -> Facts:
    version = assignment.wanted_version if assignment else None
    words = f"baseline {version} has been sent" if version else "they now have no baseline"
    return {**of_device(assignment), words: version}


def of_flare(flare: Flare) -> Facts:
    numbers = [[stored.number for stored in site.readings.values()] for site in flare.sites]
    words = f"other readings of alert {flare.alert.number} would be sent"
    return {**of_baselines(flare.assignment), words: numbers}


def of_correction(stored: StoredReading) -> Facts:
    if stored.correction is None:
        return {"the correction was taken back": None}
    return {f"a clinician heard: {wording.FINDINGS[stored.correction]}": stored.correction}


def of_user(user: User) -> Facts:
    factor = "a" if user.has_second_factor else "no"
    password = "a password from an administrator" if user.must_change else "their own password"
    return {
        f"{user.name} now has the role {user.role}": user.role,
        f"{user.name} is now {'disabled' if user.is_disabled else 'let in'}": user.is_disabled,
        f"{user.name} now has {factor} second factor": user.has_second_factor,
        f"{user.name} now has {password}": user.must_change,
    }


def of_webhook(webhook: Webhook | None) -> Facts:
    if webhook is None:
        return {"the webhook is now removed": None}
    return {f"the webhook is now {webhook.url}": webhook.url, "its secret is new": webhook.secret}


def of_revocations(access: BrokerAccess) -> Facts:
    """A new file would revoke one that a colleague just made, or let a stolen device's id back."""
    revoked = sorted(access.revoked_serials), access.revoked_devices
    return {"a device was revoked, or given a new file": revoked}


def of_rollout(rollout: Rollout | None) -> Facts:
    if rollout is None:
        return {"there is no rollout": None}
    # Its next wave must not refuse someone who wants to halt it.
    state = "under way" if rollout.is_under_way else rollout.state
    return {f"rollout {rollout.number} is now {state}": (rollout.number, state)}


def of_import(plan: Plan) -> Facts:
    return {"other patients of the list would now be enrolled or updated": plan.steps}


def of_question(question: Question | None) -> Facts:
    return {"other patients now look like this one": question}


def of_merger(merger: Merger) -> Facts:
    return {f"{name} would now be {words}": words for name, words in merger.decisions.items()}


def of_takeover(staff: Staff) -> Facts:
    names = ", ".join(sorted(staff.on_duty)) or "nobody"
    return {f"on duty now: {names}": staff.duty.takeover}


def of_address(address: Address) -> Facts:
    words = f"address {address.number} is now {address.label}, of {address.user_name}"
    return {words: (address.user_name, address.label)}


def of_rota(duty: Duty) -> Facts:
    return {"the rota now has other shifts": duty.shifts}


def of_escalation(duty: Duty) -> Facts:
    return {"someone has saved other waits": (duty.escalation, duty.digest_at)}


def of_mail_server(server: MailServer | None) -> Facts:
    """Its password is no part of the digest."""
    return {f"the mail server was saved as {server.host if server else 'none'}": server}


def of_heartbeat(heartbeat: Heartbeat | None) -> Facts:
    words = "the heartbeat now has another monitor" if heartbeat else "the heartbeat is now off"
    return {words: heartbeat and heartbeat.set_s}
