import re
from pathlib import Path

import numpy as np
import pytest

import lungwatch
from lungwatch_host.ml.corpus.labels import Event, Labelled, is_held_out
from lungwatch_host.ml.corpus.reading import read_corpus
from lungwatch_host.simulation.files import write_sound
from lungwatch_host.studies.okubo.experiment import Trial
from lungwatch_host.studies.okubo.samples import read_sample
from lungwatch_host.studies.okubo.study import run_study
from lungwatch_host.studies.okubo.tables import recalls, shifts
from lungwatch_host.synthetic_chest import Chest, simulate
from tests.processes import LUNGWATCH, run


def write_person(folder, number, wheeze):
    breathing = simulate(Chest(wheeze=wheeze), 9.9, number)
    path = folder / f"person{number}_chest.wav"
    write_sound(path, breathing)
    lines = [
        f"{span.start_s}\t{span.end_s}\t{span.phase} "
        + ("wheeze" if wheeze and span.phase == "expiration" else "normal")
        for span in breathing.spans
    ]
    path.with_suffix(".txt").write_text("\n".join(lines))


def trial(person, finding, is_called_diseased, shifts_ms=()):
    labels = Labelled(Path("a.wav"), "audacity", person, finding)
    return Trial(labels, False, "given", is_called_diseased, np.array(shifts_ms, float))


def test_the_command_prints_both_tables_and_lists_what_it_skips(tmp_path):
    for number in range(6):
        write_person(tmp_path, number, wheeze=number % 2)
    write_sound(tmp_path / "short.wav", simulate(Chest(), 1))
    (tmp_path / "short.txt").write_text("0\t1\tnormal")
    (tmp_path / "unlabelled.wav").touch()
    result = run(LUNGWATCH, "okubo", tmp_path)
    assert result.returncode == 0, result.stderr
    assert "short.wav: skipped: too short" in result.stderr
    assert "unlabelled.wav: skipped: no labels" in result.stderr
    assert result.stdout.count("(audacity, labelled phases)") == 2
    assert result.stdout.count("diseased recordings: 3, people: 3") == 1
    assert result.stdout.count("search, beta 0.5") == 2
    assert re.findall(r"given +(\S+) \(.*?\) +(\S+)", result.stdout) == [("100.0", "100.0")]


def test_held_out_tests_only_those_people(tmp_path):
    for number in range(6):
        write_person(tmp_path, number, wheeze=number % 2)
    count = sum(is_held_out(each.person) for each in read_corpus(tmp_path).recordings)
    assert 0 < count < 6
    assert f"recordings: {count}, people: {count}\n" in run_study(tmp_path, True).split("III")[1]


@pytest.mark.parametrize(("people", "cause"), [(1, "two people or more"), (2, "fold 1: too few")])
def test_too_little_to_learn_from_is_refused(tmp_path, people, cause):
    for number in range(people):
        write_person(tmp_path, number, wheeze=0)
    with pytest.raises(lungwatch.InputError, match=cause):
        run_study(tmp_path, False)


def test_phases_are_model_labelled_where_nobody_marked_them(well):
    sample = read_sample(Labelled(well, "audacity", "one", "normal"))
    assert sample.is_model_labelled
    assert sample.names == tuple(each.phase for each in lungwatch.analyze(well).phases)


def test_phases_labelled_beyond_the_sound_are_refused(well):
    labels = Labelled(well, "audacity", "one", events=(Event(30, 31, phase="inspiration"),))
    with pytest.raises(lungwatch.InputError, match="labelled at 30 s, but the sound ends at 20"):
        read_sample(labels)


def test_the_average_weights_both_groups_equally():
    trials = [trial(str(i), "normal", i < 2) for i in range(8)] + [trial("9", "both", True)]
    assert [each.value for each in recalls(trials).values()] == [75, 100, 87.5]


def test_shifts_pool_the_boundaries():
    figures = shifts([trial("a", None, False, [-30, 10, 10]), trial("b", None, False, [50])])
    assert figures["mean"].value == 10
    assert figures["deviation"].value == pytest.approx(np.std([-30, 10, 10, 50]))


@pytest.mark.corpus
def test_marked_phases_are_taken_from_a_public_recording(corpus):
    (labels,) = read_corpus(corpus / "respanno").recordings
    sample = read_sample(labels)
    assert not sample.is_model_labelled
    assert sample.names == ("inspiration", "expiration") * 11
    assert sample.boundaries[:3] == (73, 139, 237)
