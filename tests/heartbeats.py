"""Simulated heart sounds, and things that might pass for them."""

import numpy as np
from scipy import signal

from lungwatch.analysis import ranges
from lungwatch.analysis.front_end import RATE_HZ, Channel
from lungwatch.analysis.heart import find_heart
from lungwatch.kernels.arrays import FULL_SCALE


def as_recording(sound):
    channel = Channel(RATE_HZ)
    channel.feed(np.rint(sound * (0.7 * FULL_SCALE / np.abs(sound).max())).astype(np.int32))
    return channel.finish()


def heart_rate_per_min(recording):
    return ranges.heart_rate(find_heart(recording)).value


def thumps(times_s, duration_s, pitch_hz, length_s, random):
    sound = np.zeros(round((duration_s + 3) * RATE_HZ))
    time_s = np.arange(round(length_s * RATE_HZ)) / RATE_HZ
    for start in np.rint(np.asarray(times_s) * RATE_HZ).astype(int):
        # The pitch falls, as a valve's does.
        turns = pitch_hz * time_s * (1.3 - 0.3 * time_s / length_s) + random.normal(0, 0.03)
        thump = np.sin(2 * np.pi * turns) * np.hanning(len(time_s))
        sound[start : start + len(thump)] += random.uniform(0.8, 1.2) * thump
    return sound[: round(duration_s * RATE_HZ)]


def noise(duration_s, low_hz, high_hz, random):
    """With a deviation of one."""
    band = signal.butter(2, (low_hz, high_hz), "bandpass", fs=RATE_HZ, output="sos")
    sound = signal.sosfilt(band, random.normal(size=round(duration_s * RATE_HZ)))
    return sound / sound.std()


def heartbeat(rate_per_min, duration_s=30, second=0.6, sinus=0.03, scatter=0.01, hiss=0.03, seed=0):
    """`second` is the size of the second sound. The period sways by `sinus` with each breath."""
    random, period_s = np.random.default_rng(seed), 60 / rate_per_min
    firsts_s = [random.uniform(0, period_s)]
    while True:
        sway = sinus * np.sin(2 * np.pi * firsts_s[-1] / 4.3) + random.uniform(-scatter, scatter)
        if (next_s := firsts_s[-1] + period_s * (1 + sway)) > duration_s:
            break
        firsts_s.append(next_s)
    systole_s, length_s = min(0.33 * period_s**0.5, 0.5 * period_s), min(0.11, period_s / 3.5)
    seconds_s = np.array(firsts_s) + systole_s + 0.15 * length_s
    sound = thumps(firsts_s, duration_s, 45, length_s, random)
    sound += second * thumps(seconds_s, duration_s, 70, 0.7 * length_s, random)
    return sound + hiss * noise(duration_s, 10, 300, random)


def breathing(rate_per_min, duration_s=30, low_hz=100, seed=0):
    """Two bursts of noise to a breath, the second one softer."""
    random = np.random.default_rng(seed)
    phase = np.arange(round(duration_s * RATE_HZ)) / RATE_HZ * rate_per_min / 60 % 1
    flow = np.sin(np.pi * np.interp(phase, (0, 0.4, 0.85), (0, 1, 2)))
    loudness = np.where(flow > 0, flow, -0.5 * flow) ** 1.5 + 0.02
    return loudness * noise(duration_s, low_hz, 500, random)
