import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import soundfile

import lungwatch
from lungwatch import InputError
from tests.samples import recording_file


def figures(report):
    return report.to_dict() | {"file": None, "simulated": None}


def test_the_report_is_plain_json_with_the_documented_keys(well):
    report = lungwatch.analyze(well).to_dict()
    assert json.loads(json.dumps(report, allow_nan=False)) == report
    assert set(report) == {
        *("format", "model_version", "front_end_version", "file", "duration_s", "simulated"),
        *("quality", "rate_per_min", "phases", "finding", "abnormal", "change"),
        *("wheeze_share", "wheeze_pitch_hz", "crackles_per_breath", "ie_ratio", "marks"),
        *("flow", "notes", "heart_rate_per_min", "bounds", "coughs", "interference"),
    }
    assert set(report["phases"][0]) == {
        "start_s",
        "end_s",
        "phase",
        "sound",
        "abnormal",
        "likelihood_ratio",
    }
    assert report["quality"] == {"usable": True, "reasons": []}
    assert (report["format"], report["file"], report["change"]) == (1, str(well), None)


def test_a_long_recording_has_ordered_phases_to_its_end(tmp_path):
    report = lungwatch.analyze(recording_file(tmp_path / "a.wav", duration_s=150.003))
    edges_s = [edge for phase in report.phases for edge in (phase.start_s, phase.end_s)]
    assert edges_s == sorted(edges_s)
    assert 147 < edges_s[-1] <= report.duration_s
    assert report.rate_per_min == pytest.approx(18, abs=1)


@pytest.mark.parametrize(
    ("chest", "finding"),
    [({}, "normal"), ({"wheeze": 0.5}, "continuous"), ({"crackles": 1}, "discontinuous")],
)
def test_findings_in_simulated_sound(tmp_path, chest, finding):
    assert lungwatch.analyze(recording_file(tmp_path / "a.wav", **chest)).finding == finding


def test_a_wheeze_is_placed_in_its_phase(wheezy):
    expirations = [p for p in lungwatch.analyze(wheezy).phases if p.phase == "expiration"]
    assert {phase.sound for phase in expirations} == {"wheeze"}


def test_gain_does_not_matter(tmp_path, wheezy):
    sound, rate_hz = soundfile.read(wheezy)
    soundfile.write(tmp_path / "quiet.wav", sound / 30, rate_hz, "PCM_24")
    loud, quiet = lungwatch.analyze(wheezy), lungwatch.analyze(tmp_path / "quiet.wav")
    assert quiet.finding == loud.finding
    assert quiet.abnormal == pytest.approx(loud.abnormal, abs=0.02)
    assert quiet.rate_per_min == pytest.approx(loud.rate_per_min, abs=0.1)


def test_faint_8_bit_sound_is_read_and_not_judged(tmp_path, well):
    sound, rate_hz = soundfile.read(well)
    soundfile.write(tmp_path / "a.wav", sound / 10, rate_hz, "PCM_U8")
    report = lungwatch.analyze(tmp_path / "a.wav")
    assert (report.duration_s, report.quality.reasons) == (20, ("8-bit sound",))
    soundfile.write(tmp_path / "b.wav", *soundfile.read(tmp_path / "a.wav"), "PCM_16")
    assert lungwatch.analyze(tmp_path / "b.wav").quality == report.quality


@pytest.mark.parametrize("at_s", [0, 9, 20])
@pytest.mark.parametrize("dither", [0, 1])
def test_silence_is_left_out_wherever_it_is(tmp_path, well, wheezy, at_s, dither):
    silence = np.random.default_rng(0).binomial(2 * dither, 0.5, 12 * 8000) - dither
    for path in (well, wheezy):
        sound = np.insert(soundfile.read(path, dtype="int16")[0], at_s * 8000, silence)
        soundfile.write(tmp_path / "a.wav", sound, 8000)
        padded, clean = lungwatch.analyze(tmp_path / "a.wav"), lungwatch.analyze(path)
        assert padded.finding == clean.finding
        assert padded.rate_per_min == pytest.approx(clean.rate_per_min, abs=1)
        assert all(p.end_s < at_s + 0.1 or p.start_s > at_s + 11.9 for p in padded.phases)


