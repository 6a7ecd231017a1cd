"""Blows are found, measured and judged: the ATS's standard curves, and simulated faults."""

from dataclasses import replace

import msgspec
import numpy as np
import pytest

from lungwatch.flow.spirometry import best_of, has_blow_ended, measure_blows
from lungwatch.flow.spirometry.recognition import blows_are_positive
from lungwatch.triage.entries import Spirometry
from tests.spirometry_data import (
    CONDITIONS,
    as_flow,
    blow,
    fev1_of_blow,
    lobe,
    recorded,
    rest,
    standard_curves,
    tidal,
)


@pytest.fixture(scope="module")
def curves(corpus):
    return standard_curves(corpus)


def blows_in(*parts):
    return measure_blows(as_flow(recorded(*parts)))


def coughing():
    return blow() * (1 - 0.8 * np.exp(-(((np.arange(len(blow())) - 30) / 5) ** 2)))


@pytest.mark.corpus
@pytest.mark.parametrize("condition", CONDITIONS)
def test_the_standard_curves_are_within_tolerance_and_show_their_sign(curves, condition):
    assert len(curves) == 25
    for curve in curves:
        flow = CONDITIONS[condition](curve).flow
        (found,) = measure_blows(flow)
        assert max(curve.errors(found).values()) <= 1, curve.name
        assert blows_are_positive(flow, is_expected=True) is False, curve.name
        assert blows_are_positive(flow.inverted(), is_expected=False), curve.name


@pytest.mark.corpus
@pytest.mark.parametrize("size", [0.25, 0.5])
def test_smaller_standard_curves_are_found_too(curves, size):
    for curve in curves:
        (found,) = measure_blows(replace(curve, outward=size * curve.outward).flow)
        assert found.fev1_l == pytest.approx(size * curve.answers["fev1_l"], abs=0.02), curve.name


@pytest.mark.corpus
def test_standard_curves_end_to_end_are_each_found(curves):
    chosen = [each for each in curves if each.name in ("2401", "2405", "2413", "2415", "2417")]
    found = measure_blows(as_flow(np.concatenate([each.outward for each in chosen])))
    assert max(max(x.errors(y).values()) for x, y in zip(chosen, found, strict=True)) <= 1


@pytest.mark.corpus
def test_a_standard_curve_that_an_sfm3300_would_clip_is_right_or_withheld(curves):
    for curve in curves:
        (found,) = measure_blows(replace(curve, outward=curve.outward.clip(max=250 / 60)).flow)
        assert ("clipped" in found.faults) == (curve.outward.max() > 250 / 60), curve.name
        assert found.fev1_l is None or max(curve.errors(found).values()) <= 1


@pytest.mark.parametrize(("fvc_l", "pef_l_s"), [(0.3, 0.8), (1, 2.5), (1.2, 0.6), (4, 8), (8, 16)])
@pytest.mark.parametrize("breathes_in", [False, True])
def test_a_good_blow_of_any_size_is_acceptable(fvc_l, pef_l_s, breathes_in):
    (found,) = blows_in(lobe(-fvc_l * breathes_in, 1.5), blow(fvc_l, pef_l_s))
    expected = fvc_l, fev1_of_blow(fvc_l, pef_l_s), pef_l_s
    assert (found.fvc_l, found.fev1_l, found.pef_l_s) == pytest.approx(expected, rel=0.015)
    assert found.time_zero_s == pytest.approx(2.53, abs=0.01)
    assert found.faults == ()


