"""Taking in a model: its self-test, a first look at it, and the baselines that it would affect."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import sqlalchemy as sa

from lungwatch.analysis.front_end import RATE_HZ
from lungwatch.analysis.networks.model import SoundModel
from lungwatch.baseline.stored import BASELINE
from lungwatch.errors import InputError
from lungwatch.files.model_file import encode_model
from lungwatch.limits import MAX_DOCUMENT_BYTES
from lungwatch.protocol.updates.self_test import MODEL_TEST, ModelTest, vector_of
from lungwatch_host import synthetic_chest
from lungwatch_host.db import baselines, tables
from lungwatch_host.db.assignments import Assignment
from lungwatch_host.db.bulk import insert_or_skip
from lungwatch_host.db.devices import Device

_CHESTS = {"normal": synthetic_chest.Chest(), "continuous": synthetic_chest.Chest(wheeze=0.8)}
_VECTOR_S = 10


@dataclass(frozen=True)
class Affected:
    assignment: Assignment
    version: baselines.Version
    can_be_rescored: bool


def self_test_of(model: SoundModel) -> ModelTest:
    sounds = (synthetic_chest.simulate(chest, _VECTOR_S).sound for chest in _CHESTS.values())
    # The simulated sound holds next to nothing that could alias.
    samples = (np.round(each[:: synthetic_chest.RATE_HZ // RATE_HZ] * 32767) for each in sounds)
    return ModelTest(tuple(vector_of(model, each.astype("<i2").tobytes()) for each in samples))


def doubt_about(test: ModelTest) -> str | None:
    """The self-test shows that a device computes as the host does, and not that it is right."""
    for expected, vector in zip(_CHESTS, test.vectors, strict=True):
        if (vector.finding == "normal") != (expected == "normal"):
            sound = "clear breathing" if expected == "normal" else "a loud wheeze"
            return f"its finding in a simulation of {sound} is '{vector.finding}'"
    return None


def add_model(db: sa.Connection, model: SoundModel, test: ModelTest) -> None:
    row = {"content": encode_model(model), "self_test": MODEL_TEST.encode(test)}
    if sum(map(len, row.values())) > MAX_DOCUMENT_BYTES * 9 // 10:
        raise InputError("the model and its self-test would not fit in one message")
    db.execute(insert_or_skip(db, tables.models).values(version=model.version, **row))


def stored_model(db: sa.Connection, version: str) -> tuple[bytes, bytes]:
    """And its self-test."""
    row = db.execute(tables.models.select().filter_by(version=version)).one()
    return row.content, row.self_test


def affected_baselines(
    db: sa.Connection, devices: Iterable[Device], model_version: str
) -> Iterator[Affected]:
    for assignment in filter(None, (each.assignment for each in devices)):
        for version in baselines.versions_of(db, assignment):
            if version.is_in_use:
                content = BASELINE.decode(baselines.stored_baseline(db, assignment, version.number))
                if content.model_version != model_version:
                    yield Affected(assignment, version, bool(content.samples))
