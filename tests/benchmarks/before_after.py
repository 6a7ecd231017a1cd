"""The verdicts of `lungwatch compare` on pairs of recordings of one child and site.

python -m tests.benchmarks.before_after CORPUS KEEP

Few of these pairs are of one sitting, and none is known to have a reliever between.
"""

from itertools import permutations
from typing import get_args

from lungwatch.baseline.before_after import Verdict, compare_snapshots
from lungwatch.triage.limits import limits_for_age
from lungwatch_host.ml.corpus.labels import is_held_out
from lungwatch_host.ml.evaluation import scores
from tests.benchmarks.cross_validated import recordings_and_models
from tests.benchmarks.repeats import repeats

STATES = {"normal": "normal", "continuous": "wheezy", "both": "wheezy"}
COURSES = [("normal", "normal"), ("wheezy", "normal"), ("normal", "wheezy"), ("wheezy", "wheezy")]


def verdicts_in(groups):
    """Rows of (person, course, verdict), with the limits that hold when no age is given."""
    limits = limits_for_age(None)
    return [
        (
            before.person,
            (STATES[before.label], STATES[after.label]),
            compare_snapshots(before.snapshot, after.snapshot, limits).verdict,
        )
        for group in groups
        for before, after in permutations([each for each in group if each.label in STATES], 2)
    ]


def report(rows):
    for course in COURSES:
        chosen = [(person, verdict) for person, each, verdict in rows if each == course]
        people = len({person for person, _ in chosen})
        print(f"{', then '.join(course)}: {len(chosen)} from {people} people")
        for name in get_args(Verdict):
            flags = [(person, verdict == name) for person, verdict in chosen]
            share = scores.share(flags).estimates["share"]
            print(f"    {name} {share.value} ({share.low} to {share.high})")


def main():
    rows = verdicts_in(repeats(*recordings_and_models()))
    held_out = [row for row in rows if is_held_out(row[0])]
    for title, chosen in (("Everyone", rows), ("Held out", held_out)):
        print(f"\n==== {title}")
        report(chosen)


if __name__ == "__main__":
    main()
