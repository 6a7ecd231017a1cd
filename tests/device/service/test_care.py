"""Consent and the age group, from the clinic's database to the device."""

from dataclasses import replace

import pytest
from securesystemslib.signer import CryptoSigner

from lungwatch.protocol.messages import STATUS
from lungwatch_device.storage import updates
from lungwatch_host.db.assignments import Assignment
from lungwatch_host.fleet.signing import sign_care
from lungwatch_host.fleet.versions import wanted_care
from tests.device.installed import NOW, installed_in
from tests.samples import status_message

pytestmark = pytest.mark.device

ALLOWED = Assignment(
    "assignment", 0, "patient", "Simulated 01", "pi", None, None, None, audio_consent=True
)
WITHDRAWN = replace(ALLOWED, audio_consent=False)


@pytest.fixture
def start(tmp_path, clinic):
    def started(assignment_id="assignment"):
        return installed_in(tmp_path, clinic.trust.root, assignment_id, "pi").care

    return started


def test_consent_outlives_a_restart_and_not_the_assignment(start, clinic):
    assert start().content is None
    assert start().offer(sign_care(clinic.signer(), ALLOWED, 100), NOW)
    assert [start(each).content for each in ("assignment", "next")] == [
        wanted_care(ALLOWED, 0),
        None,
    ]


def test_forged_replayed_or_another_patients_consent_is_refused(start, clinic):
    record = start()
    withdrawal = sign_care(clinic.signer(), WITHDRAWN, 200)
    record.offer(withdrawal, NOW)
    for offered, cause in [
        (sign_care(clinic.signer(), ALLOWED, 100), "not newer"),
        (sign_care(CryptoSigner.generate_ed25519(), ALLOWED, 300), "not signed by this clinic"),
        (sign_care(clinic.signer(), replace(ALLOWED, id="other"), 300), "another device or"),
        (
            withdrawal.replace(b'consent\\":false', b'consent\\":true'),
            "not the one that was signed",
        ),
    ]:
        record.offer(offered, NOW)
        assert cause in record.refusal
    assert start().content == wanted_care(WITHDRAWN, 0)


def test_a_withdrawal_gets_through_after_the_clinics_clock_was_ahead(start, clinic):
    record = start()
    record.offer(sign_care(clinic.signer(), ALLOWED, 9000), NOW)
    status = replace(STATUS.decode(status_message(ALLOWED).payload), care_version=9000)
    assert record.offer(sign_care(clinic.signer(), replace(WITHDRAWN, status=status), 100), NOW)


def test_a_withdrawal_holds_when_it_cannot_be_saved(start, clinic, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    record = start()
    record.offer(sign_care(clinic.signer(), ALLOWED, 100), NOW)
    monkeypatch.setattr(updates, "write_durably", full)
    record.offer(sign_care(clinic.signer(), WITHDRAWN, 200), NOW)
    assert [record.content, start().content] == [wanted_care(WITHDRAWN, 0), None]
