"""A model goes to a few devices, then to ever larger waves, and stops if they fail."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import sqlalchemy as sa

from lungwatch.errors import InputError
from lungwatch_host.db.assignments import mark_due
from lungwatch_host.db.bulk import among, set_each
from lungwatch_host.db.devices import Device, device_of, find_devices
from lungwatch_host.db.tables import devices, offers, rollouts
from lungwatch_host.fleet.verdicts import DeviceResult, Offer, judge

State = Literal["trial", "spreading", "finished", "halted", "rolled back"]
_GROWTH = 3  # each wave is this many times the devices before it
_MOST_FAILING = 0.05


@dataclass(frozen=True)
class Rollout:
    number: int
    model_version: str
    started_s: float
    trial_size: int
    state: State
    reason: str | None

    @property
    def is_under_way(self) -> bool:
        return self.state in ("trial", "spreading")


def latest(db: sa.Connection) -> Rollout | None:
    row = db.execute(rollouts.select().order_by(rollouts.c.number.desc()).limit(1)).first()
    return Rollout(*row) if row else None


def offers_of(db: sa.Connection, rollout: Rollout, *outcomes: DeviceResult) -> list[Offer]:
    query = offers.select().filter_by(rollout_number=rollout.number).order_by(offers.c.device_id)
    rows = db.execute(query.where(offers.c.outcome.in_(outcomes)) if outcomes else query)
    return [Offer(*row[1:]) for row in rows]


def lacking(db: sa.Connection, model_version: str, now_s: float | None = None) -> list[Device]:
    found = find_devices(db, now_s=now_s)
    return [each for each in found if each.wanted_model != model_version and not each.revoked_s]


def choose_trial(
    db: sa.Connection, model_version: str, count: int, named: Sequence[str], now_s: float
) -> list[Device]:
    if (last := latest(db)) and last.is_under_way:
        raise InputError(f"rollout {last.number} is under way; `lungwatch rollout halt` stops it")
    if not (candidates := lacking(db, model_version, now_s)):
        raise InputError(f"no device lacks model {model_version}")
    fit = [each for each in candidates if _can_try(each)]
    for device_id in named:
        if device_of(db, device_id).id not in (each.id for each in fit):
            raise InputError(f"{device_id} must be online, have a patient, and lack that model")
    if not fit:
        raise InputError("no device with a patient is online to try it first")
    return [each for each in fit if each.id in named] or fit[:count]


def start(db: sa.Connection, model_version: str, trial: Sequence[Device], now_s: float) -> int:
    row = {"model_version": model_version, "started_s": now_s, "trial_size": len(trial)}
    db.execute(rollouts.insert().values(state="trial", **row))
    rollout = _latest_in(db, "trial")
    _offer(db, rollout, trial, now_s)
    return rollout.number


def needs_watching(db: sa.Connection) -> bool:
    """After the finish too, while devices that were offline have yet to answer."""
    if (rollout := latest(db)) is None:
        return False
    is_late = rollout.state == "finished" and offers_of(db, rollout, "waiting")
    return rollout.is_under_way or bool(is_late)


def advance(db: sa.Connection, now_s: float) -> str | None:
    """Returns why it halted, if it has just done so."""
    rollout = latest(db)
    if rollout is None or rollout.state in ("halted", "rolled back"):
        return None
    _judge(db, rollout, now_s, offers_of(db, rollout, "waiting"))
    is_wave_over = rollout.is_under_way and not offers_of(db, rollout, "waiting")
    if is_wave_over:
        # A device that took it may have fallen back since.
        _judge(db, rollout, now_s, offers_of(db, rollout, "running", "silent"))
    reason = _reason_to_halt(offers_of(db, rollout))
    if is_wave_over and rollout.state == "trial" and not offers_of(db, rollout, "running"):
        reason = reason or "no device is left to try it"
    if reason:
        _halt(db, rollout, reason)
    elif is_wave_over:
        _next_wave(db, rollout, now_s)
    return reason


def trusts_any_of(db: sa.Connection, device_ids: Collection[str]) -> bool:
    """Whether the last rollout still counts on one of them."""
    rollout = latest(db)
    is_standing = rollout and rollout.state != "rolled back"
    return bool(rollout and is_standing and _counted_on(db, rollout, device_ids))


def note_refusals(db: sa.Connection, device_ids: Collection[str], now_s: float) -> str | None:
    """At any stage, and before the model can be sent again. Returns why it halted, if it did."""
    if (rollout := latest(db)) is None or rollout.state == "rolled back":
        return None
    _judge(db, rollout, now_s, _counted_on(db, rollout, device_ids))
    if rollout.state != "halted" and (reason := _reason_to_halt(offers_of(db, rollout))):
        _halt(db, rollout, reason)
        return reason
    return None


def _counted_on(db: sa.Connection, rollout: Rollout, device_ids: Collection[str]) -> list[Offer]:
    query = offers.select().filter_by(rollout_number=rollout.number)
    is_hopeful = offers.c.outcome.in_(("waiting", "running", "silent"))
    rows = db.execute(query.where(is_hopeful, among(db, offers.c.device_id, device_ids)))
    return [Offer(*row[1:]) for row in rows]


def halt(db: sa.Connection) -> Rollout:
    rollout = _latest_in(db, "trial", "spreading", "finished")
    _halt(db, rollout, "it was halted by hand")
    return rollout


def resume(db: sa.Connection, now_s: float) -> Rollout:
    """Devices that failed are left out, and no longer count against it."""
    rollout = _latest_in(db, "halted")
    has_passed = any(each.is_trial for each in offers_of(db, rollout, "running"))
    _change_offers(db, rollout, offers_of(db, rollout, "failed", "silent"), outcome="left out")
    _set_state(db, rollout, "spreading" if has_passed else "trial")
    if not has_passed:
        fit = [each for each in _not_yet_offered(db, rollout, now_s) if _can_try(each)]
        if not fit:
            raise InputError("no other device with a patient is online to try it first")
        _offer(db, _latest_in(db, "trial"), fit[: rollout.trial_size], now_s)
    return rollout


def roll_back(db: sa.Connection) -> Rollout:
    """The latest that has not been. Each device gets the model that it had before."""
    standing = rollouts.select().where(rollouts.c.state != "rolled back")
    found = [Rollout(*row) for row in db.execute(standing.order_by(rollouts.c.number.desc()))]
    if not found:
        raise InputError("there is no rollout to roll back")
    rollout, *earlier = found
    theirs = offers_of(db, rollout)
    _take_back(db, theirs)
    if all(each.model_version != rollout.model_version for each in earlier):
        # Those added since it finished had no offer.
        before = next((each.model_version for each in earlier if each.state == "finished"), None)
        added = devices.update().filter_by(wanted_model=rollout.model_version)
        db.execute(added.values(wanted_model=before, is_due=True))
    _set_state(db, rollout, "rolled back", rollout.reason)
    return rollout


def _can_try(device: Device) -> bool:
    return _can_take(device) and bool(device.assignment and device.has_confirmed_patient)


def _can_take(device: Device) -> bool:
    is_able = device.status is not None and device.status.root_version is not None
    return is_able and device.is_online and not device.is_ahead


def _latest_in(db: sa.Connection, *states: State) -> Rollout:
    rollout = latest(db)
    if rollout is None:
        raise InputError("there has been no rollout")
    if rollout.state not in states:
        raise InputError(f"rollout {rollout.number} is in the state '{rollout.state}'")
    return rollout


def _not_yet_offered(db: sa.Connection, rollout: Rollout, now_s: float) -> list[Device]:
    offered = {each.device_id for each in offers_of(db, rollout)}
    return [each for each in lacking(db, rollout.model_version, now_s) if each.id not in offered]


def _next_wave(db: sa.Connection, rollout: Rollout, now_s: float) -> None:
    rest = _not_yet_offered(db, rollout, now_s)
    online = [each for each in rest if _can_take(each)]
    size = _GROWTH * max(len(offers_of(db, rollout, "running")), 1)
    _set_state(db, rollout, "spreading" if online else "finished")
    _offer(db, _latest_in(db, "spreading", "finished"), online[:size] or rest, now_s)


def _offer(db: sa.Connection, rollout: Rollout, chosen: Sequence[Device], now_s: float) -> None:
    if not chosen:
        return
    row = {"rollout_number": rollout.number, "is_trial": rollout.state == "trial"}
    own = [{"device_id": each.id, "previous_model": each.wanted_model} for each in chosen]
    db.execute(offers.insert().values(offered_s=now_s, outcome="waiting", **row), own)
    theirs = devices.update().where(among(db, devices.c.id, [each.id for each in chosen]))
    db.execute(theirs.values(wanted_model=rollout.model_version, is_due=True))


def _judge(db: sa.Connection, rollout: Rollout, now_s: float, chosen: Sequence[Offer]) -> None:
    by_device = {each.device_id: each for each in chosen}
    for device in find_devices(db, by_device):
        offer = by_device[device.id]
        is_awaited = rollout.is_under_way
        outcome, reason = judge(db, offer, device, rollout.model_version, is_awaited, now_s)
        if outcome != offer.outcome:
            _change_offers(db, rollout, [offer], outcome=outcome, reason=reason)
            if outcome == "failed":
                _take_back(db, [offer])


def _reason_to_halt(all_offers: Sequence[Offer]) -> str | None:
    counts = Counter(each.outcome for each in all_offers)
    bad = [each for each in all_offers if each.outcome in ("failed", "silent")]
    total = counts.total() - counts["left out"]
    if bad and (any(each.is_trial for each in bad) or len(bad) > _MOST_FAILING * total):
        return f"{len(bad)} of {total} device(s) failed; {bad[0].device_id}: {bad[0].reason}"
    return None


def _halt(db: sa.Connection, rollout: Rollout, reason: str) -> None:
    """Only those that have proved it keep it."""
    unanswered = offers_of(db, rollout, "waiting")
    _take_back(db, [*unanswered, *offers_of(db, rollout, "silent")])
    db.execute(offers.delete().filter_by(rollout_number=rollout.number, outcome="waiting"))
    _set_state(db, rollout, "halted", reason)


def _take_back(db: sa.Connection, given: Collection[Offer]) -> None:
    before = {each.device_id: each.previous_model for each in given}
    set_each(db, devices.c.wanted_model, before)
    mark_due(db, among(db, devices.c.id, before))


def _change_offers(
    db: sa.Connection, rollout: Rollout, chosen: Sequence[Offer], **values: Any
) -> None:
    are_chosen = among(db, offers.c.device_id, [each.device_id for each in chosen])
    theirs = offers.update().filter_by(rollout_number=rollout.number).where(are_chosen)
    db.execute(theirs.values(**values))


def _set_state(
    db: sa.Connection, rollout: Rollout, state: State, reason: str | None = None
) -> None:
    db.execute(
        rollouts.update().filter_by(number=rollout.number).values(state=state, reason=reason)
    )
