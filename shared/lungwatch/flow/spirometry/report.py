"""What is reported of a sitting that was read from files or arrays."""

from dataclasses import dataclass

from lungwatch.flow.spirometry.sitting import Sitting


@dataclass(frozen=True, kw_only=True)
class SittingReport(Sitting):
    files: tuple[str | None, ...]  # None for an array
    simulated: bool
    pef_percent_of_best: int | None
    fev1_percent_of_best: int | None
    notes: tuple[str, ...]