@pytest.mark.parametrize(
    ("parts", "faults", "usable"),
    [
        ([np.full(60, 0.5), blow()], ("hesitant_start",), ("pef",)),
        ([coughing()], ("cough",), ("fvc",)),
        ([blow(duration_s=0.6)], ("stopped_in_first_second",), ("pef",)),
        ([blow(4, 4, duration_s=1.4)], ("stopped_abruptly",), ("fev1", "fvc", "pef")),
        ([blow(4, 2, duration_s=4)], ("early_end",), ("fev1", "fvc", "pef")),
        ([blow(4, 2, duration_s=7), lobe(-3, 2)], ("early_end",), ("fev1", "fvc", "pef")),
        ([blow(), lobe(-4.5, 2)], ("incomplete_inspiration",), ("fev1", "fvc", "pef")),
        ([lobe(3, 4)], ("hesitant_start", "weak_effort"), ("pef",)),
        ([blow(15, 15)], ("impossible_volume",), ()),
    ],
)
def test_a_faulty_blow_has_its_reason_and_its_figures(parts, faults, usable):
    (found,) = blows_in(*parts)
    assert (found.faults, found.usable_for) == (faults, usable)
    assert None not in (found.fvc_l, found.fev1_l, found.pef_l_s)


def test_a_recording_that_misses_part_of_the_blow_says_so():
    flow = as_flow(recorded(blow()))
    is_lost = (flow.time_s > 1.03) & (flow.time_s < 1.15)
    with_nan = replace(flow, flow_l_min=np.where(is_lost, np.nan, flow.flow_l_min))
    for part, fault in [
        (flow.between(1.1, 9), "missed_start"),
        (flow.between(0, 2.5), "cut_short"),
        (flow.where(~is_lost), "gap"),
        (with_nan, "gap"),
        (as_flow(recorded(blow())[::4], 25), "slow_sampling"),
    ]:
        assert fault in measure_blows(part)[0].faults
    (unfinished,) = measure_blows(flow.between(0, 1.8))
    assert (unfinished.fev1_l, unfinished.usable_for) == (None, ("pef",))


@pytest.mark.parametrize("drift_l_s", [-0.06, 0.06])
def test_a_zero_that_moves_spoils_the_volumes(drift_l_s):
    outward = np.concatenate([rest(1), np.concatenate([blow(), rest(25)]) + drift_l_s])
    (found,) = measure_blows(as_flow(outward))
    assert ("faulty_zero" in found.faults, found.usable_for) == (True, ("pef",))


def test_a_flipped_bit_is_no_peak():
    outward = recorded(blow())
    outward[200] = 16
    (found,) = measure_blows(as_flow(outward))
    assert (found.pef_l_s, found.faults) == (pytest.approx(8), ())


@pytest.mark.parametrize("noise_l_s", [0, 0.005])
@pytest.mark.parametrize("limit_l_s", [1.5, 4.17, 7])
def test_a_flat_top_gives_no_figures(limit_l_s, noise_l_s):
    outward = recorded(blow()).clip(max=limit_l_s)
    outward += np.random.default_rng(0).normal(0, noise_l_s, len(outward))
    (found,) = measure_blows(as_flow(outward))
    assert (found.fvc_l, found.fev1_l, found.pef_l_s) == (None, None, None)
    assert found.clipped_at_l_s == pytest.approx(limit_l_s, abs=0.03)


def test_a_weaker_blow_is_not_the_best_when_the_hardest_clipped():
    flow = as_flow(recorded(blow(), rest(3), blow(3, 4)))
    hard, weak = measure_blows(flow, is_clipped=True)
    assert (hard.faults, weak.faults) == (("clipped",), ())
    sitting = best_of([[hard, weak]])
    assert (sitting.fev1_l, sitting.fvc_l, sitting.pef_l_s) == (None, None, None)


@pytest.mark.parametrize(
    "outward",
    [
        rest(0),
        rest(0.02),
        rest(10) + 0.2,
        np.random.default_rng(0).normal(0, 0.05, 2000),
        tidal(2),
        tidal(15),
        tidal(6, 3),
        np.concatenate([tidal(5), tidal(1, 2.5), tidal(5)]),
        np.concatenate([tidal(5), lobe(-1.5, 2), blow(1.5, 1.6, 0.1, 3.5), tidal(5)]),
        np.tile(np.concatenate([lobe(-2, 0.8), blow(2, 5, duration_s=1.2)]), 15),
        np.tile(np.concatenate([lobe(-1.2, 1.5), blow(1.2, 1.1, duration_s=5.5)]), 9),
        recorded(lobe(-3, 2)),
    ],
    ids=range(12),
)
def test_breathing_sighs_panting_and_noise_are_no_blows(outward):
    assert blows_are_positive(as_flow(outward), is_expected=True) is None


