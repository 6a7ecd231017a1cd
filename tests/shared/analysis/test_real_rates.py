"""The rate in real recordings of people whom the rate network was never trained on."""

from collections import Counter
from itertools import cycle

import numpy as np
import pytest

from lungwatch.analysis.front_end import RATE_HZ
from lungwatch.files.sound.reader import read_recording
from lungwatch_host.ml.corpus.labels import is_held_out
from lungwatch_host.ml.corpus.reading import read_corpus
from lungwatch_host.ml.rate_sources import hearts_among
from tests.benchmarks.rates import at_rate, rate_of, verdict
from tests.benchmarks.stretching import METHODS


@pytest.fixture(scope="module")
def paced(corpus):
    held_out = [x for x in read_corpus(corpus / "rrujo").recordings if is_held_out(x.person)]
    return [(read_recording(each.path).sound, each.rate_per_min) for each in held_out]


def shares(verdicts):
    """Of those that are right, and of those that are wrong."""
    count = Counter(verdicts)
    return count["right"] / count.total(), 1 - (count["right"] + count["none"]) / count.total()


def retimed(paced, paces, low, high):
    random, methods = np.random.default_rng(0), cycle(METHODS)
    for sound, pace in paced:
        for _ in range(2 if pace in paces else 0):
            rate = random.uniform(low, high)
            yield verdict(rate_of(at_rate(sound, pace, rate, next(methods), 45)), rate)


def test_fast_and_slow_breathing(paced):
    fast, slow = list(retimed(paced, (18, 20), 72, 100)), list(retimed(paced, (8, 10), 4, 5))
    assert shares(fast)[0] >= 0.7
    assert shares(slow)[0] >= 0.6
    assert shares(fast + slow)[1] <= 0.03


def test_ordinary_breathing(paced):
    right, wrong = shares(verdict(rate_of(sound[: 30 * RATE_HZ]), pace) for sound, pace in paced)
    assert right >= 0.88
    assert wrong <= 0.03


def test_breathing_past_the_range_gets_no_rate_or_else_an_urgent_one(paced):
    verdicts = Counter(retimed(paced, (20,), 130, 160))
    assert verdicts.keys() <= {"none", "halved"}
    assert verdicts["halved"] <= 1


def test_a_heartbeat_is_not_taken_for_fast_breathing(corpus):
    hearts = [
        x
        for x in hearts_among(read_corpus(corpus.parent / "field_data/circor").recordings)
        if is_held_out(x.person)
    ]
    verdicts = Counter(verdict(rate_of(each.sound), each.rate_per_min) for each in hearts)
    assert len(hearts) > 50
    assert verdicts["right"] <= 1
