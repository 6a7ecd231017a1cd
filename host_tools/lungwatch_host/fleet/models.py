"""Preparing a model for a rollout: its self-test, a sanity check, and the baselines affected."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import sqlalchemy as sa

from lungwatch.analysis.front_end import RATE_HZ
from lungwatch.analysis.networks.model import SoundModel
from lungwatch.baseline.profile import Profile
from lungwatch.errors import InputError
from lungwatch.files.model_file import encode_model
from lungwatch.limits import MAX_DOCUMENT_BYTES
from lungwatch.protocol.updates.self_test import MODEL_TEST, ModelTest, vector_of
from lungwatch_host import synthetic_chest
from lungwatch_host.db import baselines, rollouts
from lungwatch_host.db.assignments import Assignment
from lungwatch_host.db.devices import Device

_CHESTS = {"normal": synthetic_chest.Chest(), "continuous": synthetic_chest.Chest(wheeze=0.8)}
_TEST_VECTOR_S = 10


@dataclass(frozen=True)
class AffectedBaseline:
    assignment: Assignment
    version: baselines.BaselineVersion
    has_samples: bool  # so that any device can score it again
    is_from_older_software: bool  # so that no device has kept its readings' features


def self_test_of(model: SoundModel) -> ModelTest:
    vectors = []
    for chest in _CHESTS.values():
        sound = synthetic_chest.simulate(chest, _TEST_VECTOR_S).sound
        # The simulated sound holds next to nothing that could alias.
        samples = np.round(sound[:: synthetic_chest.RATE_HZ // RATE_HZ] * 32767)
        vectors.append(vector_of(model, samples.astype("<i2").tobytes()))
    return ModelTest(tuple(vectors))


def sanity_check_failure(test: ModelTest) -> str | None:
    """What the model mishears, if anything. The self-test alone only compares device and host."""
    for expected, vector in zip(_CHESTS, test.vectors, strict=True):
        if (vector.finding == "normal") != (expected == "normal"):
            sound = "clear breathing" if expected == "normal" else "a loud wheeze"
            return f"its finding in a simulation of {sound} is '{vector.finding}'"
    return None


def add_model(db: sa.Connection, model: SoundModel, test: ModelTest) -> None:
    content, self_test = encode_model(model), MODEL_TEST.encode(test)
    if len(content) + len(self_test) > MAX_DOCUMENT_BYTES * 9 // 10:
        raise InputError("the model and its self-test would not fit in one message")
    rollouts.add_model(db, rollouts.StoredModel(model.version, content, self_test))


def affected_baselines(
    db: sa.Connection, devices: Iterable[Device], model_version: str
) -> Iterator[AffectedBaseline]:
    """The baselines in use on these devices that another model made."""
    for assignment in [each.assignment for each in devices if each.assignment]:
        for each in baselines.in_use(db, assignment).values():
            if each.content.model_version != model_version:
                is_older = is_from_older_software(each.content.recordings)
                yield AffectedBaseline(
                    assignment, each.version, bool(each.content.samples), is_older
                )


def is_from_older_software(profiles: Iterable[Profile]) -> bool:
    return all(each.errors is None for each in profiles)
