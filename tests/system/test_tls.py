"""A broker of the clinic's own choosing, with certificates from another authority."""

import ipaddress
import re
from datetime import UTC, datetime, timedelta

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat

from tests.processes import DEVICE, Service, succeed, wait_until

pytestmark = pytest.mark.loop

BROKER = """listener {} 127.0.0.1
cafile ca.pem
certfile broker.pem
keyfile broker.key
require_certificate true
use_identity_as_username true
"""
SIGNS_CERTIFICATES = x509.KeyUsage(*[False] * 5, True, *[False] * 3)


def issue(stem, common_name, authority=None, address="127.0.0.1", days_ago=0):
    key = ec.generate_private_key(ec.SECP256R1())
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, common_name)])
    issuer, issuer_key = authority or (name, key)
    now = datetime.now(UTC) - timedelta(days=days_ago)
    loopback = x509.IPAddress(ipaddress.ip_address(address))
    draft = x509.CertificateBuilder(
        issuer, name, key.public_key(), x509.random_serial_number(), now, now + timedelta(days=1)
    )
    for extension, is_critical in [
        (x509.BasicConstraints(ca=not authority, path_length=None), True),
        (x509.SubjectKeyIdentifier.from_public_key(key.public_key()), False),
        (x509.AuthorityKeyIdentifier.from_issuer_public_key(issuer_key.public_key()), False),
        (x509.SubjectAlternativeName([loopback]) if authority else SIGNS_CERTIFICATES, False),
    ]:
        draft = draft.add_extension(extension, is_critical)
    certificate = draft.sign(issuer_key, hashes.SHA256())
    stem.with_suffix(".pem").write_bytes(certificate.public_bytes(Encoding.PEM))
    secret = key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption())
    stem.with_suffix(".key").write_bytes(secret)
    return name, key


@pytest.fixture
def authority(site):
    signer = issue(site.folder / "ca", "Test authority")
    for stem, common_name in [("broker", "broker"), ("host", "clinic.host"), ("pi", "pi")]:
        issue(site.folder / stem, common_name, signer)
    site.configure_broker(BROKER.format(site.port))
    with (site.folder / "clinic/clinic.toml").open("a") as file:
        file.write('[broker.tls]\nca_file = "../ca.pem"\n')
        file.write('certificate_file = "../host.pem"\nkey_file = "../host.key"\n')
    site.add_device()
    return signer


def test_the_loop_over_mutual_tls(site, authority, well):
    site.command("enrol", well)
    site.command("baseline", "send", "baseline.json", "--device", "pi")
    with site.broker, site.host, site.device:
        wait_until(lambda: site.assignment().running_version == 1)
        site.play(well)
        wait_until(site.has_delivered_all)
    assert [reading.baseline_version for reading in site.stored()] == [1]


@pytest.fixture
def clock(site, program, monkeypatch):
    """Sets the clock of the device alone, with libfaketime."""

    def set_to(date):
        library = succeed(program("faketime"), date, "printenv", "LD_PRELOAD").strip()
        variables = (f"LD_PRELOAD={library}", f"FAKETIME=@{date} 12:00:00", "DONT_FAKE_MONOTONIC=1")
        command = ("env", *variables, DEVICE, "run")
        site.device = Service(site.folder / "device.log", *command, cwd=site.folder)

    return set_to


@pytest.mark.device
@pytest.mark.parametrize(("date", "is_believed"), [("1970-01-02", "false"), ("2090-01-01", "true")])
def test_a_wrong_clock_does_not_lock_a_device_out(site, authority, clock, well, date, is_believed):
    site.edit_device("trust_clock = false", f"trust_clock = {is_believed}")
    clock(date)
    with site.broker, site.host, site.device:
        site.play(well)
        (reading,) = wait_until(site.stored)
    assert datetime.fromtimestamp(reading.taken.unix_time_s, UTC).year == int(date[:4])


@pytest.mark.device
@pytest.mark.parametrize("fault", ["unable to get|self.signed", "mismatch"])
def test_on_a_wrong_clock_the_chain_and_the_name_are_still_checked(site, authority, clock, fault):
    if fault == "mismatch":
        issue(site.folder / "broker", "broker", authority, address="127.0.0.2")
    else:
        issue(site.folder / "broker", "broker", issue(site.folder / "other", "Another authority"))
    clock("1970-01-02")
    with site.broker, site.device:
        wait_until(lambda: re.search(f"certificate verify failed.*({fault})", site.device.output))
    assert "Connected" not in site.device.output


@pytest.mark.device
def test_the_doctor_names_each_fault_of_the_network_and_its_remedy(site, authority):
    site.edit_device("trust_clock = false", "trust_clock = true")
    status, lines = site.doctor()
    assert (status, "check `broker.port`" in lines["broker"]) == (1, True)
    assert "get a new one from the clinic soon" in lines["certificate"]
    issue(site.folder / "broker", "broker", authority, days_ago=9)
    issue(site.folder / "pi", "another", authority)
    with site.broker:
        wait_until(lambda: "running" in site.broker.output)
        lines = site.doctor()[1]
    assert "renew the broker's certificate" in lines["broker"]
    assert "common name is not pi" in lines["certificate"]
    (site.folder / "pi.key").unlink()
    assert "pi.key: no such file" in site.doctor()[1]["certificate"]


@pytest.mark.device
def test_a_damaged_certificate_does_not_stop_the_measuring(site, authority, well):
    (site.folder / "pi.pem").write_bytes(bytes(100))
    with site.device:
        site.play(well)
        wait_until(lambda: "Saved reading 1" in site.device.output)
    assert "must be PEM files" in site.device.output
