"""Recordings whose breaths or heartbeats are timed: what the rate network's examples start from."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from lungwatch.analysis.chunks import SILENCE
from lungwatch.analysis.features import STEPS_PER_S, features_of
from lungwatch.analysis.front_end import RATE_HZ
from lungwatch.analysis.networks.network import Network
from lungwatch.analysis.networks.outputs import inspiration_margin
from lungwatch.files.sound.reader import read_recording
from lungwatch.kernels.arrays import Floats, Int64s
from lungwatch.timeseries.rolling_stats import running_mean, true_runs
from lungwatch_host.ml.corpus.labels import Labelled
from lungwatch_host.ml.corpus.reading import TRAINING_SUFFIXES

_FEWEST_BREATHS = 3
# Between marks further apart than this, a labeller may have passed over a breath.
_MOST_UNEVEN = 2
_FIRST_HEART_SOUND = 1
_SHORTEST_HEART_S = 8


@dataclass(frozen=True, eq=False)
class TimedBreaths:
    dataset: str
    sound: Floats
    starts_s: Floats  # the same moment of each breath, with none left out between them


@dataclass(frozen=True, eq=False)
class Heart:
    person: str
    sound: Floats
    rate_per_min: float


def timed_breaths(recordings: Sequence[Labelled], breaths: Network) -> Iterator[TimedBreaths]:
    """Those of the recordings that were paced, or have a run of marked breaths."""
    for labels in recordings:
        starts_s = np.array([event.start_s for event in labels.events])
        if not labels.rate_per_min and len(starts_s) <= _FEWEST_BREATHS:
            continue
        sound = read_recording(labels.path).sound
        if labels.rate_per_min:
            starts_s = np.arange(0, len(sound) / RATE_HZ, 60 / labels.rate_per_min)
        elif labels.dataset == "icbhi":
            starts_s = starts_s[1:]  # the recording may have cut the first
        elif not _marks_each_breath(starts_s, inspiration_margin(breaths.run(features_of(sound)))):
            continue
        yield TimedBreaths(labels.dataset, sound.astype(np.float64), starts_s)


def _marks_each_breath(starts_s: Floats, margin: Int64s) -> bool:
    """SPRSound marks a breath, or each of its phases, or only some breaths."""
    gaps_s = np.diff(starts_s)
    if gaps_s.max() > _MOST_UNEVEN * gaps_s.min():
        return False
    middles_s = true_runs(running_mean(margin, 5) > 0).mean(axis=1) / STEPS_PER_S
    counts, _ = np.histogram(middles_s, starts_s - gaps_s.min() / 4)
    return bool(np.mean(counts == 1) >= 0.8)


def hearts_in(folder: Path) -> Iterator[Heart]:
    """CirCor's recordings, each with the rate of its marked first heart sounds."""
    for marks in sorted(folder.glob("*.tsv")):
        rows = np.loadtxt(marks, ndmin=2)
        beats_s = rows[rows[:, 2] == _FIRST_HEART_SOUND, 0]
        paths = [marks.with_suffix(suffix) for suffix in TRAINING_SUFFIXES]
        sounds = [path for path in paths if path.exists()]
        if len(beats_s) < 2 or not sounds:
            continue
        sound = read_recording(sounds[0]).sound.astype(np.float64)
        if len(sound) >= _SHORTEST_HEART_S * RATE_HZ and np.median(np.abs(sound)) > SILENCE:
            person = f"circor/{marks.stem.split('_')[0]}"
            yield Heart(person, sound, 60 / float(np.median(np.diff(beats_s))))
