"""The ATS's standard forced expirations with their answers, and simulated blows.

Here flow is in L/s with outward positive, as a spirometer shows it.
"""

import csv
from dataclasses import dataclass, replace

import numpy as np

from lungwatch.flow.trace import Flow

# The share and the amount, of which the greater is allowed.
TOLERANCES = {"fvc_l": (0.025, 0.05), "fev1_l": (0.025, 0.05), "pef_l_s": (0.05, 0.17)}


@dataclass(frozen=True)
class StandardCurve:
    name: str
    outward: np.ndarray
    rate_hz: float
    answers: dict

    @property
    def flow(self):
        return as_flow(self.outward, self.rate_hz)

    def plus(self, offset_l_s=0, noise_l_s=0):
        noise = np.random.default_rng(int(self.name)).normal(0, noise_l_s, len(self.outward))
        return replace(self, outward=self.outward + offset_l_s + noise)

    def at(self, rate_hz):
        """As a sensor would give it whose samples are each the mean since the last."""
        volume = np.concatenate([[0], np.cumsum(self.outward)]) / self.rate_hz
        time_s = np.arange(len(volume)) / self.rate_hz
        volume = np.interp(np.arange(0, time_s[-1], 1 / rate_hz), time_s, volume)
        return replace(self, outward=np.diff(volume) * rate_hz, rate_hz=rate_hz)

    def from_the_blow(self):
        return replace(self, outward=self.outward[np.flatnonzero(self.outward)[0] :])

    def among_breaths(self):
        size_l = self.outward.sum() / self.rate_hz
        breaths = tidal(4, min(0.5, size_l / 4), self.rate_hz)
        before, after = (lobe(-x * size_l, 1.5, self.rate_hz) for x in (0.7, 0.4))
        blow = self.outward[round(0.7 * self.rate_hz) :]
        return replace(self, outward=np.concatenate([breaths, before, blow, after, breaths]))

    def errors(self, blow):
        """For each figure with an answer, the error as a share of what is allowed."""
        allowed = {k: max(TOLERANCES[k][0] * v, TOLERANCES[k][1]) for k, v in self.answers.items()}
        return {k: abs(getattr(blow, k) - v) / allowed[k] for k, v in self.answers.items()}


CONDITIONS = {
    "as published": lambda curve: curve,
    "noise of 1.2 L/min": lambda curve: curve.plus(noise_l_s=0.02),
    "offset of 6 L/min out": lambda curve: curve.plus(0.1),
    "offset of 3 L/min in, and noise": lambda curve: curve.plus(-0.05, 0.01),
    "50 Hz": lambda curve: curve.at(50),
    "100 Hz": lambda curve: curve.at(100),
    "128 Hz": lambda curve: curve.at(128),
    "1 kHz": lambda curve: curve.at(1000),
    "starting at the blow": lambda curve: curve.from_the_blow(),
    "starting at the blow, with an offset": lambda curve: curve.from_the_blow().plus(0.05),
    "among tidal breaths": lambda curve: curve.among_breaths(),
}


def standard_curves(data):
    folder = data.parent / "field_data" / "ats"
    with (folder / "answers.csv").open() as file:
        rows = list(csv.DictReader(file))
    curves = []
    for row in rows:
        path = folder / row.pop("file")
        time_s, flow_l_min = np.loadtxt(path, delimiter=",", skiprows=1).T
        answers = {name: float(value) for name, value in row.items() if value}
        curves.append(StandardCurve(path.stem, -flow_l_min / 60, round(1 / time_s[1]), answers))
    return curves


def as_flow(outward, rate_hz=100):
    return Flow(np.arange(len(outward)) / rate_hz, -60 * outward)


def rest(duration_s, rate_hz=100):
    return np.zeros(round(duration_s * rate_hz))


def lobe(volume_l, duration_s, rate_hz=100):
    shape = np.sin(np.linspace(0, np.pi, round(duration_s * rate_hz)))
    return shape * volume_l * rate_hz / shape.sum()


def tidal(count, volume_l=0.5, rate_hz=100):
    breath = [lobe(-volume_l, 1.4, rate_hz), lobe(volume_l, 2, rate_hz), rest(0.4, rate_hz)]
    return np.tile(np.concatenate(breath), count)


def blow(fvc_l=4, pef_l_s=8, rise_s=0.06, duration_s=None):
    """At 100 Hz, a straight rise and then an exponential fall."""
    fall_s = fvc_l / pef_l_s - rise_s / 2
    time_s = np.arange(round(100 * (duration_s or rise_s + 8 * fall_s))) / 100
    return pef_l_s * np.minimum(time_s / rise_s, np.exp((rise_s - time_s) / fall_s))


def fev1_of_blow(fvc_l, pef_l_s, rise_s=0.06):
    fall_s = fvc_l / pef_l_s - rise_s / 2
    return fvc_l - pef_l_s * fall_s * np.exp((rise_s / 2 - 1) / fall_s)


def recorded(*parts):
    return np.concatenate([rest(1), *parts, rest(1.5)])
