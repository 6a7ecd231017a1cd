"""Broersen and de Waele's published detector: the prototype nearest to the start of expiration."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import ceil
from statistics import mean, median
from typing import Annotated, Literal

import msgspec
import numpy as np

from lungwatch.analysis.report import Nearest
from lungwatch.baseline.placement import Label
from lungwatch.baseline.profile import Profile
from lungwatch.baseline.spectra import BLOCK_SAMPLES, as_model, average
from lungwatch.baseline.states import nearest_by
from lungwatch.errors import InputError
from lungwatch.kernels.arrays import Int32s
from lungwatch.timeseries import Model, armasel, model_error
from lungwatch.timeseries.model import reflection_from_polynomial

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
    return nearest_by(errors)


def _selected_models(starts: Sequence[Int32s]) -> list[Model]:
    return [armasel(each) for each in starts[:: ceil(len(starts) / _MOST_SELECTED)]]
