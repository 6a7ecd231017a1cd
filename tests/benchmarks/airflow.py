"""Airflow from sound, over many splits of one recording: python -m tests.benchmarks.airflow DATA"""

import sys
from pathlib import Path

import numpy as np
from scipy.signal import butter, lfilter, sosfilt

from lungwatch.airflow.calibration import full_scale_of, run_front_end
from lungwatch.airflow.estimators import FRAMES_PER_S, all_features, frame_times_s
from lungwatch.airflow.wiener import correlation, fit_combination, fit_ridge
from lungwatch.flow.trace import smoothed

RATE_HZ = 10_000
BREATHING = np.arange(240, 1010)  # the frames between the rests at each end


def alone(columns):
    def estimate(known, size, features):
        offset, weights = fit_ridge(columns(known), size)
        return offset + columns(features) @ weights

    return estimate


def mean_of_four(*arguments):
    return np.mean([alone(lambda x, at=at: x[at])(*arguments) for at in range(4)], axis=0)


WAYS = {
    "the combination": lambda known, size, features: fit_combination(known, size).estimate(
        features
    ),
    "one fit to every feature": alone(np.hstack),
    "bands alone": alone(lambda x: x[3]),
    "the mean of the four": mean_of_four,
    "loudness alone": alone(lambda x: x[3][:, -1:]),
}


def splits(frames):
    """A calibration at each place, tested on the breaths before and after it."""
    for first in range(0, len(BREATHING) - frames + 1, 30):
        tested = np.delete(BREATHING, slice(max(first - 10, 0), first + frames + 10))
        yield BREATHING[first : first + frames], tested


def trials(sound, flow):
    """By condition: the features to calibrate on and to test on, |flow|, and the frames of each."""

    def measured(samples, rate_hz=RATE_HZ):
        features = all_features(run_front_end(samples, rate_hz, full_scale_of(sound)))
        size = np.abs(smoothed(flow, rate_hz // FRAMES_PER_S | 1))
        at = frame_times_s(len(features[0])) * rate_hz
        return features, np.interp(at, np.arange(len(size)), size)

    def later(*sounds):
        changed = [measured(each)[0] for each in sounds]
        return [(plain, each, size, *split) for each in changed for split in splits(400)]

    def at_rate(rate_hz):
        features, size = measured(sound, rate_hz)
        scaled = ([x * RATE_HZ // rate_hz for x in split] for split in splits(400))
        return [(features, features, size, *split) for split in scaled]

    def between(low, high):
        kept = ((x[(size[x] > low) & (size[x] < high)], tested) for x, tested in splits(400))
        return [(plain, plain, size, *split) for split in kept]

    plain, size = measured(sound)
    heard = sosfilt(butter(4, 100, "high", fs=RATE_HZ, output="sos"), sound - sound[0])
    noise = np.random.default_rng(0).normal(0, 0.3 * heard[24_000:101_000].std(), len(sound))
    return {
        "4 s": later(sound),
        "1.3 s": [(plain, plain, size, *split) for split in splits(130)],
        "low or high flows": between(0, 200) + between(120, np.inf),
        "3 dB more or less": later(sound * 1.41, sound / 1.41),
        "noise or muffling": later(sound + noise, lfilter([0.5], [1, -0.5], sound)),
        "half or 1.6 times the rate": at_rate(5000) + at_rate(16_000),
    }


def scored(way, calibrating, testing, size, known, tested):
    estimate = way([x[known] for x in calibrating], size[known], [x[tested] for x in testing])
    estimate, size = estimate.clip(0), size[tested]
    return correlation(estimate, size), np.abs(estimate - size).mean() / size.mean()


if __name__ == "__main__":
    path = Path(sys.argv[1]) / "paired" / "tracheal.csv"
    conditions = trials(*np.loadtxt(path, delimiter=",", skiprows=1).T)
    conditions["all"] = [each for own in conditions.values() for each in own]
    for condition, own in conditions.items():
        print(f"{condition}, {len(own)} splits: mean, worst and best correlation; mean error")
        for name, way in WAYS.items():
            r, errors = np.transpose([scored(way, *each) for each in own])
            print(f"  {name:26} {r.mean():.3f} {r.min():.3f} {r.max():.3f} {errors.mean():.1%}")
