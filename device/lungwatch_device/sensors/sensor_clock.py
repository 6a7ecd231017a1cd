"""When each sample of a sensor was taken, on the Pi's clock.

A block arrives late by an unknown time, and never early. So a sensor's clock is the line that
lies under all its arrivals, and as close to them as it can (Moon, Skelly and Towsley, 1999).
"""

import numpy as np

from lungwatch.kernels.arrays import Floats
from lungwatch_device.sensors.interface import Block

# Over a shorter time, jitter in the arrivals would swamp the clock's drift.
_LEAST_FOR_A_SLOPE_S = 3
_WINDOW_S = 3

_Point = tuple[float, float]


class SensorClock:
    """Each run between gaps gets its own line, since a gap's length may be a guess."""

    def __init__(self) -> None:
        self._runs: list[tuple[float, list[_Point]]] = []
        self._next: int | None = None

    def add(self, block: Block) -> None:
        if block.first != self._next:
            self._runs.append((block.first / block.rate_hz, []))
        self._next = block.first + len(block.samples)
        self._runs[-1][1].append(((self._next - 1) / block.rate_hz, block.arrived_s))

    def to_pi(self, sensor_s: Floats) -> Floats:
        sensor_knots_s, pi_knots_s = self._knots()
        return sensor_s + np.interp(sensor_s, sensor_knots_s, pi_knots_s - sensor_knots_s)

    def to_sensor(self, pi_s: Floats) -> Floats:
        sensor_knots_s, pi_knots_s = self._knots()
        return pi_s - np.interp(pi_s, pi_knots_s, pi_knots_s - sensor_knots_s)

    def uncertainty_s(self) -> float:
        """The worst, over windows of 3 s, of the least lateness. Unreported losses raise it."""
        sensor_s, arrived_s = np.array([point for _, points in self._runs for point in points]).T
        late_s = arrived_s - self.to_pi(sensor_s)
        windows = np.array_split(late_s, max(int((sensor_s[-1] - sensor_s[0]) / _WINDOW_S), 1))
        return float(max(each.min() for each in windows if len(each)))

    def _knots(self) -> tuple[Floats, Floats]:
        knots = []
        for start_s, points in self._runs:
            (sensor_s, pi_s), slope = _line_under(points)
            knots += [(at_s, pi_s + slope * (at_s - sensor_s)) for at_s in (start_s, points[-1][0])]
        sensor_knots_s, pi_knots_s = np.array(knots).T
        # A brief run that came late must not seem later than those after it.
        return sensor_knots_s, np.minimum.accumulate(pi_knots_s[::-1])[::-1]


def _line_under(points: list[_Point]) -> tuple[_Point, float]:
    """A point on it, and its slope: the edge of the lower hull that spans the middle."""
    if points[-1][0] - points[0][0] < _LEAST_FOR_A_SLOPE_S:
        return min(points, key=lambda point: point[1] - point[0]), 1
    hull: list[_Point] = []
    for point in points:
        while len(hull) > 1 and _slope(hull[-2], hull[-1]) >= _slope(hull[-1], point):
            hull.pop()
        hull.append(point)
    middle_s = (points[0][0] + points[-1][0]) / 2
    after = next(index for index, (sensor_s, _) in enumerate(hull) if sensor_s > middle_s)
    return hull[after], _slope(hull[after - 1], hull[after])


def _slope(first: _Point, second: _Point) -> float:
    return (second[1] - first[1]) / (second[0] - first[0])
