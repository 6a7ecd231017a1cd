"""The rule itself, as the device and the host both run it."""

from dataclasses import replace

import pytest

from lungwatch.analysis.report import Change, Parts
from lungwatch.triage.concerns import Observation, concerns_in
from lungwatch.triage.corrections import corrected
from lungwatch.triage.limits import age_group_of, limits_for_age, limits_for_group
from lungwatch.triage.rule import TriageState, advance
from tests.host.patient import CALM, CHANGED, DAY_S, FAST, MINUTE_S, report
from tests.samples import UNUSABLE

ADULT = limits_for_age(None)


def after(*reports, apart_s=DAY_S / 2, **changes):
    state = TriageState()
    for number, each in enumerate(reports):
        state = advance(
            state, Observation(str(number), number * apart_s, None, each, ADULT, **changes)
        )
    return state


def confirmed(*reports, **options):
    return [each.key[0] for each in after(*reports, **options).episodes if each.is_confirmed]


def kinds(each, limits=ADULT):
    return [(x.kind, x.level) for x in concerns_in(Observation("", 0, None, each, limits))]


def faster(ratio, score):
    change = Change(score, None, score >= 1, parts=Parts(rate=score), rate_ratio=ratio)
    return replace(CALM, change=change)


@pytest.mark.parametrize(
    ("ages_years", "slow", "fast"),
    [
        ((0, 11 / 12), 20, 70),
        ((1, 23 / 12), 15, 50),
        ((2, 71 / 12), 15, 40),
        ((6, 143 / 12), 10, 30),
        ((12, 130, None), 9, 25),
    ],
)
def test_the_limits_of_each_age(ages_years, slow, fast):
    rates = (0, 1, slow - 1, slow, fast, fast + 1, 500, None)
    for age in ages_years:
        found = ["".join(x for x, _ in kinds(report(rate=r), limits_for_age(age))) for r in rates]
        assert found == ["slow", "slow", "slow", "", "", "fast", "fast", ""]
        assert limits_for_group(age_group_of(age)).fast_per_min <= fast


def test_wheeze_is_urgent_from_15_percent_and_a_change_from_a_score_of_10():
    assert [kinds(report(wheeze=x)) for x in (14, 15, 100)] == [[], *[[("wheeze", "urgent")]] * 2]
    levels = [level for x in (0.99, 1, 9.9, 10, 1e12) for _, level in kinds(report(score=x))]
    assert levels == ["review", "review", "urgent", "urgent"]


@pytest.mark.parametrize("each", [FAST, report(31, score=None), replace(UNUSABLE, rate_per_min=31)])
def test_nothing_suppresses_a_limit(each):
    assert [x.kind for x in after(each, each).calling_for_help] == ["fast"]


@pytest.mark.parametrize("urgent", [FAST, report(wheeze=15), report(score=10)])
def test_the_signal_at_home_needs_two_recordings_that_agree(urgent):
    first, second = (after(*[urgent] * count, apart_s=MINUTE_S) for count in (1, 2))
    assert (len(first.awaiting_second_recording), first.calling_for_help) == (1, [])
    assert (second.awaiting_second_recording, len(second.calling_for_help)) == ([], 1)
    relapse = after(urgent, urgent, CALM, urgent)
    assert (len(relapse.awaiting_second_recording), relapse.calling_for_help) == (1, [])


def test_odd_readings_are_forgotten_and_one_that_keeps_returning_is_confirmed():
    assert confirmed(*[report(score=50), CALM, CALM] * 9, report(score=50)) == []
    assert confirmed(*[FAST, CALM] * 2, FAST) == ["fast"]


def test_a_new_sound_is_confirmed_at_once_and_another_change_only_at_another_sitting():
    assert confirmed(CHANGED, CHANGED, apart_s=MINUTE_S) == ["change"]
    twice = after(*[faster(1.5, 3)] * 2, apart_s=MINUTE_S)
    assert (twice.episodes[0].is_confirmed, twice.awaiting_second_recording) == (False, [])
    assert confirmed(*[faster(1.5, 3)] * 2) == ["change"]


@pytest.mark.parametrize("slight", [report(score=1.1), faster(0.7, 1.1)])
def test_a_slight_change_is_confirmed_once_it_has_lasted(slight):
    assert [confirmed(*[slight] * count) for count in (4, 5)] == [[], ["change"]]


def test_a_rising_rate_confirms_a_change_and_no_single_reading_does():
    assert confirmed(faster(1.3, 0.6), faster(1.3, 0.6), faster(1.4, 1.2)) == ["change"]
    assert confirmed(faster(1, 0.1), faster(5, 9)) == []


def test_readings_that_could_not_show_a_change_do_not_clear_it():
    unrated = replace(CALM, change=Change(0.3, 200, False, parts=Parts(wheeze=0.3)))
    unclear = [unrated, UNUSABLE, report(wheeze=3, score=None)]
    assert "change" in [x.kind for x in after(faster(2, 9), *unclear * 5).uncleared]
    assert after(faster(2, 9), CALM).uncleared == []
    assert after(faster(2, 9), report(score=None)).uncleared == []


def test_continuous_readings_count_for_less():
    every_minute = {"apart_s": MINUTE_S, "is_continuous": True}
    assert [confirmed(CALM, *[CHANGED] * n, **every_minute) for n in (110, 130)] == [[], ["change"]]
    assert [confirmed(*[FAST] * n, **every_minute) for n in (3, 4)] == [[], ["fast"]]


def test_failed_paced_attempts_are_no_concern():
    assert after(CALM, *[UNUSABLE] * 4, is_paced=True, apart_s=MINUTE_S).episodes == ()


def test_a_correction_takes_only_its_own_sound_out_of_the_score():
    change = Change(6.1, 200, True, ("new wheeze", "rate 24, usually 16"), (), Parts(6, 0.2, 2))
    heard = corrected(replace(report(24, wheeze=30), change=change), "discontinuous")
    assert (heard.change.score, heard.change.reasons) == (2.003, ("rate 24, usually 16",))
    assert (heard.wheeze_share, heard.crackles_per_breath, heard.rate_per_min) == (0, None, 24)
    assert corrected(CHANGED, "continuous") == CHANGED


@pytest.mark.parametrize("changed_part", ["free", "paced"])
def test_the_free_and_the_paced_part_do_not_clear_each_others_change(changed_part):
    state = TriageState()
    for sitting in range(5):
        for minute, part in enumerate(("free", "paced")):
            each = report(
                None if part == "paced" else 17, score=1.15 if part == changed_part else 0
            )
            time_s = sitting * DAY_S / 2 + minute * MINUTE_S
            state = advance(state, Observation(str(time_s), time_s, None, each, ADULT, minute == 1))
    assert [(x.is_confirmed, x.is_cleared) for x in state.episodes] == [(True, False)]


def test_a_part_that_is_no_longer_measured_is_awaited_for_a_week():
    flow = replace(CALM, change=Change(3, None, True, parts=Parts(flow=3)))
    assert [len(after(flow, *[CALM] * count).uncleared) for count in (14, 15)] == [1, 0]
