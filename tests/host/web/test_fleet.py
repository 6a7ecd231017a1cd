"""The fleet page, and what other pages say of a device that is shut out."""

import re
import time
import tomllib

import pytest
from cryptography import x509

from lungwatch.protocol import topics
from lungwatch.protocol.link import Message
from lungwatch.protocol.messages import OFFLINE, Offline
from lungwatch_host.db import devices
from lungwatch_host.fleet import provisioning
from lungwatch_host.folder.clinic import Clinic
from lungwatch_host.worker.ingest import ingest
from tests.host.web.plans import HomeDevice, change_page
from tests.host.web.ward import CALM, Ward, page_of
from tests.processes import in_process

PAGES = ("", "/baseline", "/care", "/plan", "/notes", "/summary")
PROMISES = ("confirmed for this", "confirmed by the", "on its way", "not yet on", "yet to confirm")


def test_a_patients_dead_device_ranks_above_every_spare(ward, nurse):
    with ward.database.writing() as db:
        for spare in ("a-revoked", "a-spare"):
            devices.register(db, spare)
    ward.patient("working", CALM)
    ward.patient("silent", CALM, is_online=False)
    ward.patient("robbed", CALM)
    for device_id in ("a-revoked", "pi-3"):
        provisioning.revoke(ward.clinic, device_id)
    order = re.findall('<th scope="row".*?>(.*?)<', nurse.get("/fleet").text)
    assert order == ["pi-2", "pi-3", "pi-1", "a-spare", "a-revoked"]


@pytest.mark.parametrize(
    ("action", "why"), [("revoke", "pi-1 is revoked"), ("replace", "pi-1 is waiting for its new")]
)
def test_nothing_is_said_to_reach_a_device_that_is_shut_out(ward, admin, baseline, action, why):
    assignment = ward.patient("a", CALM, standing=None, profile=baseline.recordings[0])
    device = HomeDevice(ward.clinic, assignment.device_id)
    change_page(admin, assignment, "on")
    device.catch_up()
    page = page_of(assignment)
    write = admin.open_form(page, f"{page}/messages")
    assert "on its way" in write(text="Simulated")
    assert "confirmed for this patient" in admin.words(page)

    admin.submit("/fleet", f"/fleet/{action}", device="pi-1")
    will = OFFLINE.encode(Offline(assignment.id, "connection lost"))
    ingest(ward.database, [Message(topics.topic("pi-1", topics.OFFLINE), will)], time.time())
    said = [admin.submit(f"{page}/baseline", reading="1")]
    assert "Baseline 1, of 1 reading(s), is saved, but cannot be sent" in said[0]
    said.append(write(text="Simulated"))
    assert "no message can reach them" in said[1]
    said += [admin.words(path) for path in ("/", *(page + rest for rest in PAGES))]
    clinic = ("--clinic", ward.clinic.folder)
    said.append(in_process("settings", "send", "--device", "pi-1", "--seconds", "20", *clinic))
    for words in said:
        assert (why in words, [each for each in PROMISES if each in words]) == (True, [])
    assert "(confirmed)" not in " ".join(in_process("devices", "list", *clinic).split())
    if action == "replace":
        device.catch_up()
        assert "pi-1: confirmed for this patient" in admin.words(page)


def test_a_lost_file_is_replaced_and_its_key_revoked(tmp_path, request):
    in_process("clinic", "init", "--clinic", tmp_path / "clinic")
    clinic = Clinic(tmp_path / "clinic")
    request.addfinalizer(clinic.database.close)
    ward = Ward(clinic)
    admin = ward.user("another", "administrator")
    admin.submit("/fleet", "/fleet/devices", device="pi", microphone="USB", country="gb")
    lost = tomllib.loads(admin.last.text)
    refused = admin.submit("/fleet", "/fleet/replace", device="pi", country="Britain")
    assert "a code of two letters" in refused
    assert "there is no device" in admin.submit("/fleet", "/fleet/replace", device="other")
    (first,) = [each for each in ward.rows("certificates") if each.holder == "pi"]
    assert first.revoked_s is None

    left_open = admin.open_form("/fleet", "/fleet/replace")
    admin.submit("/fleet", "/fleet/replace", device="pi", country="DE")
    new = tomllib.loads(admin.last.text)
    assert "has changed since you opened it" in left_open(device="pi")
    assert (lost["wifi"], new["wifi"]) == ({"country": "GB"}, {"country": "DE"})
    assert new["source"] == lost["source"]
    revoked = [each.serial for each in ward.rows("certificates") if each.revoked_s]
    assert revoked == [first.serial]
    (crl,) = ward.clinic.folder.rglob("*crl*")
    listed = x509.load_pem_x509_crl(crl.read_bytes())
    assert listed.get_revoked_certificate_by_serial_number(int(first.serial, 16))
    assert any("provisioning file" in each.action for each in ward.rows("audit"))
