import json
from collections import Counter

import numpy as np
import pytest
import soundfile

from lungwatch import InputError
from lungwatch_host.ml.corpus.labels import Event
from lungwatch_host.ml.corpus.reading import read_corpus

SPRSOUND = "40069321_15.3_0_p2_982"
ICBHI = "101_1b1_Al_sc_Meditron"
TRACK = "0.5\t1.25\tinspiration\n1.25\t3.1\texpiration\n1.5\t2.4\twheeze\n4\t4.8\tfine crackles\n"
TRACK_EVENTS = (
    Event(0.5, 1.25, "normal", "inspiration"),
    Event(1.25, 3.1, "wheeze", "expiration"),
    Event(4, 4.8, "fine_crackle"),
)


@pytest.fixture
def folder_of(tmp_path):
    """Makes sound files of the names, and label files of the dictionary."""

    def make(*sounds, labels=None):
        for name in (*sounds, *(labels or ())):
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        for name in sounds:
            soundfile.write(tmp_path / name, np.zeros(20_000), 4000)
        for name, text in (labels or {}).items():
            (tmp_path / name).write_bytes(text if isinstance(text, bytes) else text.encode())
        return tmp_path

    return make


def only(folder):
    corpus = read_corpus(folder)
    assert not corpus.skipped
    (recording,) = corpus.recordings
    return recording


def sprsound_json(record="CAS & DAS", key="record_annotation"):
    events = [("2000", "2500", "Wheeze+Crackle"), ("100", "900", "Coarse Crackle")]
    rows = [{"start": start, "end": end, "type": kind} for start, end, kind in events]
    return json.dumps({key: record, "event_annotation": rows})


@pytest.mark.parametrize(
    ("sounds", "labels", "given"),
    [
        (".", ".", "."),
        ("train2022_wav", "train2022_json", "."),
        ("test2022_wav", "test2022_json/inter_test_json", "."),
        ("train2022_wav", "train2022_json", "train2022_wav"),
    ],
)
def test_sprsound_labels_lie_beside_or_in_a_sibling_folder(folder_of, sounds, labels, given):
    folder = folder_of(
        f"{sounds}/{SPRSOUND}.wav", labels={f"{labels}/{SPRSOUND}.json": sprsound_json()}
    )
    each = only(folder / given)
    assert (each.person, each.site) == ("sprsound/40069321", "p2")
    assert (each.finding, each.is_poor) == ("both", False)
    assert each.events == (Event(0.1, 0.9, "coarse_crackle"), Event(2, 2.5, "wheeze_and_crackle"))


@pytest.mark.parametrize("key", ["record_annotation", "recording_annotation"])
def test_a_poor_record_has_no_finding(folder_of, key):
    labels = {f"{SPRSOUND}.json": sprsound_json("Poor Quality", key)}
    each = only(folder_of(f"{SPRSOUND}.wav", labels=labels))
    assert (each.finding, each.is_poor) == (None, True)


@pytest.mark.parametrize(
    "text",
    [
        "0.036\t0.579\t0\t0\n0.579\t2.45\t1\t0\n",
        "start;end;crackle;wheeze\r\n0,579;2,45;1;0\r\n;;;\r\n0,036;0,579;0;0",
        "0.036,0.579,0.0,0.0\n0.579,2.45,1.0,0.0\n",
    ],
)
def test_icbhi_cycles_are_ungraded_and_its_other_files_are_no_trouble(folder_of, text):
    labels = {f"{ICBHI}.txt": text, "filename_format.txt": "Elements contained in the names"}
    each = only(folder_of(f"{ICBHI}.wav", labels=labels))
    assert (each.person, each.finding, each.is_poor) == ("icbhi/101", "discontinuous", None)
    assert each.events == (
        Event(0.036, 0.579, "normal", is_cycle=True, is_graded=False),
        Event(0.579, 2.45, "fine_crackle", is_cycle=True, is_graded=False),
    )


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("BP7_N,N,P R U,81,F.wav", {"person": "kauh/7", "finding": "normal", "site": "PRU"}),
        ("EP7_Asthma,I E W,P L L ,45,F.WAV", {"person": "kauh/7", "finding": "continuous"}),
        ("DP8_Heart Failure + COPD,Crep,P,7,M.wav", {"finding": "discontinuous", "sound": None}),
        ("BP9_COPD,I C E W,P,7,M.wav", {"finding": "both", "is_bronchial": False}),
        ("BP9_BRON,I C B,P,7,M.wav", {"finding": "discontinuous", "is_bronchial": True}),
        ("BP9_pneumonia,Bronchial,P,7,M.wav", {"finding": None, "is_bronchial": True}),
        ("F_R_LUA.flac", {"person": "manikin/1", "finding": "continuous", "sound": "rhonchi"}),
        ("M_PR_LUA.flac", {"finding": "discontinuous", "sound": None}),
        ("a/12/2023022016102.wav", {"person": "rrujo/2023022016102", "rate_per_min": 12}),
        (
            "Expiration/steth_20180814_09_37_59_008.wav",
            {"person": "hf_lung/20180814", "events": (Event(0, 5, phase="expiration"),)},
        ),
        (
            f"wheeze/{ICBHI}_cycle3.wav",
            {
                "person": "icbhi/101",
                "finding": None,
                "events": (Event(0, 5, "wheeze", is_cycle=True, is_graded=False),),
            },
        ),
    ],
)
def test_labels_in_names(folder_of, name, expected):
    each = only(folder_of(name))
    assert {key: getattr(each, key) for key in expected} == expected


