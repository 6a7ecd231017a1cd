"""Test vectors: what an update gave on the host, which it must give again on the device."""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Annotated

import msgspec
import numpy as np

from lungwatch.analysis.features import features_of
from lungwatch.analysis.front_end import RATE_HZ, Channel
from lungwatch.analysis.networks import pooling
from lungwatch.analysis.networks.model import SoundModel
from lungwatch.analysis.report import Finding
from lungwatch.baseline.profile import Reflection
from lungwatch.baseline.score import change_from
from lungwatch.baseline.spectra import BLOCK_SAMPLES
from lungwatch.baseline.stored import BaselineContent
from lungwatch.errors import InputError
from lungwatch.files.documents import Format
from lungwatch.kernels.arrays import FULL_SCALE
from lungwatch.kernels.lattice import model_error
from lungwatch.limits import MAX_TEST_VECTOR_S, MAX_TEST_VECTORS
from lungwatch.pipeline import examine

# The probability alone passes through a float, which may round otherwise on another processor.
_TOLERANCE = 0.002
_Samples = Annotated[
    bytes, msgspec.Meta(min_length=2 * RATE_HZ, max_length=2 * MAX_TEST_VECTOR_S * RATE_HZ)
]


@dataclass(frozen=True)
class Vector:
    sound: _Samples  # 16 bits, the low byte first, at RATE_HZ
    outputs_sha256: str
    finding: Finding
    abnormal: float


@dataclass(frozen=True)
class ModelTest:
    vectors: Annotated[tuple[Vector, ...], msgspec.Meta(min_length=1, max_length=MAX_TEST_VECTORS)]


@dataclass(frozen=True)
class BaselineTest:
    model_errors: tuple[float, ...]  # between the first and last phase of each recording
    state_errors: tuple[float, ...] = ()  # between each state's prototype and the first phase


MODEL_TEST = Format("model test", 1, ModelTest)
BASELINE_TEST = Format("baseline test", 1, BaselineTest)


def vector_of(model: SoundModel, sound: bytes) -> Vector:
    """The model's outputs for a sound: only those that its format fixes, so releases agree."""
    channel = Channel(RATE_HZ)
    samples = np.frombuffer(sound, "<i2", len(sound) // 2).astype(np.int32)
    channel.feed(samples * (FULL_SCALE >> 15))
    recording = channel.finish(simulated=True)
    examine(recording, model)  # the rest of the analysis must at least run
    features = features_of(recording.sound)
    breaths, sounds = model.networks.breaths.run(features), model.networks.sounds.run(features)
    digest = hashlib.sha256(b"".join(each.astype("<i2").tobytes() for each in (breaths, sounds)))
    return Vector(sound, digest.hexdigest(), *model.finding_of(pooling.of_recording(sounds)))


def check_model(model: SoundModel, test: ModelTest) -> None:
    for number, expected in enumerate(test.vectors, 1):
        got = vector_of(model, expected.sound)
        if got.outputs_sha256 != expected.outputs_sha256:
            raise InputError(f"self-test {number} failed: the networks gave other outputs")
        if got.finding != expected.finding or abs(got.abnormal - expected.abnormal) > _TOLERANCE:
            raise InputError(
                f"self-test {number} failed: expected {expected.finding} at {expected.abnormal}, "
                f"got {got.finding} at {got.abnormal}"
            )


def baseline_test(baselines: Iterable[BaselineContent]) -> BaselineTest:
    """Only the kernel's outputs, since the score's constants may differ between releases."""
    of_recordings, of_states = [], []
    for baseline in baselines:
        for each in baseline.recordings:
            of_recordings.append(_error(each.phases[0].reflection, each.phases[-1].reflection))
        for state in baseline.states:
            of_states.append(_error(state.reflection, baseline.recordings[0].phases[0].reflection))
    return BaselineTest(tuple(of_recordings), tuple(of_states))


def check_baselines(baselines: list[BaselineContent], test: BaselineTest) -> None:
    if baseline_test(baselines) != test:
        raise InputError("the self-test failed: the model errors are not those that the host got")
    for each in baselines:
        # The score must at least run.
        change_from(each.recordings, each.recordings[-1], (), each.states)


def _error(first: Reflection, second: Reflection) -> float:
    return model_error(np.array(first, np.int32), np.array(second, np.int32), BLOCK_SAMPLES)
