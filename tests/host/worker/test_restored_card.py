"""A card restored from an old copy counts on from numbers that the clinic already has."""

import pytest

from lungwatch.protocol.messages import HIGHEST_COUNT
from lungwatch_host.db import readings
from tests.host.patient import CALM, DAY_S, report
from tests.postgres import ON_BOTH_ENGINES
from tests.samples import moment

SICK = report(wheeze=10, score=60)


def scores(patient):
    with patient.database.reading() as db:
        return [x.report.change.score for x in readings.newest_readings(db, patient.id)][::-1]


@ON_BOTH_ENGINES
@pytest.mark.parametrize("clock", [{}, {"taken": moment(trusted=False)}], ids=["set", "not set"])
def test_its_readings_are_the_latest_and_alert(patient, clock):
    sent = [patient.message(CALM) for _ in range(20)]
    patient.deliver(*sent)
    patient.sequence = 5
    first = patient.message(SICK, **clock)
    patient.deliver(sent[4], first)
    assert "changed" in patient.states
    assert [x.level for x in patient.deliver(first, patient.message(SICK, **clock))] == ["urgent"]
    patient.deliver(*sent)
    assert scores(patient) == [0.4] * 20 + [60] * 2


@pytest.mark.parametrize("before", [8, 40], ids=["past the old numbers", "among them"])
@pytest.mark.parametrize("clock", ["set", "not set", "not set, and restarted"])
def test_a_backlog_that_its_newest_readings_overtook_clears_nothing(patient, before, clock):
    patient.deliver(*[patient.message(CALM) for _ in range(before)])
    patient.now_s += DAY_S
    sent = moment(3600, patient.now_s, clock == "set", "next" if "restarted" in clock else "boot")

    def message(sequence, each):
        taken = moment(30 * sequence, patient.now_s - 3600 + 30 * sequence, clock == "set")
        return patient.message(each, 0, sequence=sequence, taken=taken, sent=sent)

    patient.deliver(message(21, SICK), message(22, SICK))
    for sequence in range(3, 21):
        patient.deliver(message(sequence, report(score=0.9)))
    assert scores(patient) == [0.4] * before + [0.9] * 18 + [60] * 2
    assert patient.waits(60)[0].reasons[0].ended_s is None


def test_it_can_be_restored_again_and_the_first_card_can_come_back(patient):
    expected = []
    for sequence, score in (
        (0, 0.1),
        (1, 0.2),
        (1, 0.3),
        (4, 0.4),
        (HIGHEST_COUNT - 4, 0.5),
        (0, 0.6),
    ):
        patient.sequence = sequence
        patient.measures(*[report(score=score)] * 4)
        expected += [score] * 4
    assert scores(patient) == expected


def test_a_number_that_was_never_used_does_not_make_it_late(patient):
    patient.measures(CALM, sequence=50)
    assert len(patient.measures(SICK, SICK)) == 1


def test_a_late_reading_from_before_the_restore_clears_nothing(patient):
    patient.measures(CALM, CALM)
    late = patient.message(report(score=0.9))
    patient.measures(CALM)
    patient.sequence = 0
    patient.measures(SICK)
    patient.deliver(late)
    assert (scores(patient), patient.states) == ([0.4, 0.4, 0.9, 0.4, 60], ["changed"])


def test_a_late_reading_from_the_card_before_clears_nothing(patient):
    late = patient.message(report(score=0.9), stream_id="old")
    patient.measures(SICK)
    patient.deliver(late)
    assert (scores(patient), patient.states) == ([0.9, 60], ["changed"])