def test_hf_lung_phases_take_the_sounds_that_overlap_them(folder_of):
    name = "trunc_2019-08-21-10-35-06-L1_1"
    text = (
        "I 00:00:00.500 00:00:01.500\nD 00:00:00.600 00:00:01.530\nE 00:00:01.500 00:00:02.500\n"
        "I 00:00:03.000 00:00:04.000\nRhonchi 00:00:03.000 00:00:04.000\n"
    )
    each = only(folder_of(f"{name}.wav", labels={f"{name}_label.txt": text}))
    assert (each.dataset, each.person, each.finding) == ("hf_lung", "hf_lung/20190821", "both")
    assert each.events == (
        Event(0.5, 1.5, "fine_crackle", "inspiration", is_graded=False),
        Event(1.5, 2.5, "normal", "expiration"),
        Event(3, 4, "rhonchi", "inspiration"),
    )


@pytest.mark.parametrize(
    ("name", "text"),
    [("a_events.csv", "start,end,label,source\n1,2.5,Inspiration,manual"), ("a.txt", "1\t2.5\tin")],
)
def test_phases_alone_say_nothing_of_the_sound(folder_of, name, text):
    each = only(folder_of("a.wav", labels={name: text}))
    assert (each.finding, each.events) == (None, (Event(1, 2.5, phase="inspiration"),))


@pytest.mark.parametrize(
    "saved",
    [
        TRACK,
        TRACK.encode("utf-8-sig"),
        TRACK.replace("\n", "\r\n").encode("utf-16"),
        TRACK.replace(".", ","),
        TRACK.replace(".", ",").replace("\t", ";"),
        TRACK.replace("\t", ", "),
        TRACK.replace("\t", " ").upper(),
        TRACK.replace("\n", "\n\t\t\n\n"),
        TRACK.replace("wheeze\n", "wheeze (loud, 400 Hz)\n\\\t300.0\t500.0\n"),
        "".join(reversed(TRACK.splitlines(keepends=True))),
    ],
)
def test_audacity_labels_as_they_are_saved(folder_of, saved):
    each = only(folder_of("Ann.WAV", labels={"ann.TXT": saved, "._Ann.WAV": b"\0\5\x16\7"}))
    assert (each.dataset, each.finding, each.events) == ("audacity", "both", TRACK_EVENTS)


def test_a_point_label_marks_the_phase_that_it_lies_in(folder_of):
    each = only(folder_of("a.wav", labels={"a.txt": "1\t2\tinhale\n1.5\t1.5\tcrackle\n"}))
    assert each.events == (Event(1, 2, "fine_crackle", "inspiration", is_graded=False),)


def test_who_is_heard_in_recordings_with_audacity_labels(folder_of):
    people = {
        "Ann/monday/1": "audacity/ann",
        "Ann/tuesday/1": "audacity/ann",
        "ann_3": "audacity/ann",
        "bo": "audacity/bo",
        f"again/{ICBHI}": "icbhi/101",
        "again/BP7_N,N,P,81,F": "kauh/7",
    }
    folder = folder_of(*(f"{n}.wav" for n in people), labels={f"{n}.txt": TRACK for n in people})
    found = read_corpus(folder).recordings
    assert {str(e.path.relative_to(folder).with_suffix("")): e.person for e in found} == people
    assert {each.events for each in found} == {TRACK_EVENTS}


def test_a_recording_counts_once_however_often_it_is_there(folder_of):
    copies = ("a.flac", "a.wav", "one/BP7_N,N,P,81,F.flac", "two/BP7_N,N,P,81,F.wav")
    folder = folder_of(*copies, labels={"a.txt": TRACK})
    (folder / "one/loop").symlink_to(folder)
    corpus = read_corpus(folder)
    assert [each.path for each in corpus.recordings] == [folder / name for name in copies[::2]]
    assert [(each.path, each.reason) for each in corpus.skipped] == [
        (folder / copy, f"the same recording as {first}")
        for first, copy in (copies[:2], copies[2:])
    ]


