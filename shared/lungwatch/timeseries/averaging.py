"""One model that stands for several."""

from collections.abc import Iterable

import numpy as np

from lungwatch.errors import InputError
from lungwatch.kernels.levinson import polynomial_from_reflection, reflection_from_autocorrelation
from lungwatch.timeseries.burg_estimator import REFLECTION_LIMIT
from lungwatch.timeseries.model import Model, check_count, check_model
from lungwatch.timeseries.stability import stabilised


def prototype(models: Iterable[Model] | Model, order: int) -> Model:
    """The AR model, of power 1, of the models' mean normalised autocorrelation.

    The models may be of any type and order. Their loudness carries no weight.
    """
    check_count(order, "order")
    listed = [models] if isinstance(models, Model) else list(models)
    for model in listed:
        check_model(model, "each model")
    each_ones = [model.autocorrelation(order) for model in listed]
    if not each_ones:
        raise InputError("a prototype needs at least one model, got none")
    reflection = reflection_from_autocorrelation(np.mean(each_ones, axis=0), REFLECTION_LIMIT)
    polynomial = stabilised(polynomial_from_reflection(reflection))
    return Model(polynomial, variance=float(np.prod(1 - reflection**2)))
