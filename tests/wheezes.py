"""A wheeze that is louder and purer than the simulator's own."""

import numpy as np

from lungwatch_host.synthetic_chest import RATE_HZ, Chest, simulate


def with_a_pure_wheeze(pitch_hz, loudness):
    breathing = simulate(Chest(26, wheeze=1, wheeze_hz=pitch_hz), 20)
    angle = 2 * np.pi * pitch_hz * np.cumsum(1 - breathing.flow_l_min / 300) / RATE_HZ
    tone = np.maximum(-breathing.flow_l_min / 30, 0) * (np.sin(angle) + 0.2 * np.sin(2 * angle))
    return breathing.sound + 0.012 * (loudness - 1) * tone
