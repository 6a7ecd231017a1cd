"""How well the change score tells a new wheeze or crackles from another normal recording.

python -m tests.benchmarks.change CORPUS KEEP
"""

from collections import defaultdict
from dataclasses import dataclass, replace
from itertools import permutations

import numpy as np

from lungwatch.analysis.report import Change
from lungwatch.baseline.enrolment import Candidate, baseline_of
from lungwatch.baseline.placement import UNNAMED
from lungwatch.baseline.score import change_from
from lungwatch.baseline.states import WELL, nearest_state, state_prototype
from lungwatch.files.model_file import load_model
from lungwatch_host.ml.corpus.labels import is_held_out
from lungwatch_host.ml.evaluation import scores
from tests.benchmarks.cross_validated import recordings_and_models, show
from tests.benchmarks.repeats import Repeat, repeats
from tests.formats import release

SOUNDS = ("continuous", "discontinuous", "both")
FEWEST_OF_MANY = 3


@dataclass(frozen=True)
class Trial:
    usual: str  # the label of the baseline's recordings
    probe: Repeat
    change: Change
    without_model_error: Change


MEASURES = {
    "the whole score": lambda trial: trial.change.score,
    "without the model error": lambda trial: trial.without_model_error.score,
    "the model error alone": lambda trial: trial.change.model_error,
    "the classifier alone": lambda trial: trial.probe.abnormal,
}


def trial_of(usual, reference, probe):
    today = probe.profile
    return Trial(
        usual,
        probe,
        change_from(reference, today, today.phases),
        change_from(reference, replace(today, errors=None), today.phases),
    )


def pairs_in(groups, as_baseline=lambda each: each.profile):
    """Each recording that can be enrolled is the baseline for the others of its group."""
    return [
        trial_of(first.label, [profile], probe)
        for group in groups
        for first, probe in permutations(group, 2)
        if (profile := as_baseline(first)) and len(profile.models_of("expiration")) >= 2
    ]


def against_many(groups):
    """The baseline is enrolled from all the other recordings that have one label."""
    for group in groups:
        for probe in group:
            for label in {"normal", probe.label}:
                others = [each for each in group if each is not probe and each.label == label]
                if len(others) >= FEWEST_OF_MANY:
                    offered = [Candidate(n, each.profile, None) for n, each in enumerate(others)]
                    yield trial_of(label, baseline_of(offered, "", UNNAMED).recordings, probe)


def by_course(trials):
    courses = defaultdict(list)
    for each in trials:
        if each.usual == "normal":
            courses[each.probe.label].append(each)
        elif each.usual == each.probe.label:
            courses["the same again"].append(each)
    return courses


def limits_for(trials):
    """Each measure flags as many normal recordings of the tuning children as the score does."""
    normal = [each for each in by_course(trials)["normal"] if not is_held_out(each.probe.person)]
    unflagged = 1 - np.mean([each.change.changed for each in normal])
    limits = {name: np.quantile(list(map(of, normal)), unflagged) for name, of in MEASURES.items()}
    return limits | {"the whole score": 1}


def report(trials, limits):
    courses = by_course(trials)
    for name, limit in limits.items():
        measure = MEASURES[name]
        print(f"\n{name}, flagged from {limit:.3g}")
        for title, chosen in sorted(courses.items()):
            flags = [(each.probe.person, measure(each) >= limit) for each in chosen]
            show(f"{title}, flagged", scores.share(flags))
        for label in (each for each in SOUNDS[:2] if each in courses):
            chosen = courses["normal"] + courses[label]
            rows = [
                (each.probe.person, each.probe.label == label, measure(each)) for each in chosen
            ]
            show(f"{label} against normal", scores.roc_area(rows))


def nearest_rows(groups, label):
    """One normal and one abnormal recording are the prototypes, and a third is of either state."""
    for group in groups:
        for well, ill in permutations(group, 2):
            if (well.label, ill.label) != ("normal", label):
                continue
            first = state_prototype(WELL, [well.profile])
            second = state_prototype(label, [ill.profile])
            for probe in group:
                if probe not in (well, ill) and probe.label in ("normal", label):
                    nearest, _ = nearest_state(first, [second], probe.profile)
                    yield probe.person, WELL if probe.label == "normal" else label, nearest.name


def as_released(recordings):
    """The profile that the last release would have stored: by its model, with no model errors."""
    model = load_model(release.MODEL)
    profiles = {
        each.path: replace(each.profile, errors=None)
        for group in repeats(recordings, defaultdict(lambda: model))
        for each in group
    }
    return lambda each: profiles.get(each.path)


def report_all(groups, released):
    pairs, many = pairs_in(groups), list(against_many(groups))
    for title, trials in (("One recording", pairs), (f"{FEWEST_OF_MANY} or more", many)):
        limits = limits_for(trials)
        print(f"\n==== {title} in the baseline: everyone")
        report(trials, limits)
        print(f"\n==== {title} in the baseline: held out")
        report([each for each in trials if is_held_out(each.probe.person)], limits)
    print("\n==== One recording in a baseline that the last release made")
    report(pairs_in(groups, released), {"the whole score": 1})
    print("\n==== The nearer of two prototypes")
    for label in SOUNDS:
        show(label, scores.accuracy(list(nearest_rows(groups, label)), (WELL, label)))


def main():
    recordings, models = recordings_and_models()
    report_all(repeats(recordings, models), as_released(recordings))


if __name__ == "__main__":
    main()
