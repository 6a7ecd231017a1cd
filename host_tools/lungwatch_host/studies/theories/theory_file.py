"""Theories as a versioned file that a person can read and edit."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import msgspec

from lungwatch.analysis import front_end
from lungwatch.errors import InputError, naming
from lungwatch.files.documents import Format
from lungwatch.files.durable import write_durably
from lungwatch.limits import MAX_CHAIN_CHARACTERS, MAX_CHAINS, MAX_THEORY_PARTS
from lungwatch_host.studies.theories.consistency import check_consistency
from lungwatch_host.studies.theories.formulas import NAME, parse_relation
from lungwatch_host.studies.theories.packets import Place
from lungwatch_host.studies.theories.theory import Feature, Theory

LEARNED_PATH = Path(__file__).with_name("learned.json")

_PartCount = msgspec.Meta(min_length=1, max_length=MAX_THEORY_PARTS)
_Name = Annotated[str, msgspec.Meta(pattern=rf"\A{NAME}\Z")]
_Chains = Annotated[
    list[Annotated[str, msgspec.Meta(max_length=MAX_CHAIN_CHARACTERS)]],
    msgspec.Meta(max_length=MAX_CHAINS),
]


@dataclass(frozen=True)
class _Constant:
    sensor: int
    level: int
    band: int
    position: int
    low: float
    high: float


@dataclass(frozen=True)
class _Theory:
    constants: Annotated[dict[_Name, _Constant], _PartCount]
    relations: Annotated[dict[_Name, _Chains], _PartCount]


@dataclass(frozen=True)
class _File:
    front_end_version: int
    theories: Annotated[dict[_Name, _Theory], _PartCount]
    learned_from: str = ""


# Raise the version when the signature or the wavelet changes: constants would mean something else.
_FORMAT = Format("set of theories", 1, _File, is_user_edited=True)


def save_theories(path: Path, theories: Mapping[str, Theory], learned_from: str) -> None:
    stored = {name: _to_stored(theory) for name, theory in theories.items()}
    data = _FORMAT.encode(_File(front_end.VERSION, stored, learned_from))
    with naming(path):
        write_durably(path, msgspec.json.format(data) + b"\n")


def load_theories(path: Path) -> dict[str, Theory]:
    """Refuses a theory that is not consistent."""
    file = _FORMAT.read(path)
    theories = {}
    with naming(path):
        if file.front_end_version != front_end.VERSION:
            raise InputError(
                f"made for front end {file.front_end_version}, "
                f"this release has {front_end.VERSION}; learn the theories again"
            )
        for name, stored in file.theories.items():
            with naming(name):
                theories[name] = _from_stored(stored)
    return theories


def _to_stored(theory: Theory) -> _Theory:
    constants = {
        name: _Constant(sensor=each.sensor, low=each.low, high=each.high, **vars(each.place))
        for name, each in theory.constants.items()
    }
    return _Theory(constants, {name: [*map(str, each)] for name, each in theory.relations.items()})


def _from_stored(stored: _Theory) -> Theory:
    constants, relations = {}, {}
    for name, each in stored.constants.items():
        with naming(name):
            place = Place(each.level, each.band, each.position)
            constants[name] = Feature(each.sensor, place, each.low, each.high)
    for name, chains in stored.relations.items():
        with naming(name):
            relations[name] = parse_relation(chains)
    theory = Theory(constants, relations)
    check_consistency(relations)
    return theory
