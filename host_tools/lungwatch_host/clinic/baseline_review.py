"""Which of a patient's baselines are due for renewal, and which the clinic proposes.

Nothing here sends a baseline. A proposal is only for a site that has none, or whose baseline is
due, so a sound baseline never drifts.
"""

import logging
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import sqlalchemy as sa

from lungwatch.baseline.placement import Placement
from lungwatch.baseline.stored import BaselineContent
from lungwatch.errors import InputError
from lungwatch.triage.rule import DAY_S
from lungwatch_host.clinic.baseline_readings import (
    PatientRecord,
    baseline_from_readings,
    recent_readings,
    suggest_readings,
)
from lungwatch_host.db import baselines, patients, readings
from lungwatch_host.db.assignments import Assignment
from lungwatch_host.db.baselines import BaselineInUse
from lungwatch_host.db.readings import StoredReading
from lungwatch_host.fleet.models import is_from_older_software

_log = logging.getLogger(__name__)

# These and PROPOSED are stored, and the worklist looks for "due" and "proposed" in them.
DueCause = Literal["due-model", "due-software", "due-device"]
PROPOSED = "proposed"
DUE_REASONS: dict[DueCause, str] = {
    "due-model": "the device now runs another model, so new wheeze or crackles may be missed",
    "due-software": "older software made it, so it says less about this patient's usual sound",
    "due-device": "older software made it, and the device needs an update before it can be renewed",
}
_ASKS_FOR_RENEWAL = "renew it"  # ends a change's note, if the device could not score it again
_LATEST_READ = 60
_SITE_GIVEN_UP_AFTER_S = 3 * DAY_S  # of readings at other sites


@dataclass(frozen=True)
class Proposal:
    readings: Mapping[int, StoredReading]  # by their numbers on the patient's page
    content: BaselineContent


@dataclass(frozen=True)
class SiteReview:
    placement: Placement
    baseline: BaselineInUse | None
    due: DueCause | None = None
    proposal: Proposal | None = None


def review_sites(db: sa.Connection, record: PatientRecord, now_s: float) -> list[SiteReview]:
    """One for each site that has a baseline, or is being measured."""
    assignment = record.assignment
    if assignment is None:
        return []
    in_use = baselines.in_use(db, assignment)
    if assignment.is_ahead:
        # Nothing is known of what the device runs, which may well be sound.
        return [SiteReview(*each) for each in in_use.items()]
    latest = _latest_readings(db, record)
    model_version = _running_model(assignment, latest)
    recent: dict[int, StoredReading] = {}
    reviews = []
    for placement in dict.fromkeys([*in_use, *(each.bare.placement for each in latest)]):
        at_site = [each for each in latest if each.bare.placement == placement]
        baseline, due, proposal = in_use.get(placement), None, None
        # A baseline for a site that was given up scores nothing, and could never be renewed.
        if baseline and (at_site or not latest):
            due = _why_due(baseline, assignment, model_version, at_site)
        if at_site and (due or not baseline):
            recent = recent or recent_readings(db, record.patient.id, now_s)
            suggestion = suggest_readings(record, recent, placement)
            if suggestion.is_calm:
                chosen = {number: recent[number] for number in suggestion.numbers}
                proposal = _proposal_of(chosen, model_version, due)
        reviews.append(SiteReview(placement, baseline, due, proposal))
    return reviews


def flags_for(db: sa.Connection, patient_ids: Collection[str], now_s: float) -> dict[str, set[str]]:
    """What the worklist marks, for each of these patients who has not been erased."""
    flags: dict[str, set[str]] = {}
    for patient in patients.find_patients(db, patient_ids):
        try:
            reviews = review_sites(db, PatientRecord.load(db, patient.id), now_s)
        except InputError as error:
            _log.error("The baselines of patient %s cannot be reviewed: %s", patient.id, error)
            continue
        flags[patient.id] = {each.due for each in reviews if each.due}
        if any(each.proposal for each in reviews):
            flags[patient.id].add(PROPOSED)
    return flags


def shown_proposal(
    db: sa.Connection, record: PatientRecord, numbers: Collection[int], now_s: float
) -> Proposal:
    """The proposal of just these readings, as a page showed it. Raises if it no longer holds."""
    shown = readings.with_ordinals(db, record.patient.id, numbers)
    if not shown or len(shown) < len(set(numbers)):
        raise InputError("those are not the readings of a proposal for this patient")
    placement = shown[max(shown)].bare.placement
    review = next((x for x in review_sites(db, record, now_s) if x.placement == placement), None)
    if review and review.baseline and not review.due:
        number = review.baseline.version.number
        raise InputError(f"that site already has baseline {number}, which is not due for renewal")
    if review and review.proposal and record.are_calm_days(list(shown.values())):
        model_version = review.proposal.content.model_version
        if proposal := _proposal_of(shown, model_version, review.due):
            return proposal
    raise InputError("the proposal has changed since you opened it; read the page again")


def _latest_readings(db: sa.Connection, record: PatientRecord) -> list[StoredReading]:
    """Those of the last days on which this device was used, the newest first."""
    newest_first = readings.newest_readings(db, record.patient.id, _LATEST_READ)
    own = [each for each in newest_first if record.is_from_device(each)]
    return [x for x in own if own[0].taken.latest_s - x.taken.latest_s <= _SITE_GIVEN_UP_AFTER_S]


def _running_model(assignment: Assignment, latest: Sequence[StoredReading]) -> str | None:
    if assignment.status:
        return assignment.status.model_version
    return latest[0].bare.report.model_version if latest else None


def _why_due(
    baseline: BaselineInUse,
    assignment: Assignment,
    model_version: str | None,
    newest_first: Sequence[StoredReading],
) -> DueCause | None:
    content = baseline.content
    if not is_from_older_software(content.recordings):
        # The device may hold what it needs to score it again. Only its readings can say.
        scored = [x for x in newest_first if _was_scored(x, baseline, assignment, model_version)]
        change = scored[0].bare.report.change if scored else None
        asks = change and any(note.endswith(_ASKS_FOR_RENEWAL) for note in change.notes)
        return "due-model" if asks else None
    if model_version not in (None, content.model_version) and not content.samples:
        return "due-model"
    profile = next((each.reading.profile for each in newest_first if each.reading.profile), None)
    return "due-device" if profile and is_from_older_software([profile]) else "due-software"


def _was_scored(
    stored: StoredReading, baseline: BaselineInUse, assignment: Assignment, model: str | None
) -> bool:
    """Whether it was scored by this model, against this baseline's recordings."""
    reading, version = stored.bare, baseline.version
    if reading.report.change is None or reading.report.model_version != model:
        return False
    # An earlier assignment may have numbered other baselines from 1.
    is_in_series = reading.assignment_id == assignment.id or stored.taken.latest_s >= version.made_s
    return is_in_series and (reading.baseline_version or 0) >= version.first_number


def _proposal_of(
    chosen: Mapping[int, StoredReading], model_version: str | None, due: DueCause | None
) -> Proposal | None:
    """None if it would be provisional, or due at once for the same cause."""
    report = chosen[max(chosen)].bare.report
    if report.model_version != model_version:
        return None
    try:
        content = baseline_from_readings(chosen, sorted(chosen))
    except InputError:
        return None
    is_no_better = due not in (None, "due-model") and is_from_older_software(content.recordings)
    if content.standing != "established" or is_no_better:
        return None
    return Proposal(chosen, content)
