"""The sound model as a file: integers in JSON, never code."""

import hashlib
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import msgspec
import numpy as np

from lungwatch import _front_end
from lungwatch._documents import Format
from lungwatch._errors import InputError, naming
from lungwatch._kernels.mixtures import Mixtures
from lungwatch._sounds.features import DIMENSIONS
from lungwatch._sounds.kinds import SOUNDS
from lungwatch._sounds.model import Calibrations, SoundModel
from lungwatch._sounds.phase_hmms import STATES, PhaseHmms

DEFAULT_PATH = Path(__file__).with_name("default_model.json")


@dataclass(frozen=True)
class _Stored:
    front_end_version: int
    trained_on: str
    means: list[list[list[int]]]
    scales: list[list[list[int]]]
    constants: list[list[int]]
    calibrations: Calibrations


_FORMAT = Format("model", 1, _Stored)


@cache
def default_model() -> SoundModel:
    return load_model(DEFAULT_PATH)


def load_model(path: Path) -> SoundModel:
    stored = _FORMAT.read(path)
    with naming(path):
        if stored.front_end_version != _front_end.VERSION:
            raise InputError(
                f"made for front end {stored.front_end_version}, "
                f"this release has {_front_end.VERSION}; train it again"
            )
        try:
            return _model_of(stored)
        except (ValueError, OverflowError) as error:
            raise InputError(f"damaged model ({error})") from None


def save_model(path: Path, model: SoundModel) -> None:
    _FORMAT.write(path, _stored(model.trained_on, model.hmms, model.calibrations))


def assemble_model(trained_on: str, hmms: PhaseHmms, calibrations: Calibrations) -> SoundModel:
    return _model_of(_stored(trained_on, hmms, calibrations))


def _stored(trained_on: str, hmms: PhaseHmms, calibrations: Calibrations) -> _Stored:
    mixtures = hmms.mixtures
    arrays = (mixtures.means.tolist(), mixtures.scales.tolist(), mixtures.constants.tolist())
    return _Stored(_front_end.VERSION, trained_on, *arrays, calibrations)


def _model_of(stored: _Stored) -> SoundModel:
    mixtures = Mixtures(
        np.array(stored.means, np.int16),
        np.array(stored.scales, np.int16),
        np.array(stored.constants, np.int32),
    )
    if mixtures.means.shape[::2] != (len(SOUNDS) * STATES, DIMENSIONS):
        raise ValueError(f"expected {len(SOUNDS) * STATES} states of {DIMENSIONS} dimensions")
    # Derived from the content, so two models that differ cannot share a version.
    version = "hmm-" + hashlib.sha256(msgspec.json.encode(stored)).hexdigest()[:10]
    return SoundModel(version, stored.trained_on, PhaseHmms(mixtures), stored.calibrations)
