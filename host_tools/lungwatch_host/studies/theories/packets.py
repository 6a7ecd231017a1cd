"""A breath's signature, its wavelet packets, and the basis in which classes differ most.

The equation numbers are Korona and Kokar's.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pywt
from numpy.typing import NDArray
from scipy.signal import correlate
from scipy.special import rel_entr

from lungwatch.analysis.front_end import RATE_HZ
from lungwatch.errors import InputError
from lungwatch.kernels.arrays import Floats, Int32s

PEAK = 100.0  # a signature's largest value
LENGTH = 128  # of a signature, whatever the breath's
DEPTH = 3  # levels of wavelet packets
# Six taps. Periodic extension keeps every level orthonormal, with LENGTH coefficients.
_WAVELET, _EXTENSION = "db3", "periodization"
# A class with no energy in a coefficient would make its relative entropy infinite.
_LEAST_ENERGY = 1e-12

Labels = NDArray[np.str_]


def signature(sound: Int32s) -> Floats:
    """The autocorrelation PEAK r[k] / r[0], r[k] = sum d[n] d[n + k], of d[n] = x[n] - x[n - 1].

    It sums up the whole breath, is the same wherever in it a sound falls, and stays at the sound's
    rate, so that a wavelet band is still a band of pitch. Differencing lifts the faint top bands.

    Resampling a breath to 128 samples would discard all above about 50 Hz. On SPRSound's tuning
    children, a 32 ms excerpt, the envelope and the log spectrum did no better.
    """
    if len(sound) <= LENGTH:
        raise InputError(f"too short: a breath must last over {1000 * LENGTH // RATE_HZ} ms")
    slope = np.diff(sound.astype(np.float64))
    if not slope.any():
        raise InputError("it is silent")
    lags: Floats = correlate(np.pad(slope, (0, LENGTH - 1)), slope, "valid", "direct")
    return PEAK * lags / float(lags[0])


@dataclass(frozen=True, order=True)
class Place:
    """The coefficient (j, b, n) of a decomposition."""

    level: int
    band: int
    position: int

    @property
    def column(self) -> int:
        return self.band * (LENGTH >> self.level) + self.position


def decompose(signatures: Floats) -> Floats:
    """Eq. 3 and 4, w[j+1, 2b] = h * w[j, b] and w[j+1, 2b+1] = g * w[j, b], each subsampled by 2.

    Takes [item, sample] and gives [item, level, column], with a level's bands side by side.
    """
    tree = pywt.WaveletPacket(signatures, _WAVELET, _EXTENSION, maxlevel=DEPTH, axis=-1)
    levels = [
        np.hstack([node.data for node in tree.get_level(level, "natural")])
        for level in range(1, DEPTH + 1)
    ]
    return np.stack([signatures, *levels], axis=1)


def discriminant_power(packets: Floats, labels: Labels) -> Floats:
    """Each coefficient's share of eq. 7, the sum over pairs of classes of I(p, q) + I(q, p).

    I(p, q) = sum p log(p / q) (eq. 5), of the energy maps sum W^2 / sum ||W||^2 (eq. 8).
    """
    energies = [np.sum(packets[labels == name] ** 2, axis=0) for name in np.unique(labels)]
    maps = [each / max(each.sum(), _LEAST_ENERGY) + _LEAST_ENERGY for each in energies]
    power: Floats = np.sum([rel_entr(p, q) + rel_entr(q, p) for p, q in combinations(maps, 2)], 0)
    return power


def best_basis(power: Floats, level: int = 0, band: int = 0) -> list[Place]:
    """Eq. 10: a band replaces the best below it if D(band) >= D(low half) + D(high half)."""
    own = [Place(level, band, position) for position in range(LENGTH >> level)]
    if level == DEPTH:
        return own
    below = best_basis(power, level + 1, 2 * band) + best_basis(power, level + 1, 2 * band + 1)
    return own if pick(power, own).sum() >= pick(power, below).sum() else below


def most_discriminant(power: Floats, count: int) -> list[Place]:
    """MDWC: the coefficients of the best basis with the largest shares of eq. 7, best first."""
    return sorted(best_basis(power), key=lambda place: -power[place.level, place.column])[:count]


def pick(packets: Floats, places: list[Place]) -> Floats:
    """The values of these coefficients, along the last axis."""
    return packets[..., [place.level for place in places], [place.column for place in places]]
