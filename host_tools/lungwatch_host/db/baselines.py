"""Each patient's baselines. None is deleted, and the newest of a site and sensor is in use."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import sqlalchemy as sa

from lungwatch.baseline.placement import Placement
from lungwatch.baseline.stored import BASELINE, BaselineContent, Standing
from lungwatch.errors import InputError
from lungwatch.limits import MAX_DOCUMENT_BYTES
from lungwatch.protocol.messages import Status
from lungwatch_host.db.bulk import among
from lungwatch_host.db.fleet import Assignment, assignment_of, mark_patient_due
from lungwatch_host.db.tables import baselines

# A bundle holds them as strings, with their quotes escaped.
_MOST_BYTES_IN_USE = MAX_DOCUMENT_BYTES * 9 // 10


@dataclass(frozen=True)
class Version:
    number: int
    created_s: float
    placement: Placement
    standing: Standing
    is_in_use: bool

    def use_on(self, assignment: Assignment) -> str:
        if not self.is_in_use:
            return "replaced"
        is_running = self.number <= (assignment.running_version or 0)
        return "running" if is_running else "not yet on the device"


def add_baseline(db: sa.Connection, device_id: str, content: BaselineContent, now_s: float) -> int:
    assignment = assignment_of(db, device_id)
    if content.patient_id not in (None, assignment.patient_id):
        raise InputError(f"it was made from the readings of another patient than {device_id}'s")
    content = replace(content, patient_id=None)
    # The device may be ahead of a database that was restored from a backup.
    version = 1 + max(assignment.wanted_version or 0, assignment.running_version or 0)
    db.execute(
        baselines.insert().values(
            assignment_id=assignment.id,
            version=version,
            created_s=now_s,
            content=BASELINE.encode(content),
            standing=content.standing,
            **vars(content.placement),
        )
    )
    if sum(map(len, wanted_baselines(db, assignment)[0].values())) > _MOST_BYTES_IN_USE:
        raise InputError(
            "with this one, the device's baselines would not fit in one message; "
            "make it, or another, from fewer recordings"
        )
    mark_patient_due(db, assignment.patient_id)
    return version


def bring_back(
    db: sa.Connection, device_id: str, version: int | None, now_s: float
) -> tuple[int, int]:
    """Returns its old version and its new one. A device never takes a lower one."""
    assignment = assignment_of(db, device_id)
    if version is None:
        versions = versions_of(db, assignment)
        alike = [each.number for each in versions if each.placement == versions[0].placement]
        if len(alike) < 2:
            raise InputError(f"{device_id} has no earlier baseline for that site and sensor")
        version = alike[1]
    content = BASELINE.decode(stored_baseline(db, assignment, version))
    return version, add_baseline(db, device_id, content, now_s)


def versions_of(db: sa.Connection, assignment: Assignment) -> list[Version]:
    """The newest first."""
    columns = ("version", "created_s", "site", "sensor", "standing")
    query = sa.select(*(baselines.c[name] for name in columns)).filter_by(
        assignment_id=assignment.id
    )
    versions: list[Version] = []
    for number, created_s, site, sensor, standing in db.execute(query.order_by(sa.desc("version"))):
        placement = Placement(site, sensor)
        is_in_use = all(each.placement != placement for each in versions)
        versions.append(Version(number, created_s, placement, standing, is_in_use))
    return versions


def content_of(
    db: sa.Connection, assignment_id: str, version: int | None
) -> BaselineContent | None:
    query = sa.select(baselines.c.content).filter_by(assignment_id=assignment_id, version=version)
    return BASELINE.decode(stored) if (stored := db.scalar(query)) else None


def created_s(db: sa.Connection, assignment_id: str, version: int | None) -> float:
    query = sa.select(baselines.c.created_s).filter_by(assignment_id=assignment_id, version=version)
    return float(db.scalar(query) or 0)


def stored_baseline(db: sa.Connection, assignment: Assignment, version: int) -> bytes:
    query = sa.select(baselines.c.content).filter_by(assignment_id=assignment.id, version=version)
    content: bytes | None = db.scalar(query)
    if content is None:
        raise InputError(f"{assignment.device_id} has no baseline of version {version}")
    return content


def wanted_baselines(db: sa.Connection, assignment: Assignment) -> tuple[dict[int, bytes], float]:
    """Those in use, by version, and when the newest was made."""
    in_use = [each for each in versions_of(db, assignment) if each.is_in_use]
    contents = {each.number: stored_baseline(db, assignment, each.number) for each in in_use}
    return contents, in_use[0].created_s


def renumber_overtaken(db: sa.Connection, statuses: Mapping[str, Status]) -> None:
    """A restored database can give a new baseline a version that the device has already passed."""
    running = {id_: each for id_, each in statuses.items() if each.baseline_version is not None}
    if not running:
        return
    query = sa.select(baselines.c.assignment_id, baselines.c.version, baselines.c.created_s)
    rows = db.execute(
        query.where(among(db, baselines.c.assignment_id, running)).order_by("version")
    )
    for id_, version, created_s in {row[0]: row for row in rows}.values():
        passed, passed_ms = running[id_].baseline_version or 0, running[id_].baseline_created_ms
        if passed_ms is not None and version <= passed and created_s > (passed_ms + 1) / 1000:
            newest = baselines.update().filter_by(assignment_id=id_, version=version)
            db.execute(newest.values(version=passed + 1))
