"""The heart rate in simulated sound: across its range, past it, and where there is no heart."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
import soundfile
from scipy import signal

import lungwatch
from lungwatch.analysis import ranges
from lungwatch.analysis.front_end import LOW_RATE_HZ, RATE_HZ, Channel, Recording
from lungwatch.analysis.heart import find_heart
from lungwatch.analysis.report import Bound
from lungwatch.files.sound import spool
from lungwatch.files.sound.reader import read_recording
from lungwatch.kernels.arrays import FULL_SCALE
from lungwatch_device.sensors.interface import Block
from lungwatch_device.sensors.sound_track import SoundTrack
from tests.heartbeats import as_recording, breathing, heart_rate_per_min, heartbeat, noise, thumps

TIME_S = np.arange(30 * RATE_HZ) / RATE_HZ


@pytest.fixture
def random():
    return np.random.default_rng(0)


def rate_of(sound):
    return heart_rate_per_min(as_recording(sound))


def saved(path, sound, rate_hz=RATE_HZ):
    soundfile.write(path, 0.5 * sound / np.abs(sound).max(), rate_hz)
    return path


def hum(mains_hz):
    return sum(np.sin(2 * np.pi * n * mains_hz * TIME_S) / n for n in (1, 2, 3))


@pytest.mark.parametrize("second", [0.25, 0.6, 1.5])
@pytest.mark.parametrize("rate", [36, 40, 50, 60, 75, 90, 110, 140, 180, 200, 220])
def test_every_rate_in_the_range(rate, second):
    assert rate_of(heartbeat(rate, second=second, seed=rate)) == pytest.approx(rate, rel=0.01)


@pytest.mark.parametrize("second", [0.3, 1])
def test_rates_past_the_range_are_not_aliased_into_it(second):
    rates = [*range(15, 34, 3), *range(236, 420, 12)]
    assert {rate_of(heartbeat(rate, 15, second, seed=rate)) for rate in rates} == {None}


@pytest.mark.parametrize("rate", [45, 60, 75, 90, 120])
def test_sinus_arrhythmia(rate):
    assert rate_of(heartbeat(rate, sinus=0.12, seed=rate)) == pytest.approx(rate, rel=0.05)


def test_strong_sinus_arrhythmia_is_not_read_at_its_fastest():
    rates = [rate_of(heartbeat(90, 20, sinus=0.15, seed=seed)) for seed in range(8)]
    assert rates == pytest.approx([90] * 8, rel=0.05)


@pytest.mark.parametrize("rate", [28, 33, 240, 300])
def test_a_rate_past_the_range_leaves_its_bound_and_a_note(rate):
    reported = ranges.heart_rate(find_heart(as_recording(heartbeat(rate, 20, seed=rate))))
    bound = ("at most", 35) if rate < 35 else ("at least", 230)
    assert (reported.value, reported.bounds) == (None, (Bound("heart_rate_per_min", *bound),))
    assert "to measure" in reported.notes[0]


@pytest.mark.parametrize("scatter", [0.3, 0.45, 0.6])
def test_an_irregular_heart_gets_its_rate_or_none(scatter):
    for rate in range(50, 200, 10):
        found = rate_of(heartbeat(rate, scatter=scatter, seed=rate))
        assert found is None or found == pytest.approx(rate, rel=0.1)


def test_a_fast_irregular_heart_is_still_known_to_be_fast():
    reported = ranges.heart_rate(find_heart(as_recording(heartbeat(160, scatter=0.45, seed=160))))
    assert (reported.value, "irregular" in reported.notes[0]) == (None, True)
    assert 130 < reported.bounds[0].value <= 160


def test_a_heart_with_one_audible_sound_is_not_halved():
    for rate in range(40, 420, 20):
        found = rate_of(heartbeat(rate, 15, second=0, seed=rate))
        assert found is None or found == pytest.approx(rate, rel=0.05)


def test_like_sounds_are_told_apart_by_their_gaps(random):
    firsts_s = np.arange(0.2, 29, 1.2)
    sound = thumps([*firsts_s, *(firsts_s + 0.36)], 30, 50, 0.09, random)
    assert rate_of(sound + 0.03 * noise(30, 10, 300, random)) == pytest.approx(50, abs=1)


def test_a_third_sound_does_not_change_the_rate(random):
    firsts_s = np.arange(0.2, 29, 0.8)
    parts = ((0, 45, 1), (0.3, 70, 0.7), (0.46, 35, 0.3))
    sound = sum(size * thumps(firsts_s + at_s, 30, hz, 0.09, random) for at_s, hz, size in parts)
    assert rate_of(sound + 0.03 * noise(30, 10, 300, random)) == pytest.approx(75, abs=1)


@pytest.mark.parametrize(("rate", "breaths"), [(55, 14), (120, 30), (170, 60)])
def test_a_heart_under_breath_sounds(rate, breaths):
    assert rate_of(heartbeat(rate) + 0.5 * breathing(breaths)) == pytest.approx(rate, rel=0.02)


@pytest.mark.parametrize("mains_hz", [49.9, 50, 60])
def test_mains_hum_is_no_heart_and_does_not_hide_one(mains_hz, random):
    assert rate_of(hum(mains_hz)) is None
    assert rate_of(hum(mains_hz) + 0.02 * noise(30, 10, 300, random)) is None
    assert rate_of(heartbeat(72) + 0.1 * hum(mains_hz)) == pytest.approx(72, abs=1)


@pytest.mark.parametrize("low_hz", [30, 60, 100])
def test_fast_breathing_is_no_heart(low_hz):
    assert {rate_of(breathing(rate, 20, low_hz, rate)) for rate in range(30, 150, 10)} == {None}


def test_crackles_are_no_heart(random):
    for breaths in (20, 40, 60, 80):
        starts_s = np.arange(0, 29, 60 / breaths)
        times_s = starts_s[:, None] + random.uniform(0, 24 / breaths, (len(starts_s), 4))
        crackles = thumps(times_s.ravel(), 30, 110, 0.015, random)
        assert rate_of(crackles + 0.1 * breathing(breaths)) is None


@pytest.mark.parametrize("gap_s", [0.15, 0.2, 0.25, 0.33, 0.5, 1])
def test_even_thumps_are_no_heart(gap_s, random):
    machine = thumps(np.arange(0, 30, gap_s), 30, 55, 0.06, random)
    assert rate_of(machine + 0.03 * noise(30, 10, 300, random)) is None


def test_high_ticks_in_a_hearts_rhythm_are_no_heart(random):
    ticks_s = np.arange(0, 29, 0.8)
    clock = thumps(ticks_s, 30, 160, 0.02, random) + thumps(ticks_s + 0.3, 30, 210, 0.02, random)
    assert rate_of(clock + 0.001 * noise(30, 10, 300, random)) is None


def test_thumps_around_a_louder_sound_are_no_heart(random):
    starts_s = np.arange(0, 29, 1.2)
    sound = thumps(starts_s, 30, 45, 0.08, random) + thumps(starts_s + 0.45, 30, 70, 0.06, random)
    sound += 0.03 * noise(30, 10, 300, random)
    cough = 2 * (np.abs(TIME_S % 1.2 - 0.26) < 0.1) * noise(30, 500, 900, random)
    assert rate_of(sound) == pytest.approx(50, abs=1)
    assert rate_of(sound + cough) is None


def test_noise_and_silence_are_no_heart(random):
    assert rate_of(noise(30, 10, 300, random)) is None
    silence = np.zeros(30 * RATE_HZ, np.int32)
    assert heart_rate_per_min(Recording(silence, low_band=silence[::8])) is None


def test_the_shortest_recordings():
    assert rate_of(heartbeat(150, 3)) == pytest.approx(150, rel=0.03)
    assert rate_of(heartbeat(50, 3)) is None
    assert {rate_of(heartbeat(150, 3)[:count]) for count in (2, 100, 3 * RATE_HZ - 1)} == {None}


def test_no_rate_if_clipped_or_without_the_low_band():
    recording = as_recording(heartbeat(72))
    assert heart_rate_per_min(replace(recording, clipped_share=0.05)) == pytest.approx(72, abs=1)
    assert heart_rate_per_min(replace(recording, clipped_share=0.3)) is None
    assert heart_rate_per_min(Recording(recording.sound)) is None


def test_long_sound_gives_the_median_of_the_parts_that_agree(random):
    def rate_of_parts(*rates):
        parts = [heartbeat(x, 32) if x else 0.03 * noise(32, 10, 300, random) for x in rates]
        return rate_of(np.concatenate(parts))

    assert rate_of_parts(70, 140, 74, None, 80) == pytest.approx(74, abs=1)
    assert rate_of_parts(70, 140) is None
    assert rate_of_parts(None, None, 70, None, None) is None


def test_spooled_sound_is_read_a_part_at_a_time(tmp_path, monkeypatch):
    monkeypatch.setattr(spool, "_MAX_IN_MEMORY_S", 60)
    recording = read_recording(saved(tmp_path / "long.wav", np.tile(heartbeat(64), 40)))
    assert recording.low_band.spool is not None
    tracemalloc.start()
    rate = heart_rate_per_min(recording)
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert rate == pytest.approx(64, abs=1)
    assert peak_bytes < recording.low_band.nbytes


@pytest.mark.parametrize("rate_hz", [2000, 4000, 44100])
def test_the_low_band_does_not_depend_on_the_blocks(rate_hz, random):
    def low_band(blocks):
        channel = Channel(rate_hz)
        for block in blocks:
            channel.feed(block)
        return channel.finish().low_band

    samples = random.integers(-FULL_SCALE, FULL_SCALE, rate_hz, np.int32)
    whole = low_band([samples])
    assert len(whole) == LOW_RATE_HZ
    np.testing.assert_array_equal(low_band(np.split(samples, [0, 1, 8, 8, 307, 1999])), whole)


def test_a_report_has_the_rate_even_if_no_breaths_are_heard(tmp_path):
    sound = signal.resample_poly(heartbeat(84, 15), 4, 1)
    report = lungwatch.analyze(saved(tmp_path / "heart.wav", sound, 4 * RATE_HZ))
    assert not report.quality.usable
    assert report.to_dict()["heart_rate_per_min"] == pytest.approx(84, abs=1)


def test_the_devices_recording_has_the_rate_despite_a_gap():
    samples, track = 0.4 * heartbeat(96, 21)[:, None], SoundTrack(20)
    for first in range(0, len(samples), 2000):
        if first != 30_000:
            block = samples[first : first + 2000]
            track.add(Block("sound", block, RATE_HZ, first, (first + len(block)) / RATE_HZ))
    assert len(track.gaps_s) == 1
    assert heart_rate_per_min(track.finish()) == pytest.approx(96, abs=1)
