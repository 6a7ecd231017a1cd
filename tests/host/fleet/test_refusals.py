"""Each thing that must be refused, on the Mosquitto that `clinic init` configures."""

import json
import subprocess
import time
from dataclasses import replace

import pytest
from securesystemslib.signer import CryptoSigner

from lungwatch.protocol import topics
from lungwatch.protocol.broker import Tls
from lungwatch.protocol.messages import BARE_READING, READING
from lungwatch.protocol.updates import kinds
from lungwatch_host.fleet.signing import sign_baselines
from lungwatch_host.folder.authority import Authority
from lungwatch_host.worker.ingest import parsing
from tests.samples import reading, reading_message

pytestmark = pytest.mark.fleet


@pytest.fixture
def refusal_of(rig, baseline_file):
    """Sends what `spoil` makes of a good bundle to a device that runs version 2."""
    rig.serve()
    device, other = rig.switch_on(rig.add("pi")), rig.add("other")
    for _ in range(2):
        rig.command("baseline", "send", baseline_file, "--device", "pi")
    rig.until(lambda: rig.device("pi").assignment.running_version == 2)

    def signed(version=3, addressee=device, key=None):
        assignment = rig.device(addressee.id).assignment
        content = {version: baseline_file.read_bytes().strip()}
        return sign_baselines(key or rig.clinic.signer(), assignment, content, time.time())

    def refused(spoil):
        rig.impostor().publish(topics.topic("pi", kinds.BASELINE.leaf), spoil(signed, other))
        words = rig.until(lambda: rig.device("pi").status.holds("baseline").refusal)
        rig.measure(device)
        assert [each.baseline_version for each in rig.readings_of("Simulated pi")] == [2]
        assert words in rig.command("devices", "show", "pi")
        return words

    return refused


def test_a_tampered_bundle(refusal_of):
    words = refusal_of(lambda signed, _: signed().replace(b"net-", b"nut-"))
    assert "not the one that was signed" in words


def test_an_unsigned_bundle(refusal_of):
    def unsigned(signed, _):
        bundle = json.loads(signed())
        bundle["targets"] = json.dumps(json.loads(bundle["targets"]) | {"signatures": []})
        return json.dumps(bundle).encode()

    assert "not signed by this clinic" in refusal_of(unsigned)


def test_a_bundle_signed_with_another_key(refusal_of):
    words = refusal_of(lambda signed, _: signed(key=CryptoSigner.generate_ed25519()))
    assert "not signed by this clinic" in words


def test_a_replayed_bundle(refusal_of):
    assert "version 1 is not newer than 2" in refusal_of(lambda signed, _: signed(1))


def test_an_oversized_bundle(refusal_of):
    assert "too large" in refusal_of(lambda signed, _: signed() + b" " * (4 << 20))


def test_another_devices_bundle(refusal_of):
    assert "for another device" in refusal_of(lambda signed, other: signed(addressee=other))


def is_let_in(rig, tls):
    link = rig.client(tls, topics.topic("+", topics.OFFLINE))
    rig.until(lambda: link.is_up or link.trouble)
    link.close()
    rig._bare.remove(link)
    return link.trouble is None


def test_a_revoked_certificate(rig):
    worker = rig.serve()
    stolen, other = rig.add("stolen"), rig.add("other")
    rig.switch_on(stolen, other)
    rig.command("devices", "revoke", "stolen")
    rig.until(lambda: not stolen.link.is_up)
    rig.until(lambda: worker.link.is_up)
    rig.measure(other)
    assert not is_let_in(rig, stolen.broker.tls)
    assert (stolen.link.is_up, rig.listed()["stolen"]["is_revoked"]) == (False, True)


def test_a_key_that_was_replaced_by_a_new_provisioning_file(rig):
    rig.serve()
    old = rig.switch_on(rig.add("pi"))
    rig.command("devices", "renew", "pi", "--out", rig.folder / "new.toml")
    rig.until(lambda: not old.link.is_up)
    rig.measure(rig.switch_on(rig.device_from(rig.folder / "new.toml")))
    assert not is_let_in(rig, old.broker.tls)
    assert len(rig.readings_of("Simulated pi")) == 1


def test_a_certificate_of_another_authority(rig):
    rig.start_broker()
    own, foreign = rig.add("pi").broker.tls, Authority.create().issue_client("pi")
    assert is_let_in(rig, own)
    assert not is_let_in(rig, Tls(own.ca, foreign.certificate, foreign.key))


def test_a_client_with_no_tls(rig):
    rig.start_broker()
    assert not is_let_in(rig, None)


def test_plain_mqtt_beyond_loopback(rig, tmp_path):
    rig.folder = tmp_path / "another"
    assert "loopback only" in rig.refusal("clinic", "init", "--plain", "--host", "clinic.invalid")
    rig.command("clinic", "init", "--plain")
    config = rig.folder / "clinic/clinic.toml"
    config.write_text(config.read_text().replace("127.0.0.1", "clinic.invalid"))
    assert "loopback only" in rig.refusal("devices", "list")


