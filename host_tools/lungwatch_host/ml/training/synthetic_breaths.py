"""Simulated breathing of every pace and pattern, over a background.

No public set marks pauses or silent expirations, and few hold very slow or very fast breathing.
"""

import numpy as np
from numpy.random import Generator
from scipy import fft

from lungwatch.analysis.front_end import RATE_HZ
from lungwatch.analysis.report import PhaseName
from lungwatch.kernels.arrays import Floats
from lungwatch_host.ml.corpus.labels import Event
from lungwatch_host.ml.training.augment import typical_level
from lungwatch_host.ml.training.synthetic_events import synthetic_crackles, synthetic_wheeze

_DURATION_S = 20


def synthetic_breathing(background: Floats | None, random: Generator) -> tuple[Floats, list[Event]]:
    """With no background, it lies over steady noise."""
    count = _DURATION_S * RATE_HZ
    if background is None:
        background = _shaped_noise(count, random.uniform(80, 400), random)
    events = _phases(random)
    corner_hz, expiration_db = random.uniform(150, 600), random.uniform(-28, 0)
    is_tracheal = random.random() < 0.15
    sounds = {
        "inspiration": _shaped_noise(count, corner_hz, random),
        "expiration": _shaped_noise(count, corner_hz * random.uniform(0.6, 1), random)
        * 10 ** ((random.uniform(-2, 5) if is_tracheal else expiration_db) / 20),
    }
    added = random.choice(["none", "wheeze", "crackles"], p=[0.7, 0.2, 0.1])
    pitch_hz, skew = random.uniform(150, 600), random.uniform(0.7, 1.3)
    breath = np.zeros(count)
    for event in events:
        part = slice(int(event.start_s * RATE_HZ), min(int(event.end_s * RATE_HZ), count))
        position = np.arange(part.stop - part.start) / ((event.end_s - event.start_s) * RATE_HZ)
        peak = skew if event.phase == "inspiration" else 0.5 * skew
        flow = np.sin(np.pi * np.minimum(position**peak, 1)) ** random.uniform(0.4, 0.9)
        sound = sounds[str(event.phase)][part] * flow * random.lognormal(0, 0.25)
        if len(sound) > RATE_HZ // 3 and added == "wheeze" and event.phase == "expiration":
            sound += synthetic_wheeze(sound, pitch_hz, random)
        if len(sound) > RATE_HZ // 3 and added == "crackles" and event.phase == "inspiration":
            sound += synthetic_crackles(sound, pitch_hz, random)
        breath[part] = sound
    room = np.resize(np.roll(background, random.integers(len(background))), count)
    # Breath is told from the background above the heart's band, so the levels are set there.
    gain = typical_level(np.diff(sounds["inspiration"], 2)) / typical_level(np.diff(room, 2))
    return breath + room * gain * 10 ** (random.uniform(-22, 0) / 20), events


def _phases(random: Generator) -> list[Event]:
    period_s = 60 / np.exp(random.uniform(np.log(6), np.log(62)))
    inspiration_share, unevenness = random.uniform(0.24, 0.48), random.uniform(0.02, 0.15)
    hold_share, rest_share = random.uniform(0, 0.05), random.uniform(0.05, 0.5)
    events, time_s = [], -random.uniform(0, period_s)
    while time_s < _DURATION_S:
        after_s = (1 - inspiration_share - hold_share) * period_s
        pause_s = _occasional_pause_s(random)
        parts: list[tuple[PhaseName | None, float]] = [
            ("inspiration", inspiration_share * period_s),
            (None, hold_share * period_s),
            ("expiration", (1 - rest_share) * after_s),
            (None, rest_share * after_s + pause_s),
        ]
        for phase, usual_s in parts:
            start_s, time_s = time_s, time_s + usual_s * random.lognormal(0, unevenness)
            if phase and time_s > 0.05 and start_s < _DURATION_S:
                events.append(Event(max(start_s, 0), time_s, phase=phase))
    return events


def _occasional_pause_s(random: Generator) -> float:
    has_pause, pause_s = random.random() < 0.04, random.uniform(1, 8)
    return pause_s if has_pause else 0


def _shaped_noise(count: int, corner_hz: float, random: Generator) -> Floats:
    hz = fft.rfftfreq(count, 1 / RATE_HZ)
    gains = (hz > 80) / np.sqrt(1 + (hz / corner_hz) ** random.uniform(5, 9))
    gains *= 10 ** (np.interp(hz, np.linspace(0, 2000, 16), random.normal(0, 2.5, 16)) / 20)
    noise = fft.irfft(random.standard_normal(2 * len(hz)).view(complex) * gains, count)
    return np.asarray(noise / noise.std())
