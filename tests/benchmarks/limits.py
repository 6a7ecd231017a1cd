"""How often real recordings pass the default limits, alone and twice in a row.

python -m tests.benchmarks.limits DATA

It uses the shipped model, which was trained on these recordings.

python -m tests.benchmarks.limits --labels

The processor time that a label file and a spreadsheet take, however the labels overlap.
"""

import sys
import tempfile
import time
from collections import defaultdict
from itertools import pairwise
from pathlib import Path

import numpy as np
import soundfile

from lungwatch.analysis.features import features_of
from lungwatch.files.model_file import default_model
from lungwatch.files.sound.reader import read_recording
from lungwatch.limits import MAX_LABELS, MAX_LISTED_RECORDINGS
from lungwatch.pipeline import examine
from lungwatch.triage.concerns import Observation, concerns_in
from lungwatch.triage.limits import limits_for_age
from lungwatch_host.ml.corpus.reading import read_corpus
from lungwatch_host.ml.evaluation import scores
from lungwatch_host.ml.evaluation.figures import figures
from lungwatch_host.ml.evaluation.predictions import Prediction
from lungwatch_host.ml.training.examples import Example
from lungwatch_host.ml.training.phase_targets import phase_targets
from lungwatch_host.ml.training.sound_targets import targets_of
from lungwatch_host.parallel import in_parallel
from tests.benchmarks.cross_validated import analysed, show
from tests.samples import recording_file

_CONTINUOUS = ("wheeze", "rhonchi", "stridor", "wheeze_and_crackle")


def limits_passed(labels):
    """The kinds, and the share of its length that was marked wheezy. SPRSound's names give ages."""
    report = analysed(labels.path, default_model())
    limits = limits_for_age(float(labels.path.stem.split("_")[1]))
    found = concerns_in(Observation("", 0, None, report, limits))
    wheezy_s = sum(x.end_s - x.start_s for x in labels.events if x.sound in _CONTINUOUS)
    return {each.kind for each in found if each.is_over_limit}, wheezy_s / report.duration_s


def timed(work, *arguments):
    start_s = time.process_time()
    result = work(*arguments)
    return result, time.process_time() - start_s


def time_label_file(folder, count, length_s):
    """Half of the labels are phases, and half are marks. They start at even steps."""
    recording = read_recording(folder / "a.wav")
    starts_s = np.linspace(0, recording.duration_s - length_s, count, endpoint=False)
    names = ("inspiration", "wheeze", "expiration", "fine crackles")
    lines = (f"{x:.6f}\t{x + length_s:.6f}\t{names[at % 4]}\n" for at, x in enumerate(starts_s))
    (folder / "a.txt").write_text("".join(lines))
    corpus, reading_s = timed(read_corpus, folder)
    (labels,) = corpus.recordings
    examination = examine(recording, default_model())
    spans = [(each.start_s, each.end_s) for each in labels.events]
    guesses, spans_s = timed(examination.classify_spans, spans)
    _, figures_s = timed(figures, [Prediction(labels, examination.report, guesses)])
    example = Example(features_of(recording.sound), labels.events, labels.finding)
    _, sounds_s = timed(targets_of, example, 0, example.features.steps)
    _, phases_s = timed(phase_targets, example.features, labels.events)
    print(
        f"{count} labels of {length_s} s: reading {reading_s:.2f} s, spans {spans_s:.2f} s, "
        f"figures {figures_s:.2f} s, training's targets {sounds_s + phases_s:.2f} s"
    )


def time_spreadsheet(folder, count):
    """Every file has the same name, in its person's folder."""
    rows = ["file,person,finding"]
    for number in range(count):
        (folder / f"P{number}").mkdir(exist_ok=True)
        soundfile.write(folder / f"P{number}/1.wav", np.full(8, number + 1, np.int16), 4000)
        rows.append(f"1,P{number},wheeze and crackles")
    (folder / "labels.csv").write_text("\n".join(rows))
    corpus, reading_s = timed(read_corpus, folder)
    print(f"A spreadsheet of {len(corpus.recordings)} recordings: reading {reading_s:.2f} s")


def time_labels():
    with tempfile.TemporaryDirectory() as name:
        recording_file(Path(name, "a.wav"), duration_s=60, wheeze=0.5)
        for length_s in (0.005, 1, 30):  # apart, overlapping their neighbours, and all overlapping
            for count in (MAX_LABELS // 4, MAX_LABELS):
                time_label_file(Path(name), count, length_s)
    with tempfile.TemporaryDirectory() as name:
        time_spreadsheet(Path(name), MAX_LISTED_RECORDINGS // 4)


def main():
    recordings = read_corpus(Path(sys.argv[1])).recordings
    chosen = [x for x in recordings if x.dataset == "sprsound" and x.finding and x.site]
    chosen.sort(key=lambda each: int(each.path.stem.rpartition("_")[2]))

    def work(labels, tick):
        tick()
        return limits_passed(labels)

    found = list(zip(chosen, in_parallel(work, chosen, "Analysing", len(chosen)), strict=True))
    wheezy = [(x.person, "wheeze" in kinds) for x, (kinds, share) in found if share >= 1 / 3]
    show("Marked wheezy for a third of their length, at the wheeze limit", scores.share(wheezy))
    normal = [(each, kinds) for each, (kinds, _) in found if each.finding == "normal"]
    for names in ({"wheeze"}, {"fast", "slow"}, {"fast-pulse", "slow-pulse"}):
        sittings = defaultdict(list)
        for each, kinds in normal:
            age = each.path.stem.split("_")[1]
            sittings[each.person, age, each.site].append(kinds & names)
        alone = [(key[0], bool(kinds)) for key, each in sittings.items() for kinds in each]
        twice = [(key[0], bool(a & b)) for key, each in sittings.items() for a, b in pairwise(each)]
        show(f"Normal-sounding, beyond {' or '.join(sorted(names))}", scores.share(alone))
        show("    and so is the next of that child, age and site", scores.share(twice))


if __name__ == "__main__":
    time_labels() if sys.argv[1] == "--labels" else main()
