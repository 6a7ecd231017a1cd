import json
import os
from datetime import date

import numpy as np
import pytest
import soundfile

import lungwatch
from lungwatch import Baseline, InputError
from lungwatch.analysis.front_end import RATE_HZ
from lungwatch.baseline.prototypes import Prototype
from lungwatch.baseline.spectra import ORDER, average, phase_model
from lungwatch.kernels import lattice
from tests.samples import recording_file

RECORDING = {"simulated": True, "rate_per_min": 18, "finding": "normal"}
PROTOTYPE = {"name": "well", "method": "averaged", "a": [1], "b": [1]}


def test_another_day_is_unchanged_and_a_wheeze_is_changed(tmp_path, well, wheezy):
    baseline = lungwatch.enrol([well])
    usual = lungwatch.analyze(recording_file(tmp_path / "a.wav", seed=5), baseline=baseline).change
    worse = lungwatch.analyze(wheezy, baseline=baseline).change
    assert (usual.changed, worse.changed) == (False, True)
    assert usual.score < 1 < worse.score
    assert usual.model_error < worse.model_error


def test_a_baseline_changes_nothing_but_the_change(wheezy):
    report = lungwatch.analyze(wheezy, baseline=lungwatch.enrol([wheezy]))
    assert not report.change.changed
    assert report.to_dict() | {"change": None} == lungwatch.analyze(wheezy).to_dict()


def test_nine_seconds_with_two_breaths_are_enough(tmp_path, well):
    short = recording_file(tmp_path / "a.wav", duration_s=9, rate_per_min=14)
    assert not lungwatch.analyze(well, baseline=lungwatch.enrol(short)).change.changed


def test_the_prototype_of_a_process_approaches_its_model():
    noise = np.random.default_rng(0).normal(0, 1e6, 10 * RATE_HZ)
    sound = np.convolve(noise, [1, 0.9, 0.4], "same").astype(np.int32)
    prototype = average([phase_model(sound, second, second + 1) for second in range(10)])
    assert lattice.model_error(lattice.burg(sound, ORDER), prototype, 1000) < 1


def test_a_saved_baseline_scores_the_same(tmp_path, well, wheezy):
    baseline = lungwatch.enrol([well, well])
    baseline.save(tmp_path / "b.json")
    assert Baseline.load(tmp_path / "b.json") == baseline
    reformatted = json.dumps(json.loads((tmp_path / "b.json").read_text()), indent=2)
    (tmp_path / "b.json").write_text(reformatted, encoding="utf-16", newline="\r\n")
    from_file = lungwatch.analyze(wheezy, baseline=tmp_path / "b.json")
    assert from_file == lungwatch.analyze(wheezy, baseline=baseline)


def test_a_simulated_baseline_marks_what_is_scored_against_it(tmp_path, well):
    soundfile.write(tmp_path / "unmarked.wav", *soundfile.read(well))
    assert not lungwatch.analyze(tmp_path / "unmarked.wav").simulated
    assert lungwatch.analyze(tmp_path / "unmarked.wav", baseline=lungwatch.enrol(well)).simulated


def test_three_days_establish_a_baseline_and_three_recordings_do_not(tmp_path):
    files = [recording_file(tmp_path / f"{day}.wav", seed=day) for day in (1, 2, 3)]
    days = [date(2026, 3, day) for day in (1, 2, 3)]
    assert lungwatch.enrol(files, days=days[:1] * 3).standing == "provisional"
    assert lungwatch.enrol(files, days=days).standing == "established"
    for number, file in enumerate(files):
        os.utime(file, (0, 1_700_000_000 + number * 2 * 86400))
    assert lungwatch.enrol(files).standing == "established"
    copies = lungwatch.enrol(files[:1] * 3, days=days)
    assert (copies.standing, copies.left_out[3]) == (
        "provisional",
        "the same recording as number 1",
    )


def test_outliers_are_left_out_with_the_reason_and_hide_nothing(tmp_path, wheezy):
    files = [recording_file(tmp_path / f"{seed}.wav", seed) for seed in range(10, 14)]
    fast = recording_file(tmp_path / "fast.wav", rate_per_min=36)
    baseline = lungwatch.enrol([fast, *files, wheezy])
    assert baseline.left_out.keys() == {1, 6}
    assert baseline.left_out[1] == "rate 36, usually 18"
    assert baseline.left_out[6].startswith("wheeze in")
    assert baseline.warning is None
    without = lungwatch.analyze(wheezy, baseline=lungwatch.enrol(files))
    assert lungwatch.analyze(wheezy, baseline=baseline) == without


def test_an_unusable_recording_is_not_enrolled(tmp_path, well):
    soundfile.write(tmp_path / "silent.wav", np.zeros(80_000), 8000)
    with pytest.raises(InputError, match=r"silent\.wav: not usable for a baseline: no contact"):
        lungwatch.enrol([well, tmp_path / "silent.wav"])
    with pytest.raises(InputError, match="at least one recording"):
        lungwatch.enrol([])


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"format": 2}, "format 2, this release reads 1; upgrade"),
        ({"kind": "model"}, "expected a baseline, got a model"),
        ({"kind": None}, "not a Lungwatch baseline"),
        ({"front_end_version": 0}, "enrol a new baseline"),
        ({"recordings": []}, "damaged baseline"),
        ({"recordings": [RECORDING | {"phases": []}]}, "holds both phases"),
        ({"recordings": [RECORDING | {"rate_per_min": 0}]}, "rate_per_min"),
        ({"recordings": [RECORDING | {"expiration_start": [0]}]}, "expiration_start"),
        ({"recordings": [RECORDING | {"expiration_start": [1 << 30] * ORDER}]}, "expiration_start"),
        ({"prototypes": [PROTOTYPE]}, "twos or more"),
        ({"prototypes": [PROTOTYPE | {"a": [1, -2]}]}, "stationary and invertible"),
        ({"prototypes": [PROTOTYPE | {"a": [2]}]}, "must start with 1"),
        (
            {"samples": [{"stretches": [{"tones": "AAAA", "bursts": "", "colour": ""}]}]},
            "one length",
        ),
    ],
)
def test_a_bad_baseline_is_refused(tmp_path, well, change, cause):
    path = tmp_path / "b.json"
    lungwatch.enrol(well).save(path)
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    with pytest.raises(InputError, match=rf"b\.json: .*{cause}"):
        lungwatch.analyze(well, baseline=path)


def test_a_failed_save_keeps_the_old_file(tmp_path, well, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    baseline = lungwatch.enrol(well)
    (tmp_path / "b.json").write_text("old")
    monkeypatch.setattr("os.fsync", full_disk)
    with pytest.raises(InputError, match=r"b\.json: no space left"):
        baseline.save(tmp_path / "b.json")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.filterwarnings("error")
def test_a_prototype_of_vast_coefficients_is_refused_without_a_warning():
    with pytest.raises(ValueError, match="stationary and invertible"):
        Prototype("a", "selected", (1, 1e308, 0, 0.99), (1,))