def test_a_short_file_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"a\.wav: too short: 2\.5 s"):
        lungwatch.analyze(recording_file(tmp_path / "a.wav", duration_s=2.5))


def test_spans_replace_the_phases_and_nothing_else(wheezy):
    free = lungwatch.analyze(wheezy)
    chosen = [free.phases[3], free.phases[0]]
    forced = lungwatch.analyze(wheezy, spans=[(phase.start_s, phase.end_s) for phase in chosen])
    for guess, phase in zip(forced.phases, chosen, strict=True):
        assert guess == replace(phase, likelihood_ratio=guess.likelihood_ratio)
        assert guess.likelihood_ratio == pytest.approx(phase.likelihood_ratio, rel=0.05)
    assert figures(forced) | {"phases": []} == figures(free) | {"phases": []}
    assert lungwatch.analyze(wheezy, spans=[]).phases == ()


@pytest.mark.parametrize("samples", [1, 100, 4000, 40_000])
def test_spans_get_a_guess_however_poor_the_file(tmp_path, samples):
    soundfile.write(tmp_path / "a.wav", np.zeros(samples), 8000)
    spans = [(0.3, 9.0), (0.0, 0.001), (20.0, 21.0)]
    report = lungwatch.analyze(tmp_path / "a.wav", spans=np.array(spans))
    assert [(phase.start_s, phase.end_s) for phase in report.phases] == spans
    assert all(0 < phase.abnormal < 1 for phase in report.phases)
    assert report.finding is None


@pytest.mark.parametrize("span", [(2, 1), (-1, 1), (0, float("nan")), (1,), "ab", None])
def test_a_bad_span_is_refused(well, span):
    with pytest.raises(InputError, match=r"well\.wav: a span"):
        lungwatch.analyze(well, spans=[span])


@pytest.mark.parametrize("spans", [[(0, 900), (900, 2100), (2100, 3000)], [(8000, 56_000)]])
def test_spans_in_milliseconds_or_samples_are_refused(well, spans):
    with pytest.raises(InputError, match="in seconds"):
        lungwatch.analyze(well, spans=spans)


def test_a_span_with_no_sound_among_others_gets_a_note(well):
    report = lungwatch.analyze(well, spans=pd.DataFrame({"start": [1, 500], "end": [2, 501]}))
    assert [phase.start_s for phase in report.phases] == [1, 500]
    assert report.notes == ("the sound ends before 1 span, where the guess means nothing",)


def test_spans_past_the_limit_are_refused_whatever_lies_after_the_end():
    spans = [(0, 600)] * 6001 + [(40_000, 40_001)] * 100
    with pytest.raises(InputError, match="add up to over 1,000 hours"):
        lungwatch.analyze(np.zeros(600 * 4000), spans=spans, rate_hz=4000)


def test_the_shipped_model_has_a_name_that_a_file_may_take(well, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert lungwatch.analyze(well, model="shipped") == lungwatch.analyze(well)
    (tmp_path / "shipped").write_text("no model")
    with pytest.raises(InputError, match="shipped: "):
        lungwatch.analyze(well, model="shipped")


def test_days_may_be_text(well):
    assert lungwatch.enrol(well, days="2026-03-01")._content.days == ("2026-03-01",)


def test_analysis_loads_no_heavy_library(well):
    code = "import sys, lungwatch; lungwatch.analyze(sys.argv[1]); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code, well], text=True).split()
    assert not {"scipy", "sklearn", "matplotlib"} & set(loaded)


@pytest.mark.corpus
def test_a_file_as_saved_gives_the_figures_of_its_clean_twin(corpus):
    saved = lungwatch.analyze(corpus / "as_saved/40490865_8.4_1_p1_1884.wav")
    clean = lungwatch.analyze(corpus / "sprsound/40490865_8.4_1_p1_1884.flac")
    assert figures(saved) == figures(clean)


@pytest.mark.corpus
def test_real_recordings_as_saved_are_usable_and_not_marked_simulated(corpus):
    reports = [lungwatch.analyze(path) for path in (corpus / "as_saved").glob("*.wav")]
    assert [(report.quality.usable, report.simulated) for report in reports] == [(True, False)] * 2
