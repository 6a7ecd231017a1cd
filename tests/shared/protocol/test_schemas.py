import json
import time

import pytest
from jsonschema import Draft202012Validator

from lungwatch.protocol import topics
from lungwatch.protocol.messages import AUDIO, Audio
from lungwatch.protocol.pieces import AUDIO_PIECE, AudioPiece, digest_of
from lungwatch_host.clinic.plans.messages import write_message
from tests.samples import EVERY_ANSWER, entry_message, reading_message
from tests.schemas import FOLDER, FORMATS, schema_text

pytestmark = pytest.mark.fleet


def validator_of(kind):
    return Draft202012Validator(json.loads((FOLDER / f"{kind}.json").read_text()))


def test_the_published_schemas_are_current():
    assert {x.stem: x.read_text() for x in FOLDER.iterdir()} == {
        x.kind: schema_text(x) for x in FORMATS
    }
    for each in FORMATS:
        Draft202012Validator.check_schema(validator_of(each.kind).schema)


def test_every_message_on_the_wire_fits_its_schema(rig, baseline_file, new_model):
    rig.serve()
    device = rig.add("pi")
    up = rig.client(rig.clinic.broker_for(9).tls, topics.topic("+", topics.ALL_UP))
    rig.until(lambda: up.is_up)
    down, offer = [], device.installed.offer
    device.installed.offer = lambda leaf, data, *rest: down.append(data) or offer(leaf, data, *rest)
    rig.command("keys", "rotate")
    rig.command("devices", "reassign", "pi", "--patient", "Simulated 02", "--born", "1960-01-01")
    rig.command("devices", "renew", "pi")
    rig.command("baseline", "send", baseline_file, "--device", "pi")
    rig.command("settings", "send", "--device", "pi", "--at", "08:00")
    assignment = rig.device("pi").assignment
    rig.command("patients", "plan", assignment.patient_id, "--page", "on")
    with rig.clinic.database.writing() as db:
        write_message(db, assignment.patient_id, "Simulated", "nurse", time.time())
    rig.switch_on(device)
    rig.until(rig.is_up_to_date)
    rig.command("rollout", "start", new_model[1], "--yes")
    rig.until(rig.is_up_to_date)
    rig.measure(device)
    rig.online.clear()
    device.__exit__()
    own = rig.client(device.broker.tls, topics.topic("pi", topics.ALL_DOWN))
    rig.until(lambda: own.is_up)
    sound = Audio(device.confirmed[0], device.installed.orders.assignment_id, b"fLaC")
    ids = {"reading_id": sound.reading_id, "assignment_id": sound.assignment_id}
    piece = AudioPiece(**ids, size_bytes=4, sha256=digest_of(sound.flac), start=0, data=sound.flac)
    entry = entry_message(
        assignment, EVERY_ANSWER, stream_id=device.outbox.reading(sound.reading_id).stream_id
    )
    own.publish(entry.topic, entry.payload, 1)
    own.publish(topics.topic("pi", topics.AUDIO_PIECE), AUDIO_PIECE.encode(piece), 1)
    own.publish(topics.topic("pi", topics.AUDIO), AUDIO.encode(sound), 1)
    down += [each.payload for each in rig.until(own.take)]

    rig.until(lambda: rig.rows("entries"))
    heard = []
    rig.until(lambda: heard.extend(up.take()) or any(x.topic.endswith("audio") for x in heard))
    seen = list(map(json.loads, [*down, *(each.payload for each in heard)]))
    files = [text for each in seen for text in each.get("files", {}).values()]
    kinds = {each.kind for each in FORMATS}
    seen += [each for each in map(json.loads, files) if each["kind"] in kinds]
    assert {each["kind"] for each in seen} == kinds
    for each in seen:
        validator_of(each["kind"]).validate(each)


def test_a_schema_refuses_what_the_host_would(rig):
    good = json.loads(reading_message(rig.device(rig.add("pi").id).assignment).payload)
    spoilt = [good | change for change in ({"id": "a/b"}, {"sequence": -1}, {"kind": "status"})]
    assert list(map(validator_of("reading").is_valid, [good, *spoilt])) == [True, *[False] * 3]
