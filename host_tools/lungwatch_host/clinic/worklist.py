"""Ranking patients by need. The database works out their states, so no reading is decoded."""

from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import dataclass

import sqlalchemy as sa

from lungwatch.errors import printable
from lungwatch_host.clinic.alerts import alert_state
from lungwatch_host.db.alerts import IS_OPEN, NEEDS_ATTENTION, STATE
from lungwatch_host.db.bulk import NOW_S, among
from lungwatch_host.db.care_plans import DIAGNOSIS
from lungwatch_host.db.devices import IS_ONLINE
from lungwatch_host.db.missing_readings import has_missing
from lungwatch_host.db.patients import matches_search
from lungwatch_host.db.tables import alerts, assignments, baselines, devices, patients, users
from lungwatch_host.timestamps import CLOCKS_MAY_DIFFER_S

NONE = "(none)"  # in a filter: alerts that no nurse has, or patients with no diagnosis

# A row for each patient with an alert that is open, or that ended before anyone saw it.
_PENDING = (
    sa.select(
        alerts.c.patient_id,
        # A patient has one open alert at most.
        sa.func.max(sa.case((IS_OPEN, STATE))).label("state"),
        sa.func.max(sa.case((IS_OPEN, 0), else_=1)).label("has_unseen"),
        sa.func.max(sa.case((IS_OPEN, alerts.c.urgency))).label("urgency"),
        sa.func.max(alerts.c.raised_s).label("raised_s"),
    )
    .where(NEEDS_ATTENTION)
    .group_by(alerts.c.patient_id)
    .subquery()
)
_IS_CURRENT = (assignments.c.patient_id == patients.c.id) & assignments.c.ended_s.is_(None)
_EVERYONE = (
    patients.outerjoin(assignments, _IS_CURRENT)
    .outerjoin(devices, devices.c.id == assignments.c.device_id)
    .outerjoin(_PENDING, _PENDING.c.patient_id == patients.c.id)
)
_IS_DISCHARGED = patients.c.discharged_s.is_not(None)
_IS_PAUSED = sa.func.coalesce(patients.c.paused_until_s, 0) > NOW_S
_IS_MONITORED = ~_IS_DISCHARGED & ~_IS_PAUSED
_HAS_DEVICE = devices.c.id.is_not(None)
_SHOULD_MEASURE = _IS_MONITORED & _HAS_DEVICE
_FUTURE_S = NOW_S + CLOCKS_MAY_DIFFER_S  # a later time is a wrong clock's, and says nothing
_MEASURED_S = sa.func.coalesce(patients.c.latest_s, 0)
_IS_RECENT = (_MEASURED_S > NOW_S - alert_state.SILENT_AFTER_S) & (_MEASURED_S <= _FUTURE_S)
_BASELINE_STANDING = (
    sa.select(baselines.c.standing)
    .where(baselines.c.assignment_id == assignments.c.id)
    .order_by(baselines.c.version.desc())
    .limit(1)
    .scalar_subquery()
)
_IS_FORMING = sa.func.coalesce(_BASELINE_STANDING, "") != "established"


def _is_flagged(flag: str) -> sa.ColumnElement[bool]:
    return ~_IS_DISCHARGED & patients.c.flags.contains(flag)


