"""A reading's sound, as it travels to the clinic."""

import io

import numpy as np
import soundfile

from lungwatch.analysis.front_end import RATE_HZ, Recording
from lungwatch.files.sound.reader import SIMULATED_MARK
from lungwatch.kernels.arrays import FULL_SCALE
from lungwatch.limits import MAX_AUDIO_DURATION_S


def encode_flac(recording: Recording) -> bytes:
    """The sound as it was analysed, after the front end."""
    sound = recording.sound[: MAX_AUDIO_DURATION_S * RATE_HZ].clip(-FULL_SCALE, FULL_SCALE - 1)
    buffer = io.BytesIO()
    with soundfile.SoundFile(buffer, "w", RATE_HZ, 1, "PCM_24", format="FLAC") as file:
        if recording.simulated:
            file.comment = SIMULATED_MARK
        file.write(sound * np.int32((1 << 31) // FULL_SCALE))
    return buffer.getvalue()
