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
    """For AR, MA and ARMA."""
    rules = ((2, 200, 1000), (5, 80, 400), (10, 40, 200))
    return [
        min(count // share, int(a_decade * log10(count)), cap) for share, a_decade, cap in rules
    ]


def best_of_each_kind(x: Floats, wanted: list[int]) -> list[Candidate]:
    """`x` has no mean and is near 1 in size. `wanted` can only lower the highest orders."""
    if len(x) < 2 or not x.any() or min(wanted) < 0:
        raise ValueError("expected at least two samples, not all zero, and orders from 0")
    longest, most_ma, most_arma = highest = highest_orders(len(x))
    ar, ma, arma = map(min, wanted, highest)
    orders = Struct(
        "lw_arma_orders",
        ar=ar,
        ma=ma,
        arma=arma,
        long_for_ma=5 * most_ma // 2,
        long_for_arma=5 * most_arma,
        longest=longest,
    )
    polynomials = np.empty((3, 2, longest + 1))
    views = [[pointer(a), pointer(b)] for a, b in polynomials]
    best = ffi.new("lw_arma[3]", views)
    work = np.empty(lib.lw_armasel_work(len(x), orders.address))
    lib.lw_armasel(pointer(np.ascontiguousarray(x)), len(x), orders.address, pointer(work), best)
    return [
        Candidate(a[: each.p + 1], b[: each.q + 1], each.residual_power, each.prediction_error)
        for (a, b), each in zip(polynomials, best, strict=True)
    ]
