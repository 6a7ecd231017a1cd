"""A patient's usual breath sound. It holds spectra and figures, never audio."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import msgspec
import numpy as np

from lungwatch import _front_end
from lungwatch._change.spectra import ORDER, average
from lungwatch._documents import Format
from lungwatch._errors import InputError, naming
from lungwatch._kernels.lattice import REFLECTION_LIMIT
from lungwatch._report import Finding, PhaseName, Sound

_Coefficient = Annotated[int, msgspec.Meta(ge=-REFLECTION_LIMIT, le=REFLECTION_LIMIT)]
_Reflection = Annotated[tuple[_Coefficient, ...], msgspec.Meta(min_length=ORDER, max_length=ORDER)]
_LEAST_BREATHS = 2


@dataclass(frozen=True)
class EnrolledPhase:
    phase: PhaseName
    duration_s: float
    sound: Sound
    reflection: _Reflection


@dataclass(frozen=True)
class EnrolledRecording:
    simulated: bool
    rate_per_min: float | None
    finding: Finding
    phases: tuple[EnrolledPhase, ...]


@dataclass(frozen=True)
class BaselineContent:
    front_end_version: int
    model_version: str
    expiration_prototype: _Reflection
    # Kept so that another way of scoring can be derived without the audio.
    recordings: Annotated[tuple[EnrolledRecording, ...], msgspec.Meta(min_length=1)]

    @property
    def simulated(self) -> bool:
        return any(recording.simulated for recording in self.recordings)

    def check_front_end(self) -> None:
        if self.front_end_version != _front_end.VERSION:
            raise InputError(
                f"enrolled with front end {self.front_end_version}, "
                f"this release has {_front_end.VERSION}; enrol a new baseline"
            )


BASELINE = Format("baseline", 1, BaselineContent)


@dataclass(frozen=True, repr=False)
class Baseline:
    """What `enrol` returns and `analyze` compares with."""

    _content: BaselineContent

    def save(self, path: str | os.PathLike[str]) -> None:
        BASELINE.write(Path(path), self._content)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Baseline":
        content = BASELINE.read(Path(path))
        with naming(path):
            content.check_front_end()
        return cls(content)

    def __repr__(self) -> str:
        return f"<Baseline of {len(self._content.recordings)} recording(s)>"


def baseline_of(recordings: Sequence[EnrolledRecording], model_version: str) -> BaselineContent:
    expirations = [
        np.array(phase.reflection, np.int32)
        for recording in recordings
        for phase in recording.phases
        if phase.phase == "expiration"
    ]
    if len(expirations) < _LEAST_BREATHS:
        raise InputError(f"a baseline needs {_LEAST_BREATHS} breaths, found {len(expirations)}")
    prototype = tuple(average(expirations).tolist())
    return BaselineContent(_front_end.VERSION, model_version, prototype, tuple(recordings))
