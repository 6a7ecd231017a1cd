"""The heart rate: `pulses` in the low band, their `beats` and `waveforms`, and the `rate`."""

from lungwatch.analysis.heart.rate import Heart, find_heart

__all__ = ["Heart", "find_heart"]
