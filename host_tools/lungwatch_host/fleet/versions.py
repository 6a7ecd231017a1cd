"""Comparing what a device runs with what it should run, for each kind of update."""

from dataclasses import astuple, dataclass, replace
from datetime import UTC, datetime

from lungwatch.protocol.messages import Care, Status
from lungwatch.triage.limits import age_group_of
from lungwatch.triage.patient_limits import age_years, limits_at
from lungwatch_host.db.assignments import Assignment
from lungwatch_host.db.devices import Device

ROOTS = "roots"
_AS_PROVISIONED = "as provisioned"
_LABELS = {
    ROOTS: "keys",
    "care": "consent, age and limits",
    "plan": "care plan",
    "notices": "messages",
    "renewal": "certificate",
}


@dataclass(frozen=True)
class Comparison:
    kind: str
    wanted: str
    running: str | None  # None if the device has not reported it
    is_behind: bool
    refusal: str | None = None
    can_be_sent: bool = True  # not before the device has reported

    def __str__(self) -> str:
        running = self.running or "not reported"
        if not self.is_behind:
            return running
        refused = ", refused" if self.refusal else ""
        return f"{running} (wants {self.wanted}{refused})"

    @property
    def label(self) -> str:
        return _LABELS.get(self.kind, self.kind)

    @property
    def state(self) -> str:
        if self.is_behind:
            state = "behind"
        elif self.running is None:
            state = ""
        elif self.kind in (ROOTS, "baseline") and self.running != self.wanted:
            state = "later than this database knows of"
        else:
            state = "up to date"
        return f"{state}; it refused one: {self.refusal}" if self.refusal else state


def compare(device: Device, root_version: int, now_s: float) -> list[Comparison]:
    """In the order of sending: each may need the ones before it."""
    found = [_roots(device.status, root_version), _orders(device)]
    if assignment := device.assignment:
        status = device.status if assignment.is_on_device else None
        found += [
            _care(assignment, status, now_s),
            *_plan(device, status),
            *_notices(device, status),
            _baseline(assignment, status),
            _settings(
                device.wanted_settings.name, status if device.has_reported_since_restore else None
            ),
        ]
    found.append(_model(device.wanted_model, device.status))
    if device.certificate_expires_s:
        found.append(_renewal(device.certificate_expires_s, device.status))
    return found


def wanted_care(assignment: Assignment, now_s: float) -> Care:
    age_group = age_group_of(age_years(assignment.born, now_s))
    limits = limits_at(now_s, assignment.born, assignment.own_limits)
    return Care(bool(assignment.audio_consent), age_group, limits)


def is_behind_in_care(assignment: Assignment, now_s: float) -> bool:
    if not (assignment.status and assignment.status.care and assignment.is_on_device):
        return False
    running, wanted = assignment.status.care, wanted_care(assignment, now_s)
    if running.limits is None:
        # A device on release 3616ed8 cannot take limits, and would be sent them for ever.
        wanted = replace(wanted, limits=None)
    return running != wanted


def _comparison(
    kind: str, wanted: str, running: str | None, differs: bool, status: Status | None
) -> Comparison:
    if status is None:
        return Comparison(kind, wanted, None, differs, can_be_sent=False)
    held = status.holds(kind)
    # What a replaced key signed is signed again.
    is_behind = differs or (held.is_retired and kind != "renewal")
    return Comparison(kind, wanted, running, is_behind, held.refusal)


def _roots(status: Status | None, wanted: int) -> Comparison:
    running = (status.root_version or 1) if status else wanted
    return _comparison(ROOTS, str(wanted), str(running), running < wanted, status)


def _orders(device: Device) -> Comparison:
    running = device.status.holds("orders").name if device.status else None
    differs = running != device.orders.name
    return _comparison("orders", device.orders.name, running, differs, device.status)


def _care(assignment: Assignment, status: Status | None, now_s: float) -> Comparison:
    running = _describe_care(status.care) if status and status.care else None
    wanted = _describe_care(wanted_care(assignment, now_s))
    return _comparison("care", wanted, running, is_behind_in_care(assignment, now_s), status)


def _plan(device: Device, status: Status | None) -> list[Comparison]:
    """Nothing where there is no plan, or where a person must act first. See `device_state`."""
    wanted = device.plan.wanted
    if device.plan.is_ahead or (device.plan.is_running and not wanted.version):
        return []
    return _for_page("plan", wanted.name, not device.plan.is_running, device, status)


def _notices(device: Device, status: Status | None) -> list[Comparison]:
    """A restored database leaves later messages on the device, until it has news of its own."""
    wanted = device.wanted_notices
    if not wanted.version:
        return []
    held_version = status.holds("notices").version if status else 0
    return _for_page("notices", wanted.name, held_version < wanted.version, device, status)


def _for_page(
    kind: str, wanted: str | None, differs: bool, device: Device, status: Status | None
) -> list[Comparison]:
    if device.status and device.status.page is None:
        return []
    if not device.has_reported_since_restore:
        status = None
    running = (status.holds(kind).name or "none") if status else None
    return [_comparison(kind, wanted or "none", running, differs, status)]


def _baseline(assignment: Assignment, status: Status | None) -> Comparison:
    wanted, running = assignment.wanted_version, assignment.running_version
    wanted_text = str(wanted or "none")
    if status is None:
        return Comparison("baseline", wanted_text, None, assignment.is_behind, can_be_sent=False)
    held = status.holds("baseline")
    needs_signing_again = held.is_retired and wanted is not None and wanted == running
    is_behind = assignment.is_behind or needs_signing_again
    return Comparison("baseline", wanted_text, str(running or "none"), is_behind, held.refusal)


def _settings(wanted: str | None, status: Status | None) -> Comparison:
    """A device that is measuring holds new settings for a moment before it runs them."""
    held = status.holds("settings").name if status else None
    running = status.settings_version if status else None
    return _comparison(
        "settings", wanted or _AS_PROVISIONED, running or _AS_PROVISIONED, held != wanted, status
    )


def _model(wanted: str | None, status: Status | None) -> Comparison:
    running = status.model_version if status else None
    if wanted:
        return _comparison("model", wanted, running, running != wanted, status)
    has_sent_model = status is not None and status.holds("model").name is not None
    return _comparison("model", "built in", running, has_sent_model, status)


def _renewal(wanted_s: float, status: Status | None) -> Comparison:
    running_s = status.certificate_expires_s if status else None
    if running_s is None:
        return _comparison("renewal", _until(wanted_s), None, False, status)
    return _comparison("renewal", _until(wanted_s), _until(running_s), running_s < wanted_s, status)


def _describe_care(care: Care) -> str:
    words = f"{'audio' if care.audio_consent else 'no audio'}, age {care.age_group or 'unknown'}"
    if care.limits is None:
        return f"{words}, fixed limits"
    slow, fast, wheeze, slow_pulse, fast_pulse = astuple(care.limits)
    pulse = f"{slow_pulse} to {fast_pulse}" if fast_pulse else "by age group"
    return f"{words}, rate {slow} to {fast}, pulse {pulse}, wheeze {wheeze}%"


def _until(time_s: float) -> str:
    return f"until {datetime.fromtimestamp(min(time_s, 1e11), UTC):%Y-%m-%d}"
