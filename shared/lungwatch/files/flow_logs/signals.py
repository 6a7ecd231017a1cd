"""What every kind of flow file is read into: named signals, of which one is then loaded."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from lungwatch.errors import InputError, printable
from lungwatch.kernels.arrays import Floats
from lungwatch.limits import MAX_FLOW_SAMPLES

# What loggers write for a lost sample.
LOST_MARKS = (999, -999, 9999, -9999, 99999, -99999, 32767, -32768, 65535)
_MAX_LISTED = 12


@dataclass(frozen=True, eq=False)
class Samples:
    values: Floats  # NaN where one was lost
    time_s: Floats | None = None
    rate_hz: float | None = None  # if there are no times
    cuts: tuple[int, ...] = ()  # samples that begin a block recorded at another time
    inspirations: tuple[int, ...] = ()  # samples at which the file marks an inspiration
    notes: tuple[str, ...] = ()

    def times_s(self) -> Floats:
        if self.time_s is not None:
            return self.time_s
        if self.rate_hz is None:
            raise InputError("it has no times and states no rate; give the rate (--rate, rate_hz)")
        return np.arange(len(self.values)) / np.float64(self.rate_hz)

    def inspirations_s(self) -> Floats:
        return self.times_s()[list(self.inspirations)] if self.inspirations else np.empty(0)


@dataclass(frozen=True, eq=False)
class Signal:
    name: str
    unit: str  # as the file writes it
    load: Callable[[], Samples] = field(repr=False)
    is_inspiration_positive: bool = False  # by its format's definition


@dataclass(frozen=True)
class SignalFile:
    signals: Sequence[Signal]
    simulated: bool = False

    def named(self, channel: str | int) -> Signal:
        """Finds a signal by its name, with or without its unit, or by its number from 1."""
        wanted = str(channel).strip().casefold()
        found = [each for each in self.signals if each.name.strip().casefold() == wanted]
        if not found:
            found = [x for x in self.signals if x.name.strip().casefold().startswith(f"{wanted} (")]
        if not found and wanted.isdecimal() and 0 < int(wanted[:9]) <= len(self.signals):
            found = [self.signals[int(wanted) - 1]]
        if len(found) != 1:
            how_many = "more than one" if found else "no"
            raise InputError(f"it has {how_many} channel '{printable(channel)}': {self.listed()}")
        return found[0]

    def listed(self) -> str:
        names = [f"{n} {printable(x.name[:40])}".strip() for n, x in enumerate(self.signals, 1)]
        if len(names) > _MAX_LISTED:
            names = [*names[:_MAX_LISTED], "..."]
        return ", ".join(names)


def check_sample_count(samples: int) -> None:
    if samples > MAX_FLOW_SAMPLES:
        raise InputError(f"too long: {samples:,} samples, the limit is {MAX_FLOW_SAMPLES:,}")
