"""A minute of wheeze or crackles in a long recording, and false alarms in long normal ones.

python -m tests.benchmarks.episodes CORPUS KEEP

Each long recording is joined from one person's real ones, brought to one loudness, and is judged by
a model that never heard that person.
"""

from collections import Counter, defaultdict

import numpy as np

from lungwatch.analysis.front_end import RATE_HZ, Recording
from lungwatch.files.sound.reader import read_recording
from lungwatch.kernels.arrays import FULL_SCALE
from lungwatch.pipeline import examine
from tests.benchmarks.cross_validated import recordings_and_models

MINUTE = 60 * RATE_HZ


def joined(recordings):
    sounds = [read_recording(each.path).sound for each in recordings]
    levelled = [each * (FULL_SCALE / 2000 / max(np.median(np.abs(each)), 1)) for each in sounds]
    return np.concatenate(levelled).clip(-FULL_SCALE, FULL_SCALE - 1).astype(np.int32)


def with_a_minute_of(abnormal, normal, minutes=10):
    sound = np.resize(normal, minutes * MINUTE)
    sound[9 * MINUTE // 2 :][:MINUTE] = np.resize(abnormal, MINUTE)
    return sound


def findings(sound, model):
    """The report's, and that of pooling over the whole. Both are None if it is refused."""
    examination = examine(Recording(sound), model)
    finding = examination.report.finding
    return finding, finding and model.finding_of(examination._outputs.whole_scores)[0]


def main():
    recordings, models = recordings_and_models()
    people = defaultdict(lambda: defaultdict(list))
    for each in recordings:
        if each.dataset == "rrujo" or (each.dataset == "sprsound" and each.finding):
            people[each.person][each.finding or "normal"].append(each)
    counts = defaultdict(Counter)

    def count(title, sound, model):
        finding, of_whole = findings(sound, model)
        counts[title].update(
            people=1,
            minutes=len(sound) / MINUTE,
            refused=finding is None,
            abnormal=finding not in (None, "normal"),
            abnormal_without_episodes=of_whole not in (None, "normal"),
        )

    for person, by_finding in people.items():
        if not by_finding["normal"]:
            continue
        normal, model = joined(by_finding["normal"]), models[person]
        if len(normal) > 70 * RATE_HZ:
            count(f"Normal, {by_finding['normal'][0].dataset}", normal, model)
        for label in ("continuous", "discontinuous"):
            if by_finding[label]:
                minute = np.resize(joined(by_finding[label]), MINUTE)
                if findings(minute, model)[0] not in (None, "normal"):
                    title = f"A minute in ten, {label}, that is found by itself"
                    count(title, with_a_minute_of(minute, normal), model)
    for title, each in sorted(counts.items()):
        print(f"{title}: {', '.join(f'{name} {value:.0f}' for name, value in each.items())}")


if __name__ == "__main__":
    main()
