"""Labelled recordings, through the same front end that the device runs."""

from dataclasses import dataclass

from lungwatch._analysis import listen
from lungwatch._breathing.breaths import Breaths
from lungwatch._front_end import frames_of
from lungwatch._kernels.arrays import Int16s
from lungwatch._recordings.sound import read_recording
from lungwatch._report import Sound
from lungwatch_host._training.corpus import Labelled


@dataclass(frozen=True, eq=False)
class Example:
    labels: Labelled
    features: Int16s
    breaths: Breaths
    simulated: bool

    @property
    def events(self) -> list[tuple[Sound, Int16s]]:
        return [
            (event.sound, self.features[frames_of(event.start_s, event.end_s, len(self.features))])
            for event in self.labels.events
        ]


def example_of(labels: Labelled) -> Example:
    recording = read_recording(labels.path)
    _, breaths, features = listen(recording)
    return Example(labels, features, breaths, recording.simulated)
