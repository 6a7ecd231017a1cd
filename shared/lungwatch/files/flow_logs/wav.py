"""Flow in a channel of a sound file. Full scale is 1."""

from functools import partial
from pathlib import Path

import numpy as np

from lungwatch.files.flow_logs.signals import Samples, Signal, SignalFile, check_sample_count
from lungwatch.files.sound.reader import opened_sound
from lungwatch.files.text import read_first_bytes
from lungwatch.limits import MAX_FLOW_SAMPLES

_AVERAGED_RATE_HZ = 500


def is_wav_file(path: Path) -> bool:
    return path.is_file() and read_first_bytes(path).startswith(
        (b"RIFF", b"RIFX", b"RF64", b"fLaC")
    )


def open_wav(path: Path) -> SignalFile:
    with opened_sound(path) as sound:
        signals = [Signal("", "", partial(_load, path, at)) for at in range(sound.channels)]
        return SignalFile(signals, sound.is_simulated)


def _load(path: Path, channel: int) -> Samples:
    """Averaged as it is read, since sound rates would fill the memory."""
    with opened_sound(path) as sound:
        rate_hz, width = sound.rate_hz, max(sound.rate_hz // _AVERAGED_RATE_HZ, 1)
        check_sample_count(sound.count_frames(MAX_FLOW_SAMPLES * width + width) // width)
        parts, count = [], 0
        for block in sound.blocks(width * 1024):
            whole = block[: len(block) // width * width, channel]
            parts.append(whole.reshape(-1, width).mean(axis=1))
            count += len(parts[-1])
            check_sample_count(count)
    values = np.concatenate([np.empty(0), *parts])
    time_s = (np.arange(len(values)) * width + (width - 1) / 2) / rate_hz
    is_clipped = np.count_nonzero(np.abs(np.abs(values) - 1) < 1e-3) > len(values) / 200
    notes = ("it is clipped, so volumes are too small",) if is_clipped else ()
    return Samples(values, time_s, notes=(*sound.notes, *notes))