# The most pressing first. A patient ranks by the first that holds, and shows all that do.
_STATES: dict[str, sa.ColumnElement[bool]] = {
    "alert": _PENDING.c.state == "new",
    "acknowledged": _PENDING.c.state == "acknowledged",
    "unseen": _PENDING.c.has_unseen == 1,
    "over-limit": _is_flagged("over-limit"),
    "reported": _is_flagged("reported"),
    "changed": _is_flagged("changed"),
    "poor": _is_flagged("unusable"),
    "no-rate": _is_flagged("no-rate"),
    "not-taken-in": has_missing(patients.c.id, NOW_S - alert_state.SILENT_AFTER_S),
    "offline": _SHOULD_MEASURE & ~IS_ONLINE,
    "not-measuring": _SHOULD_MEASURE & ~_IS_RECENT,
    "snoozed": _PENDING.c.state == "snoozed",
    "heard": _is_flagged("heard"),
    "no-device": _IS_MONITORED & devices.c.id.is_(None),
    "baseline-proposed": _HAS_DEVICE & patients.c.baseline_flags.contains("proposed"),
    "baseline-due": _HAS_DEVICE & patients.c.baseline_flags.contains("due"),
    "forming": _SHOULD_MEASURE & (_IS_FORMING | patients.c.flags.contains("unscored")),
}
STATES = (*_STATES, "unchanged", "paused", "discharged")
_BITS = {name: 1 << place for place, name in enumerate(STATES)}
_MASK = sum(
    (sa.case((holds, _BITS[name]), else_=0) for name, holds in _STATES.items()),
    sa.case((_IS_DISCHARGED, _BITS["discharged"]), (_IS_PAUSED, _BITS["paused"]), else_=0),
)
_BY_NAME = (
    sa.select(patients.c.id, _MASK.label("bits"), _PENDING.c.urgency, _PENDING.c.raised_s)
    .select_from(_EVERYONE)
    .order_by(patients.c.searchable, patients.c.id)
)


@dataclass(frozen=True)
class Ranking:
    masks: dict[str, int]  # each patient's states as bits, by their id, the most pressing first
    counts: Counter[str]  # by state, whichever state was asked for
    total: int  # how many are listed when no state is asked for

    def states_of(self, patient_id: str) -> list[str]:
        return _states_in(self.masks[patient_id])


def rank(
    db: sa.Connection,
    now_s: float,
    search: str = "",
    state: str = "",
    nurse: str = "",
    diagnosis: str = "",
) -> Ranking:
    """The discharged are left out, unless they have an alert or are asked for."""
    matching = [matches_search(search, devices.c.id), *_filters(nurse, diagnosis)]
    masks, sort_keys = {}, {}
    rows = db.execute(_BY_NAME.where(*matching), {"now_s": now_s}).all()
    for patient_id, bits, urgency, raised_s in rows:
        mask = bits or _BITS["unchanged"]
        masks[patient_id] = mask
        most_pressing = mask & -mask  # its lowest bit
        # Among alerts, the worst comes first and then the oldest. Ties stay in the order of names.
        sort_keys[patient_id] = (most_pressing, -(urgency or 0), raised_s or 0)

    counts = Counter[str]()
    for mask, count in Counter(masks.values()).items():
        for name in _states_in(mask):
            counts[name] += count
    listed = [id_ for id_, mask in masks.items() if search.strip() or mask != _BITS["discharged"]]
    total = len(listed)
    if state in _BITS:
        listed = [id_ for id_, mask in masks.items() if mask & _BITS[state]]
    listed.sort(key=lambda id_: sort_keys[id_])
    return Ranking({id_: masks[id_] for id_ in listed}, counts, total)


def states_of(db: sa.Connection, ids: Collection[str], now_s: float) -> dict[str, list[str]]:
    rows = db.execute(_BY_NAME.where(among(db, patients.c.id, ids)), {"now_s": now_s})
    return {row.id: _states_in(row.bits or _BITS["unchanged"]) for row in rows}


def _filters(nurse: str, diagnosis: str) -> Iterator[sa.ColumnElement[bool]]:
    if nurse:
        is_theirs = alerts.c.nurse == printable(nurse)
        if nurse == NONE:
            # An alert whose nurse was disabled is nobody's again.
            enabled = sa.select(users.c.name).where(~users.c.is_disabled)
            is_theirs = alerts.c.nurse.is_(None) | alerts.c.nurse.not_in(enabled)
        yield patients.c.id.in_(sa.select(alerts.c.patient_id).where(NEEDS_ATTENTION, is_theirs))
    if diagnosis:
        yield sa.func.coalesce(DIAGNOSIS, NONE) == printable(diagnosis)


def _states_in(mask: int) -> list[str]:
    return [name for name, bit in _BITS.items() if mask & bit]
