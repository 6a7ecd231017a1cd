"""The patient's page, and the reading's."""

import io
import re
import time
import zipfile
from dataclasses import replace

import numpy as np
import pytest
import soundfile

from lungwatch.baseline.pattern import rate_part, usual_rates
from lungwatch.files.sound.flac import encode_flac
from lungwatch.flow.figures import FlowFigures
from lungwatch.protocol import topics
from lungwatch.protocol.link import Message
from lungwatch.protocol.messages import AUDIO, Audio
from lungwatch_host.cli.opening import in_time_zone
from lungwatch_host.clinic import consent
from lungwatch_host.ml.corpus.reading import read_corpus
from lungwatch_host.synthetic_chest import Chest, as_recording, simulate
from lungwatch_host.worker.ingest import ingest
from tests.host.web.ward import CALM, MARKUP, WHEEZY, page_of
from tests.postgres import ON_BOTH_ENGINES
from tests.processes import in_process
from tests.samples import UNUSABLE, moment


def chart(text, title):
    return re.search(f"<figcaption>{title}.*?</figure>", text, re.DOTALL)[0]


def numbers(pattern, text):
    return [float(each) for each in re.findall(pattern, text)]


def test_charts_show_the_usual_range_gaps_alerts_and_baselines(ward, nurse, baseline):
    profile = replace(baseline.recordings[0], peak_flow_l_min=31.0)
    assignment = ward.patient("a", CALM, days_ago=9, profile=profile)
    ward.measure(assignment, UNUSABLE, days_ago=8)
    ward.measure(assignment, WHEEZY, WHEEZY, days_ago=1)
    nurse.submit(page_of(assignment, "/baseline"), reading="1")
    text = nurse.get(page_of(assignment)).text
    score = chart(text, "Change score")
    (limit,), (calm,) = numbers(r'"limit" d="M0 ([\d.]+)', score), numbers(r'cy="([\d.]+)', score)
    assert max(numbers(r'y="([\d.]+)%"><path class="flagged"', score)) < limit < calm
    assert score.count('"missing"') == 1
    assert re.search(r'"trend" d="(.*?)"', score)[1].count("M") == 1
    assert all(f">{label}<" in score for label in ("A1", "B2"))
    assert '"usual"' in chart(text, "Breaths a minute")
    assert ": 31</title>" in chart(text, "Peak flow")
    assert "Not measured in these days: Heartbeats a minute; Crackles" in nurse.words(
        page_of(assignment)
    )
    assert chart(text, "Wheeze").count('"flagged"') == 2  # heard, with no amount
    assert "<circle" not in chart(nurse.get(page_of(assignment, "?days=7")).text, "Change score")


def test_the_band_of_usual_rates_is_where_the_score_changes(baseline):
    (usual,) = baseline.recordings
    for edge in usual_rates([usual]):
        today = replace(usual, rate_per_min=edge, phases=usual.phases * 3)
        assert rate_part(today, [usual]).size == pytest.approx(1)


