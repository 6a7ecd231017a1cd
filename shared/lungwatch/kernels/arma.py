"""The ARMAsel kernel, with the limits on order that ARMASA 1.9 uses."""

from dataclasses import dataclass
from math import log10

import numpy as np

from lungwatch.kernels._native import ffi, lib
from lungwatch.kernels.arrays import Floats, Struct, pointer


@dataclass(frozen=True, eq=False)
class Candidate:
    a: Floats
    b: Floats
    residual_power: float
    prediction_error: float


def highest_orders(count: int) -> list[int]:
    """The highest AR, MA and ARMA orders for `count` samples."""
    return [
        min(count // 2, int(200 * log10(count)), 1000),
        min(count // 5, int(80 * log10(count)), 400),
        min(count // 10, int(40 * log10(count)), 200),
    ]


def best_of_each_kind(x: Floats, max_orders: list[int]) -> list[Candidate]:
    """The best AR, MA and ARMA model of `x`, which has no mean and a peak near 1.

    `max_orders`, in the same order, can only lower the highest orders.
    """
    if len(x) < 2 or not x.any() or min(max_orders) < 0:
        raise ValueError("expected at least two samples, not all zero, and orders from 0")
    highest_ar, highest_ma, highest_arma = highest_orders(len(x))
    max_ar, max_ma, max_arma = max_orders
    orders = Struct(
        "lw_arma_orders",
        ar=min(max_ar, highest_ar),
        ma=min(max_ma, highest_ma),
        arma=min(max_arma, highest_arma),
        long_for_ma=5 * highest_ma // 2,
        long_for_arma=5 * highest_arma,
        longest=highest_ar,
    )
    polynomials = np.empty((3, 2, highest_ar + 1))
    pointers = [[pointer(a), pointer(b)] for a, b in polynomials]
    best = ffi.new("lw_arma[3]", pointers)
    work = np.empty(lib.lw_armasel_work(len(x), orders.address))
    lib.lw_armasel(pointer(np.ascontiguousarray(x)), len(x), orders.address, pointer(work), best)
    return [
        Candidate(a[: each.p + 1], b[: each.q + 1], each.residual_power, each.prediction_error)
        for (a, b), each in zip(polynomials, best, strict=True)
    ]
