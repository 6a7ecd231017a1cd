from dataclasses import replace
from functools import cache
from itertools import permutations, product

import pytest

from lungwatch.analysis.report import Interference
from lungwatch.baseline.before_after import compare_snapshots
from lungwatch.baseline.placement import UNNAMED
from lungwatch.baseline.signs import snapshot_of
from lungwatch.baseline.states import OBSTRUCTED, state_prototype
from lungwatch.baseline.stored import BaselineContent
from lungwatch.files.model_file import default_model
from lungwatch.flow.figures import FlowFigures
from lungwatch.pipeline import examine, failed_attempt
from lungwatch.triage.limits import Limits
from lungwatch_host.synthetic_chest import Chest, as_recording, simulate

MIRRORED = {"better": "worse", "same": "same", "worse": "better", "cannot tell": "cannot tell"}


@cache
def heard(seed=0, gain=1, duration_s=30, **chest):
    recording = as_recording(gain * simulate(Chest(**chest), duration_s, seed).sound)
    examination = examine(recording, default_model())
    profile = examination.profile if examination.report.quality.usable else None
    return snapshot_of(recording.sound, examination.report, profile)


def clear(seed=0):
    return heard(seed)


def wheezy(seed=10):
    return heard(seed, wheeze=1)


def reporting(snapshot, **changes):
    return replace(snapshot, report=replace(snapshot.report, **changes))


def profiled(snapshot, **changes):
    return replace(snapshot, profile=replace(snapshot.profile, **changes))


def at(rate, snapshot):
    return reporting(snapshot, rate_per_min=rate)


def compared(before, after, baseline=None, limits=(9, 25)):
    return compare_snapshots(before, after, Limits(*limits, 15, 40, 110), baseline)


def both_ways(first, second, baseline=None):
    return compared(first, second, baseline).verdict, compared(second, first, baseline).verdict


def baseline_of(well, obstructed=()):
    profiles = [each.profile for each in obstructed]
    return BaselineContent(
        front_end_version=1,
        model_version=default_model().version,
        placement=UNNAMED,
        recordings=tuple(each.profile for each in well),
        states=(state_prototype(OBSTRUCTED, profiles),) if profiles else (),
    )


def test_a_wheeze_that_goes_is_better_and_one_that_comes_is_worse():
    better, worse = compared(wheezy(), clear()), compared(clear(), wheezy())
    assert (better.verdict, worse.verdict) == ("better", "worse")
    assert better.reasons[0].endswith("of the time before, and not heard after")
    assert (better.cautions, worse.cautions) == ((), ("wheeze is now heard",))
    assert better.signs.tones.before > better.signs.tones.after


def test_the_same_says_whether_a_wheeze_is_still_there():
    with_wheeze, without = compared(wheezy(), wheezy(11)), compared(clear(), clear(1))
    assert (with_wheeze.verdict, with_wheeze.cautions) == ("same", ("wheeze is still heard",))
    assert (without.verdict, without.cautions) == ("same", ())


def test_less_of_a_wheeze_is_better_and_is_still_heard():
    much, little = profiled(wheezy(), wheeze_share=0.4), profiled(wheezy(11), wheeze_share=0.05)
    assert both_ways(much, little) == ("better", "worse")
    assert compared(much, little).cautions == ("wheeze is still heard",)


def test_a_wheeze_on_the_edge_of_being_heard_is_no_change():
    faint = profiled(clear(1), finding="continuous", wheeze_share=0.004)
    assert both_ways(clear(), faint) == ("same", "same")
    assert "under 1% of the time after" in compared(clear(), faint).reasons[0]
    assert compared(at(30, clear()), at(18, faint)).verdict == "cannot tell"
    assert compared(at(18, faint), at(22, clear())).verdict == "cannot tell"


def test_the_rate_alone_can_decide():
    assert both_ways(heard(2, rate_per_min=32), clear()) == ("better", "worse")


@pytest.mark.parametrize(
    ("chest", "verdict"),
    [
        ({"rate_per_min": 32}, "worse"),
        ({"rate_per_min": 22}, "cannot tell"),
        ({"rate_per_min": 7}, "worse"),
        ({"gain": 0.2}, "cannot tell"),
        ({"gain": 0}, "cannot tell"),
    ],
)
def test_a_wheeze_that_vanishes_as_the_breathing_fails_may_be_a_silent_chest(chest, verdict):
    comparison = compared(wheezy(), heard(3, **chest))
    assert (comparison.verdict, comparison.may_be_silent_chest) == (verdict, True)
    assert "silent chest" in comparison.cautions[0]


