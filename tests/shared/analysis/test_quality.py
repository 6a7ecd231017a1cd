"""What cannot be judged gets a reason, and nothing that could pass for a result."""

import numpy as np
import pytest
import soundfile
from scipy import signal

import lungwatch
from lungwatch_host.synthetic_chest import Chest, simulate

TIME_S = np.arange(80_000) / 8000
MEASURED = (
    *("finding", "abnormal", "rate_per_min", "change"),
    *("wheeze_share", "wheeze_pitch_hz", "crackles_per_breath", "ie_ratio"),
)


def tone(hz):
    return 0.5 * np.sin(2 * np.pi * hz * TIME_S)


def hiss(level=0.05, seed=0):
    return np.random.default_rng(seed).normal(0, level, len(TIME_S))


def hum(hz):
    return sum(tone(hz * order) / order for order in (1, 2, 3, 5, 7)) / 4


def rumble(seed):
    return signal.lfilter([0.1], [1, -0.98], hiss(seed=seed))


def handling():
    """Scrapes of any length and strength, at no steady pace."""
    random = np.random.default_rng(1)
    levels = np.repeat(random.lognormal(0, 1.5, 250) * (random.random(250) < 0.4), 320)
    return np.clip(0.3 * rumble(2) * (0.1 + levels), -1, 1)


def report_of(tmp_path, well, sound):
    soundfile.write(tmp_path / "a.wav", sound, 8000)
    report = lungwatch.analyze(tmp_path / "a.wav", baseline=lungwatch.enrol([well])).to_dict()
    assert not report["quality"]["usable"]
    assert (report["phases"], report["marks"]) == ([], [])
    assert {report[key] for key in MEASURED} == {None}
    return report


@pytest.mark.parametrize(
    ("sound", "reason"),
    [
        (np.zeros(80_000), "no contact"),
        (np.full(80_000, 0.3), "no contact"),
        (hiss(1e-4), "no contact"),
        (hiss(), "not on the chest"),
        (hum(50), "not on the chest"),
        (tone(440), "not on the chest"),
        (handling(), "not on the chest"),
        (np.clip(simulate(Chest()).sound * 1000, -1, 1), "clipped"),
        (simulate(Chest()).sound * (np.arange(160_000) % 16_000 > 4000), "dropouts"),
    ],
)
def test_each_fault_has_its_reason(tmp_path, well, sound, reason):
    assert report_of(tmp_path, well, sound)["quality"]["reasons"][0] == reason


@pytest.mark.parametrize(
    "sound",
    [
        *(tone(hz) for hz in (50, 120, 400, 1000, 1929)),
        *(rumble(seed) for seed in range(3)),
        hum(60) + hiss(0.003),
        hum(49.97) + rumble(0),
        tone(400) + hiss(0.01),
        tone(300) * np.minimum(TIME_S, TIME_S[::-1]).clip(0, 1),
        tone(400) * ((TIME_S > 2) & (TIME_S < 8)) + hiss(0.001),
        hiss() * np.linspace(0.1, 1, len(TIME_S)),
        hiss() * np.where(TIME_S < 5, 0.1, 1),
        hiss() * np.where(np.abs(TIME_S - 5) < 1.5, 1, 0.25),
        tone(440) * (TIME_S % 3 < 1) + hiss(0.03),
        (tone(200) + tone(200.3)) / 2 + hiss(0.001),
        0.3 * signal.chirp(TIME_S, 50, 10, 2000, "logarithmic"),
    ],
)
def test_hiss_hum_and_tones_get_no_finding_and_no_rate(tmp_path, well, sound):
    assert report_of(tmp_path, well, sound)["quality"]["reasons"]


@pytest.mark.parametrize("is_first", [True, False])
@pytest.mark.parametrize("room", [rumble(0) / 30, hiss(1e-4), hiss(0.004)])
def test_time_off_the_chest_is_left_out(tmp_path, well, wheezy, room, is_first):
    for path, finding in ((well, "normal"), (wheezy, "continuous")):
        parts = [room, soundfile.read(path)[0]]
        soundfile.write(
            tmp_path / "a.wav", np.concatenate(parts if is_first else parts[::-1]), 8000
        )
        report = lungwatch.analyze(tmp_path / "a.wav")
        assert report.finding == finding
        assert all(p.start_s > 9.8 if is_first else p.end_s < 20.2 for p in report.phases)


@pytest.mark.parametrize("rate_per_min", [10, 14, 18])
def test_the_quiet_between_loud_breaths_is_not_time_off_the_chest(tmp_path, rate_per_min):
    for seed in range(4):
        breathing = simulate(Chest(rate_per_min, crackles=1), 30, seed)
        soundfile.write(tmp_path / "a.wav", breathing.sound, 8000)
        report = lungwatch.analyze(tmp_path / "a.wav")
        assert report.finding == "discontinuous"
        assert report.rate_per_min == pytest.approx(rate_per_min, abs=1)


def test_a_few_seconds_give_no_rate(tmp_path):
    soundfile.write(tmp_path / "a.wav", simulate(Chest(40), duration_s=5).sound, 8000)
    report = lungwatch.analyze(tmp_path / "a.wav")
    assert (report.finding, report.rate_per_min, report.ie_ratio) == ("normal", None, None)
