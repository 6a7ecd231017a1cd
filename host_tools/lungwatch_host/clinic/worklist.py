"""Ranking patients by need, from a few columns, so that no reading is decoded for it."""

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass

import sqlalchemy as sa

from lungwatch_host.clinic import alert_state
from lungwatch_host.db.alerts import IS_OPEN, NEEDS_SOMEONE, STATE
from lungwatch_host.db.bulk import NOW_S, among
from lungwatch_host.db.devices import IS_ONLINE
from lungwatch_host.db.missing_readings import has_missing
from lungwatch_host.db.tables import alerts, assignments, baselines, devices, patients
from lungwatch_host.db.texts import folded
from lungwatch_host.timestamps import CLOCKS_MAY_DIFFER_S

_MOST_WORDS = 8

_PENDING = (
    sa.select(
        alerts.c.patient_id,
        # A patient has one open alert at most.
        sa.func.max(sa.case((IS_OPEN, STATE))).label("state"),
        sa.func.max(sa.case((IS_OPEN, 0), else_=1)).label("has_unseen"),
        sa.func.max(sa.case((IS_OPEN, alerts.c.urgency))).label("urgency"),
        sa.func.max(alerts.c.raised_s).label("raised_s"),
    )
    .where(NEEDS_SOMEONE)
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
_IS_WATCHED = ~_IS_DISCHARGED & ~_IS_PAUSED
_IS_EQUIPPED = _IS_WATCHED & devices.c.id.is_not(None)
_FUTURE_S = NOW_S + CLOCKS_MAY_DIFFER_S  # a later time is a wrong clock's, and says nothing
_MEASURED_S = sa.func.coalesce(patients.c.latest_s, 0)
_IS_RECENT = (_MEASURED_S > NOW_S - alert_state.SILENT_AFTER_S) & (_MEASURED_S <= _FUTURE_S)
_NEWEST_STANDING = (
    sa.select(baselines.c.standing)
    .where(baselines.c.assignment_id == assignments.c.id)
    .order_by(baselines.c.version.desc())
    .limit(1)
    .scalar_subquery()
)
_IS_FORMING = sa.func.coalesce(_NEWEST_STANDING, "") != "established"


def _is_flagged(flag: str) -> sa.ColumnElement[bool]:
    return ~_IS_DISCHARGED & patients.c.flags.contains(flag)


# The most pressing first. A patient ranks by the first that holds, and shows all that do.
_STATES: dict[str, sa.ColumnElement[bool]] = {
    "alert": _PENDING.c.state == "new",
    "acknowledged": _PENDING.c.state == "acknowledged",
    "unseen": _PENDING.c.has_unseen == 1,
    "over-limit": _is_flagged("over-limit"),
    "changed": _is_flagged("changed"),
    "poor": _is_flagged("unusable"),
    "no-rate": _is_flagged("no-rate"),
    "not-taken-in": has_missing(patients.c.id, NOW_S - alert_state.SILENT_AFTER_S),
    "offline": _IS_EQUIPPED & ~IS_ONLINE,
    "not-measuring": _IS_EQUIPPED & ~_IS_RECENT,
    "snoozed": _PENDING.c.state == "snoozed",
    "heard": _is_flagged("heard"),
    "no-device": _IS_WATCHED & devices.c.id.is_(None),
    "forming": _IS_EQUIPPED & (_IS_FORMING | patients.c.flags.contains("unscored")),
}
STATES = (*_STATES, "unchanged", "paused", "discharged")
_BITS = {name: 1 << place for place, name in enumerate(STATES)}
_MASK = sum(
    (sa.case((holds, _BITS[name]), else_=0) for name, holds in _STATES.items()),
    sa.case((_IS_DISCHARGED, _BITS["discharged"]), (_IS_PAUSED, _BITS["paused"]), else_=0),
)
_RANKED = (
    sa.select(patients.c.id, _MASK, _PENDING.c.urgency, _PENDING.c.raised_s)
    .select_from(_EVERYONE)
    .order_by(patients.c.searchable, patients.c.id)
)


@dataclass(frozen=True)
class Ranking:
    masks: dict[str, int]  # by patient, in the order of need
    counts: Counter[str]  # by state, before the choice of one
    total: int

    def states_of(self, patient_id: str) -> list[str]:
        return _states_in(self.masks[patient_id])


def rank(db: sa.Connection, now_s: float, search: str = "", state: str = "") -> Ranking:
    """The discharged are left out, unless they have an alert or are asked for."""
    words = folded(search).split()[:_MOST_WORDS]
    matching = (
        patients.c.searchable.contains(word, autoescape=True)
        | (sa.func.lower(devices.c.id) == word)
        for word in words
    )
    rows = db.execute(_RANKED.where(*matching), {"now_s": now_s}).all()
    # The lowest bit is the most pressing state. Among alerts, the worst and then the oldest.
    keyed = [
        (mask & -mask, -(urgency or 0), raised_s or 0, place, id_, mask)
        for place, (id_, given, urgency, raised_s) in enumerate(rows)
        if (mask := given or _BITS["unchanged"])
    ]
    counts = Counter[str]()
    for mask, count in Counter(each[-1] for each in keyed).items():
        counts.update(dict.fromkeys(_states_in(mask), count))
    listed = [each for each in keyed if words or each[-1] != _BITS["discharged"]]
    chosen = [each for each in keyed if each[-1] & _BITS[state]] if state in _BITS else listed
    return Ranking({id_: mask for *_, id_, mask in sorted(chosen)}, counts, len(listed))


def states_of(db: sa.Connection, ids: Collection[str], now_s: float) -> dict[str, list[str]]:
    rows = db.execute(_RANKED.where(among(db, patients.c.id, ids)), {"now_s": now_s})
    return {id_: _states_in(mask or _BITS["unchanged"]) for id_, mask, *_ in rows}


def _states_in(mask: int) -> list[str]:
    return [name for name, bit in _BITS.items() if mask & bit]