def test_times_are_in_the_clinics_zone(ward, nurse):
    at_s = (time.time() // 86400 - 1) * 86400
    assignment = ward.patient("a", CALM, taken=moment(unix_time_s=at_s))
    with in_time_zone("Asia/Kolkata"):
        assert "05:30 IST" in nurse.words(page_of(assignment))
        assert "T05:30:00+05:30" in nurse.get(page_of(assignment, "/readings.csv")).text
    config = ward.clinic.folder / "clinic.toml"
    config.write_text('time_zone = "Asia/Tokyo"\n' + config.read_text())
    ward.measure(assignment, WHEEZY, WHEEZY)
    assert "JST" in in_process("alerts", "--clinic", ward.clinic.folder)


def test_every_reading_is_on_some_page(ward, nurse):
    assignment = ward.patient("a", *[CALM] * 70)
    pages = [nurse.words(page_of(assignment, f"/readings?page={n}")) for n in (1, 2)]
    assert re.findall(r"No. (\d+)", " ".join(pages)) == [str(n) for n in range(70, 0, -1)]


@pytest.fixture(scope="module")
def flac():
    return encode_flac(as_recording(simulate(Chest(wheeze=1), 6).sound))


def with_sound(ward, name, flac):
    assignment = ward.patient(name)
    with ward.database.writing() as db:
        consent.record_consent(db, assignment.patient_id, True, "Simulated", time.time() - 999)
    ward.measure(assignment, WHEEZY, id="heard")
    sound = AUDIO.encode(Audio("heard", assignment.id, flac))
    ingest(
        ward.database,
        [Message(topics.topic(assignment.device_id, topics.AUDIO), sound)],
        time.time(),
    )
    return assignment


def test_the_sound_keeps_its_pitch_and_length_and_can_be_sought_in(ward, nurse, flac):
    path = page_of(with_sound(ward, "a", flac), "/readings/1/sound.wav")
    whole = nurse.get(path).content
    played, stored = soundfile.read(io.BytesIO(whole)), soundfile.read(io.BytesIO(flac))
    assert len(played[0]) / played[1] == len(stored[0]) / stored[1]
    assert np.corrcoef(played[0][::4], stored[0])[0, 1] > 0.99
    part = nurse.get(path, headers={"Range": "bytes=100-199"})
    assert (part.status_code, part.content) == (206, whole[100:200])


def test_the_page_says_why_there_is_no_sound(ward, nurse, flac):
    never, damaged, withdrawn = (
        ward.patient("a", CALM),
        with_sound(ward, "b", b"fLaC"),
        with_sound(ward, "c", flac),
    )
    nurse.submit(
        page_of(withdrawn, "/care"), page_of(withdrawn, "/consent"), do="delete", note="A call"
    )
    for number, (assignment, words) in enumerate(
        [
            (never, "no consent for audio when"),
            (damaged, "is damaged"),
            (withdrawn, "withdrawn since"),
        ],
        1,
    ):
        text = nurse.get(page_of(assignment, f"/readings/{number}")).text
        assert (words in text, "<audio" in text) == (True, False)


@ON_BOTH_ENGINES
def test_corrections_export_as_labels_that_training_reads(ward, nurse, admin, flac, tmp_path):
    kept, withdrawn, undone = (with_sound(ward, MARKUP, flac) for _ in range(3))
    for number, assignment in enumerate((kept, withdrawn, undone), 1):
        page = page_of(assignment, f"/readings/{number}")
        assert "choose what you hear" in nurse.submit(page, f"{page}/correction", note="Kept")
        words = nurse.submit(page, f"{page}/correction", finding="discontinuous", note=MARKUP)
        assert "Corrected: crackles The device said: wheeze or other continuous sound" in words
    assert "Corrected:" not in nurse.submit(page, f"{page}/correction", take_back="yes")
    nurse.submit(
        page_of(withdrawn, "/care"), page_of(withdrawn, "/consent"), do="withdraw", note="A call"
    )

    data = admin.get("/admin/labels.zip").content
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        archive.extractall(tmp_path / "labels")
    (label,) = read_corpus(tmp_path / "labels").recordings
    assert (label.finding, label.path.read_bytes()) == ("discontinuous", flac)
    assert (tmp_path / "labels/corrections.csv").read_text().count("discontinuous") == 2
    assert (b"onerror" in data, kept.patient_id.encode() in data) == (False, False)


def test_exported_corrections_are_labelled_by_person(ward, nurse, admin, tmp_path):
    sounds = [encode_flac(as_recording(simulate(Chest(), 4, seed).sound)) for seed in range(3)]
    first, second = with_sound(ward, "a", sounds[0]), with_sound(ward, "b", sounds[1])
    ward.measure(first, WHEEZY, id="again")
    again = AUDIO.encode(Audio("again", first.id, sounds[2]))
    ingest(
        ward.database, [Message(topics.topic(first.device_id, topics.AUDIO), again)], time.time()
    )
    findings = ("normal", "poor", "both")
    for number, assignment in enumerate((first, second, first), 1):
        page = page_of(assignment, f"/readings/{number}")
        nurse.submit(page, f"{page}/correction", finding=findings[number - 1])
    with zipfile.ZipFile(io.BytesIO(admin.get("/admin/labels.zip").content)) as archive:
        archive.extractall(tmp_path / "labels")

    corpus = read_corpus(tmp_path / "labels")
    assert (corpus.skipped, corpus.notes) == ((), ())
    one, two, three = sorted(corpus.recordings, key=lambda each: each.path.name)
    assert one.person == three.person != two.person
    assert [(each.finding, each.is_poor) for each in (one, two, three)] == [
        ("normal", None),
        (None, True),
        ("both", None),
    ]


def test_an_estimated_volume_never_passes_for_a_measured_one(ward, nurse):
    measured, estimated = (
        replace(CALM, flow=FlowFigures(source=source, breaths=8, tidal_volume_ml=volume_ml))
        for source, volume_ml in (("measured", 1250.0), ("estimated", 333.0))
    )
    assignment = ward.patient("a", measured, estimated)
    text = nurse.get(page_of(assignment)).text
    assert ": 1250<" in chart(text, "Tidal volume, mL")
    assert ": 333<" not in chart(text, "Tidal volume, mL")
    assert ": 333<" in chart(text, "Tidal volume, roughly")
    assert "roughly, from the sound: 333 mL" in nurse.words(page_of(assignment, "/readings/2"))
    bundle = nurse.get(f"/fhir/Observation?patient={assignment.patient_id}").json()
    volumes = [x["resource"] for x in bundle["entry"] if x["resource"]["id"].endswith("volume")]
    assert [each["valueQuantity"]["value"] for each in volumes] == [1250]
