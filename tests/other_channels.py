"""What a recorder's other channel may hold, each far louder than a chest. All are simulated."""

import numpy as np

from lungwatch_host import synthetic_room


def _noise(count, rate_hz, random):
    return random.uniform(-0.9, 0.9, count)


def _bursts(count, rate_hz, random):
    levels = np.repeat(random.random(2 * count // rate_hz + 1) ** 3, rate_hz // 2)
    return _noise(count, rate_hz, random) * levels[:count]


def _hum(count, rate_hz, random):
    turns = 2 * np.pi * random.choice([50, 60]) * np.arange(count) / rate_hz
    return sum(0.3 / k * np.sin(k * turns + k) for k in range(1, 9)) + random.normal(0, 3e-3, count)


def _ecg(count, rate_hz, random):
    beats = np.arange(count) / rate_hz * random.uniform(1, 2) % 1
    return 0.8 * (1 - np.abs(beats - 0.5) / 0.02).clip(0) + random.normal(0, 3e-3, count)


def _flow(count, rate_hz, random):
    """With turbulence, which rises and falls as breath sound does."""
    flow = np.sin(2 * np.pi * random.uniform(0.2, 0.5) * np.arange(count) / rate_hz)
    return 0.7 * flow + random.normal(0, 5e-3, count) * (1 + 5 * np.abs(flow))


def _of_the_room(make):
    def loud(count, rate_hz, random):
        sound = make(count, rate_hz, random)
        return 0.9 * sound / np.abs(sound).max() + random.normal(0, 1e-3, count)

    return loud


OTHER_CHANNELS = {
    "noise": _noise,
    "bursts": _bursts,
    "hum": _hum,
    "ecg": _ecg,
    "flow": _flow,
    "speech": _of_the_room(synthetic_room.speech),
    "music": _of_the_room(synthetic_room.music),
}
