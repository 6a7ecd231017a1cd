"""Whether the stop for lack of contact ever stops a real chest.

python -m tests.benchmarks.contact CORPUS

Each recording's opening is tried as it is, and 20 dB quieter.
"""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

from lungwatch import InputError
from lungwatch.analysis.front_end import LOW_RATE_HZ, RATE_HZ
from lungwatch.files.sound.reader import read_recording
from lungwatch_device.measurement.contact import has_no_contact
from lungwatch_device.sensors.recorder import OPENING_S
from lungwatch_host.ml.training.augment import sensor_noise
from lungwatch_host.synthetic_chest import RATE_HZ as SIMULATED_RATE_HZ
from lungwatch_host.synthetic_chest import as_recording

FOLDERS = (
    "data/icbhi",
    "data/kauh",
    "data/rrujo",
    "data/sprsound",
    "field_data/copd",
    "field_data/circor",
)


def stopped_chests(paths):
    """How many were long enough to try, and the names of those that were stopped."""
    count, stopped = 0, []
    for path in paths:
        try:
            whole = read_recording(path)
        except InputError:
            continue
        if whole.duration_s >= OPENING_S:
            count += 1
            sound, low = (
                whole.sound[: OPENING_S * RATE_HZ],
                whole.low_band[: OPENING_S * LOW_RATE_HZ],
            )
            if any(
                has_no_contact(replace(whole, sound=sound // x, low_band=low // x)) for x in (1, 10)
            ):
                stopped.append(path.name)
    return count, stopped


def main(corpus):
    for folder in FOLDERS:
        count, stopped = stopped_chests(sorted(Path(corpus, folder).rglob("*.flac")))
        print(f"{folder}: {len(stopped)} of {count} stopped", *stopped)
    random, count = np.random.default_rng(0), OPENING_S * SIMULATED_RATE_HZ
    noises = (as_recording(sensor_noise(count, random) / 1000) for _ in range(100))
    print(f"Simulated hiss, rumble and hum: {sum(map(has_no_contact, noises))} of 100 stopped")


if __name__ == "__main__":
    main(*sys.argv[1:])
