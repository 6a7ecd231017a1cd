"""Broersen and de Waele's detector: which named prototype the start of expiration is nearest to."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import ceil
from statistics import mean, median
from typing import Annotated, Literal, TypeVar

import msgspec
import numpy as np

from lungwatch.analysis.report import Nearest
from lungwatch.baseline.placement import Label, label_of
from lungwatch.baseline.profile import Profile
from lungwatch.baseline.spectra import BLOCK_SAMPLES, as_model, average
from lungwatch.errors import InputError
from lungwatch.kernels.arrays import Int32s
from lungwatch.limits import MAX_PROTOTYPES
from lungwatch.timeseries import Model, armasel, model_error
from lungwatch.timeseries.model import reflection_from_polynomial

_WELL = "well"
_Recording = TypeVar("_Recording")
Method = Literal["averaged", "selected"]
_Polynomial = Annotated[tuple[float, ...], msgspec.Meta(min_length=1, max_length=BLOCK_SAMPLES)]
_MOST_SELECTED = 8  # each takes as long as the rest of the comparison
_LARGEST_ERROR = 1e12


@dataclass(frozen=True)
class Prototype:
    name: Label
    method: Method
    a: _Polynomial
    b: _Polynomial

    def __post_init__(self) -> None:
        with np.errstate(over="ignore", invalid="ignore"):  # only an unstable one overflows
            reflections = [
                reflection_from_polynomial(each) for each in (self.model.a, self.model.b)
            ]
        if any(each is None for each in reflections):
            raise ValueError("a prototype must be stationary and invertible")

    @property
    def model(self) -> Model:
        return Model(self.a, self.b)


def prototype_states(
    well: Sequence[_Recording], others: Sequence[tuple[str, Sequence[_Recording]]]
) -> list[tuple[str, Sequence[_Recording]]]:
    """The states that get a prototype: none, if there is no other to tell the well one from."""
    if len(others) >= MAX_PROTOTYPES:
        raise InputError(
            f"a baseline takes up to {MAX_PROTOTYPES - 1} other states, got {len(others)}"
        )
    states = {_WELL: well}
    for name, recordings in others:
        label = label_of(name)
        if label in states:
            raise InputError(f"there is already a prototype named '{label}'")
        if not recordings:
            raise InputError(f"the prototype '{label}' needs at least one recording, got none")
        states[label] = recordings
    return list(states.items()) if others else []


def averaged_prototype(name: str, profiles: Sequence[Profile]) -> Prototype:
    """The average AR model of the starts of these recordings' expirations."""
    starts = [each.expiration_start for each in profiles if each.expiration_start]
    if not starts:
        raise InputError(f"no recording of '{name}' holds the start of an expiration")
    model = as_model(average([np.array(each, np.int32) for each in starts]))
    return Prototype(name, "averaged", tuple(model.a.tolist()), (1.0,))


def selected_prototype(name: str, starts: Sequence[Int32s]) -> Prototype:
    """The paper takes any one expiration's model. This is the one that best predicts the others."""
    models = _selected_models(starts)
    best = min(models, key=lambda one: median(model_error(one, m, BLOCK_SAMPLES) for m in models))
    return Prototype(name, "selected", tuple(best.a.tolist()), tuple(best.b.tolist()))


def nearest_of(
    prototypes: Sequence[Prototype], profile: Profile, starts: Sequence[Int32s]
) -> Nearest:
    """Averages are compared as in the paper's Table I, and selected models as in its Table VI."""
    is_averaged = prototypes[0].method == "averaged"
    start = profile.expiration_start
    tests = [as_model(start)] if is_averaged and start else _selected_models(starts)
    errors = {
        each.name: min(
            mean(model_error(each.model, test, BLOCK_SAMPLES) for test in tests), _LARGEST_ERROR
        )
        for each in prototypes
    }
    first, second = sorted(errors, key=errors.__getitem__)[:2]
    # Estimating one parameter adds 1 to ME by chance, so a smaller ME means nothing.
    ratio = max(errors[second], 1) / max(errors[first], 1)
    return Nearest(first, round(ratio, 2), {name: round(each, 1) for name, each in errors.items()})


def _selected_models(starts: Sequence[Int32s]) -> list[Model]:
    return [armasel(each) for each in starts[:: ceil(len(starts) / _MOST_SELECTED)]]
