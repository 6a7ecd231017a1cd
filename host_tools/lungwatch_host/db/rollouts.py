"""Models, their rollouts, and the offer of a rollout's model to each device."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Literal

import sqlalchemy as sa

from lungwatch_host.db.bulk import among, insert_or_skip
from lungwatch_host.db.tables import models, rollout_offers, rollouts

RolloutState = Literal["trial", "spreading", "finished", "halted", "rolled back"]
DeviceResult = Literal["waiting", "running", "failed", "silent", "left out"]


@dataclass(frozen=True)
class StoredModel:
    version: str
    content: bytes
    self_test: bytes


@dataclass(frozen=True)
class Rollout:
    number: int
    model_version: str
    started_s: float
    trial_size: int
    state: RolloutState
    reason: str | None  # why it halted

    @property
    def is_under_way(self) -> bool:
        return self.state in ("trial", "spreading")


@dataclass(frozen=True)
class Offer:
    device_id: str
    is_trial: bool
    offered_s: float
    previous_model: str | None
    result: DeviceResult  # the column `outcome`
    reason: str | None


def add_model(db: sa.Connection, model: StoredModel) -> None:
    db.execute(insert_or_skip(db, models).values(vars(model)))


def find_model(db: sa.Connection, version: str) -> StoredModel:
    return StoredModel(*db.execute(models.select().filter_by(version=version)).one())


def add_rollout(db: sa.Connection, model_version: str, trial_size: int, now_s: float) -> None:
    row = {"model_version": model_version, "started_s": now_s, "trial_size": trial_size}
    db.execute(rollouts.insert().values(state="trial", **row))


def latest_rollout(db: sa.Connection) -> Rollout | None:
    row = db.execute(rollouts.select().order_by(rollouts.c.number.desc()).limit(1)).first()
    return Rollout(*row) if row else None


def not_rolled_back(db: sa.Connection) -> list[Rollout]:
    """The newest first."""
    query = rollouts.select().where(rollouts.c.state != "rolled back")
    return [Rollout(*row) for row in db.execute(query.order_by(rollouts.c.number.desc()))]


def set_state(
    db: sa.Connection, rollout: Rollout, state: RolloutState, reason: str | None = None
) -> None:
    chosen = rollouts.update().filter_by(number=rollout.number)
    db.execute(chosen.values(state=state, reason=reason))


def add_offers(
    db: sa.Connection, rollout: Rollout, previous_models: Mapping[str, str | None], now_s: float
) -> None:
    """One for each device in `previous_models`."""
    common = {"rollout_number": rollout.number, "is_trial": rollout.state == "trial"}
    rows = [{"device_id": id_, "previous_model": model} for id_, model in previous_models.items()]
    db.execute(rollout_offers.insert().values(offered_s=now_s, outcome="waiting", **common), rows)


def offers_of(
    db: sa.Connection,
    rollout: Rollout,
    *results: DeviceResult,
    device_ids: Collection[str] | None = None,
) -> list[Offer]:
    """All of them, or only those with one of these results and for these devices."""
    query = (
        rollout_offers.select()
        .filter_by(rollout_number=rollout.number)
        .order_by(rollout_offers.c.device_id)
    )
    if results:
        query = query.where(rollout_offers.c.outcome.in_(results))
    if device_ids is not None:
        query = query.where(among(db, rollout_offers.c.device_id, device_ids))
    return [
        Offer(x.device_id, x.is_trial, x.offered_s, x.previous_model, x.outcome, x.reason)
        for x in db.execute(query)
    ]


def set_result(
    db: sa.Connection, rollout: Rollout, device_id: str, result: DeviceResult, reason: str | None
) -> None:
    chosen = rollout_offers.update().filter_by(rollout_number=rollout.number, device_id=device_id)
    db.execute(chosen.values(outcome=result, reason=reason))


def leave_out(db: sa.Connection, rollout: Rollout, *results: DeviceResult) -> None:
    """The offers with these results become "left out", and keep their reasons."""
    chosen = rollout_offers.update().filter_by(rollout_number=rollout.number)
    db.execute(chosen.where(rollout_offers.c.outcome.in_(results)).values(outcome="left out"))


def delete_waiting_offers(db: sa.Connection, rollout: Rollout) -> None:
    db.execute(rollout_offers.delete().filter_by(rollout_number=rollout.number, outcome="waiting"))