def test_the_wheeze_itself_is_not_taken_for_loud_breathing():
    assert wheezy().loudness_db == pytest.approx(clear().loudness_db, abs=3)
    assert heard(3, gain=0.2).loudness_db == pytest.approx(clear().loudness_db - 14, abs=2)


@pytest.mark.parametrize(("limits", "lowest_normal"), [((9, 25), 12), ((15, 40), 20)])
def test_no_pair_of_rates_makes_failing_breathing_better(limits, lowest_normal):
    rates = (None, 4, 8, 9, 11, 12, 14, 18, 20, 24, 25, 26, 40, 41, 70, 110)
    verdicts = set()
    for first, second, before in product(rates, rates, (wheezy(), clear(1))):
        verdict = compared(at(first, before), at(second, clear()), limits=limits).verdict
        verdicts.add(verdict)
        if first is None or second is None:
            assert verdict != "same"
        if verdict == "better":
            assert second >= limits[0]
            assert second >= min(first or lowest_normal, lowest_normal)
            assert before is clear(1) or second <= (1.15 * first if first else limits[1])
    assert verdicts == set(MIRRORED)


def test_swapping_mirrors_the_verdict_where_no_safety_rule_holds():
    crackling = replace(heard(4, crackles=1), loudness_db=clear().loudness_db)
    chests = (clear(), clear(1), wheezy(), wheezy(11), crackling)
    for first, second in permutations(chests, 2):
        for rates in ((18, 18), (18, 19), (20, 19)):
            forward, backward = both_ways(at(rates[0], first), at(rates[1], second))
            assert backward == MIRRORED[forward]


def test_a_fall_under_the_patients_usual_rate_is_not_better():
    usual = baseline_of([profiled(clear(seed), rate_per_min=30) for seed in (0, 1)])
    before, after = at(36, wheezy()), at(15, clear())
    assert compared(before, after).verdict == "better"
    comparison = compared(before, after, usual)
    assert (comparison.verdict, comparison.signs.rate.trend) == ("cannot tell", None)
    assert "under the normal range" in comparison.reasons[0]


def test_a_rate_that_recovers_from_very_slow_is_better_unless_it_overshoots():
    assert both_ways(at(6, clear()), at(16, clear(1))) == ("better", "worse")
    assert both_ways(at(6, clear()), at(34, clear(1))) == ("worse", "worse")


def test_a_rate_beyond_a_limit_is_said_whatever_the_verdict():
    comparison = compared(at(34, wheezy()), at(33, clear()))
    assert comparison.verdict == "better"
    assert comparison.cautions == ("the breathing is fast: 33 a minute, over the limit of 25",)


def test_short_clips_need_a_larger_change_of_rate():
    before, after = (reporting(clear(seed), duration_s=9) for seed in (0, 1))
    verdicts = [compared(at(16, before), at(rate, after)).verdict for rate in (22, 26, 34)]
    assert verdicts == ["same", "cannot tell", "worse"]


def test_paced_breathing_has_no_rate_of_its_own():
    paced = profiled(clear(), is_paced=True)
    assert both_ways(wheezy(), paced) == ("cannot tell", "worse")


def test_signs_that_disagree_are_each_named():
    comparison = compared(at(30, clear()), at(16, wheezy()))
    assert (comparison.verdict, comparison.reasons[0]) == ("cannot tell", "the signs disagree")
    assert "rate 30 before, and 16 after" in comparison.reasons
    assert comparison.cautions == ("wheeze is now heard",)


def test_crackles_that_clear_do_not_make_an_unchanged_wheeze_better():
    odds = wheezy(11).profile.odds
    both = profiled(
        wheezy(11), finding="both", crackles_per_breath=9, odds=replace(odds, crackles=9)
    )
    assert both_ways(both, wheezy()) == ("cannot tell", "cannot tell")


