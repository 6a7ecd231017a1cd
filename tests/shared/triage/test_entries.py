"""The concerns of the patient's own entries."""

import pytest

from lungwatch.errors import InputError
from lungwatch.protocol.care_plan import new_page_key, page_key_digest
from lungwatch.protocol.messages import ENTRY, Entry
from lungwatch.triage import rule
from lungwatch.triage.concerns import Observation
from lungwatch.triage.entries import (
    Answers,
    EntryContent,
    EntryLimits,
    EntryObservation,
    RelieverTest,
    Spirometry,
    concerns_in_entry,
)
from lungwatch.triage.limits import limits_for_age
from lungwatch.triage.rule import TriageState, advance, advance_by_entry
from tests.host.patient import CALM, DAY_S, FAST
from tests.samples import UNUSABLE, moment


def said(time_s=0, limits=None, age_group=None, best=400, **answers):
    content = EntryContent(answers=Answers(**answers), best_peak_flow_l_min=best)
    return EntryObservation("entry", time_s, content, limits or EntryLimits(), age_group)


def level_of(entry):
    (level,) = [each.level for each in concerns_in_entry(entry)] or [None]
    return level


def measured(state, report, time_s):
    return advance(state, Observation("reading", time_s, "back", report, limits_for_age(None)))


@pytest.mark.parametrize(
    ("question", "levels"),
    [
        ("is_worried", {False: None, True: "urgent"}),
        ("woke_at_night", {False: None, True: "review"}),
        ("breathlessness", {"usual": None, "worse": "review", "severe": "urgent"}),
        ("cough", {"usual": None, "more": "review", "coloured": "review", "blood": "urgent"}),
        ("reliever_puffs", {0: None, 4: None, 5: "review", 9: "review", 10: "urgent"}),
        ("saturation_percent", {100: None, 92: None, 91: "urgent", 30: "urgent"}),
        ("temperature_c", {34.9: "urgent", 35: None, 37.9: None, 38: "review", 40: "urgent"}),
        ("peak_flow_l_min", {500: None, 320: None, 316: "review", 204: "review", 200: "urgent"}),
    ],
)
def test_each_answer_at_the_edges_of_its_limits(question, levels):
    assert {answer: level_of(said(**{question: answer})) for answer in levels} == levels


@pytest.mark.parametrize("readings_needed", [1, 2, 5])
def test_one_danger_sign_calls_for_help_however_many_readings_must_agree(
    monkeypatch, readings_needed
):
    danger = said(breathlessness="severe")
    stored = advance_by_entry(TriageState(), danger)
    monkeypatch.setattr(rule, "_URGENT_IN_A_ROW", readings_needed)
    for state in (stored, advance_by_entry(TriageState(), danger)):
        assert [each.kind for each in state.calling_for_help] == ["breathless"]
        assert state.awaiting_second_recording == []
        for answer in ("worse", "usual"):
            assert advance_by_entry(state, said(breathlessness=answer)).calling_for_help == []


def test_the_care_plan_and_the_age_move_the_limits():
    limits = EntryLimits(least_saturation_percent=88, most_puffs=8)
    assert level_of(said(limits=limits, saturation_percent=88, reliever_puffs=8)) is None
    assert level_of(said(limits=limits, reliever_puffs=16)) == "review"
    assert level_of(said(limits=limits, reliever_puffs=17)) == "urgent"
    assert level_of(said(age_group="under 1 year", temperature_c=38)) == "urgent"


def test_a_blow_counts_as_a_peak_flow():
    spirometry = Spirometry(blows=3, acceptable_blows=3, pef_l_s=3)
    content = EntryContent(spirometry=spirometry, best_peak_flow_l_min=400)
    assert content.percent_of_best == 45
    assert level_of(EntryObservation("entry", 0, content)) == "urgent"


@pytest.mark.parametrize(
    ("verdict", "feeling", "level"),
    [
        ("better", "better", None),
        ("better", None, None),
        ("better", "same", "urgent"),
        ("same", "better", "urgent"),
        ("worse", None, "urgent"),
        ("cannot tell", None, "urgent"),
        ("cannot tell", "better", "review"),
        (None, None, "review"),
        (None, "worse", "urgent"),
    ],
)
def test_no_better_after_the_reliever_is_urgent(verdict, feeling, level):
    test = RelieverTest(before_id="a", after_id=verdict and "b", verdict=verdict, feeling=feeling)
    assert level_of(EntryObservation("entry", 0, EntryContent(reliever_test=test))) == level


def test_an_urgent_entry_calls_for_help_with_no_second_recording():
    state = advance_by_entry(TriageState(), said(saturation_percent=88))
    assert [each.kind for each in state.calling_for_help] == ["saturation"]
    assert not state.awaiting_second_recording


def test_only_an_answer_to_the_same_question_clears_it_at_once():
    state = advance_by_entry(TriageState(), said(saturation_percent=88))
    state = advance_by_entry(state, said(60, is_worried=False))
    state = measured(state, CALM, 120)
    assert state.calling_for_help
    assert not advance_by_entry(state, said(180, saturation_percent=97)).uncleared


def test_a_peak_flow_with_no_best_clears_nothing():
    state = advance_by_entry(TriageState(), said(peak_flow_l_min=150))
    assert advance_by_entry(state, said(60, best=None, peak_flow_l_min=150)) == state


def test_calm_breathing_clears_an_entry_after_two_days_and_then_ends_it():
    state = advance_by_entry(TriageState(), said(is_worried=True))
    for report in (FAST, UNUSABLE):
        assert "worried" in [each.kind for each in measured(state, report, 3 * DAY_S).uncleared]
    state = measured(state, CALM, 3 * DAY_S)
    assert state.episodes
    assert not state.uncleared
    assert not measured(measured(state, CALM, 4 * DAY_S), CALM, 5 * DAY_S).episodes


@pytest.mark.parametrize(
    ("old", "new"), [(b":95", b":101"), (b":95", b":29"), (b":95", b":null"), (b":95", b":9.5")]
)
def test_an_impossible_or_empty_entry_is_refused(old, new):
    content = EntryContent(answers=Answers(saturation_percent=95))
    entry = Entry(
        id="a",
        assignment_id="b",
        stream_id="c",
        sequence=1,
        after_reading=0,
        taken=moment(),
        content=content,
    )
    assert ENTRY.decode(ENTRY.encode(entry)) == entry
    with pytest.raises(InputError):
        ENTRY.decode(ENTRY.encode(entry).replace(b'percent"' + old, b'percent"' + new))


def test_a_key_can_be_typed_loosely():
    assert page_key_digest(" oi0l-abcd efgh ") == page_key_digest("0101-ABCD-EFGH")
    assert page_key_digest(new_page_key()) != page_key_digest(new_page_key())


def test_a_test_that_was_given_up_does_not_put_out_the_call_for_help():
    state = TriageState()
    for outcome in ({"after_id": "b", "verdict": "same"}, {}):
        content = EntryContent(reliever_test=RelieverTest(before_id="a", **outcome))
        state = advance_by_entry(state, EntryObservation("entry", 0, content))
    assert state.calling_for_help
