"""What a lossy coder, or 8 bits, leaves of a sound: for training, and for measuring."""

import io
from dataclasses import dataclass
from typing import Literal

import av
import numpy as np
import soundfile
from numpy.random import Generator
from scipy import signal

from lungwatch.kernels.arrays import Floats

Codec = Literal["mp3", "aac", "opus", "vorbis", "8 bits"]
_CONTAINERS_AND_CODERS = {
    "mp3": ("mp3", "libmp3lame"),
    "aac": ("mp4", "aac"),
    "opus": ("ogg", "libopus"),
}


@dataclass(frozen=True)
class Coding:
    codec: Codec
    rate_hz: int
    kbit_s: int | None = None  # else the coder's own choice
    peak: float | None = None  # of full scale; else the recording's own level


def some_coding(random: Generator) -> Coding:
    """Mostly at low rates, which lose the most and are the quickest to make."""
    choices = (
        Coding("mp3", 8000),
        Coding("mp3", 8000),
        Coding("mp3", 16_000),
        Coding("mp3", 44_100),
        Coding("mp3", 8000, 16),
        Coding("mp3", 16_000, 32),
        Coding("aac", 8000, 12),
        Coding("aac", 16_000, 24),
        Coding("aac", 16_000, 48),
        Coding("opus", 8000),
        Coding("opus", 8000),
        Coding("opus", 8000),
        Coding("opus", 8000, 12),
        Coding("opus", 16_000, 16),
        Coding("vorbis", 8000),
        Coding("vorbis", 22_050),
    )
    return choices[random.integers(len(choices))]


def some_8_bit_coding(random: Generator) -> Coding:
    return Coding("8 bits", int(random.choice([4000, 8000, 8000])), peak=random.uniform(0.4, 1))


def lossy_copy(samples: Floats, rate_hz: int, coding: Coding) -> tuple[Floats, int]:
    """One channel, coded and decoded again, with its new rate. It keeps its start and length."""
    duration_s = len(samples) / rate_hz
    samples = signal.resample_poly(samples, coding.rate_hz, rate_hz)
    if coding.peak:
        samples *= coding.peak / max(np.abs(samples).max(), 1e-9)
    samples = samples.clip(-1, 1)
    if coding.kbit_s:
        decoded, new_rate_hz = _through_ffmpeg(samples, coding)
    else:
        decoded, new_rate_hz = _through_libsndfile(samples, coding)
    count = round(duration_s * new_rate_hz)
    padded = np.pad(decoded, (0, max(count - len(decoded), 0)), "reflect")
    return padded[:count].clip(-1, 1), new_rate_hz


def _through_libsndfile(samples: Floats, coding: Coding) -> tuple[Floats, int]:
    container, subtype = {
        "mp3": ("MP3", "MPEG_LAYER_III"),
        "opus": ("OGG", "OPUS"),
        "vorbis": ("OGG", "VORBIS"),
        "8 bits": ("WAV", "PCM_U8"),
    }[coding.codec]
    file = io.BytesIO()
    with soundfile.SoundFile(file, "w", coding.rate_hz, 1, subtype, format=container) as sound:
        # libsndfile's Vorbis coder overruns its stack on a long block.
        for start in range(0, len(samples), coding.rate_hz):
            sound.write(samples[start : start + coding.rate_hz])
    file.seek(0)
    decoded, rate_hz = soundfile.read(file)
    return decoded, rate_hz


def _through_ffmpeg(samples: Floats, coding: Coding) -> tuple[Floats, int]:
    container, coder = _CONTAINERS_AND_CODERS[coding.codec]
    file = io.BytesIO()
    with av.open(file, "w", container) as coded:
        stream = coded.add_stream(coder, coding.rate_hz, layout="mono")
        assert isinstance(stream, av.AudioStream)
        assert coding.kbit_s
        stream.bit_rate = 1000 * coding.kbit_s
        frame = av.AudioFrame.from_ndarray(samples.astype(np.float32)[None], "flt", "mono")
        frame.sample_rate, frame.pts = coding.rate_hz, 0
        coded.mux([*stream.encode(frame), *stream.encode(None)])
    file.seek(0)
    with av.open(file, "r") as coded:
        frames = list(coded.decode(audio=0))
    decoded = np.concatenate([each.to_ndarray()[0] for each in frames])
    return decoded.astype(np.float64), frames[0].sample_rate
