"""Labelled recordings, through the same front end that the device runs."""

from dataclasses import dataclass

from lungwatch._breathing.breaths import Breaths
from lungwatch._breathing.from_sound import breaths_from_sound
from lungwatch._front_end import frames_of, log_mel_frames
from lungwatch._kernels.arrays import Int16s
from lungwatch._recordings.sound import read_recording
from lungwatch._report import Sound
from lungwatch._sounds.features import frame_features
from lungwatch._stretches import stretches_of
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
    log_mel = log_mel_frames(recording.sound)
    stretches = stretches_of(recording.sound)
    features = frame_features(recording.sound, log_mel, stretches)
    return Example(labels, features, breaths_from_sound(log_mel, stretches), recording.simulated)
