import json
import shutil
from dataclasses import replace

import numpy as np
import pytest
import soundfile

import lungwatch
from lungwatch.analysis.front_end import RATE_HZ
from lungwatch.files.model_file import default_model
from lungwatch_host.ml.corpus.labels import Event, Labelled
from lungwatch_host.ml.corpus.reading import read_corpus
from lungwatch_host.ml.evaluation.predictions import at_double_tempo, measure
from tests.processes import LUNGWATCH, run, succeed
from tests.samples import recording_file

SPANS = [(0.5, 1.5), (2, 3)]


@pytest.fixture(scope="module")
def folder(tmp_path_factory, well, wheezy):
    folder = tmp_path_factory.mktemp("labelled")
    for name, source, sound in (("ann", well, "normal"), ("bo", wheezy, "wheeze")):
        shutil.copy(source, folder / f"{name}.wav")
        (folder / f"{name}.txt").write_text("".join(f"{a}\t{b}\t{sound}\n" for a, b in SPANS))
    shutil.copy(well, folder / "unlabelled.wav")
    shutil.copy(well, folder / "BP2_pneumonia,Bronchial,P,7,M.wav")
    (folder / "BP1_N,N,P,81,F.wav").write_bytes(well.read_bytes()[:30])
    (folder / "18").mkdir()
    recording_file(folder / "18/2023022016102.wav", rate_per_min=18)
    return folder


@pytest.mark.parametrize("jobs", [1, 2])
def test_each_person_is_measured_as_analyze_would_with_their_own_model(folder, jobs):
    recordings = read_corpus(folder).recordings
    measured = measure(recordings, lambda person: replace(default_model(), version=person), jobs)
    ann, bo, paced = measured.predictions
    for each in (ann, bo):
        report = lungwatch.analyze(each.labels.path)
        assert each.report == replace(report, file=None, model_version=each.labels.person)
        assert each.guesses == lungwatch.analyze(each.labels.path, spans=SPANS).phases
    assert paced.played_faster_per_min == pytest.approx(36, abs=4)
    assert paced.compressed_per_min == pytest.approx(36, abs=4)
    assert [each.reason.split()[0] for each in measured.skipped] == ["truncated:", "its"]


def test_one_double_tempo_raises_the_pitch_and_the_other_keeps_it(tmp_path):
    time_s = np.arange(8 * 8000) / 8000
    tone = 0.5 * np.sin(2 * np.pi * 310 * time_s) * (time_s < 2)
    soundfile.write(tmp_path / "tone.flac", np.column_stack([0 * tone, tone]), 8000)
    for each, pitch_hz in zip(at_double_tempo(tmp_path / "tone.flac"), (620, 310), strict=True):
        assert each.duration_s == pytest.approx(4, abs=0.05)
        peak_hz = np.abs(np.fft.rfft(each.sound)).argmax() / each.duration_s
        assert peak_hz == pytest.approx(pitch_hz, abs=16)
        loud = np.flatnonzero(np.abs(each.sound) > each.sound.max() / 10)
        assert loud[-1] / RATE_HZ == pytest.approx(1, abs=0.05)


def test_the_document_holds_the_figures_and_every_skipped_file(folder):
    result = run(LUNGWATCH, "evaluate", folder, "--json", "--held-out", "--jobs", "1")
    assert result.returncode == 0
    document = json.loads(result.stdout)
    assert (document["format"], document["model_version"]) == (1, default_model().version)
    assert (document["recordings"], document["people"], len(document["skipped"])) == (3, 3, 3)
    for each in document["skipped"]:
        assert f"{each['file']}: skipped: {each['reason']}" in result.stderr
    assert "It was trained on rrujo, the source of 1 of these 3 recordings" in result.stderr
    events = document["figures"]["audacity.events_2"]
    assert [sum(row) for row in events["confusion"]["counts"]] == [2, 2]
    assert "held_out" in events
    rate = document["figures"]["rrujo.rate"]["estimates"]
    assert rate == {"share": {"value": 1, "low": None, "high": None}}


def test_the_text_warns_and_shows_both_columns(folder):
    text = succeed(LUNGWATCH, "evaluate", folder, "--held-out", "--jobs", "1")
    for words in ("flatter it", "Files skipped: 3", "4 from 2 people", "held out", "label \\ call"):
        assert words in text


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--seed", "0"], "--seed belongs to cross-validation"),
        (["--folds", "2", "--model", "m.json"], "--folds trains its own models"),
        (["--folds", "2", "--leave-out", "kuah"], "got 'kuah'"),
    ],
)
def test_options_that_would_be_ignored_are_refused(folder, options, cause):
    result = run(LUNGWATCH, "evaluate", folder, *options)
    assert (result.returncode, result.stdout) == (1, "")
    (line,) = result.stderr.splitlines()
    assert cause in line


def test_labels_that_would_take_hours_to_judge_are_refused(tmp_path):
    soundfile.write(path := tmp_path / "a.wav", np.zeros(400 * 4000), 4000)
    labels = Labelled(path, "audacity", "audacity/a", events=(Event(0, 400, "wheeze"),) * 10_000)
    (skipped,) = measure([labels], lambda _: default_model()).skipped
    assert skipped.reason == "its labels add up to over 1,000 hours"