def test_a_device_writing_to_anothers_topics(rig):
    rig.serve()
    intruder, victim = rig.add("intruder"), rig.add("victim")
    link = rig.client(intruder.broker.tls, topics.topic("intruder", topics.ALL_DOWN))
    listener = rig.client(victim.broker.tls, topics.topic("victim", topics.ALL_DOWN))
    rig.until(lambda: link.is_up and listener.is_up)
    forged, own = (reading_message(rig.device(each).assignment) for each in ("victim", "intruder"))
    link.publish(forged.topic, forged.payload, 1)
    link.publish(topics.topic("victim", topics.CONFIRMATION), b"forged", 1)
    link.publish(own.topic, own.payload, 1)
    rig.until(lambda: rig.readings_of("Simulated intruder"))
    assert (rig.readings_of("Simulated victim"), rig.rows("set_aside")) == ([], [])
    rig.impostor().publish(topics.topic("victim", topics.CONFIRMATION), b"last")
    heard = []
    rig.until(lambda: heard.extend(x.payload for x in listener.take()) or b"last" in heard)
    assert b"forged" not in heard


def test_a_device_reading_anothers_topics(rig):
    rig.serve()
    wanted = ("#", "$SYS/#", topics.topic("+", "up/#"), topics.topic("victim", topics.ALL_DOWN))
    link = rig.client(rig.add("intruder").broker.tls, *wanted)
    rig.until(lambda: link.is_up)
    rig.measure(rig.switch_on(rig.add("victim")))
    rig.impostor().publish(topics.topic("intruder", topics.CONFIRMATION), b"last")
    heard = []
    rig.until(lambda: heard.extend(link.take()) or b"last" in (each.payload for each in heard))
    assert {topics.device_and_leaf(each.topic)[0] for each in heard} == {"intruder"}


def test_a_device_taking_anothers_client_id(rig):
    rig.serve()
    victim = rig.switch_on(rig.add("victim"))
    connection = victim.link._client.socket()
    link = rig.client(rig.add("intruder").broker.tls, "#", name="victim")
    rig.until(lambda: link.is_up)
    rig.measure(victim)
    assert victim.link._client.socket() is connection


def test_malformed_oversized_and_flooding_messages_stop_nobody_else(rig):
    worker = rig.serve()
    good = rig.switch_on(rig.add("good"))
    links = {name: rig.client(rig.add(name).broker.tls, "#") for name in ("bad", "huge", "flood")}
    rig.until(lambda: all(each.is_up for each in links.values()))
    links["bad"].publish(topics.topic("bad", topics.READING), b'{"kind": "reading", "format": 1}')
    links["huge"].publish(topics.topic("huge", topics.READING), b" " * (4 << 20) + b"{}")
    for number in range(3000):
        links["flood"].publish(topics.topic("flood", topics.STATUS), b"%d" % number)
    rig.measure(good, 5)

    def reasons(name):
        return " ".join(row.reason for row in rig.rows("set_aside") if row.device_id == name)

    expected = {"bad": "damaged reading", "huge": "too large", "flood": "flooding"}
    rig.until(lambda: all(words in reasons(name) for name, words in expected.items()))
    rig.measure(good)
    assert len(rig.rows("set_aside")) <= 52
    flooded = {"outcome": "flood"}
    assert worker.metrics.registry.get_sample_value("lungwatch_messages_total", flooded) > 0


def test_a_reading_of_a_newer_format_is_kept_for_a_release_that_can_read_it(rig, monkeypatch):
    rig.start_broker()
    link = rig.client(rig.add("pi").broker.tls, "#")
    newer = replace(READING, version=2)
    assignment_id = rig.device("pi").assignment.id
    sent = [newer.encode(reading(assignment_id, sequence=number)) for number in range(60)]
    with rig.worker():
        rig.until(lambda: link.is_up)
        for payload in sent:
            link.publish(topics.topic("pi", topics.READING), payload, 1)
        rig.until(lambda: len(rig.rows("set_aside")) == 60)
    assert {row.message for row in rig.rows("set_aside")} == set(sent)

    later = replace(BARE_READING, version=2)
    monkeypatch.setitem(parsing._FORMATS, topics.READING, later)
    monkeypatch.setattr("lungwatch_host.db.readings.BARE_READING", later)
    with rig.worker():
        rig.until(lambda: not rig.rows("set_aside"))
    assert {row.message for row in rig.rows("readings")} == set(sent)
    assert rig.device("pi").last_heard_s is None


def test_a_reader_hears_readings_until_it_is_revoked(rig, program):
    out = rig.folder / "reader"
    rig.command("clinic", "reader", "ward", "--out", out)
    rig.serve()
    device = rig.switch_on(rig.add("pi"))
    command = [program("mosquitto_sub"), "-h", "127.0.0.1", "-p", str(rig.port), "-C", "1"]
    command += ["--cafile", "ca.pem", "--cert", "cert.pem", "--key", "key.pem"]
    command += ["-t", "lungwatch/v1/devices/+/up/reading/#", "-W", "60"]
    with subprocess.Popen(command, cwd=out, stdout=subprocess.PIPE) as listener:
        while listener.poll() is None:
            rig.measure(device)
        assert json.loads(listener.stdout.read())["id"] in device.confirmed
    tls = Tls(*((out / name).read_text() for name in ("ca.pem", "cert.pem", "key.pem")))
    rig.command("clinic", "reader", "ward", "--revoke")
    rig.until(lambda: not device.link.is_up)
    rig.measure(device)
    assert not is_let_in(rig, tls)
