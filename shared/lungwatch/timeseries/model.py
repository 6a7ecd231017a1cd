"""ARMA models, the model error between two of them, and their stability."""

from dataclasses import dataclass
from numbers import Integral
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lungwatch.arguments import as_number, described, wrong
from lungwatch.errors import InputError
from lungwatch.kernels.arrays import Floats
from lungwatch.kernels.levinson import autocorrelation_from_reflection
from lungwatch.limits import MAX_LAGS

ModelType = Literal["ar", "ma", "arma"]
_NO_ZEROS = np.ones(1)
_NO_ZEROS.setflags(write=False)
_SAFE_MAGNITUDE = 1e-6
_POLE_MARGIN = 1e-9


@dataclass(frozen=True, eq=False, init=False)
class Model:
    """A(z) x = B(z) e, where e is white with the given variance, and a[0] == b[0] == 1."""

    a: Floats
    b: Floats
    variance: float

    def __init__(self, a: ArrayLike, b: ArrayLike = (1.0,), variance: float = 1.0) -> None:
        for name, given in (("a", a), ("b", b)):
            polynomial = finite_series(given, name)
            if not len(polynomial) or polynomial[0] != 1:
                raise InputError(f"{name} must start with 1, got {polynomial[:1].tolist()}")
            polynomial.flags.writeable = False
            object.__setattr__(self, name, polynomial)
        if not as_number(variance) >= 0:
            raise InputError(f"variance must be finite and not negative, got {described(variance)}")
        object.__setattr__(self, "variance", float(variance))

    @property
    def order(self) -> tuple[int, int]:
        """(p, q): the number of poles, and of zeros."""
        return len(self.a) - 1, len(self.b) - 1

    @property
    def kind(self) -> ModelType:
        """White noise is AR(0)."""
        p, q = self.order
        if q == 0:
            return "ar"
        return "arma" if p else "ma"

    def poles(self) -> NDArray[np.complex128]:
        """The roots of A, by rising frequency."""
        return _roots(self.a)

    def zeros(self) -> NDArray[np.complex128]:
        """The roots of B, by rising frequency."""
        return _roots(self.b)

    def spectrum(self, frequencies: ArrayLike, rate: float = 1) -> Floats:
        """variance |B / A|^2 / rate: the density whose integral over +-rate / 2 is the power."""
        if not as_number(rate) > 0:
            raise InputError(f"rate must be a positive number, got {described(rate)}")
        delay = np.exp(-2j * np.pi * finite_series(frequencies, "frequencies") / rate)
        response = np.polyval(self.b[::-1], delay) / np.polyval(self.a[::-1], delay)
        return np.asarray(self.variance * np.abs(response) ** 2 / rate)

    def autocorrelation(self, lags: int) -> Floats:
        """Lags 0 to `lags`, normalised to 1 at lag 0."""
        check_count(lags, "lags", MAX_LAGS)
        if (reflection := reflection_from_polynomial(self.a)) is None:
            raise InputError("the model must be stationary")
        p, q = self.order
        of_poles = np.zeros(max(lags + q, p) + 1)
        of_poles[: p + 1] = autocorrelation_from_reflection(reflection)
        for lag in range(p + 1, len(of_poles)):
            of_poles[lag] = -self.a[:0:-1] @ of_poles[lag - p : lag]
        both_sides = np.concatenate([of_poles[q:0:-1], of_poles[: lags + q + 1]])
        covariance = np.convolve(both_sides, np.correlate(self.b, self.b, "full"), "valid")
        return np.asarray(covariance / covariance[0])

    def power(self) -> float:
        """The variance of x."""
        return self.variance * _power_gain(self.b, self.a)


def unchecked_ar_model(a: Floats, variance: float) -> Model:
    """An AR model without the constructor's checks and copy. `a` must be valid and read-only."""
    model = object.__new__(Model)
    object.__setattr__(model, "__dict__", {"a": a, "b": _NO_ZEROS, "variance": variance})
    return model


def _roots(polynomial: Floats) -> NDArray[np.complex128]:
    roots = np.roots(polynomial).astype(np.complex128)
    return roots[np.lexsort((-roots.imag, -np.abs(roots), np.abs(np.angle(roots))))]


def check_count(value: int, name: str, most: float = np.inf) -> None:
    if not (isinstance(value, Integral) and 0 <= as_number(value) <= most):
        raise wrong(name, f"a whole number from 0{f' to {most:,}' if most < np.inf else ''}", value)


def check_model(value: object, name: str) -> None:
    if not isinstance(value, Model):
        raise InputError(f"{name} must be a Model, got {type(value).__name__}")


def finite_series(values: ArrayLike, name: str) -> Floats:
    """A float64 copy of one series of real, finite numbers."""
    try:
        given = np.asarray(values)
    except (TypeError, RuntimeError):
        raise wrong(name, "one series of real numbers", values) from None
    except ValueError:
        raise InputError(f"{name} must be one series of real numbers, got ragged rows") from None
    if given.ndim == 0:
        raise wrong(name, "one series of real numbers", values)
    if given.ndim != 1 or given.dtype.kind not in "iuf":
        raise InputError(
            f"{name} must be one series of real numbers, got {given.dtype} of shape {given.shape}"
        )
    if np.ma.is_masked(values) or not np.isfinite(given).all():
        raise InputError(f"{name} holds values that are not finite")
    return given.astype(np.float64)


def model_error(prototype: Model, model: Model, n: float) -> float:
    """ME = n (g - 1), Broersen and de Waele's eq. 3 and 5. It is not symmetric.

    g is the power gain of (A_prototype B_model) / (A_model B_prototype): how much worse the
    prototype predicts the model's process than the model itself does.
    """
    check_model(prototype, "the prototype")
    check_model(model, "the model")
    if not as_number(n) > 0:
        raise InputError(f"n must be a positive number of observations, got {described(n)}")
    gain = _power_gain(np.convolve(prototype.a, model.b), np.convolve(model.a, prototype.b))
    return float(n * max(gain - 1, 0.0))


def _power_gain(numerator: Floats, denominator: Floats) -> float:
    """Expands the numerator in the denominator's backward predictors, which are orthogonal.

    That sums only positive terms. A quadratic form in the autocorrelation would lose to
    cancellation twice as many digits as the spectrum spans.
    """
    length = max(len(numerator), len(denominator))
    rest = np.pad(numerator, (0, length - len(numerator)))
    polynomial = np.pad(denominator, (0, length - len(denominator)))
    reflection = reflection_from_polynomial(polynomial)
    if reflection is None:
        raise InputError("the model must be stationary, and the prototype invertible")
    gain, variance = 0.0, 1.0
    for k in reflection[::-1]:
        gain += rest[-1] ** 2 * variance
        rest = (rest - rest[-1] * polynomial[::-1])[:-1]
        polynomial = (polynomial - k * polynomial[::-1])[:-1] / (1 - k * k)
        variance /= 1 - k * k
    return float(gain + rest[0] ** 2 * variance)


def reflection_from_polynomial(polynomial: Floats) -> Floats | None:
    """The step-down recursion. None if a root lies on or outside the unit circle."""
    reflection = np.zeros(len(polynomial) - 1)
    for order in range(len(reflection), 0, -1):
        k = reflection[order - 1] = polynomial[order]
        if not abs(k) < 1:
            return None
        polynomial = (polynomial - k * polynomial[::-1])[:-1] / (1 - k * k)
    return reflection


def stabilised(polynomial: Floats) -> Floats:
    """The polynomial with its roots drawn inwards until they are clearly inside the unit circle.

    A periodic signal puts them nearer the circle than a float64 polynomial can resolve.
    """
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
