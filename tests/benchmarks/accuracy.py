"""Accuracy on the held-out third of the people, with a model trained on the others.

python -m tests.benchmarks.accuracy CORPUS
"""

import sys
import tempfile
import warnings
from collections import defaultdict
from functools import partial
from itertools import permutations
from pathlib import Path

import lungwatch
from lungwatch._sounds.model_file import save_model
from lungwatch_host._training.corpus import is_held_out, read_corpus, sound_files
from lungwatch_host._training.examples import example_of
from lungwatch_host._training.train import train
from tests.benchmarks.measures import (
    area,
    challenge_score,
    report,
    sensitivity,
    share,
    specificity,
)


def finding_row(person, is_abnormal, result):
    return person, is_abnormal, result.finding != "normal", result.abnormal


def sounds(analyze, dataset, labelled):
    events = [
        (each.person, event.sound != "normal", phase.sound != "normal", phase.abnormal)
        for each in labelled
        for event, phase in zip(
            each.events,
            analyze(each.path, spans=[(e.start_s, e.end_s) for e in each.events]).phases,
            strict=True,
        )
    ]
    report(f"{dataset} events", events, sensitivity, specificity, challenge_score, area)
    results = [(each, analyze(each.path)) for each in labelled]
    good = [(each, result) for each, result in results if each.finding]
    report(f"{dataset} good, usable", [(e.person, r.quality.usable) for e, r in good], share)
    if poor := [(e.person, not r.quality.usable) for e, r in results if not e.finding]:
        report(f"{dataset} poor, refused", poor, share)
    judged = [finding_row(e.person, e.finding != "normal", r) for e, r in good if r.finding]
    report(f"{dataset} recordings", judged, sensitivity, specificity, area)
    normal = [
        (e.person, p.sound != "normal") for e, r in good if e.finding == "normal" for p in r.phases
    ]
    report(f"{dataset} phases of normal recordings, flagged", normal, share)


def unheard_stethoscope(analyze, data):
    """KAUH is in no training set. Bronchial sound is neither normal nor a finding of ours."""
    rows = []
    for path in sound_files(data / "kauh"):
        person, sound = path.stem.split("_")[0][2:], path.stem.split(",")[1].strip()
        if not sound.startswith("B") and (result := analyze(path)).finding:
            rows.append(finding_row(person, sound != "N", result))
    report("kauh recordings", rows, sensitivity, specificity, area)


def rate(analyze, data):
    """A recording that gets no rate counts as a miss."""
    rows = [
        (path.stem, abs((analyze(path).rate_per_min or -99) - int(folder.name)) <= 2)
        for folder in sorted(data.glob("rrujo/*/*"))
        for path in sound_files(folder)
        if is_held_out("rrujo", path.stem)
    ]
    report("rrujo rate within 2 a minute", rows, share)


def change(analyze, labelled):
    """Each normal recording is a baseline for the others of that child and site."""
    sites, rows = defaultdict(list), defaultdict(list)
    for each in labelled:
        if each.finding and analyze(each.path).quality.usable:
            sites[each.person, each.path.stem.split("_")[3]].append(each)
    for (person, _), recordings in sites.items():
        baselines = {e: lungwatch.enrol(e.path) for e in recordings if e.finding == "normal"}
        for first, probe in permutations(recordings, 2):
            if first in baselines:
                result = analyze(probe.path, baseline=baselines[first]).change
                row = (person, probe.finding != "normal", result.changed, result.model_error)
                rows[probe.finding].append(row)
    for finding in ("continuous", "discontinuous"):
        people = len({row[0] for row in rows[finding]})
        name = f"change, {len(rows[finding])} {finding} pairs of {people} people, with the normal"
        report(name, rows[finding] + rows["normal"], sensitivity, specificity, area)


def main(corpus):
    # A resample may hold no abnormal recording; it is left out of the interval.
    warnings.simplefilter("ignore")
    labelled = read_corpus(corpus)
    held_out = [each for each in labelled if is_held_out(each.dataset, each.person)]
    model = train([example_of(each) for each in labelled if each not in held_out])
    print(f"Trained on {model.trained_on}")
    with tempfile.TemporaryDirectory() as folder:
        save_model(Path(folder, "model.json"), model)
        analyze = partial(lungwatch.analyze, model=Path(folder, "model.json"))
        for dataset in ("sprsound", "icbhi"):
            sounds(analyze, dataset, [each for each in held_out if each.dataset == dataset])
        unheard_stethoscope(analyze, corpus / "data")
        rate(analyze, corpus / "data")
        change(analyze, [each for each in held_out if each.dataset == "sprsound"])


if __name__ == "__main__":
    main(Path(sys.argv[1]))
