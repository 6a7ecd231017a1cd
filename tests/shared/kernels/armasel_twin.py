"""ARMAsel in NumPy: the twin of the C kernel."""

import numpy as np
from scipy.linalg import solve_toeplitz
from scipy.signal import lfilter

from lungwatch.kernels.levinson import polynomial_from_reflection
from lungwatch.timeseries.model import reflection_from_polynomial


def burg_reflection(x, order):
    forward, backward, found = x, x, []
    for _ in range(order):
        forward, backward = forward[1:], backward[:-1]
        found.append(-2 * (forward @ backward) / (forward @ forward + backward @ backward))
        forward, backward = forward + found[-1] * backward, backward + found[-1] * forward
    return np.array(found)


def durbin(long_ar, q):
    lags = np.correlate(np.pad(long_ar, (0, q)), long_ar)
    return np.append(1, -solve_toeplitz(lags[:-1], lags[1:]))


def with_backcast(x, a):
    series = list(x[::-1])
    for _ in range(len(x) // 2):
        series.append(-a[1:] @ series[: -len(a) : -1])
    return np.array(series[::-1])


def first_a(x, e, p, q):
    rows = range(p, len(x))
    past = np.array([[*x[n - p : n][::-1], *e[n - q : n][::-1]] for n in rows])
    a = np.append(1, -np.linalg.lstsq(past, (x - e)[p:])[0][:p])
    return None if reflection_from_polynomial(a) is None else a


def armasel(x):
    """The best AR, MA and ARMA models, each as (a, b, estimated prediction error)."""
    x, n, log = x - x.mean(), len(x), np.log10(len(x))
    most_ar, most_ma, most_arma = (
        int(min(n / share, per_decade * log, cap))
        for share, per_decade, cap in ((2, 200, 1000), (5, 80, 400), (10, 40, 200))
    )
    k = burg_reflection(x, max(most_ar, 5 * most_arma, int(2.5 * most_ma)))
    res = x @ x / n * np.cumprod(np.append(1, 1 - k[:most_ar] ** 2))
    v = np.append(1 / n, 1 / (n - np.arange(most_ar)))
    inflation = np.cumprod((1 + v) / (1 - v))
    order = np.argmin(np.log(res) + np.maximum(inflation - 1, 3 * v.cumsum()))

    def ar(p):
        return polynomial_from_reflection(k[:p])

    def best(models, extended):
        def scored(a, b):
            m, is_ar = len(a) + len(b) - 1, len(b) == 1
            left = res[len(a) - 1] if is_ar else np.mean(lfilter(a, b, extended)[-n:] ** 2)
            return np.log(left) + 3 * m / n, (a, b, left * (n + m) / (n - m))

        return min((scored(*each) for each in [(ar(0), ar(0)), *models]), key=lambda s: s[0])[1]

    def predictor(cap):
        return ar(min(3 * order + min(9, 1 + n // 10), cap))

    cap = int(2.5 * most_ma)
    mas = [(ar(0), durbin(ar(min(max(2 * order + q, 3), cap)), q)) for q in range(1, most_ma + 1)]
    best_ma = best(mas, with_backcast(x, predictor(cap)))
    cap = 5 * most_arma
    extended = with_backcast(x, predictor(cap))
    e = lfilter(predictor(cap), 1, extended)[-n:]
    armas = [(ar(1), ar(0))]
    for r in range(2, most_arma + 1):
        long_ar, a, rounds = ar(min(3 * order + 2 * r - 1, cap)), first_a(x, e, r, r - 1), 1
        if a is None:
            pole = first_a(lfilter(*armas[-1], extended)[-n:], e, 1, 1)
            a, rounds = np.convolve(armas[-1][0], [1] if pole is None else pole), 3 + int(log)
        for _ in range(rounds):
            b = durbin(lfilter([1], a, long_ar[: len(long_ar) - r]), r - 1)
            a = polynomial_from_reflection(reflection_from_polynomial(np.convolve(long_ar, b))[:r])
        armas.append((a, b))
    return (ar(order), ar(0), res[order] * inflation[order]), best_ma, best(armas, extended)
