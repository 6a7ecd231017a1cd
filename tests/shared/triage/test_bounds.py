"""A figure that is withheld because it is past its range must still raise its concern."""

from dataclasses import replace
from functools import cache

import pytest

from lungwatch.analysis.report import Bound
from lungwatch.baseline.before_after import compare_snapshots
from lungwatch.baseline.score import change_from
from lungwatch.baseline.signs import snapshot_of
from lungwatch.files.model_file import default_model
from lungwatch.pipeline import examine
from lungwatch.presentation import wording
from lungwatch.protocol.messages import READING
from lungwatch.triage.concerns import can_clear
from lungwatch.triage.corrections import corrected
from lungwatch.triage.limits import Limits
from lungwatch_device.panel.words import cause_of
from lungwatch_device.web.findings import against_usual, lines_of
from lungwatch_host.clinic.alerts.concern_wording import describe_concern
from lungwatch_host.synthetic_chest import Chest, as_recording, simulate
from tests.host.patient import CALM
from tests.samples import reading
from tests.shared.triage.test_pulse import ADULT, Observation, after, found, kinds

WIDEST = Limits(5, 100, slow_pulse_per_min=40, fast_pulse_per_min=200)


@cache
def breathing_at(rate_per_min):
    recording = as_recording(simulate(Chest(rate_per_min), 45 if rate_per_min < 4 else 20).sound)
    examination = examine(recording, default_model())
    return snapshot_of(recording.sound, examination.report, examination.profile)


def withheld(figure, side, value, **others):
    return replace(CALM, **{figure: None}, bounds=(Bound(figure, side, value),), **others)


@pytest.mark.parametrize(
    ("rate_per_min", "kind", "words"), [(3, "slow", "at most 4"), (140, "fast", "at least 110")]
)
def test_breathing_past_the_range_is_urgent_everywhere(rate_per_min, kind, words):
    usual, today = breathing_at(18), breathing_at(rate_per_min)
    report = READING.decode(READING.encode(reading(report=today.report))).report
    assert report.rate_per_min is None
    assert kinds(found(report, WIDEST)) == [kind]
    (concern,) = after(report, report).calling_for_help
    assert describe_concern(concern).startswith(f"rate {words}: ")
    assert f"({words} a minute" in cause_of(concern)
    assert f"{words} breaths a minute" in lines_of(reading(report=report))
    assert wording.describe_figure(report, "rate_per_min") == f"{words} a minute"

    change = change_from([usual.profile], today.profile, report.phases)
    assert change.parts.rate > 5
    assert f"rate {words}, usually 18" in change.reasons
    assert ("faster" if kind == "fast" else "slower") in against_usual(
        replace(report, change=change)
    )
    comparison = compare_snapshots(usual, today, ADULT)
    assert comparison.verdict == "worse"
    assert comparison.reasons == (f"rate 18 before, and {words} after",)
    assert compare_snapshots(today, today, ADULT).cautions


@pytest.mark.parametrize(
    ("side", "value", "kind"), [("at least", 230, "fast-pulse"), ("at most", 35, "slow-pulse")]
)
def test_so_is_a_pulse_even_if_the_lung_sound_was_poor(side, value, kind):
    report = corrected(withheld("heart_rate_per_min", side, value), "poor")
    (concern,) = found(report, WIDEST)
    assert (concern.kind, concern.level) == (kind, "urgent")
    assert describe_concern(concern).startswith(f"pulse {side} {value}: ")


def test_a_bound_within_the_limits_neither_raises_a_concern_nor_clears_one():
    (fast,) = found(replace(CALM, rate_per_min=40))
    report = withheld("rate_per_min", "at least", 16)
    assert found(report) == []
    assert not can_clear(Observation("", 0, None, report, ADULT), fast)
    usual = breathing_at(18).profile
    today = replace(usual, rate_per_min=None, bounds=report.bounds)
    assert change_from([usual], today, today.phases).parts.rate is None


def test_an_amount_past_its_range_counts_for_the_least_that_it_can_be():
    wheezy = withheld("wheeze_share", "at least", 0.4, finding="continuous")
    (concern,) = found(wheezy)
    assert (concern.level, concern.value) == ("urgent", 40)
    assert wording.describe_wheeze(wheezy).startswith("at least 40% of the time")
    crackling = withheld(
        "crackles_per_breath", "at least", 20, finding="discontinuous", change=None
    )
    assert "at least 20.0 a breath" in describe_concern(*found(crackling))
    assert corrected(crackling, "normal").bounds == ()


def test_no_summary_names_a_kind_of_sound_that_the_model_cannot_tell():
    report = breathing_at(18).report
    sounds = ("stridor", "rhonchi", "coarse_crackle", "fine_crackle")
    phases = tuple(replace(report.phases[0], phase="expiration", sound=each) for each in sounds)
    words = wording.describe_phases(replace(report, phases=phases))
    assert words == "0 inspirations; 4 expirations (2 like wheeze, 2 like crackles)"
