"""Each patient's care plans, as clinicians saved them. None is deleted, and the newest holds."""

from dataclasses import dataclass, field

import sqlalchemy as sa

from lungwatch.files.documents import Format
from lungwatch.protocol.care_plan import CarePlan
from lungwatch.protocol.messages import Prompt
from lungwatch.protocol.orders import Adjustments
from lungwatch.triage.patient_limits import OwnLimits
from lungwatch_host.db.tables import care_plans, patients

DIAGNOSIS = (
    sa.select(care_plans.c.diagnosis)
    .where(care_plans.c.patient_id == patients.c.id)
    .order_by(care_plans.c.number.desc())
    .limit(1)
    .scalar_subquery()
)


@dataclass(frozen=True)
class WholePlan:
    """All that a clinician edits together. It reaches the device as three kinds of update."""

    plan: CarePlan = field(default_factory=CarePlan)  # without the page's key
    sites: tuple[str, ...] = ()  # with none, the device keeps those that it was set up with
    reminders: tuple[str, ...] = ()  # times of day
    own_limits: OwnLimits = field(default_factory=OwnLimits)

    @property
    def settings(self) -> Adjustments:
        when: Prompt | None = "schedule" if self.reminders else None
        return Adjustments(when=when, times=self.reminders or None, sites=self.sites or None)


@dataclass(frozen=True)
class SavedPlan:
    number: int
    saved_s: float
    author: str
    content: WholePlan


_WHOLE_PLAN = Format("care plan", 1, WholePlan)


def check_plan(content: WholePlan) -> None:
    """Refuses what a device would."""
    _WHOLE_PLAN.decode(_WHOLE_PLAN.encode(content))


def add_plan(
    db: sa.Connection, patient_id: str, content: WholePlan, author: str, now_s: float
) -> None:
    check_plan(content)
    encoded = _WHOLE_PLAN.encode(content)
    row = {"patient_id": patient_id, "saved_s": now_s, "author": author, "content": encoded}
    db.execute(care_plans.insert().values(diagnosis=content.plan.diagnosis, **row))


def newest_plans(db: sa.Connection, count: int | None = None, **equal: str) -> list[SavedPlan]:
    """Of the whole clinic, or of one `patient_id`."""
    query = care_plans.select().filter_by(**equal).order_by(care_plans.c.number.desc())
    return [
        SavedPlan(row.number, row.saved_s, row.author, _WHOLE_PLAN.decode(row.content))
        for row in db.execute(query.limit(count))
    ]


def plan_of(db: sa.Connection, patient_id: str) -> CarePlan:
    """An empty one, if none was saved."""
    newest = newest_plans(db, 1, patient_id=patient_id)
    return newest[0].content.plan if newest else CarePlan()
