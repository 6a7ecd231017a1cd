"""No certificate that a clinic sends can lock a device out."""

from datetime import UTC, datetime, timedelta

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes

from lungwatch.protocol import link as link_module
from lungwatch.protocol import topics
from lungwatch.protocol.broker import certificates_in
from lungwatch.protocol.link import Link
from lungwatch_device.storage.certificates import earlier_certificates, keep_certificate
from lungwatch_device.storage.updates import FolderStorage
from lungwatch_host.db import certificates
from lungwatch_host.folder.authority import pem_of
from tests.processes import wait_until
from tests.system.slow_link import Home

pytestmark = pytest.mark.fleet

DAY_S = 86400


def issued(clinic, begins_in_s):
    """For the device's own key, as a clinic whose clock was ahead once did."""
    with clinic.database.reading() as db:
        (old,) = certificates_in(certificates.latest_pem(db, "pi").encode())
    begins = datetime.now(UTC) + timedelta(seconds=begins_in_s)
    draft = x509.CertificateBuilder(
        old.issuer,
        old.subject,
        old.public_key(),
        x509.random_serial_number(),
        begins,
        begins + timedelta(days=730, seconds=10),
        list(old.extensions),
    )
    return draft.sign(clinic.authority().key, hashes.SHA256())


def test_a_device_outlasts_a_certificate_from_the_future_and_is_given_a_good_one(rig, well):
    rig.start_broker()
    with Home(rig, kbit_s=100_000) as home, home.device:
        with rig.worker():
            first = rig.until(lambda: home.status).certificate_serial
            rig.command("devices", "renew", "pi")
            rig.until(lambda: home.status.certificate_serial != first)
            second, bad = home.status.certificate_serial, issued(rig.clinic, 400 * DAY_S)
            with rig.clinic.database.writing() as db:
                certificates.record(db, "pi", bad)
            home.line.cut()
            assert "did not accept" in rig.until(lambda: home.status.holds("renewal").refusal)
            home.restart()
            home.measure(well)
            rig.until(home.arrived)
            assert home.status.certificate_serial == second
        with rig.worker():
            rig.until(lambda: home.status.certificate_serial != second)
            rig.until(rig.is_up_to_date)
        assert home.status.certificate_serial != f"{bad.serial_number:x}"
        assert home.status.holds("renewal").refusal is None
    assert len(rig.rows("certificates")) == 4


def test_a_refused_certificate_is_tried_again_until_it_is_valid(rig, monkeypatch):
    monkeypatch.setattr(link_module, "_FIRST_CERTIFICATE_RETRY_S", 1)
    monkeypatch.setattr(link_module, "_LONGEST_CERTIFICATE_RETRY_S", 1)
    rig.start_broker()
    broker = rig.add("pi").broker
    later = broker.tls.with_certificate(pem_of(issued(rig.clinic, 8)))
    renewed = type(broker)(broker.host, broker.port, later)
    old = [pem_of(broker.tls.own_certificate())]
    with Link(renewed, "pi", [topics.topic("pi", "down/+")], earlier_certificates=old) as link:
        assert wait_until(lambda: link.is_up and link.tls) == broker.tls
        wait_until(lambda: link.is_up and link.tls == later)


def test_a_few_certificates_are_kept_and_the_provisioned_one_always(rig, tmp_path):
    provisioned, storage = rig.add("pi").broker.tls, FolderStorage(tmp_path)
    pems = [pem_of(issued(rig.clinic, 0)) for _ in range(6)]
    for pem in (*pems, pems[-1]):
        keep_certificate(storage, provisioned.with_certificate(pem))
    latest = provisioned.with_certificate(pems[-1])
    expected = [*pems[-2:-5:-1], provisioned.certificate]
    assert earlier_certificates(storage, provisioned, latest) == expected
    (tmp_path / "certificates.pem").write_bytes(bytes(99))
    assert earlier_certificates(storage, provisioned, latest) == [provisioned.certificate]