@pytest.mark.parametrize(
    ("volumes_l", "is_young_child", "grade"),
    [
        ((4, 3.9, 3.5), False, "A"),
        ((4, 3.86), False, "B"),
        ((4, 3.82), False, "C"),
        ((4, 3.77), False, "D"),
        ((4, 3.7), False, "E"),
        ((4,), False, "E"),
        ((), False, "F"),
        ((1, 0.87), False, "B"),
        ((1, 0.87), True, "C"),
        ((2, 1.82), True, "B"),
    ],
)
def test_grades(volumes_l, is_young_child, grade):
    sitting = best_of([blows_in(blow(x, 2 * x)) for x in volumes_l], is_young_child=is_young_child)
    assert (sitting.fvc_grade, sitting.is_repeatable) == (grade, grade in "AB")


def test_an_early_end_is_excused_once_it_is_repeated():
    early = blows_in(blow(4, 2, duration_s=4))
    assert (best_of([early]).fvc_grade, best_of([early]).fev1_grade) == ("U", "E")
    assert best_of([early, early]).acceptable_blows == 2
    assert best_of([early, blows_in(blow())]).acceptable_blows == 1


def test_a_sitting_takes_the_best_acceptable_figures_and_fills_an_entry():
    sitting = best_of([blows_in(np.full(60, 0.5), blow(5, 10)), blows_in(blow()), []])
    fields = {name: getattr(sitting, name) for name in Spirometry.__annotations__}
    entry = msgspec.convert(fields | {"blows": len(sitting.blows)}, Spirometry)
    assert (entry.fvc_l, entry.pef_l_s) == pytest.approx((4, 8), abs=0.01)
    assert (entry.blows, entry.acceptable_blows, entry.faults) == (2, 1, ("hesitant_start",))


@pytest.mark.parametrize(
    ("parts", "from_s", "to_s"),
    [
        ([tidal(2), lobe(-3, 1.4), blow(), rest(5)], 13.5, 15),
        ([blow(), lobe(-4, 2)], 4.5, 5.5),
        ([lobe(-0.5, 1), blow(0.5, 0.7), rest(5)], 6, 8.5),
        ([blow(5, 1, duration_s=24)], 16, 17.5),
        ([lobe(1.5, 2), lobe(-4, 2), blow(), rest(5)], 8.5, 10),
    ],
)
def test_a_growing_recording_ends_once_its_blow_has(parts, from_s, to_s):
    flow = as_flow(recorded(*parts))
    ended_s = next(x for x in np.arange(0, 26, 0.5) if has_blow_ended(flow.between(0, x)))
    assert from_s <= ended_s <= to_s
    assert "cut_short" not in measure_blows(flow.between(0, ended_s))[-1].faults


@pytest.mark.parametrize("noise_l_s", [0.005, 0.02])
@pytest.mark.parametrize("limit_l_s", [3, 4.2, 5.5])
def test_a_limit_under_an_amplifiers_noise_is_found(limit_l_s, noise_l_s):
    whole = recorded(blow())
    noise = np.random.default_rng(0).normal(0, noise_l_s, len(whole))
    (found,) = measure_blows(as_flow(whole.clip(max=limit_l_s) + noise))
    assert ("clipped" in found.faults, found.pef_l_s) == (True, None)


@pytest.mark.parametrize("shape", [blow(), blow(1.2, 0.6), lobe(2, 1), lobe(4, 3)])
def test_noise_makes_no_limit_of_a_true_peak(shape):
    whole = recorded(shape)
    for seed in range(10):
        noise = np.random.default_rng(seed).normal(0, 0.003 * (1 + seed), len(whole))
        (found,) = measure_blows(as_flow(whole + noise))
        assert "clipped" not in found.faults