@pytest.mark.parametrize(
    ("changed", "reason"),
    [
        (lambda x: profiled(x, phase_count=5), "under 3 breaths"),
        (lambda x: reporting(x, interference=(Interference(0, 12, "crying"),)), "hid the chest"),
        (lambda x: reporting(x, model_version="other"), "different models"),
        (lambda x: replace(x, digest=wheezy().digest), "the same recording"),
        (lambda _: heard(3, gain=0), "not usable: no contact"),
    ],
)
def test_it_says_why_two_recordings_cannot_be_compared(changed, reason):
    for pair in permutations([wheezy(), changed(clear())]):
        comparison = compared(*pair)
        assert comparison.verdict == "cannot tell"
        assert reason in comparison.reasons[0]


def test_an_attempt_that_gave_no_sound_can_be_compared():
    nothing = as_recording(simulate(Chest(), 1).sound).sound[:0]
    failed = snapshot_of(nothing, failed_attempt("sensor fault", default_model()), None)
    assert compared(wheezy(), failed).reasons == (
        "the recording after is not usable: sensor fault",
    )


def test_much_shallower_breaths_are_not_better():
    def breathing(volume_ml, snapshot):
        flow = FlowFigures(source="measured", breaths=9, tidal_volume_ml=volume_ml)
        return reporting(snapshot, flow=flow)

    assert compared(breathing(500, wheezy()), breathing(450, clear())).verdict == "better"
    assert compared(breathing(500, wheezy()), breathing(200, clear())).may_be_silent_chest


def test_a_wheeze_that_rises_out_of_hearing_is_not_better():
    comparison = compared(wheezy(), heard(5, wheeze=1, wheeze_hz=1400))
    assert comparison.after.finding == "continuous"
    assert comparison.verdict != "better"
    notes = ("a tone above 1,000 Hz comes and goes, and may be a wheeze",)
    assert compared(wheezy(), reporting(clear(), notes=notes)).verdict != "better"


def test_the_move_between_prototypes_decides_where_nothing_else_is_heard():
    def with_tones(tones, seed):
        return profiled(clear(seed), errors=replace(clear().profile.errors, tones=tones))

    usual, tight = with_tones(40, 0), with_tones(90, 1)
    baseline = baseline_of([with_tones(42, 1)], [with_tones(100, 0)])
    assert both_ways(usual, tight) == ("same", "same")
    assert both_ways(usual, tight, baseline) == ("worse", "better")
    assert "obstructed" in compared(usual, tight, baseline).cautions[0]
    assert compared(tight, usual, baseline).reasons == (
        "nearest to this patient's obstructed sound before, and their usual sound after",
    )


def test_the_model_error_hears_a_tone_that_the_network_does_not_name():
    unnamed = replace(clear(1), profile=replace(clear(1).profile, errors=wheezy().profile.errors))
    assert compared(clear(), unnamed).reasons == (
        "much more whistling or humming in the breath sound",
    )


def measured(**figures):
    return FlowFigures(source="measured", breaths=9, **figures)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"heart_rate_per_min": 39}, "the pulse is very slow: 39"),
        ({"flow": measured(longest_pause_s=20)}, "paused for 20 s"),
        ({"flow": measured(tidal_volume_ml=150)}, "fell from 600 to 150 mL"),
        ({"notes": ("a wheeze so high may be missed",)}, "may be missed"),
    ],
)
def test_a_danger_that_no_sign_weighs_is_neither_better_nor_the_same(changes, words):
    for first, second in ((wheezy(), clear()), (clear(1), clear()), (wheezy(), wheezy(11))):
        before = reporting(first, flow=measured(tidal_volume_ml=600))
        comparison = compared(before, reporting(second, **changes))
        assert (comparison.verdict, words in comparison.reasons[0]) == ("cannot tell", True)
        assert any(words in each for each in comparison.cautions)
    assert compared(clear(), reporting(wheezy(), **changes)).verdict == "worse"


@pytest.mark.parametrize(("pulse", "is_said"), [(40, False), (110, False), (111, True)])
def test_a_fast_pulse_is_said_and_decides_nothing(pulse, is_said):
    comparison = compared(wheezy(), reporting(clear(), heart_rate_per_min=pulse))
    said = (f"the pulse is fast: {pulse} a minute, over the limit of 110",) if is_said else ()
    assert (comparison.verdict, comparison.cautions) == ("better", said)
