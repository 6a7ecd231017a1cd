"""What labellers said of a recording. None means that they did not say."""

import hashlib
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from lungwatch.analysis.report import Finding, PhaseName, Sound
from lungwatch.errors import InputError

RoomSound = Literal["speech", "crying", "cough", "music", "noise"]
Dataset = Literal[
    "sprsound",
    "icbhi",
    "icbhi_cycles",
    "kauh",
    "hf_lung",
    "hf_lung_clips",
    "manikin",
    "respanno",
    "rrujo",
    "circor",
    "copd",
    RoomSound,
    "audacity",
    "corrections",
    "spreadsheet",
]
OWN_DATASETS: tuple[Dataset, ...] = ("audacity", "corrections", "spreadsheet")  # not public sets
# "abnormal" is not normal, and of a kind that the labeller did not name.
LabelledFinding = Finding | Literal["abnormal"]
UNLABELLED_CHESTS: tuple[Dataset, ...] = ("circor", "copd")  # nobody marked their lung sounds


@dataclass(frozen=True)
class Event:
    start_s: float
    end_s: float
    sound: Sound | None = None
    phase: PhaseName | None = None
    is_cycle: bool = False  # a whole breath, with `sound` anywhere in it
    # False if "fine_crackle" stands for any crackle, and "wheeze" for any continuous sound.
    is_graded: bool = True

    def __post_init__(self) -> None:
        if not 0 <= self.start_s < self.end_s < 1e6:
            raise InputError(f"an event runs from {self.start_s} s to {self.end_s} s")


@dataclass(frozen=True)
class Labelled:
    path: Path
    dataset: Dataset
    person: str  # unique over all sets, and shared by sets of the same people: "icbhi/112"
    finding: LabelledFinding | None = None
    events: tuple[Event, ...] = ()  # in order of their starts
    is_poor: bool | None = None
    sound: Sound | None = None  # the kind behind `finding`, where only the recording is labelled
    is_bronchial: bool = False
    site: str | None = None
    rate_per_min: float | None = None
    heart_rate_per_min: float | None = None
    room_sound: RoomSound | None = None  # what it holds in place of a chest


@dataclass(frozen=True)
class Skipped:
    path: Path
    reason: str


@dataclass(frozen=True)
class Corpus:
    recordings: tuple[Labelled, ...]
    skipped: tuple[Skipped, ...]
    notes: tuple[str, ...] = ()  # on how the labels were read, for the user to check


def is_held_out(person: str) -> bool:
    """A fixed third of the people. No setting was chosen by looking at results for them."""
    return hashlib.sha256(person.encode()).digest()[0] % 3 == 0
