"""How much wheeze and how many crackles, and where, in simulated sound."""

import numpy as np
import pytest

import lungwatch
from lungwatch.analysis.front_end import RATE_HZ
from lungwatch.analysis.hmm.grammar import SegmentKind
from lungwatch.analysis.inference import run_networks
from lungwatch.analysis.report import Phase
from lungwatch.analysis.sounds.adventitious import SoundPath
from lungwatch.analysis.sounds.marks import _LEAST_CRACKLE_RISE, _burst_rises, measure_sounds
from lungwatch.analysis.sounds.pitch import pitch_hz
from lungwatch.analysis.sounds.tones import track_tones
from lungwatch.files.model_file import default_model
from lungwatch_host.simulation.files import write_sound
from lungwatch_host.synthetic_chest import Chest, as_recording, simulate
from tests.samples import recording_file


def analysed(tmp_path, **chest):
    truth = simulate(Chest(**chest))
    return truth, lungwatch.analyze(write_sound(tmp_path / "a.wav", truth))


def share_in(phase, marks, truth):
    spans = [span for span in truth.spans if span.phase == phase]
    overlaps_s = (min(m.end_s, s.end_s) - max(m.start_s, s.start_s) for m in marks for s in spans)
    return sum(max(each, 0) for each in overlaps_s) / sum(m.end_s - m.start_s for m in marks)


def test_normal_breathing_measures_zero(tmp_path):
    reports = [lungwatch.analyze(recording_file(tmp_path / "a.wav", seed)) for seed in range(4)]
    found = {(r.wheeze_share, r.crackles_per_breath, r.wheeze_pitch_hz, r.marks) for r in reports}
    assert found == {(0, 0, None, ())}


@pytest.mark.parametrize("wheeze_hz", [200, 380, 700])
def test_a_wheeze_is_timed_pitched_and_placed(tmp_path, wheeze_hz):
    truth, report = analysed(tmp_path, wheeze=0.7, wheeze_hz=wheeze_hz)
    assert report.wheeze_pitch_hz == pytest.approx(wheeze_hz, rel=0.08)
    assert report.wheeze_share == pytest.approx(np.mean(truth.flow_l_min < -30 * 0.25), abs=0.15)
    assert {mark.sound for mark in report.marks} == {"wheeze"}
    assert share_in("expiration", report.marks, truth) > 0.9


def test_crackles_are_counted_and_placed(tmp_path):
    (_, few), (truth, many) = (analysed(tmp_path, crackles=each) for each in (0.3, 0.7))
    assert few.crackles_per_breath == pytest.approx(0.3 * 30 * 0.4 * 60 / 18, rel=0.4)
    assert many.highest("crackles_per_breath") > 1.3 * few.crackles_per_breath
    assert share_in("inspiration", many.marks, truth) > 0.85
    assert many.wheeze_share == 0


def test_the_pitch_is_the_note_and_not_its_overtone():
    angles = 2 * np.pi * 230 * np.arange(RATE_HZ) / RATE_HZ
    noise = np.random.default_rng(0).normal(0, 0.3, RATE_HZ)
    sound = 1e6 * (np.sin(angles) + 1.2 * np.sin(2 * angles) + noise)
    assert pitch_hz(sound.astype(np.int32)) == pytest.approx(230, abs=6)


def test_steady_noise_holds_few_crackles():
    noise = np.random.default_rng(0).normal(0, 1e6, 30 * RATE_HZ)
    assert np.count_nonzero(_burst_rises(noise.astype(np.int32)) >= _LEAST_CRACKLE_RISE) < 3


def test_one_brief_sound_in_a_long_recording_is_not_rounded_to_none():
    sound = as_recording(simulate(Chest(), 120).sound).sound
    outputs = run_networks(sound, default_model().networks)
    kinds = np.zeros_like(outputs.kinds)
    kinds[100] = SegmentKind.BOTH
    phases = tuple(Phase(x.start_s, x.end_s, x.phase, "normal", 0) for x in outputs.breaths.spans)
    sounds = measure_sounds(
        sound, outputs, track_tones(sound, outputs), SoundPath(kinds, phases), []
    )
    assert (sounds.wheeze_share, sounds.crackles_per_breath) == (0.001, 0.1)
