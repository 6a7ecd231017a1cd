"""The recordings that training reads, and the people that they belong to."""

import hashlib
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from lungwatch.analysis.front_end import RATE_HZ
from lungwatch.errors import InputError
from lungwatch.files.sound.reader import read_recording
from lungwatch.kernels.arrays import Int32s
from lungwatch_host.ml.corpus.labels import OWN_DATASETS, Labelled

_CYCLE = re.compile(r"(.*)_cycle(\d+)", re.IGNORECASE)
_FADE_SAMPLES = RATE_HZ // 100


@dataclass(frozen=True, eq=False)
class Source:
    labels: Labelled
    sound: Int32s
    simulated: bool = False
    files: int = 1

    @property
    def family(self) -> str:
        """Sets of the same people and stethoscopes are one family."""
        return self.labels.person.split("/")[0]

    @property
    def digest(self) -> bytes:
        """Of the sound and its labels. Where the file lies is no part of it."""
        labels = [value for name, value in vars(self.labels).items() if name != "path"]
        return hashlib.sha256(repr(labels).encode() + self.sound.tobytes()).digest()


def source_of(labels: Labelled) -> Source:
    recording = read_recording(labels.path)
    if recording.loss and labels.dataset in OWN_DATASETS:
        raise InputError(f"its encoding lost the breath sound ({recording.loss})")
    last_s = labels.events[-1].start_s if labels.events else 0
    if last_s > recording.duration_s:
        raise InputError(f"a label starts at {last_s} s, after its end at {recording.duration_s} s")
    return Source(labels, recording.sound, recording.simulated)


def with_cycles_joined(sources: Sequence[Source]) -> list[Source]:
    """Single cycles are put back in a row, so that they share their recording's background."""
    whole = []
    cycles: dict[str, list[tuple[int, Source]]] = defaultdict(list)
    for source in sources:
        name = _CYCLE.fullmatch(source.labels.path.stem)
        if name and source.labels.dataset == "icbhi_cycles":
            cycles[name[1]].append((int(name[2]), source))
        else:
            whole.append(source)
    rows = (sorted(row, key=lambda pair: pair[0]) for row in cycles.values())
    return whole + [_join([source for _, source in row]) for row in rows]


def _join(cycles: Sequence[Source]) -> Source:
    pieces, events, start_s = [], [], 0.0
    for cycle in cycles:
        rise = np.arange(len(cycle.sound)) / _FADE_SAMPLES
        pieces.append(cycle.sound * np.minimum(np.minimum(rise, rise[::-1]), 1))
        end_s = start_s + len(cycle.sound) / RATE_HZ
        events.append(replace(cycle.labels.events[0], start_s=start_s, end_s=end_s))
        start_s = end_s
    labels = replace(cycles[0].labels, events=tuple(events))
    simulated = any(cycle.simulated for cycle in cycles)
    return Source(labels, np.concatenate(pieces).astype(np.int32), simulated, len(cycles))
