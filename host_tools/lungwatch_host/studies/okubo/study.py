"""From a folder of labelled recordings to the text of the experiment's report."""

from collections import Counter
from pathlib import Path

from lungwatch.command_line import print_error
from lungwatch.errors import InputError, naming
from lungwatch_host.ml.corpus.folds import folds_by_person
from lungwatch_host.ml.corpus.labels import Corpus, Skipped
from lungwatch_host.ml.corpus.reading import read_corpus
from lungwatch_host.ml.corpus.skipping import list_skipped, skipped_for
from lungwatch_host.progress import with_progress
from lungwatch_host.studies.okubo import tables
from lungwatch_host.studies.okubo.cross_validation import ALPHA
from lungwatch_host.studies.okubo.experiment import run_trials, why_unsuited
from lungwatch_host.studies.okubo.samples import Sample, read_sample

_FOLDS = 5
_SEED = 0


def run_study(folder: Path, held_out_only: bool) -> str:
    """Each file, or kind of file, that is left out gets a line on standard error."""
    corpus = read_corpus(folder)
    folds = folds_by_person(corpus.recordings, _FOLDS, _SEED)
    samples = _read_samples(corpus)
    with naming(folder):
        people = len({each.labels.person for each in samples})
        if people < 2:
            raise InputError(f"folds need usable recordings of two people or more, got {people}")
        trials = run_trials(samples, folds, held_out_only)
        if not trials:
            raise InputError("none of its people is held out; leave out --held-out")
    return (
        f"Okubo's method: {_FOLDS} folds by person, seed {_SEED}, alpha {ALPHA}. "
        f"Tested on {'held-out people' if held_out_only else 'everyone'}.\n"
        f"In brackets: 95% intervals, by resampling people.\n\n{tables.as_text(trials)}"
    )


def _read_samples(corpus: Corpus) -> list[Sample]:
    list_skipped(corpus.skipped)
    for reason, count in Counter(filter(None, map(why_unsuited, corpus.recordings))).items():
        print_error(f"Not used ({reason}): {count}")
    samples = []
    suited = [each for each in corpus.recordings if not why_unsuited(each)]
    for labels in with_progress(suited, "Finding phases"):
        try:
            sample = read_sample(labels)
        except InputError as error:
            list_skipped([skipped_for(labels.path, error)])
            continue
        if sample.names:
            samples.append(sample)
        else:
            list_skipped([Skipped(labels.path, "no phase was found in it")])
    return samples
