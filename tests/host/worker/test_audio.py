"""Sound at the clinic: none without consent."""

import pytest

from lungwatch import InputError
from lungwatch.protocol import topics
from lungwatch.protocol.link import Message
from lungwatch.protocol.messages import AUDIO, Audio
from lungwatch_host.clinic.consent import record_consent
from lungwatch_host.worker.ingest import ingest
from tests.postgres import ON_BOTH_ENGINES
from tests.processes import in_process
from tests.samples import NOW_S, moment, reading_message

pytestmark = ON_BOTH_ENGINES

SOUND = b"the sound of a simulated chest"


@pytest.fixture
def audio(tmp_path, clinic, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def command(*arguments):
        try:
            return in_process("audio", *arguments, "--device", "device", "--clinic", clinic.folder)
        except InputError as error:
            return str(error)

    return command


def audio_message(assignment_id, device_id="device"):
    payload = AUDIO.encode(Audio("first", assignment_id, SOUND))
    return Message(topics.topic(device_id, topics.AUDIO), payload)


def rows(clinic, table):
    with clinic.database.reading() as db:
        return db.exec_driver_sql(f"SELECT count(*) FROM {table}").scalar_one()


def test_without_consent_sound_is_confirmed_and_kept_nowhere(clinic, assign):
    assignment = assign()
    whole = audio_message(assignment.id)
    messages = [
        whole,
        audio_message(assignment.id, "other"),
        Message(whole.topic, whole.payload[:-9]),
    ]
    result = ingest(clinic.database, [reading_message(assignment, id="first"), *messages], NOW_S)
    assert result.audio == {"device": ["first"]}
    assert (rows(clinic, "audio"), rows(clinic, "set_aside WHERE length(message) > 0")) == (0, 0)


def test_sound_is_kept_once_saved_and_deleted(tmp_path, clinic, assign, audio):
    assignment = assign()
    assert "plain text" in audio("allow", "--note", " ")
    audio("allow", "--note", "[b]A simulated form[/b]")
    messages = [reading_message(assignment, id="first"), *[audio_message(assignment.id)] * 2]
    ingest(clinic.database, messages, NOW_S)
    assert audio("save", "1", "--out", "a.flac") == ""
    assert (tmp_path / "a.flac").read_bytes() == SOUND
    assert "has 1 reading(s); got 2" in audio("save", "2", "--out", "b.flac")
    assert "1 reading(s) was deleted" in audio("withdraw", "--note", "A call", "--delete")
    assert (rows(clinic, "audio"), rows(clinic, "readings")) == (0, 1)
    history = [line.partition(": ")[2] for line in audio("show").splitlines()[:2]]
    assert history == ["given ([b]A simulated form[/b])", "withdrawn (A call)"]


@pytest.mark.parametrize(("taken_s", "kept"), [(150, 0), (250, 0), (350, 1)])
def test_sound_from_before_a_renewed_consent_is_not_kept(clinic, assign, taken_s, kept):
    assignment = assign()
    with clinic.database.writing() as db:
        for at_s, is_given in ((100, True), (200, False), (300, True)):
            record_consent(db, assignment.patient_id, is_given, "Simulated", NOW_S + at_s)
    taken = moment(unix_time_s=NOW_S + taken_s)
    messages = [reading_message(assignment, id="first", taken=taken), audio_message(assignment.id)]
    ingest(clinic.database, messages, NOW_S + 400)
    assert rows(clinic, "audio") == kept
