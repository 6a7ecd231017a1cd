"""Each figure of a sound, swept past its range in simulated breathing: right, or else missing."""

import numpy as np
import pytest
from scipy.signal import resample_poly

from lungwatch.analysis.front_end import Channel
from lungwatch.analysis.report import Bound
from lungwatch.files.model_file import default_model
from lungwatch.flow.trace import Flow
from lungwatch.kernels.arrays import FULL_SCALE
from lungwatch.pipeline import examine
from lungwatch_host.synthetic_chest import RATE_HZ, Chest, as_recording, simulate


def report_on(sound, flow=None):
    return examine(as_recording(sound), default_model(), flow).report


def with_ie_ratio(ie_ratio, rate_per_min):
    """Simulated breaths whose phases come from slower or faster ones, with no rest to speak of."""
    period_s, parts = 60 / rate_per_min, []
    inspiration_s = period_s * ie_ratio / (1 + ie_ratio)
    for seed in range(round(30 / period_s)):
        lengths_s = (inspiration_s / 0.4, 0.95 * (period_s - inspiration_s) / 0.48)
        for at, own_s in enumerate(lengths_s):
            breath = simulate(Chest(60 / own_s), own_s + 0.6, seed)
            span = breath.spans[at]
            parts.append(breath.sound[round(span.start_s * RATE_HZ) : round(span.end_s * RATE_HZ)])
    return np.concatenate(parts)


def with_tone(breathing, share, pitch_hz):
    """A wavering tone over the last `share` of each breath."""
    time_s = np.arange(len(breathing.sound)) / RATE_HZ
    starts_s = [each.start_s for each in breathing.spans[::2]]
    is_on = np.interp(time_s, starts_s, range(len(starts_s))) % 1 >= 1 - share
    angle = 2 * np.pi * np.cumsum(pitch_hz * (1 + 0.03 * np.sin(3 * time_s))) / RATE_HZ
    gate = np.convolve(is_on, np.hanning(161) / 80, "same")
    return breathing.sound + 0.012 * gate * np.sin(angle), is_on.mean()


def has_note(report, words):
    return any(words in note for note in report.notes)


@pytest.mark.parametrize("chest", [{}, {"wheeze": 0.6}, {"crackles": 0.5}], ids=str)
@pytest.mark.parametrize("rate_per_min", [4, 5, 9, 66, 74, 82, 90, 100, 110])
def test_the_rate_and_the_phases_are_right_from_4_to_110(rate_per_min, chest):
    truth = simulate(Chest(rate_per_min, **chest), 30 if rate_per_min > 4 else 45)
    report = report_on(truth.sound)
    assert report.rate_per_min == pytest.approx(rate_per_min, rel=0.07)
    assert len(report.phases) == pytest.approx(len(truth.spans), rel=0.05, abs=1)
    assert report.ie_ratio == pytest.approx(0.6, abs=0.12)
    assert (report.finding == "normal") == (not chest)


@pytest.mark.parametrize(
    ("rate_per_min", "words"),
    [(3.3, "slower than 4"), (3, "slower than 4"), (130, "faster than"), (170, "faster than")],
)
def test_a_rate_past_the_range_is_not_given_and_the_report_says_why(rate_per_min, words):
    report = report_on(simulate(Chest(rate_per_min), 60).sound)
    assert (report.rate_per_min, report.ie_ratio) == (None, None)
    assert has_note(report, words)
    bound = ("at most", 4) if rate_per_min < 4 else ("at least", 110)
    assert report.bounds == (Bound("rate_per_min", *bound),)


@pytest.mark.parametrize(("rate_per_min", "duration_s"), [(2, 30), (2.3, 30), (2, 120)])
def test_a_very_slow_breaths_two_phases_are_not_counted_as_two_breaths(rate_per_min, duration_s):
    report = report_on(simulate(Chest(rate_per_min), duration_s).sound)
    assert (report.rate_per_min, report.ie_ratio) == (None, None)
    assert rate_per_min <= report.lowest("rate_per_min") <= 5
    assert has_note(report, "too slow")


@pytest.mark.parametrize(
    ("rate_per_min", "duration_s"), [(4, 15), (5, 12), (3, 30), (2.5, 60), (2, 60), (260, 30)]
)
def test_breathing_that_cannot_be_timed_gets_no_rate(rate_per_min, duration_s):
    assert report_on(simulate(Chest(rate_per_min), duration_s).sound).rate_per_min is None


def test_two_chunks_at_different_rates_give_no_rate_between_them():
    slow, fast = (simulate(Chest(rate), 20).sound for rate in (12, 40))
    gap = np.zeros(RATE_HZ)
    assert report_on(np.concatenate([slow, gap, fast])).rate_per_min is None
    report = report_on(np.concatenate([slow, gap, fast, gap, fast]))
    assert report.rate_per_min == pytest.approx(40, rel=0.05)


