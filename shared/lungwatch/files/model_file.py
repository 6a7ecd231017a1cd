"""The model as a file: integers in JSON, never code."""

import hashlib
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import msgspec

from lungwatch.analysis import front_end
from lungwatch.analysis.networks.model import Calibrations, Networks, SoundModel
from lungwatch.errors import InputError, naming
from lungwatch.files.documents import Format
from lungwatch.files.text import read_capped
from lungwatch.limits import MAX_DOCUMENT_BYTES

DEFAULT_PATH = Path(__file__).parents[1] / "analysis/default_model.json"


@dataclass(frozen=True)
class _StoredModel:
    front_end_version: int
    trained_on: str
    networks: Networks
    calibrations: Calibrations


_FORMAT = Format("model", 2, _StoredModel)


@cache
def default_model() -> SoundModel:
    return load_model(DEFAULT_PATH)


def load_model(path: Path) -> SoundModel:
    with naming(path):
        return decode_model(read_capped(path, MAX_DOCUMENT_BYTES))


def decode_model(data: bytes) -> SoundModel:
    stored = _FORMAT.decode(data)
    if stored.front_end_version != front_end.VERSION:
        raise InputError(
            f"made for front end {stored.front_end_version}, "
            f"this release has {front_end.VERSION}; train it again"
        )
    return assemble_model(stored.trained_on, stored.networks, stored.calibrations)


def save_model(path: Path, model: SoundModel) -> None:
    _FORMAT.write(path, _as_stored(model))


def encode_model(model: SoundModel) -> bytes:
    return _FORMAT.encode(_as_stored(model))


def _as_stored(model: SoundModel) -> _StoredModel:
    return _StoredModel(front_end.VERSION, model.trained_on, model.networks, model.calibrations)


def assemble_model(trained_on: str, networks: Networks, calibrations: Calibrations) -> SoundModel:
    # Derived from the content, so two models that differ cannot share a version.
    digest = hashlib.sha256(msgspec.json.encode([trained_on, networks, calibrations])).hexdigest()
    return SoundModel(f"net-{digest[:10]}", trained_on, networks, calibrations)
