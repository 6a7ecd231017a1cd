from dataclasses import replace

import numpy as np
import pytest

from lungwatch.files.flow_logs import read_flow
from lungwatch.files.sound.reader import read_recording
from lungwatch_host.simulation.course import Course
from lungwatch_host.simulation.files import write_flow, write_sound
from lungwatch_host.synthetic_chest import RATE_HZ, Chest, simulate


@pytest.mark.parametrize("name", ["a.wav", "a.flac"])
def test_the_mark_survives_a_renaming(tmp_path, name):
    breathing = simulate(Chest(), duration_s=4)
    assert read_recording(write_sound(tmp_path / name, breathing).rename(tmp_path / "x")).simulated
    assert read_flow(write_flow(tmp_path / "a.csv", breathing).rename(tmp_path / "y")).simulated


def test_a_seed_gives_one_recording():
    first, again, other = (simulate(Chest(), 4, seed).sound for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


def test_each_breath_returns_its_volume():
    breathing = simulate(Chest(wheeze=1))
    volume_l = np.cumsum(breathing.flow_l_min) / RATE_HZ / 60
    assert 0.3 < volume_l.max() < 0.6
    assert volume_l[round(breathing.spans[7].end_s * RATE_HZ)] == pytest.approx(0, abs=0.001)


def test_crackles_are_in_inspiration_alone():
    clear, crackling = simulate(Chest()), simulate(Chest(crackles=1))
    assert clear.flow_l_min[clear.sound != crackling.sound].min() > 0


def test_noise_fills_the_pauses():
    quiet, noisy = (simulate(Chest(noise=noise)) for noise in (0, 0.3))
    pauses = quiet.flow_l_min == 0
    assert np.diff(noisy.sound[pauses]).std() > 1.5 * np.diff(quiet.sound[pauses]).std()


def test_a_worsening_starts_on_its_day_and_levels_off():
    course = Course(Chest(), replace(Chest(), wheeze=0.9, rate_per_min=30), onset_day=2)
    days = [course.on_day(day) for day in range(6)]
    assert [day.wheeze for day in days] == pytest.approx([0, 0, 0.3, 0.6, 0.9, 0.9])
    assert days[0].rate_per_min != days[1].rate_per_min < 20 < 28 < days[5].rate_per_min
