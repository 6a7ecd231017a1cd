"""Signals that have broken fixed-point code, and a way to feed one in blocks."""

import numpy as np
import pytest

_TICKS = np.arange(1000)
_NOISE = np.random.default_rng(1).standard_normal(1000)


def hard_signals(peak):
    signals = {
        "noise": np.clip(_NOISE * peak / 4, -peak, peak - 1),
        "faint noise": _NOISE * 2,
        "sine": np.sin(0.6 * _TICKS) * (peak - 1),
        "silence": 0 * _TICKS,
        "negative full scale": 0 * _TICKS - peak,
        "alternating full scale": np.where(_TICKS % 2, peak - 1, -peak),
        "square": np.where(_TICKS // 9 % 2, peak - 1, -peak),
        "impulse": np.where(_TICKS == 100, -peak, 0),
    }
    cases = [pytest.param(np.rint(x).astype(np.int32), id=name) for name, x in signals.items()]
    return pytest.mark.parametrize("samples", cases)


def in_blocks(feed, samples):
    return np.concatenate(
        [feed(block) for block in np.split(samples, [0, 1, 2, 41, 300, 300, 777])]
    )
