"""Each patient's baselines. None is deleted, and the newest of a site and sensor is in use."""

from collections.abc import Collection
from dataclasses import dataclass

import sqlalchemy as sa

from lungwatch.baseline.placement import Placement
from lungwatch.baseline.stored import BASELINE, BaselineContent, Standing
from lungwatch.errors import InputError
from lungwatch_host.db.assignments import Assignment
from lungwatch_host.db.bulk import among
from lungwatch_host.db.tables import baselines


@dataclass(frozen=True)
class BaselineVersion:
    number: int
    created_s: float
    placement: Placement
    standing: Standing
    is_in_use: bool

    def state_on_device(self, assignment: Assignment) -> str:
        if not self.is_in_use:
            return "replaced"
        is_running = self.number <= (assignment.running_version or 0)
        return "running" if is_running else "not yet on the device"


def store(
    db: sa.Connection, assignment_id: str, version: int, content: BaselineContent, now_s: float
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
        )
    )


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
    columns = baselines.c["version", "created_s", "site", "sensor", "standing"]
    query = sa.select(*columns).filter_by(assignment_id=assignment.id)
    versions: list[BaselineVersion] = []
    for number, created_s, site, sensor, standing in db.execute(query.order_by(sa.desc("version"))):
        placement = Placement(site, sensor)
        is_in_use = all(each.placement != placement for each in versions)
        versions.append(BaselineVersion(number, created_s, placement, standing, is_in_use))
    return versions


def content_of(
    db: sa.Connection, assignment_id: str, version: int | None
) -> BaselineContent | None:
    query = sa.select(baselines.c.content).filter_by(assignment_id=assignment_id, version=version)
    stored = db.scalar(query)
    return BASELINE.decode(stored) if stored else None


def created_s(db: sa.Connection, assignment_id: str, version: int | None) -> float:
    query = sa.select(baselines.c.created_s).filter_by(assignment_id=assignment_id, version=version)
    return float(db.scalar(query) or 0)


def encoded_baseline(db: sa.Connection, assignment: Assignment, version: int) -> bytes:
    query = sa.select(baselines.c.content).filter_by(assignment_id=assignment.id, version=version)
    content: bytes | None = db.scalar(query)
    if content is None:
        raise InputError(f"{assignment.device_id} has no baseline of version {version}")
    return content


def wanted_baselines(db: sa.Connection, assignment: Assignment) -> tuple[dict[int, bytes], float]:
    """Those in use, by version, and when the newest was made."""
    in_use = [each for each in versions_of(db, assignment) if each.is_in_use]
    contents = {each.number: encoded_baseline(db, assignment, each.number) for each in in_use}
    return contents, in_use[0].created_s
