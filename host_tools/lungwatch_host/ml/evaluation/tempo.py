"""A recording at double tempo. No public set has children's rates with a known pace."""

import tempfile
from pathlib import Path

import numpy as np
import soundfile

from lungwatch.analysis.front_end import Recording
from lungwatch.files.sound.reader import read_recording
from lungwatch.files.sound.wav_header import with_true_length
from lungwatch.kernels.arrays import Floats

_HOP_S = 0.032


def at_double_tempo(path: Path) -> tuple[Recording, Recording]:
    """Played twice as fast, an octave up; and compressed in time, at its own pitch.

    Both start from the file's own samples, and pass through the whole front end.
    """
    with path.open("rb") as file:
        samples, rate_hz = soundfile.read(with_true_length(file), always_2d=True)
    return _as_read(samples, 2 * rate_hz), _as_read(compressed(samples, rate_hz), rate_hz)


def compressed(samples: Floats, rate_hz: int) -> Floats:
    """Overlap-add: Hann frames that lay end to end are laid half over each other.

    `samples` has a column for each channel.
    """
    hop = round(_HOP_S * rate_hz)
    padded = np.pad(samples, ((0, -len(samples) % (2 * hop)), (0, 0)), mode="edge")
    frames = padded.reshape(-1, 2 * hop, samples.shape[1])
    rise = np.hanning(2 * hop + 1)[:hop, None]
    # The first frame fades in over itself, so that the sound does not start from silence.
    fading = np.concatenate([frames[:1, :hop], frames[:-1, hop:]])
    joined: Floats = rise * frames[:, :hop] + (1 - rise) * fading
    return joined.reshape(-1, samples.shape[1])


def _as_read(samples: Floats, rate_hz: int) -> Recording:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "double tempo.wav")
        soundfile.write(path, samples, rate_hz, "FLOAT")
        return read_recording(path)
