from dataclasses import replace

import numpy as np
import pytest

from lungwatch import InputError
from lungwatch_host.ml.corpus.folds import folds_by_person
from lungwatch_host.ml.corpus.reading import read_corpus
from lungwatch_host.studies.theories.breaths import CLASSES, Pairs, pairs_of, read_breaths
from lungwatch_host.studies.theories.experiment import ExperimentResult, run_experiment
from lungwatch_host.studies.theories.learning import learn_theories, learn_theory, neighbour_groups
from lungwatch_host.studies.theories.packets import DEPTH, LENGTH, decompose
from lungwatch_host.studies.theories.scores import SCORED_CLASSES, out_of_fold_scores
from lungwatch_host.studies.theories.theory import values_of, violations
from lungwatch_host.studies.theories.theory_file import LEARNED_PATH, load_theories


@pytest.fixture(scope="module")
def breaths(tones):
    found, refusals = read_breaths(read_corpus(tones).recordings)
    assert not refusals
    return found


@pytest.fixture(scope="module")
def folds(breaths):
    return folds_by_person((breath.recording for breath in breaths), 2)


def test_pairs_share_a_person_and_a_class_and_no_breath(breaths):
    pairs = pairs_of(breaths)
    unused = {b.signature.tobytes(): (b.recording.person, b.paper_class) for b in breaths}
    for sensor in pairs.signatures:
        origins = [unused.pop(signature.tobytes()) for signature in sensor]
        assert origins == list(zip(pairs.people, pairs.labels, strict=True))
    assert set(pairs.labels) == set(CLASSES)
    assert {label for _, label in unused.values()} == {None}


def test_groups_neither_overlap_nor_cross_a_band():
    power = np.zeros((DEPTH + 1, LENGTH))
    power[3, 12:20] = [1, 2, 3, 4, 9, 8, 7, 6]
    power[3, 40:43] = 1
    groups = [[place.column for place in group] for group in neighbour_groups(power)]
    assert groups == [[13, 14, 15], [16, 17, 18, 19], [40, 41, 42]]


def test_each_learned_relation_holds_for_its_own_class_alone(breaths):
    pairs = pairs_of(breaths)
    packets = [decompose(each) for each in pairs.signatures]
    theories = learn_theories(pairs.signatures, pairs.labels)
    for theory in theories.values():
        holds = violations(theory, values_of(theory, packets)) == 0
        assert len(theory.constants) == 10
        assert (holds == (pairs.labels[:, None] == np.array(CLASSES))).all()
    assert [theory.sensors for theory in theories.values()] == [[0], [1], [0, 1]]


def test_one_class_is_not_enough():
    with pytest.raises(InputError, match="two kinds of sound, got wheezes"):
        learn_theory(decompose(np.ones((3, LENGTH))), np.array(["wheezes"] * 3))


def test_labels_that_only_name_the_person_are_not_learned():
    random = np.random.default_rng(0)
    people = np.arange(120).repeat(3)
    signatures = random.normal(0, 20, (120, LENGTH))[people]
    pairs = Pairs(np.stack([signatures] * 2), np.array(CLASSES)[people % 4], people.astype(str))
    result = run_experiment(pairs, {str(person): person // 60 for person in range(120)})
    for system in result.miss_rates:
        assert result.error(system).mean() == pytest.approx(result.chance, abs=0.12)


def test_a_class_in_one_fold_is_refused(breaths, folds):
    with pytest.raises(InputError, match="too few people have bronchial"):
        run_experiment(pairs_of(breaths), {person: int("icbhi" not in person) for person in folds})


def test_error_weighs_classes_equally_and_its_interval_resamples_people():
    labels, people = np.array(["a"] * 50 + ["b"]), np.array(["p"] * 25 + ["q"] * 25 + ["r"])
    miss_rates = (people == "p")[None] * 1.0
    result = ExperimentResult(labels, people, {"system": miss_rates})
    assert result.error("system") == [0.25]
    assert result.interval(miss_rates[0]) == (0, 0.5)


def test_scores_are_right_and_blind_to_the_labels_of_their_own_fold(breaths, folds):
    scores = out_of_fold_scores(breaths, folds)
    assert [SCORED_CLASSES[i] for i in scores.argmax(axis=1)] == [b.sound_class for b in breaths]
    assert np.exp(scores).sum(axis=1) == pytest.approx(1)
    first = replace(breaths[0], event=replace(breaths[0].event, sound="wheeze"))
    changed = (out_of_fold_scores([first, *breaths[1:]], folds) != scores).any(axis=1)
    own_fold = folds[first.recording.person]
    assert changed.tolist() == [folds[b.recording.person] != own_fold for b in breaths]


@pytest.mark.corpus
def test_the_supplied_theory_tells_the_tracheal_sound_that_it_learned_from(corpus):
    found, _ = read_breaths(read_corpus(corpus / "icbhi").recordings)
    theory = load_theories(LEARNED_PATH)["sensor_a"]
    values = values_of(theory, [decompose(np.array([breath.signature for breath in found]))])
    holds = violations(theory, values)[:, list(theory.relations).index("bronchial")] == 0
    is_bronchial = np.array([breath.paper_class == "bronchial" for breath in found])
    assert holds[is_bronchial].mean() > holds[~is_bronchial].mean() + 0.3
