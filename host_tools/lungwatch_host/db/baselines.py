"""Each patient's baselines. None is deleted, and the newest of a site and sensor is in use."""

from collections.abc import Collection
from dataclasses import dataclass

import sqlalchemy as sa

from lungwatch.baseline.placement import Placement
from lungwatch.baseline.stored import BASELINE, BaselineContent, Standing
from lungwatch.errors import InputError
from lungwatch_host.db.assignments import Assignment
from lungwatch_host.db.bulk import among
from lungwatch_host.db.tables import assignments, baselines


@dataclass(frozen=True)
class BaselineVersion:
    number: int
    created_s: float
    placement: Placement
    standing: Standing
    is_in_use: bool
    # The version that first had its recordings, and when that was made. Only a renewal moves them.
    first_number: int
    made_s: float
    flare_alert: int | None  # the alert whose readings are its obstructed prototype

    @property
    def is_renewal(self) -> bool:
        return self.number == self.first_number

    def state_on_device(self, assignment: Assignment) -> str:
        if not self.is_in_use:
            return "replaced"
        if assignment.obstacle:
            return f"not in use, since {assignment.obstacle}"
        is_running = self.number <= (assignment.running_version or 0)
        return "running" if is_running else "not yet on the device"


@dataclass(frozen=True)
class BaselineInUse:
    version: BaselineVersion
    content: BaselineContent


def store(
    db: sa.Connection,
    assignment_id: str,
    version: int,
    content: BaselineContent,
    now_s: float,
    keeps_recordings: bool,
    flare_alert: int | None,
) -> None:
    db.execute(
        baselines.insert().values(
            assignment_id=assignment_id,
            version=version,
            created_s=now_s,
            content=BASELINE.encode(content),
            standing=content.standing,
            site=content.placement.site,
            sensor=content.placement.sensor,
            keeps_recordings=keeps_recordings,
            flare_alert=flare_alert,
        )
    )


def carry_over(db: sa.Connection, assignment: Assignment) -> None:
    """Gives a new assignment the baselines that its patient last had on its device.

    They keep their numbers and dates, so they can be rolled back and do not look renewed.
    """
    last = db.execute(
        sa.select(baselines.c.assignment_id, baselines.c.version)
        .join(assignments)
        .filter_by(patient_id=assignment.patient_id, device_id=assignment.device_id)
        .order_by(assignments.c.started_s.desc(), baselines.c.version.desc())
        .limit(1)
    ).first()
    # A device that is adopted after a restore may run a later baseline under a lower number.
    if last is None or 0 < (assignment.running_version or 0) < last.version:
        return
    copied = [each for each in baselines.c if each is not baselines.c.assignment_id]
    rows = sa.select(sa.literal(assignment.id), *copied).where(
        baselines.c.assignment_id == last.assignment_id
    )
    db.execute(baselines.insert().from_select([baselines.c.assignment_id, *copied], rows))


def renumber(db: sa.Connection, assignment_id: str, version: int, new_version: int) -> None:
    chosen = baselines.update().filter_by(assignment_id=assignment_id, version=version)
    db.execute(chosen.values(version=new_version))


def newest_versions(
    db: sa.Connection, assignment_ids: Collection[str]
) -> dict[str, tuple[int, float]]:
    """The version of each assignment's newest baseline, and when it was made."""
    query = sa.select(baselines.c.assignment_id, baselines.c.version, baselines.c.created_s)
    theirs = query.where(among(db, baselines.c.assignment_id, assignment_ids)).order_by("version")
    return {row.assignment_id: (row.version, row.created_s) for row in db.execute(theirs)}


def versions_of(db: sa.Connection, assignment: Assignment) -> list[BaselineVersion]:
    """The newest first."""
    columns = (each for each in baselines.c if each is not baselines.c.content)
    query = sa.select(*columns).filter_by(assignment_id=assignment.id).order_by("version")
    rows = db.execute(query).all()
    newest = {(row.site, row.sensor): row.version for row in rows}
    firsts, versions = {}, []
    for row in rows:
        place = row.site, row.sensor
        if not row.keeps_recordings or place not in firsts:
            firsts[place] = row
        versions.append(
            BaselineVersion(
                number=row.version,
                created_s=row.created_s,
                placement=Placement(*place),
                standing=row.standing,
                is_in_use=row.version == newest[place],
                first_number=firsts[place].version,
                made_s=firsts[place].created_s,
                flare_alert=row.flare_alert,
            )
        )
    return versions[::-1]


def in_use(db: sa.Connection, assignment: Assignment) -> dict[Placement, BaselineInUse]:
    """The newest first."""
    return {
        each.placement: BaselineInUse(
            each, BASELINE.decode(encoded_baseline(db, assignment, each.number))
        )
        for each in versions_of(db, assignment)
        if each.is_in_use
    }


def content_of(
    db: sa.Connection, assignment_id: str, version: int | None
) -> BaselineContent | None:
    query = sa.select(baselines.c.content).filter_by(assignment_id=assignment_id, version=version)
    stored = db.scalar(query)
    return BASELINE.decode(stored) if stored else None


def encoded_baseline(db: sa.Connection, assignment: Assignment, version: int) -> bytes:
    query = sa.select(baselines.c.content).filter_by(assignment_id=assignment.id, version=version)
    content: bytes | None = db.scalar(query)
    if content is None:
        raise InputError(f"{assignment.device_id} has no baseline of version {version}")
    return content


def wanted_baselines(db: sa.Connection, assignment: Assignment) -> tuple[dict[int, bytes], float]:
    """Those in use, by version, and when the newest was made."""
    wanted = [each for each in versions_of(db, assignment) if each.is_in_use]
    contents = {each.number: encoded_baseline(db, assignment, each.number) for each in wanted}
    return contents, wanted[0].created_s
