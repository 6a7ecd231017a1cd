"""Adapting on 30 recordings of a set that the base model never heard.

python -m tests.benchmarks.adaptation FOLDER KEEP SET [SET_OF_THE_SAME_PEOPLE]

The bases are the two models of a two-fold training on FOLDER without those sets.
"""

import sys
from functools import cache
from pathlib import Path
from unittest.mock import patch

import numpy as np

from lungwatch import pipeline
from lungwatch.analysis.inference import run_networks
from lungwatch.files.sound.reader import read_recording
from lungwatch_host.ml.adaptation.adapt import adapted_to, score_recordings
from lungwatch_host.ml.adaptation.comparison import compare_models
from lungwatch_host.ml.corpus.reading import read_corpus
from lungwatch_host.ml.evaluation.predictions import Prediction
from lungwatch_host.ml.training.settings import TrainingSettings
from lungwatch_host.ml.training.train import fold_models

RECORDINGS, DRAWS, MOST_TESTED = 30, 20, 300
MEASURES = ("calibration_error", "score", "brier")


def draw(recordings, random):
    """Whole people, until there are enough recordings; the last person's spare ones go unused."""
    chosen, people = [], random.permutation(sorted({each.person for each in recordings})).tolist()
    while len(chosen) < RECORDINGS:
        person = people.pop()
        chosen += [each for each in recordings if each.person == person]
    return chosen[:RECORDINGS], set(people)


def predictor(base):
    """Adapting leaves the networks alone, so they run once for each recording."""
    read = cache(read_recording)
    outputs_of = cache(lambda path: run_networks(read(path).sound, base.networks))

    def predict(labels, model):
        with patch.object(pipeline, "run_networks", lambda *_: outputs_of(labels.path)):
            examination = pipeline.examine(read(labels.path), model)
        spans = [(each.start_s, each.end_s) for each in labels.events]
        return Prediction(labels, examination.report, examination.classify_spans(spans))

    return predict


def floor_of(predictions, random):
    """The calibration error that exactly right probabilities would show on so few recordings."""
    given = np.array([each.report.abnormal for each in predictions if each.report.finding])
    bins = np.minimum(10 * given, 9).astype(int)
    errors = (np.bincount(bins, given - (random.random(len(given)) < given)) for _ in range(200))
    return np.mean([np.abs(each).sum() / len(given) for each in errors])


def trials(base, recordings, seed):
    random, predict = np.random.default_rng(seed), predictor(base)
    tested = [recordings[at] for at in random.permutation(len(recordings))[:MOST_TESTED]]
    old = [predict(each, base) for each in tested]
    for _ in range(DRAWS):
        chosen, others = draw(recordings, random)
        model = adapted_to(base, score_recordings(base, chosen)[0])
        before = [each for each in old if each.labels.person in others]
        after = [predict(each.labels, model) for each in before]
        yield compare_models(before, after), floor_of(after, random)


def show(bases, recordings):
    recordings = [each for each in recordings if each.finding]
    results = [each for at, base in enumerate(bases) for each in trials(base, recordings, at)]
    for kind in ("recordings", "events"):
        rows = [getattr(comparison, kind) for comparison, _ in results]
        if None in rows:
            continue
        old = np.array([[row.old[name].value for name in MEASURES] for row in rows], float)
        new = np.array([[row.new[name].value for name in MEASURES] for row in rows], float)
        print(f"{kind}, means of {len(rows)} draws:")
        for name, before, after in zip(
            MEASURES, np.nanmean(old, 0), np.nanmean(new, 0), strict=True
        ):
            print(f"    {name}: {before:.3f} to {after:.3f}")
        print(f"    error halved in {np.mean(new[:, 0] <= old[:, 0] / 2):.0%}")
        print(f"    score lower in {np.mean(new[:, 1] < old[:, 1]):.0%}")
    print(f"right probabilities would show an error of {np.mean([x for _, x in results]):.3f}")


if __name__ == "__main__":
    folder, keep, *left_out = sys.argv[1:]
    everything = read_corpus(Path(folder)).recordings
    settings = TrainingSettings(folds=2, leave_out=frozenset(left_out))
    models = {x.version: x for x in fold_models(everything, settings, Path(keep)).values()}
    bases = [models[version] for version in sorted(models)]
    show(bases, [each for each in everything if each.dataset == left_out[0]])
