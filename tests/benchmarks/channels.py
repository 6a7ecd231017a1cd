"""How often a real chest is chosen over a louder channel that holds something else.

python -m tests.benchmarks.channels CORPUS

It uses the shipped model, which was trained on some of these chests and room sounds.
"""

import sys
from collections import Counter
from pathlib import Path

import numpy as np

from lungwatch.analysis.channel_choice import choose_channel
from lungwatch.analysis.front_end import RATE_HZ
from lungwatch.files.model_file import default_model
from lungwatch.files.sound.folders import expand_folders
from lungwatch.files.sound.reader import read_recording
from lungwatch.files.sound.samples import recording_from_samples
from tests.other_channels import OTHER_CHANNELS

CHESTS = ("data/sprsound", "data/kauh", "data/icbhi", "data/rrujo", "field_data/copd")
_OF_EACH_SET, _COUNT = 12, 10 * RATE_HZ


def main():
    corpus, random = Path(sys.argv[1]), np.random.default_rng(1)
    paths = {x: expand_folders([str(corpus / x)]) for x in (*CHESTS, "field_data/home")}

    def some(folder, count):
        sounds = [read_recording(Path(x)).sound for x in random.choice(paths[folder], count, False)]
        return [each / np.abs(each).max() for each in sounds]

    def real_room(count, *_):
        return 0.9 * np.resize(np.concatenate(some("field_data/home", 8)), count)

    right = Counter()
    for chest in (each[:_COUNT] / 10 for folder in CHESTS for each in some(folder, _OF_EACH_SET)):
        for name, make in (OTHER_CHANNELS | {"real room sounds": real_room}).items():
            pair = [
                recording_from_samples(x, RATE_HZ)
                for x in (make(len(chest), RATE_HZ, random), chest)
            ]
            right[name] += choose_channel(pair, default_model).index
    for name, count in right.items():
        print(f"{name}: {count} of {_OF_EACH_SET * len(CHESTS)}")


if __name__ == "__main__":
    main()
