import json

import pytest

import lungwatch
from lungwatch import InputError
from lungwatch._sounds.model_file import DEFAULT_PATH, load_model
from lungwatch_host._simulation.breathing import Chest, simulate
from lungwatch_host._simulation.files import write_sound
from lungwatch_host._training.corpus import read_corpus
from tests.processes import LUNGWATCH, run, succeed


def write_person(folder, person):
    """Labels a wheeze as rhonchi, so that what was learnt differs from the default model."""
    folder.mkdir(exist_ok=True)
    for number, (wheeze, record) in enumerate([(0, "Normal"), (0.5, "CAS")]):
        breathing = simulate(Chest(wheeze=wheeze, corner_hz=200 + 20 * person), seed=10 + person)
        path = write_sound(folder / f"{person}_5.0_0_p1_{number}.wav", breathing)
        events = [
            {
                "start": str(round(span.start_s * 1000)),
                "end": str(round(span.end_s * 1000)),
                "type": "Rhonchi" if wheeze and span.phase == "expiration" else "Normal",
            }
            for span in reversed(breathing.spans)
        ]
        labels = {"record_annotation": record, "event_annotation": events}
        path.with_suffix(".json").write_text(json.dumps(labels))


def test_a_trained_model_learns_its_labels_and_is_repeatable(tmp_path, well, wheezy):
    for person in range(4):
        write_person(tmp_path / "sprsound", person)
    for name in ("a.json", "b.json"):
        printed = succeed(LUNGWATCH, "train", tmp_path, "--out", tmp_path / name)
    assert "8 recordings of 4 people; 8 of the recordings are simulated" in printed
    assert (tmp_path / "a.json").read_bytes() == (tmp_path / "b.json").read_bytes()
    normal, abnormal = (lungwatch.analyze(f, model=tmp_path / "a.json") for f in (well, wheezy))
    assert (normal.finding, abnormal.finding) == ("normal", "continuous")
    assert {p.sound for p in abnormal.phases if p.phase == "expiration"} == {"rhonchi"}
    assert abnormal.model_version != lungwatch.analyze(wheezy).model_version


def test_too_few_people_are_refused(tmp_path):
    write_person(tmp_path / "sprsound", 0)
    result = run(LUNGWATCH, "train", tmp_path, "--out", tmp_path / "a.json")
    assert (result.returncode, "3 people, found 1" in result.stderr) == (1, True)


@pytest.mark.parametrize(
    ("labels", "text", "cause"),
    [
        ("sprsound/1_a.json", "{", "not SPRSound labels"),
        (
            "sprsound/1_a.json",
            '{"record_annotation": "x", "event_annotation": []}',
            "unknown label",
        ),
        ("icbhi/1_a.txt", "0.1 2 0 0\n3 2 0 0\n", "line 2"),
    ],
)
def test_bad_labels_are_refused(tmp_path, labels, text, cause):
    (tmp_path / labels).parent.mkdir()
    (tmp_path / labels).with_suffix(".wav").touch()
    (tmp_path / labels).write_text(text)
    with pytest.raises(InputError, match=f"{labels}: {cause}"):
        read_corpus(tmp_path)


@pytest.mark.parametrize(
    "spoil",
    [
        lambda model: model["means"].pop(),
        lambda model: model["scales"][0][0].pop(),
        lambda model: model["means"][0][0].__setitem__(0, 1 << 40),
        lambda model: model["calibrations"]["phase"]["weights"][0].pop(),
    ],
)
def test_a_damaged_model_is_refused(tmp_path, spoil):
    model = json.loads(DEFAULT_PATH.read_text())
    spoil(model)
    (tmp_path / "m.json").write_text(json.dumps(model))
    with pytest.raises(InputError, match=r"m\.json: damaged model"):
        load_model(tmp_path / "m.json")


@pytest.mark.corpus
def test_the_public_labels_are_read_whole(corpus):
    sprsound = [each for each in read_corpus(corpus) if each.dataset == "sprsound"]
    assert len(sprsound) == len(list((corpus / "sprsound").glob("*.json")))
    assert all(0 <= event.start_s < event.end_s < 16 for each in sprsound for event in each.events)
