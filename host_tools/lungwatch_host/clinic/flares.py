"""Making an alert's readings the patient's obstructed prototype, and undoing that."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import sqlalchemy as sa

from lungwatch.baseline.placement import Placement
from lungwatch.baseline.states import OBSTRUCTED, WELL, StatePrototype, separation, state_prototype
from lungwatch.errors import InputError
from lungwatch.limits import MAX_BASELINE_RECORDINGS
from lungwatch.triage.concerns import ENTRY_KINDS, Concern, concerns_in
from lungwatch.triage.corrections import POOR
from lungwatch.triage.rule import DAY_S
from lungwatch_host.clinic.alerts.alert_actions import FLARE
from lungwatch_host.clinic.alerts.alert_state import worst_of
from lungwatch_host.clinic.baseline_readings import PatientRecord, readings_between, spread_evenly
from lungwatch_host.clinic.baseline_versions import add_baseline, obstructed_in, with_states
from lungwatch_host.db import audit, baselines, notes
from lungwatch_host.db.alerts import Alert
from lungwatch_host.db.assignments import Assignment
from lungwatch_host.db.baselines import BaselineInUse, BaselineVersion
from lungwatch_host.db.readings import StoredReading
from lungwatch_host.fleet.models import is_from_older_software

LIKE_WELL = (
    "This flare sounds much like the patient's well state, so the prototype will seldom tell "
    "the two apart, and adds little to the change score."
)
# None is that of an alert which ended by itself, as most flares do.
_POSSIBLE_OUTCOMES = (FLARE, "treatment changed", "seen or sent to hospital", None)
_OFFERED_FOR_S = 14 * DAY_S
_LONGEST_ONSET_S = 2 * DAY_S  # from the first concern to the alert
_AHEAD = "the device runs a baseline that this database does not hold; send a new baseline first"


@dataclass(frozen=True)
class SiteFlare:
    placement: Placement
    readings: Mapping[int, StoredReading]  # by their numbers on the patient's page
    baseline: BaselineInUse | None
    state: StatePrototype

    @property
    def obstacle(self) -> str | None:
        if self.baseline is None:
            return "there is no baseline to tell the flare from"
        if self.state.errors is None:
            return "the device's older software did not measure what tells a flare from well sound"
        content = self.baseline.content
        if content.warning and is_from_older_software(content.recordings):
            # The well state would be taken for clear breath, and each usual day for a flare.
            return (
                "the baseline does not say how loud this patient's usual wheeze or crackles are; "
                "renew it first"
            )
        return None

    @property
    def is_like_well(self) -> bool:
        if self.baseline is None:
            return False
        return separation(state_prototype(WELL, self.baseline.content.recordings), self.state) < 1

    @property
    def present_state(self) -> StatePrototype | None:
        return obstructed_in(self.baseline.content) if self.baseline else None

    @property
    def is_sent(self) -> bool:
        return self.present_state == self.state


@dataclass(frozen=True)
class Flare:
    alert: Alert
    assignment: Assignment | None
    is_in_use: bool  # at some site, even if its readings have since been corrected
    sites: Sequence[SiteFlare] = ()
    obstacle: str | None = None  # why no site can have it

    @property
    def to_send(self) -> list[SiteFlare]:
        return [each for each in self.sites if not each.obstacle and not each.is_sent]


def may_be_flare(alert: Alert) -> bool:
    has_readings = any(each.peak.kind not in ("silence", *ENTRY_KINDS) for each in alert.reasons)
    is_possible = alert.outcome == FLARE or (has_readings and alert.outcome in _POSSIBLE_OUTCOMES)
    return alert.ended_s is not None and is_possible


def recently_closed(record: PatientRecord, now_s: float) -> Alert | None:
    """The last alert that was closed as a flare, while it is still news."""
    closed = (each for each in record.alerts if each.outcome == FLARE)
    return next((each for each in closed if now_s - (each.ended_s or 0) <= _OFFERED_FOR_S), None)


def flare_of(db: sa.Connection, record: PatientRecord, alert: Alert) -> Flare:
    """What would be sent, or why nothing can be."""
    assignment = record.assignment
    in_use = baselines.in_use(db, assignment) if assignment else {}
    sources = [each.version.flare_alert for each in in_use.values()]
    flare = Flare(alert, assignment, is_in_use=alert.number in sources)
    if not may_be_flare(alert):
        return replace(flare, obstacle="it was not closed as a flare")
    if assignment is None:
        return replace(flare, obstacle="this patient has no device to send it to")
    if assignment.is_ahead:
        return replace(flare, obstacle=_AHEAD)
    times_s = [
        concern.time_s
        for reason in alert.reasons
        for concern in (reason.peak, reason.latest)
        if concern.kind != "silence"
    ]
    began_s, ended_s = min([alert.began_s, *times_s]), max([alert.ended_s or 0, *times_s])
    earlier_ends_s = [x.ended_s for x in record.alerts if x.ended_s and x.ended_s < began_s]
    from_s = max([began_s - _LONGEST_ONSET_S, *earlier_ends_s])
    around = readings_between(db, alert.patient_id, from_s, ended_s)
    usable = {number: each for number, each in around.items() if each.as_corrected.profile}
    own = {number: each for number, each in usable.items() if record.is_from_device(each)}
    if usable and not own:
        return replace(flare, obstacle="its readings are from another device")

    sites = []
    for placement in dict.fromkeys(each.bare.placement for each in own.values()):
        at_site = {number: each for number, each in own.items() if each.bare.placement == placement}
        if ill := _ill_readings(record, at_site, began_s):
            profiles = [each.reading.profile for each in ill.values() if each.reading.profile]
            state = state_prototype(OBSTRUCTED, profiles)
            sites.append(SiteFlare(placement, ill, in_use.get(placement), state))
    if not sites:
        return replace(flare, obstacle="none of its usable readings sounded ill")
    return replace(flare, sites=sites)


def send(db: sa.Connection, flare: Flare, author: str, now_s: float) -> list[int]:
    """Returns the new versions: none, if it has been sent already."""
    if flare.obstacle:
        raise InputError(flare.obstacle)
    if not flare.to_send:
        if any(each.is_sent for each in flare.sites):
            return []
        raise InputError(str(flare.sites[0].obstacle))
    alert, assignment, versions = flare.alert, flare.assignment, []
    for site in flare.to_send:
        assert assignment, "a site has a baseline only on a device"
        assert site.baseline, "one with none has an obstacle"
        content = site.baseline.content
        content = with_states(content, (*content.states, site.state))
        versions.append(add_baseline(db, assignment.device_id, content, now_s, alert.number))
    audit.record_action(db, f"alert {alert.number}: sent a prototype", alert.patient_id)
    action = f"made its readings the {OBSTRUCTED} prototype, in {_name_of(versions)}"
    notes.add_note(db, alert.patient_id, notes.Note(alert.number, now_s, author, action, ""))
    return versions


def undo(
    db: sa.Connection, record: PatientRecord, alert: Alert, author: str, now_s: float
) -> list[int]:
    """Each site that has this alert's prototype gets back the one before it, or none.

    Returns the new versions: none, if no site has it.
    """
    assignment = record.assignment
    if assignment is None:
        raise InputError("this patient has no device")
    if assignment.is_ahead:
        raise InputError(_AHEAD)
    history, versions = baselines.versions_of(db, assignment), []
    for placement, baseline in baselines.in_use(db, assignment).items():
        if baseline.version.flare_alert != alert.number:
            continue
        states = [each for each in baseline.content.states if each.name != OBSTRUCTED]
        earlier = _before_last_flare([each for each in history if each.placement == placement])
        earlier_content = baselines.content_of(db, assignment.id, earlier.number)
        if earlier_content and (state := obstructed_in(earlier_content)):
            states.append(state)
        content = with_states(baseline.content, states)
        versions.append(add_baseline(db, assignment.device_id, content, now_s, earlier.flare_alert))
    if versions:
        audit.record_action(db, f"alert {alert.number}: took its prototype back", alert.patient_id)
        action = f"took its {OBSTRUCTED} prototype back, in {_name_of(versions)}"
        notes.add_note(db, alert.patient_id, notes.Note(alert.number, now_s, author, action, ""))
    return versions


def _ill_readings(
    record: PatientRecord, oldest_first: Mapping[int, StoredReading], began_s: float
) -> dict[int, StoredReading]:
    """Of one site's usable readings, those from the first concern until the recovery."""
    worst: dict[int, Concern] = {}
    for number, stored in oldest_first.items():
        concerns = concerns_in(record.observation(stored))
        if concerns and stored.correction not in ("normal", POOR):
            worst[number] = worst_of(concerns)
        elif stored.taken.latest_s < began_s:
            worst.clear()  # what came before a calm reading did not lead to this alert
    if not any(each.time_s >= began_s for each in worst.values()):
        return {}
    peak = worst_of(list(worst.values()))
    ill = {
        number: oldest_first[number]
        for number, concern in worst.items()
        if concern.time_s <= peak.time_s or not peak.is_clearly_worse_than(concern)
    }
    # A recording that was played twice counts once.
    numbers = sorted({each.reading.profile: number for number, each in ill.items()}.values())
    return {number: ill[number] for number in spread_evenly(numbers, MAX_BASELINE_RECORDINGS)}


def _before_last_flare(newest_first: Sequence[BaselineVersion]) -> BaselineVersion:
    """The version whose prototype the present one replaced, passing over any that was undone."""
    stack: list[BaselineVersion] = []
    for version in reversed(newest_first):
        alerts = [each.flare_alert for each in stack]
        if version.flare_alert in alerts:
            del stack[alerts.index(version.flare_alert) :]
        stack.append(version)
    # A site's first baseline is never made from a flare.
    return stack[-2]


def _name_of(versions: Sequence[int]) -> str:
    return f"baseline {', '.join(map(str, versions))}"
