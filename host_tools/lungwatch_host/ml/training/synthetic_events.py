"""Simulated wheezes and crackles, laid over real normal breaths.

The real ones come from few stethoscopes. These give every stethoscope examples with and without.
"""

from collections.abc import Sequence

import numpy as np
from numpy.random import Generator
from scipy import fft

from lungwatch.analysis.front_end import RATE_HZ
from lungwatch.analysis.report import Sound
from lungwatch.kernels.arrays import Floats
from lungwatch_host.ml.corpus.labels import Event

_SHORTEST_BREATH = RATE_HZ * 3 // 5


def with_synthetic_events(
    sound: Floats, breaths: Sequence[Event], random: Generator
) -> tuple[Floats, list[Event]]:
    """Adds one kind of sound, near one pitch, to most breaths. The events say exactly where."""
    is_wheeze = random.random() < 0.5
    pitch_hz = np.exp(random.uniform(np.log(130), np.log(900 if is_wheeze else 500)))
    sound, events = sound.copy(), []
    for breath in breaths:
        first = int(breath.start_s * RATE_HZ)
        samples = sound[first : int(breath.end_s * RATE_HZ)]
        if len(samples) < _SHORTEST_BREATH or not samples.any() or random.random() < 0.2:
            continue
        synthesise = synthetic_wheeze if is_wheeze else synthetic_crackles
        added = synthesise(samples, pitch_hz * random.uniform(0.92, 1.08), random)
        samples += added
        audible = np.flatnonzero(np.abs(added) >= 0.1 * np.abs(added).max())
        start_s, end_s = ((first + at) / RATE_HZ for at in (audible[0], audible[-1] + 1))
        kind: Sound = "wheeze" if is_wheeze else "fine_crackle"
        events.append(Event(start_s, end_s, kind, is_graded=False))
    return sound, events


def synthetic_wheeze(breath: Floats, pitch_hz: float, random: Generator) -> Floats:
    """A gliding, wavering tone with overtones, 10 to 28 dB over the breath at its pitch."""
    count = min(int(RATE_HZ * random.uniform(0.2, 1.6)), len(breath))
    position = np.linspace(0, 1, count)
    glide = np.interp(position, np.linspace(0, 1, 4), random.normal(0, random.uniform(0, 0.12), 4))
    waver = np.interp(position, np.linspace(0, 1, 40), random.normal(0, 0.012, 40))
    angles = 2 * np.pi * np.cumsum(pitch_hz * np.exp(glide + waver)) / RATE_HZ
    tone = np.zeros(count)
    level = 10 ** (random.uniform(10, 28) / 20)
    for order in range(1, random.integers(2, 5)):
        if order * pitch_hz < 1400:
            # The power of a sine, against that of 60 Hz of the breath.
            amplitude = level * np.sqrt(2 * 60 * _power_density(breath, order * pitch_hz))
            tone += amplitude * np.sin(order * angles)
        level *= random.uniform(0.2, 0.9)
    swell = np.interp(position, np.linspace(0, 1, 8), random.uniform(0.5, 1.2, 8))
    tone *= swell * np.sin(np.pi * position) ** random.uniform(0.3, 1)
    before = random.integers(len(breath) - count + 1)
    return np.pad(tone, (before, len(breath) - count - before))


def synthetic_crackles(breath: Floats, pitch_hz: float, random: Generator) -> Floats:
    """A run of damped rings, each two or three cycles long."""
    sound = np.zeros(len(breath) + RATE_HZ // 20)
    time_s = np.arange(RATE_HZ // 20) / RATE_HZ
    length = min(int(RATE_HZ * random.uniform(0.3, 1.2)), len(breath))
    # Most crackles are inspiratory, so the run is centred near the loudest part.
    loudness = np.convolve(np.abs(np.diff(breath, 2))[::20], np.hanning(60), "full")[30:-29]
    first = np.clip(
        20 * loudness.argmax() - length * random.uniform(0.2, 0.6), 0, len(breath) - length
    )
    samples = breath[int(first) : int(first) + length]
    level = np.sqrt(pitch_hz * _power_density(samples, pitch_hz)) * 10 ** (
        random.uniform(9, 19) / 20
    )
    count = max(4, int(length / RATE_HZ * random.uniform(8, 35)))
    for start in first + random.uniform(0, length, count):
        ring_hz = pitch_hz * random.uniform(0.7, 1.4)
        decay = np.exp(-time_s * ring_hz / random.uniform(0.5, 1.1))
        ring = 27 / 4 * decay * (1 - decay) ** 2 * np.sin(2 * np.pi * ring_hz * time_s)
        sound[int(start) :][: len(ring)] += (
            ring * level * random.lognormal(0, 0.4) * random.choice([-1, 1])
        )
    return sound[: len(breath)]


def _power_density(sound: Floats, at_hz: float) -> float:
    """Power a hertz, within a sixth of an octave."""
    size = fft.next_fast_len(len(sound), real=True)
    power = np.abs(fft.rfft(sound * np.hanning(len(sound)), size)) ** 2
    low, high = (int(at_hz * side * size / RATE_HZ) for side in (0.89, 1.12))
    return float(power[low : high + 1].mean() * 2 / (0.375 * len(sound) * RATE_HZ))