@pytest.mark.parametrize(
    ("sound", "labels", "cause"),
    [
        ("a.wav", {}, "no labels (expected a.txt beside it, or a spreadsheet"),
        ("a.wav", {"a.json": '{"gain": 3}'}, "no labels"),
        ("a.wav", {"a.txt": "0\t0\tunchecked"}, "a model's own labels"),
        ("a.wav", {"a.txt": " \n"}, "a.txt: the file is empty"),
        ("a.wav", {"a.txt": TRACK + "1\t2\tno wheeze"}, "line 5: unknown label 'no wheeze'"),
        ("a.wav", {"a.txt": "1\t2\t"}, "line 1: expected an Audacity label"),
        ("a.wav", {"a.txt": "2\t1\twheeze"}, "line 1: an event runs from 2.0 s to 1.0 s"),
        ("a.wav", {"a.txt": "1\t1\tinspiration"}, "marks a point"),
        ("a.wav", {"a.txt": "500\t900\twheeze"}, "starts at 500.0 s, the sound ends at 5.0 s"),
        ("a.wav", {"a.txt": TRACK, "a.wav": "text"}, "not a sound file"),
        (f"{SPRSOUND}.wav", {}, f"expected {SPRSOUND}.json"),
        (f"{SPRSOUND}.wav", {f"{SPRSOUND}.json": "{"}, "not SPRSound labels"),
        (f"{SPRSOUND}.wav", {f"{SPRSOUND}.json": sprsound_json("Odd")}, "unknown label 'Odd'"),
        (f"{ICBHI}.wav", {f"{ICBHI}.txt": "0\t1\t0\t0\n1\t2\t0\t2"}, "line 2: expected a start"),
        (f"other/{ICBHI}_cycle1.wav", {}, "belongs in one of the folders"),
        ("BP7_N,Q,P,81,F.wav", {}, "unknown KAUH sound label 'Q'"),
    ],
)
def test_an_unused_file_is_listed_with_its_cause(folder_of, sound, labels, cause):
    folder = folder_of("F_N_LUA.wav", sound, labels=labels)
    corpus = read_corpus(folder)
    (skipped,) = corpus.skipped
    assert (len(corpus.recordings), skipped.path) == (1, folder / sound)
    assert cause in skipped.reason


def test_a_folder_with_nothing_labelled_is_refused(folder_of, tmp_path):
    with pytest.raises(InputError, match="absent: no such file"):
        read_corpus(tmp_path / "absent")
    with pytest.raises(InputError, match="holds no sound file"):
        read_corpus(tmp_path)
    with pytest.raises(InputError, match=r"1 skipped, such as a\.wav: no labels"):
        read_corpus(folder_of("a.wav"))


@pytest.mark.corpus
def test_every_labelled_public_recording_is_read(corpus):
    read = read_corpus(corpus)
    sounds = [path for path in corpus.rglob("*") if path.suffix in (".flac", ".wav")]
    expected = Counter(path.relative_to(corpus).parts[0] for path in sounds)
    assert len(read.skipped) == expected.pop("as_saved")
    assert Counter(each.dataset for each in read.recordings) == expected
    people = Counter(person.split("/")[0] for person in {e.person for e in read.recordings})
    assert (people["sprsound"], people["kauh"], people["rrujo"]) == (251, 53, 17)


def test_room_sounds_hearts_and_copd_are_told_by_their_names(folder_of):
    marks = "".join(
        f"{at / 2}\t{at / 2 + 0.1}\t1\n{at / 2 + 0.1}\t{at / 2 + 0.5}\t4\n" for at in range(4)
    )
    sounds = [
        "home/crying/a1_b2.wav",
        "home/noise/47_dog-bark-A.wav",
        "H023_R5.wav",
        "50744_AV.wav",
    ]
    folder = folder_of(*sounds, "cough/mine.wav", labels={"50744_AV.tsv": marks})
    corpus = read_corpus(folder)
    assert {(x.person, x.room_sound, x.heart_rate_per_min) for x in corpus.recordings} == {
        ("crying/a1", "crying", None),
        ("noise/dog-bark", "noise", None),
        ("copd/H023", None, None),
        ("circor/50744", None, 120),
    }
    # It may well be a chest, of someone with a cough.
    assert [each.path.name for each in corpus.skipped] == ["mine.wav"]
