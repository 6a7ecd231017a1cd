"""Whether the heart rate is right or not given: python -m tests.benchmarks.heart CORPUS [tuning]

CORPUS holds the folders `data` and `field_data`. The people and sources are the held-out third,
or with `tuning` the others. A rate is right within a tenth.
"""

import sys
import time
from collections import defaultdict
from pathlib import Path

import numpy as np
import soundfile
from scipy import signal

from lungwatch.analysis.front_end import RATE_HZ
from lungwatch.files.sound.reader import read_recording
from lungwatch_host.ml.corpus.labels import is_held_out
from tests.benchmarks.stretching import wsola
from tests.heartbeats import as_recording, heart_rate_per_min, heartbeat

RETIMED_PER_MIN = ((22, 32), (40, 60), (160, 220), (245, 320))
AGES_YEARS = ((0, 1), (1, 3), (3, 6), (6, 19))


def rate_in(path):
    return heart_rate_per_min(read_recording(path))


def is_right(rate, truth):
    return rate is not None and abs(rate / truth - 1) <= 0.1


def marked_hearts(folder, is_chosen):
    """CirCor's sounds, each with the rate of its marked first heart sounds."""
    for marks in sorted(folder.glob("*.tsv")):
        if is_chosen(f"circor/{marks.stem.split('_')[0]}"):
            rows = np.loadtxt(marks, ndmin=2)
            beats_s = rows[rows[:, 2] == 1, 0]
            yield marks.with_suffix(".flac"), 60 / np.median(np.diff(beats_s))


def room_sounds(folder, is_chosen, count):
    """`count` of each kind, in turn as they are and looped, and every other pair muffled."""
    random, kinds = np.random.default_rng(0), defaultdict(list)
    for path in sorted(folder.glob("*/*.flac")):
        source, name = path.stem.split("_", 1)
        if is_chosen(source):
            kind = path.parent.name
            kinds[name.rsplit("-", 1)[0] if kind == "noise" else kind].append(path)
    for kind, paths in kinds.items():
        for number in range(count):
            sound = _phrases(paths, random) if kind == "speech" else _clip(paths, random)
            if number % 2 or len(sound) < 3 * RATE_HZ:
                sound = np.resize(sound, random.choice([15, 30]) * RATE_HZ)
            if number % 4 > 1:
                corner_hz = 100 * 10 ** random.uniform(0, 1)
                muffle = signal.butter(random.integers(1, 5), corner_hz, fs=RATE_HZ, output="sos")
                sound = signal.sosfilt(muffle, sound)
            yield kind, sound


def _clip(paths, random):
    sound = soundfile.read(random.choice(paths))[0]
    return sound[random.integers(max(len(sound) - 15 * RATE_HZ, 1)) :][: 30 * RATE_HZ]


def _phrases(paths, random):
    longest_pause = random.choice([200, 1000, 3000])
    words = (_clip(paths, random) for _ in range(random.integers(8, 30)))
    return np.concatenate([np.pad(word, (0, random.integers(longest_pause))) for word in words])


def show_rates(title, pairs):
    """Each pair is the rate that was given, and the true one."""
    ratios = [rate / truth for rate, truth in pairs if rate]
    right = sum(is_right(*pair) for pair in pairs)
    wrong = [f"{ratio:.2f}" for ratio in sorted(ratios) if not is_right(ratio, 1)]
    print(f"{title}: of {len(pairs)}, {len(ratios)} given, {right} right; others at {wrong} times")


def show_circor(folder, is_chosen):
    hearts = [(path, rate_in(path), truth) for path, truth in marked_hearts(folder, is_chosen)]
    show_rates("CirCor", [(rate, truth) for _, rate, truth in hearts])
    random = np.random.default_rng(0)
    clear = [(soundfile.read(path)[0], rate) for path, rate, x in hearts if is_right(rate, x)]
    for low, high in RETIMED_PER_MIN:
        pairs = []
        for sound, rate in clear:
            truth = random.uniform(low, high)
            retimed = wsola(sound[: round(30 * RATE_HZ * truth / rate)], truth / rate)
            pairs.append((heart_rate_per_min(as_recording(retimed)), truth))
        show_rates(f"    retimed to {low} to {high}", pairs)


def show_room_sound(folder, is_chosen):
    given = defaultdict(list)
    for kind, sound in room_sounds(folder, is_chosen, 60):
        given[kind].append(heart_rate_per_min(as_recording(sound)) is not None)
    every = np.concatenate(list(given.values()))
    print(f"Room sound: of {len(every)}, {every.sum()} given")
    print("    " + ", ".join(f"{kind} {sum(each)} of {len(each)}" for kind, each in given.items()))


def show_ages(folder, is_chosen):
    """SPRSound marks no heartbeats, but the rate should fall with age."""
    names = {path: path.stem.split("_") for path in folder.rglob("*.flac")}
    ages = {path: float(x[1]) for path, x in names.items() if is_chosen(f"sprsound/{x[0]}")}
    for low, high in AGES_YEARS:
        rates = [rate_in(path) for path, age in ages.items() if low <= age < high]
        given = [rate for rate in rates if rate]
        spread = np.percentile(given, (0, 50, 100)).round() if given else ""
        print(
            f"SPRSound, {low} to under {high} years: of {len(rates)}, {len(given)} given {spread}"
        )


def show_pairs(folder, is_chosen):
    """The two sides of a chest were recorded at once, so they have one rate."""
    paths = [path for path in sorted(folder.glob("*.flac")) if is_chosen(f"copd/{path.stem[:4]}")]
    rates = {path.stem: rate_in(path) for path in paths}
    pairs = [(rate, rates[name.replace("L", "R")]) for name, rate in rates.items() if "L" in name]
    show_rates("COPD, left against right", [pair for pair in pairs if all(pair)])
    print(f"    of {len(rates)} recordings:", {name: rate for name, rate in rates.items() if rate})


def show_speed():
    for rate in (45, 75, 180):
        recording, times_s = as_recording(heartbeat(rate)), []
        for _ in range(30):
            start_s = time.process_time()
            heart_rate_per_min(recording)
            times_s.append(time.process_time() - start_s)
        print(f"30 s of a simulated heart at {rate}: {1000 * np.median(times_s):.1f} ms")


def main():
    corpus, is_tuning = Path(sys.argv[1]), sys.argv[2:] == ["tuning"]

    def is_chosen(person):
        return is_held_out(person) != is_tuning

    show_circor(corpus / "field_data" / "circor", is_chosen)
    show_room_sound(corpus / "field_data" / "home", is_chosen)
    show_ages(corpus / "data" / "sprsound", is_chosen)
    show_pairs(corpus / "field_data" / "copd", is_chosen)
    show_speed()


if __name__ == "__main__":
    main()
