"""Each figure of a flow, swept past its range in simulated breathing: right, or missing."""

import numpy as np
import pytest

import lungwatch
from tests.flow_data import write_table


def breathing(rate_per_min, volume_ml=500, share_in=0.35, share_out=0.45, rate_hz=50):
    """Half sines and then rest, with a little noise, for a minute or at least four breaths."""
    time_s = np.arange(round(max(60, 240 / rate_per_min) * rate_hz)) / rate_hz
    part = (time_s - 1) * rate_per_min / 60 % 1
    inward = np.sin(np.pi * part / share_in) / share_in
    outward = -np.sin(np.pi * (part - share_in) / share_out) / share_out
    shape = np.select([part < share_in, part < share_in + share_out], [inward, outward])
    shape += np.random.default_rng(0).normal(0, 0.005, len(shape))
    return shape * np.pi / 2 * volume_ml / 1000 * rate_per_min


def truth(rate_per_min, volume_ml=500, share_in=0.35, share_out=0.45):
    ventilation = rate_per_min * volume_ml / 1000
    return {
        "rate_per_min": rate_per_min,
        "tidal_volume_ml": volume_ml,
        "minute_ventilation_l_min": ventilation,
        "rapid_shallow_index": rate_per_min / volume_ml * 1000,
        "ie_ratio": share_in / (1 - share_in),
        "peak_inspiration_l_min": np.pi / 2 * ventilation / share_in,
        "peak_expiration_l_min": np.pi / 2 * ventilation / share_out,
    }


def figures(pattern):
    return {name: getattr(pattern, name) for name in truth(1)}


def assert_right_or_missing(pattern, *breath):
    given = {name: value for name, value in figures(pattern).items() if value is not None}
    assert given == pytest.approx({name: truth(*breath)[name] for name in given}, rel=0.1)


@pytest.fixture
def pattern_of(tmp_path):
    def analysed(flow, rate_hz=50):
        return lungwatch.analyze_flow(write_table(tmp_path / "flow.csv", flow, rate_hz))

    return analysed


@pytest.mark.parametrize(
    "breath",
    [
        *((rate,) for rate in (2, 3, 4, 5, 8, 30)),
        *((rate, 80) for rate in (60, 74, 90, 110, 130)),
        *((20, volume_ml) for volume_ml in (60, 3000, 6000)),
        *((rate, 500, share, 0.9 * (1 - share)) for rate in (4, 15, 40) for share in (0.15, 0.65)),
        (15, 500, 0.85, 0.14),
    ],
    ids=str,
)
def test_every_figure_is_right_over_the_range(pattern_of, breath):
    pattern = pattern_of(breathing(*breath))
    assert figures(pattern) == pytest.approx(truth(*breath), rel=0.1)
    assert pattern.rate_per_min == pytest.approx(breath[0], rel=0.01)
    assert pattern.period_variation < 0.05
    assert pattern.volume_variation < 0.1
    period_s = 60 / breath[0]
    middle = pattern.breaths[len(pattern.breaths) // 2]
    assert middle.inspiration_s + middle.expiration_s == pytest.approx(period_s, rel=0.06)
    if breath[0] >= 3:
        assert pattern.peak_hz == pytest.approx(1 / period_s, rel=0.1)


@pytest.mark.parametrize(
    "breath",
    [
        (1,),
        (160, 80),
        (300, 80),
        (40, 10),
        (40, 25),
        (70, 45),
        (60, 500, 0.05, 0.85),
        (110, 500, 0.9, 0.09),
    ],
    ids=str,
)
def test_past_the_range_a_figure_is_right_or_missing(pattern_of, breath):
    pattern = pattern_of(breathing(*breath))
    assert pattern.rate_per_min in (None, pytest.approx(breath[0], rel=0.02))
    assert_right_or_missing(pattern, *breath)
    assert pattern.notes or None not in figures(pattern).values()


@pytest.mark.parametrize("rate_per_min", [3, 4, 4.5])
def test_slow_breathing_with_long_rests_has_its_rate_and_its_pauses(pattern_of, rate_per_min):
    breath = rate_per_min, 500, 0.08, 0.12
    pattern = pattern_of(breathing(*breath))
    assert figures(pattern) == pytest.approx(truth(*breath), rel=0.1)
    assert len(pattern.pauses) >= 3


@pytest.mark.parametrize("pause_s", [12, 30, 120])
def test_a_pause_of_any_length_is_timed(pattern_of, pause_s):
    breaths = breathing(15)[50:2050]
    pattern = pattern_of(np.concatenate([breaths, np.zeros(50 * pause_s), breaths]))
    assert [each.duration_s for each in pattern.pauses] == [pytest.approx(pause_s + 0.8, abs=0.3)]
    assert pattern.rate_per_min == pytest.approx(15, rel=0.01)


@pytest.mark.parametrize(("rate_per_min", "rate_hz"), [(110, 10), (80, 5), (100, 2.5)])
def test_breaths_too_quick_for_the_samples_are_said_to_be(pattern_of, rate_per_min, rate_hz):
    pattern = pattern_of(breathing(rate_per_min, rate_hz=rate_hz), rate_hz)
    assert any("too quick for the samples" in note for note in pattern.notes)
    assert_right_or_missing(pattern, rate_per_min)
    assert not any(each.volume_ml for each in pattern.breaths)


@pytest.mark.parametrize("rate_hz", [2.1, 3, 4, 5, 7, 10, 16, 25])
def test_at_any_rate_of_samples_a_figure_is_right_or_missing(pattern_of, rate_hz):
    for rate_per_min in (8, 12, 17, 23, 33, 47, 65, 85, 105, 130):
        pattern = pattern_of(breathing(rate_per_min, 200, rate_hz=rate_hz), rate_hz)
        assert_right_or_missing(pattern, rate_per_min, 200)
        if rate_hz >= 10 and rate_per_min < 20:
            assert None not in figures(pattern).values()


@pytest.mark.parametrize(("low", "high"), [(-150, 150), (-999, 250), (-180, 999)])
def test_a_sensor_that_clips_is_said_to(pattern_of, low, high):
    flow = breathing(30, 2500)
    assert not pattern_of(flow).notes
    clipped = pattern_of(flow.clip(low, high))
    assert any("clipped" in note for note in clipped.notes)
    assert clipped.rate_per_min == pytest.approx(30, rel=0.01)
    assert (clipped.tidal_volume_ml, clipped.breaths[3].peak_inspiration_l_min) == (None, None)
    assert_right_or_missing(clipped, 30, 2500)


def test_a_ventilators_square_wave_is_no_clipping(pattern_of):
    breath = [*np.zeros(20), *np.full(50, 30), *(-60 * np.exp(-np.arange(0.5, 130) / 25))]
    pattern = pattern_of(np.tile(breath, 10))
    assert pattern.tidal_volume_ml == pytest.approx(500, rel=0.02)


def test_a_heartbeat_alone_is_no_breathing(pattern_of):
    pattern = pattern_of(8 * np.sin(np.arange(3000) / 50 * 2 * np.pi * 1.1))
    assert (pattern.rate_per_min, pattern.breaths) == (None, ())
