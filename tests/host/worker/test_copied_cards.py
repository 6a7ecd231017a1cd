"""Cards copied after their first start, and spares that stand in for a while."""

from dataclasses import replace
from itertools import count

import pytest

from lungwatch_host.worker.ingest import ingest
from tests.host.worker.test_attribution import START_S, Pi
from tests.postgres import ON_BOTH_ENGINES
from tests.samples import moment, reading_message


class Copy:
    """One boot of a device whose card has the same stream as every other copy."""

    def __init__(self, pi, booted, sequence=1, is_set=True):
        self._pi, self._booted, self._sequences, self._is_set = pi, booted, count(sequence), is_set

    def message(self, at):
        now = moment(at - self._booted, START_S + at, self._is_set, f"boot-{self._booted}")
        sent = replace(now, monotonic_s=now.monotonic_s + 1, unix_time_s=now.unix_time_s + 1)
        return reading_message(self._pi.first, sequence=next(self._sequences), taken=now, sent=sent)

    def measure(self, at, delay=1):
        return self._pi.send(self.message(at), at + delay)


@pytest.fixture
def pi(clinic):
    return Pi(clinic)


@ON_BOTH_ENGINES
def test_copies_that_run_at_once_are_held_even_after_one_restarts(pi):
    one, other = Copy(pi, 0), Copy(pi, 100)
    fates = [one.measure(1000), other.measure(2000), one.measure(3000)]
    assert [*fates, Copy(pi, 4000, 2).measure(4100)] == ["stored", "held", "held", "held"]
    assert {each.reason for each in pi.held()} == {"two cards"}


def test_copies_are_seen_within_one_batch(pi):
    one, other = Copy(pi, 0), Copy(pi, 100)
    messages = [one.message(1000), other.message(1010), one.message(1020)]
    assert +ingest(pi.database, messages, START_S + 1030).counts == {"stored": 1, "held": 2}


def test_a_decision_lets_one_copy_go_on_until_the_other_measures_again(pi):
    one, other = Copy(pi, 0), Copy(pi, 100)
    one.measure(1000)
    other.measure(2000)
    pi.assign(pi.held(), pi.first.patient_id, 2500)
    fates = [one.measure(3000), one.measure(4000), other.measure(5000)]
    assert fates == ["stored", "stored", "held"]


@pytest.mark.parametrize(("booted", "fate"), [(1010, "stored"), (700, "stored"), (699, "held")])
def test_a_restored_copy_is_filed_unless_it_overlaps_by_more_than_clocks_differ(pi, booted, fate):
    original, restored = Copy(pi, 0), Copy(pi, booted)
    assert [original.measure(at) for at in (500, 1000)] == ["stored"] * 2
    assert [restored.measure(at) for at in (2000, 3000)] == [fate] * 2


def test_a_delayed_undated_reading_does_not_make_a_restart_look_like_a_copy(pi):
    assert Copy(pi, 0, is_set=False).measure(1000, delay=5000) == "stored"
    assert Copy(pi, 1100, 2).measure(6001) == "stored"


@ON_BOTH_ENGINES
@pytest.mark.parametrize("reports_first", [False, True])
def test_a_spare_that_measured_nothing_does_not_trouble_the_card_that_comes_back(pi, reports_first):
    pi.measure(pi.first, 100)
    for began in (1000, 2000):
        for at in (began, began + 60):
            pi.report(pi.first, at, "spare", started=began)
        if reports_first:
            pi.report(pi.first, began + 200, "first", started=began + 190)
        booted = 0 if reports_first else began + 190
        assert pi.measure(pi.first, began + 300, booted=booted) == "stored"


@ON_BOTH_ENGINES
@pytest.mark.parametrize("is_late", [False, True])
def test_a_spare_that_measured_is_a_twin(pi, is_late):
    pi.measure(pi.first, 100)
    pi.report(pi.first, 1000, "spare", started=1000)
    if not is_late:
        pi.measure(pi.first, 1010, "spare", booted=1000)
    pi.report(pi.first, 1200, "first", started=1190)
    if is_late:
        assert pi.measure(pi.first, 1010, "spare", sent=1250, booted=1000) == "held"
    assert pi.measure(pi.first, 1300, booted=1190) == "held"


def test_an_idle_card_is_a_twin_if_the_other_ran_meanwhile(pi):
    pi.measure(pi.first, 100)
    pi.report(pi.first, 1000, "spare", started=1000)
    pi.report(pi.first, 1010, "first", started=0)
    pi.report(pi.first, 1200, "first", started=1190)
    assert pi.measure(pi.first, 1300, booted=1190) == "held"
