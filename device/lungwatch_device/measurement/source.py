"""Where measurements come from."""

from dataclasses import dataclass
from typing import Protocol

from lungwatch.analysis.front_end import Recording
from lungwatch.baseline.placement import Placement
from lungwatch.baseline.stored import BaselineContent
from lungwatch.flow.trace import Flow
from lungwatch.protocol.messages import FileArrival, Prompt, Reading

SENSOR_FAULT = "sensor fault"


@dataclass(frozen=True)
class Measurement:
    key: str | None  # the same if the source offers this measurement again after a restart
    recording: Recording | None  # None for an attempt that gave no sound
    placement: Placement
    flow: Flow | None = None
    prompt: Prompt | None = None
    paced_per_min: int | None = None
    notes: tuple[str, ...] = ()
    gaps: int = 0
    file_arrival: FileArrival | None = None
    was_stopped: bool = False  # early, for lack of contact


@dataclass(frozen=True)
class SaveResult:
    """What became of a measurement."""

    reading: Reading
    is_saved: bool  # on disk, and not in memory alone
    baseline: BaselineContent | None = None  # with which it was compared


class Source(Protocol):
    poll_every_s: float
    is_busy: bool  # a patient is part-way through a measurement
    is_idle: bool  # nobody waits and no sensor listens, so other work may hold up the loop

    @property
    def faults(self) -> list[str]:
        """What is wrong now, and how to mend it."""

    def poll(self) -> Measurement | None:
        """The next measurement, if one is ready. It does not wait for one."""

    def on_result(self, result: SaveResult) -> None:
        """Takes the result of the measurement that `poll` last gave."""

    def close(self) -> None: ...
