"""Sound that arrives in pieces: whole or not at all, bounded, and gone with consent."""

import random
from dataclasses import replace

import pytest

from lungwatch.protocol import topics
from lungwatch.protocol.link import Message
from lungwatch.protocol.messages import AUDIO, STATUS, Audio, Care
from lungwatch.protocol.pieces import AUDIO_PIECE, AudioPiece, digest_of
from lungwatch_host.clinic import consent
from lungwatch_host.clinic.erasure import erase_patient
from lungwatch_host.db import audio, tables
from lungwatch_host.worker.ingest import ingest
from tests.postgres import ON_BOTH_ENGINES
from tests.samples import NOW_S, moment, reading_message, status_message

pytestmark = ON_BOTH_ENGINES

SOUND, STEP = random.Random(0).randbytes(10_000), 4000
DONE = "done"


class Patient:
    def __init__(self, clinic, assignment):
        self.database, self.assignment = clinic.database, assignment
        self.consent(True, NOW_S - 100)

    def consent(self, is_given, at_s):
        with self.database.writing() as db:
            consent.record_consent(db, self.assignment.patient_id, is_given, "Simulated", at_s)

    def send(self, *messages):
        return ingest(self.database, messages, NOW_S + 500)

    def measure(self, id_, sequence=1, **changes):
        return self.send(reading_message(self.assignment, id=id_, sequence=sequence, **changes))

    def message(self, start, length=STEP, id_="first", sound=SOUND):
        piece = AudioPiece(
            reading_id=id_,
            assignment_id=self.assignment.id,
            size_bytes=len(SOUND),
            sha256=digest_of(SOUND),
            start=start,
            data=sound[start : start + length],
        )
        return Message(topics.topic("device", topics.AUDIO_PIECE), AUDIO_PIECE.encode(piece))

    def answer(self, *arguments, **options):
        result = self.send(self.message(*arguments, **options))
        return DONE if result.audio else result.next_pieces["device"].start

    def held(self, table):
        with self.database.reading() as db:
            return [row.flac for row in db.execute(table.select())]


@pytest.fixture
def patient(clinic, assign):
    made = Patient(clinic, assign())
    made.measure("first")
    return made


def test_repeated_and_stray_pieces_still_make_the_sound_once(patient):
    assert patient.answer(0, length=0) == 0
    starts = (4000, 0, 0, 8000, 2000, 4000, 8000, 8000, 0)
    assert list(map(patient.answer, starts)) == [0, *[4000] * 4, 8000, *[DONE] * 3]
    assert (patient.held(tables.audio), patient.held(tables.audio_pieces)) == ([SOUND], [])


def test_sound_that_is_not_what_was_announced_is_asked_for_again(patient):
    patient.answer(0, sound=bytes(len(SOUND)))
    assert [patient.answer(start) for start in (4000, 8000)] == [8000, 0]
    assert patient.held(tables.audio) == patient.held(tables.audio_pieces) == []


def test_only_one_readings_pieces_are_kept(patient):
    patient.measure("second", 2)
    patient.answer(0), patient.answer(4000)
    assert (patient.answer(0, id_="second"), patient.answer(0, id_="unknown")) == (4000, DONE)
    assert patient.held(tables.audio_pieces) == [SOUND[:STEP]]


def test_a_whole_message_takes_the_place_of_its_pieces(patient):
    patient.answer(0)
    whole = AUDIO.encode(Audio("first", patient.assignment.id, SOUND))
    patient.send(Message(topics.topic("device", topics.AUDIO), whole))
    assert (patient.held(tables.audio), patient.held(tables.audio_pieces)) == ([SOUND], [])


def test_bad_pieces_become_dead_letters_without_their_sound(patient):
    good = patient.message(0)
    changes = [
        (b'"size_bytes":10000', b'"size_bytes":3999'),
        (b'"size_bytes":10000', b'"size_bytes":4194305'),
        (b'"start":0', b'"start":-1'),
        (good.payload[good.payload.index(b'"data":"') :][8:4008], b""),
    ]
    result = patient.send(*(Message(good.topic, good.payload.replace(*x)) for x in changes))
    assert (result.counts["set_aside"], patient.held(tables.audio_pieces)) == (4, [])
    with patient.database.reading() as db:
        assert {row.message for row in db.execute(tables.dead_letters.select())} == {b""}


@pytest.mark.parametrize(
    "end",
    [
        pytest.param(
            lambda db, id_: consent.record_consent(db, id_, False, "A", NOW_S), id="consent"
        ),
        pytest.param(lambda db, id_: erase_patient(db, id_, NOW_S), id="erasure"),
        pytest.param(lambda db, _: audio.delete_audio_before(db, NOW_S + 501, 9), id="retention"),
    ],
)
def test_pieces_go_as_whole_sound_does(patient, end):
    patient.answer(0)
    with patient.database.writing() as db:
        audio.delete_audio_before(db, NOW_S + 499, 9)
    assert patient.held(tables.audio_pieces)
    with patient.database.writing() as db:
        end(db, patient.assignment.patient_id)
    assert patient.held(tables.audio_pieces) == []


@pytest.mark.parametrize("is_dated", [True, False])
@pytest.mark.parametrize(("ended_s", "answer"), [(250, DONE), (310, DONE), (330, 0)])
def test_no_sound_is_asked_for_that_began_before_consent_returned(
    patient, is_dated, ended_s, answer
):
    patient.consent(False, NOW_S + 200)
    patient.consent(True, NOW_S + 300)
    taken, sent = (moment(s, NOW_S + s, trusted=is_dated) for s in (ended_s, 500))
    patient.measure("second", 2, taken=taken, sent=sent, prompt="button")
    assert patient.answer(0, length=0, id_="second") == answer


@pytest.mark.parametrize(
    ("withdrawn_s", "signed_s", "is_asked"), [(200, 100, False), (200, 300, True), (9e7, 100, True)]
)
def test_a_device_that_missed_a_withdrawal_is_asked_for_no_sound(
    patient, withdrawn_s, signed_s, is_asked
):
    patient.consent(False, NOW_S + withdrawn_s)
    patient.consent(True, NOW_S + 300)
    message = status_message(patient.assignment)
    status = STATUS.decode(message.payload)
    status = replace(status, care=Care(audio_consent=True), care_version=int(NOW_S + signed_s))
    patient.send(Message(message.topic, STATUS.encode(status)))
    assert bool(patient.measure("second", 2).has_audio_consent) == is_asked
