import pytest

from lungwatch_host.ml.corpus.reading import read_corpus
from tests.benchmarks.limits import limits_passed

pytestmark = pytest.mark.corpus


def test_the_wheeze_limit_is_reached_by_most_very_wheezy_recordings_and_few_normal_ones(corpus):
    found = [x for x in read_corpus(corpus).recordings if x.dataset == "sprsound" and x.site]
    marked = [
        x for x in found if sum(e.end_s - e.start_s for e in x.events if e.sound == "wheeze") > 3
    ]
    wheezy = ["wheeze" in kinds for kinds, share in map(limits_passed, marked) if share >= 1 / 3]
    normal = [x for x in found if x.finding == "normal"][::20]
    assert len(wheezy) >= 10
    assert sum(wheezy) >= 0.5 * len(wheezy)
    assert sum("wheeze" in limits_passed(each)[0] for each in normal) <= 0.05 * len(normal)
