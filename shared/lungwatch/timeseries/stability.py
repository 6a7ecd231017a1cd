"""Whether an AR polynomial is stable, and making it so."""

import numpy as np

from lungwatch.kernels.arrays import Floats

_SAFE_MAGNITUDE = 1e-6
_POLE_MARGIN = 1e-9


def reflection_from_polynomial(polynomial: Floats) -> Floats | None:
    """None if a root lies on or outside the unit circle."""
    reflection = np.zeros(len(polynomial) - 1)
    for order in range(len(reflection), 0, -1):
        k = reflection[order - 1] = polynomial[order]
        if not abs(k) < 1:
            return None
        polynomial = (polynomial - k * polynomial[::-1])[:-1] / (1 - k * k)
    return reflection


def stabilised(polynomial: Floats) -> Floats:
    """A periodic signal puts roots nearer the unit circle than a float64 polynomial can tell."""
    margin = _POLE_MARGIN
    while not _is_clearly_stable(polynomial):
        polynomial = polynomial * (1 - margin) ** np.arange(len(polynomial))
        margin *= 2
    return polynomial


def _is_clearly_stable(polynomial: Floats) -> bool:
    if (reflection := reflection_from_polynomial(polynomial)) is None:
        return False
    # This product is a lower bound of |A| on the circle.
    if np.prod(1 - np.abs(reflection)) > _SAFE_MAGNITUDE:
        return True
    return bool(np.abs(np.roots(polynomial)).max() <= 1 - _POLE_MARGIN)
