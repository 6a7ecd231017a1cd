"""The versions of a care plan that were issued for each assignment, with the page's key.

A version is the time of the change in Unix milliseconds. It is fixed when the plan changes, and not
when it is signed, so a device that runs a later plan than a restored database holds is recognised.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace

import sqlalchemy as sa

from lungwatch.protocol.care_plan import CarePlan, page_key_digest
from lungwatch.protocol.messages import Held
from lungwatch_host.db.assignments import Assignment, mark_patient_due
from lungwatch_host.db.bulk import among
from lungwatch_host.db.care_plans import plan_of
from lungwatch_host.db.tables import devices, plan_versions

_VERSIONS = sa.select(
    plan_versions.c.version, plan_versions.c.name, plan_versions.c.page_key_digest
)
_FINGERPRINT_DIGITS = 16
_UNKNOWN_KEY = "unknown"


@dataclass(frozen=True)
class PlanVersion:
    version: int = 0
    name: str | None = None  # of its content
    page_key_digest: str | None = None  # None while the page is off


@dataclass(frozen=True)
class PlanDelivery:
    wanted: PlanVersion = PlanVersion()
    running: PlanVersion | None = PlanVersion()  # None if this database never issued it

    @property
    def is_ahead(self) -> bool:
        """The device runs a plan that was saved after the backup that was restored."""
        return self.running is None

    @property
    def is_running(self) -> bool:
        return self.running is not None and self.running.name == self.wanted.name

    @property
    def is_page_on(self) -> bool:
        return self.wanted.page_key_digest is not None

    @property
    def has_taken_key(self) -> bool:
        """The device has the present key, or has none while the page is off."""
        running = self.running
        return running is not None and running.page_key_digest == self.wanted.page_key_digest


def deliveries_of(db: sa.Connection, found: Collection[Assignment]) -> dict[str, PlanDelivery]:
    """By the assignment's id."""
    is_chosen = among(db, plan_versions.c.assignment_id, [each.id for each in found])
    newest = sa.select(sa.func.max(plan_versions.c.number)).where(is_chosen)
    newest = newest.group_by(plan_versions.c.assignment_id).correlate(None)
    query = _VERSIONS.add_columns(plan_versions.c.assignment_id)
    rows = db.execute(query.where(plan_versions.c.number.in_(newest)))
    by_id = {row.assignment_id: PlanVersion(*row[:-1]) for row in rows}
    deliveries = {}
    for each in found:
        wanted = by_id.get(each.id, PlanVersion())
        deliveries[each.id] = PlanDelivery(wanted, _running(db, each, wanted))
    return deliveries


def delivery_of(db: sa.Connection, assignment: Assignment) -> PlanDelivery:
    return deliveries_of(db, [assignment])[assignment.id]


def issue(db: sa.Connection, assignment: Assignment, page_key: str | None, now_s: float) -> None:
    """Queues the patient's newest plan, with this key. No earlier key is kept."""
    digest = page_key_digest(page_key) if page_key else None
    name = replace(plan_of(db, assignment.patient_id), page_key_digest=digest).name
    before, held = delivery_of(db, assignment).wanted, assignment.holds("plan")
    version = next_version(before.version, held, now_s)
    forget_page_key(db, assignment.id)
    _add(db, assignment, PlanVersion(version, name, digest), page_key)
    mark_patient_due(db, assignment.patient_id)


def supersede_running(db: sa.Connection, assignment: Assignment) -> None:
    """Lets the next version replace a plan that this database never issued."""
    held = assignment.holds("plan")
    _add(db, assignment, PlanVersion(held.version, held.name, _UNKNOWN_KEY), None)


def next_version(before: int, held: Held, now_s: float) -> int:
    """After a rotation of keys a device takes any version, since a thief may have set its own."""
    if held.is_retired:
        return round(now_s * 1000)
    return max(round(now_s * 1000), before + 1, held.version + 1)


def plan_to_send(db: sa.Connection, assignment: Assignment, wanted: PlanVersion) -> CarePlan:
    return replace(plan_of(db, assignment.patient_id), page_key_digest=wanted.page_key_digest)


def page_key_of(db: sa.Connection, assignment_id: str) -> str | None:
    query = sa.select(plan_versions.c.page_key).filter_by(assignment_id=assignment_id)
    key: str | None = db.scalar(query.where(plan_versions.c.page_key.is_not(None)))
    return key


def forget_page_key(db: sa.Connection, assignment_id: str) -> None:
    theirs = plan_versions.update().filter_by(assignment_id=assignment_id)
    db.execute(theirs.where(plan_versions.c.page_key.is_not(None)).values(page_key=None))


def retired_page_keys(db: sa.Connection) -> set[str]:
    """A fingerprint of each key that was replaced or turned off, or whose assignment ended."""
    digests = sa.select(plan_versions.c.page_key_digest).distinct()
    ever = set(db.scalars(digests.where(plan_versions.c.page_key_digest.is_not(None))))
    in_use = set(db.scalars(digests.where(plan_versions.c.page_key.is_not(None))))
    return {each[:_FINGERPRINT_DIGITS] for each in ever - in_use}


def assignments_with_keys(db: sa.Connection, fingerprints: Collection[str]) -> list[str]:
    """The ids of those whose page is on with one of these keys."""
    query = sa.select(plan_versions.c.assignment_id, plan_versions.c.page_key_digest)
    rows = db.execute(query.where(plan_versions.c.page_key.is_not(None)))
    return [id_ for id_, digest in rows if digest[:_FINGERPRINT_DIGITS] in fingerprints]


def _add(
    db: sa.Connection, assignment: Assignment, version: PlanVersion, page_key: str | None
) -> None:
    row = {"assignment_id": assignment.id, "page_key": page_key, **vars(version)}
    db.execute(plan_versions.insert().values(row))


def _running(db: sa.Connection, assignment: Assignment, wanted: PlanVersion) -> PlanVersion | None:
    held = assignment.holds("plan")
    if held.version == wanted.version or held.name == wanted.name:
        return wanted
    query = _VERSIONS.filter_by(assignment_id=assignment.id).order_by(
        plan_versions.c.version.desc()
    )
    # A plan that was replaced before the device got this one explains nothing: it may be back.
    for known in [*(PlanVersion(*row) for row in db.execute(query)), PlanVersion()]:
        if held.version == known.version or held.name == known.name:
            return known
        if known.version < held.version:
            break
    # With no restore to explain it, a stolen key signed it, and it is replaced without asking.
    restored_ms = db.scalar(sa.select(devices.c.restored_ms).filter_by(id=assignment.device_id))
    is_forged = held.is_retired and not restored_ms
    return PlanVersion(held.version, held.name, _UNKNOWN_KEY) if is_forged else None