@pytest.mark.parametrize("rate_per_min", [4, 90, 110])
def test_a_flow_beside_the_sound_covers_the_same_rates(rate_per_min):
    truth = simulate(Chest(rate_per_min), 40)
    flow_l_min = truth.flow_l_min[:: RATE_HZ // 100]
    report = report_on(truth.sound, Flow(np.arange(len(flow_l_min)) / 100, flow_l_min))
    assert report.quality.usable
    assert report.rate_per_min == pytest.approx(rate_per_min, rel=0.06)
    assert report.ie_ratio == pytest.approx(0.4 / 0.6, rel=0.12)
    volume_ml = 30 * 2 / np.pi * 0.4 / rate_per_min * 1000
    assert report.flow.tidal_volume_ml == pytest.approx(volume_ml, rel=0.1)


@pytest.mark.parametrize("rate_per_min", [10, 20])
@pytest.mark.parametrize("ie_ratio", [0.12, 0.2, 0.33, 0.5, 1, 1.5, 2, 4])
def test_ie_ratio(ie_ratio, rate_per_min):
    report = report_on(with_ie_ratio(ie_ratio, rate_per_min))
    assert report.rate_per_min in (None, pytest.approx(rate_per_min, rel=0.1))
    if ie_ratio > 1:
        assert (report.ie_ratio, report.highest("ie_ratio")) == (None, 1)
        assert has_note(report, "I:E")
    elif ie_ratio >= 0.5 or report.ie_ratio:
        assert report.ie_ratio == pytest.approx(ie_ratio, rel=0.15, abs=0.051)


@pytest.mark.parametrize(
    ("ie_ratio", "rate_per_min"), [(0.08, 20), (0.12, 30), (0.08, 40), (0.12, 40), (0.2, 40)]
)
def test_a_very_brief_inspiration_gives_no_ie_ratio(ie_ratio, rate_per_min):
    report = report_on(with_ie_ratio(ie_ratio, rate_per_min))
    assert report.rate_per_min == pytest.approx(rate_per_min, rel=0.1)
    assert report.ie_ratio is None
    assert has_note(report, "I:E")


@pytest.mark.parametrize("share", [0.03, 0.1, 0.3, 0.6, 0.8, 0.95])
def test_wheeze_share(share):
    sound, truth = with_tone(simulate(Chest(), 30), share, 400)
    report = report_on(sound)
    assert report.wheeze_share == pytest.approx(truth, abs=0.1)
    assert report.wheeze_pitch_hz == pytest.approx(400, rel=0.05)


def test_a_tone_that_never_stops_is_all_wheeze():
    report = report_on(with_tone(simulate(Chest(), 30), 1, 400)[0])
    assert report.finding == "continuous"
    assert report.wheeze_share > 0.9


def test_a_hum_does_not_lengthen_a_wheeze():
    sound = simulate(Chest(wheeze=0.6), 30).sound
    hum = 0.01 * np.sin(2 * np.pi * 300 * np.arange(len(sound)) / RATE_HZ)
    plain = report_on(sound).wheeze_share
    assert report_on(sound + hum).highest("wheeze_share") == pytest.approx(plain, abs=0.1)


@pytest.mark.parametrize("pitch_hz", [130, 150, 200, 500, 950, 1200, 1450, 1600, 1800])
def test_wheeze_pitch(pitch_hz):
    report = report_on(with_tone(simulate(Chest(), 30), 0.4, pitch_hz)[0])
    assert report.finding == "continuous"
    assert report.wheeze_pitch_hz == pytest.approx(pitch_hz, rel=0.05)
    if pitch_hz > 1700:
        assert report.wheeze_share is None
        assert 0.15 < report.highest("wheeze_share") < 0.4
    elif pitch_hz < 150:
        assert report.notes == ()
    else:
        assert (report.wheeze_share, report.notes) == (pytest.approx(0.4, abs=0.11), ())


@pytest.mark.parametrize("crackles", [0, 0.3])
def test_a_high_tone_out_of_step_with_the_breath_is_never_taken_for_no_wheeze(crackles):
    tone = with_tone(simulate(Chest(29), 30), 0.3, 1600)[0] - simulate(Chest(29), 30).sound
    report = report_on(simulate(Chest(crackles=crackles), 30).sound + tone)
    assert report.wheeze_share is None
    assert has_note(report, "above 1,000 Hz") or report.quality.reasons == ("too noisy",)


def test_what_resampling_leaves_of_a_file_at_2_khz_is_no_high_tone():
    sound = resample_poly(simulate(Chest(wheeze=0.6), 30).sound, 1, 4)
    channel = Channel(2000)
    channel.feed(np.round(sound * FULL_SCALE).astype(np.int32))
    report = examine(channel.finish(), default_model()).report
    assert (report.notes, report.wheeze_pitch_hz) == ((), pytest.approx(380, rel=0.08))


@pytest.mark.parametrize("count", [2, 4, 12, 40, 80, 160, 240, 400])
def test_crackle_count(count):
    report = report_on(simulate(Chest(18, crackles=count / 40), 30).sound)
    assert report.finding == "discontinuous"
    assert has_note(report, "too close together") == (count >= 40)
    if count < 40:
        assert report.crackles_per_breath == pytest.approx(count, rel=0.2)
    else:
        assert report.crackles_per_breath is None
        assert 0 < report.highest("crackles_per_breath") < count


@pytest.mark.parametrize("rate_per_min", [4, 5, 7, 85, 110])
def test_amounts_at_the_ends_of_the_rates(rate_per_min):
    wheezy = simulate(Chest(rate_per_min, wheeze=0.6), 30)
    share = np.mean(wheezy.flow_l_min < -30 * 0.25)
    assert report_on(wheezy.sound).wheeze_share == pytest.approx(share, abs=0.05)
    report = report_on(simulate(Chest(rate_per_min, crackles=0.3), 30).sound)
    count = 0.3 * 30 * 0.4 * 60 / rate_per_min
    if rate_per_min > 6:
        assert report.crackles_per_breath == pytest.approx(count, rel=0.2)
    else:
        assert report.crackles_per_breath is None
        assert count / 2 < report.highest("crackles_per_breath") < count


@pytest.mark.parametrize("duration_s", [3, 5.5, 7, 66, 200])
def test_duration(duration_s):
    report = report_on(simulate(Chest(40), duration_s).sound)
    assert report.duration_s == duration_s
    assert report.rate_per_min == (pytest.approx(40, rel=0.05) if duration_s > 6 else None)
    assert all(0 <= each.start_s < each.end_s <= duration_s for each in report.phases)
