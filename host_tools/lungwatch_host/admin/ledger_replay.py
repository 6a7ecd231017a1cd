"""Doing again, in a restored database, all that the ledger records."""

import sqlalchemy as sa

from lungwatch_host.clinic import accounts, consent
from lungwatch_host.clinic.erasure import erase_patient
from lungwatch_host.db import (
    assignments,
    audio,
    certificates,
    consents,
    credentials,
    erased,
    erasure,
    held_erasure,
    patients,
    plan_versions,
)
from lungwatch_host.folder.ledger import Ledger, Withdrawal
from lungwatch_host.timestamps import CLOCKS_MAY_DIFFER_S

_WITHDRAWAL_NOTE = "Decided after the backup that was restored"


def replay_ledger(db: sa.Connection, ledger: Ledger, now_s: float) -> None:
    erased_patients = set(ledger.erased_patients or ())
    for patient in patients.find_patients(db, erased_patients):
        erase_patient(db, patient.id, now_s, is_past=True)
    unrecorded = erased_patients.difference(erased.erased_patient_ids(db))
    erasure.record_erasures(db, sorted(unrecorded), now_s)
    for assignment_id in ledger.erased:
        for each in assignments.find_assignments(db, id=assignment_id):
            erase_patient(db, each.patient_id, now_s, is_past=True)
    erasure.remember_erased(db, ledger.erased)
    held_erasure.erase_again(db, ledger.erased_readings)
    for serial, holder in ledger.revoked.items():
        certificates.revoke(db, serial, holder, now_s)
    for device_id in ledger.revoked_devices:
        certificates.revoke_device(db, device_id, now_s)
    for patient in patients.find_patients(db, set(ledger.withdrawn)):
        _withdraw_again(db, patient.id, ledger.withdrawn[patient.id], now_s)
    for assignment_id in plan_versions.assignments_with_keys(db, set(ledger.retired_page_keys)):
        for each in assignments.find_assignments(db, id=assignment_id):
            plan_versions.issue(db, each, None, now_s)
    accounts.take_access_away_again(db, ledger.roles)
    credentials.keep_later(db, ledger.credentials, now_s)


def _withdraw_again(
    db: sa.Connection, patient_id: str, withdrawal: Withdrawal, now_s: float
) -> None:
    history, withdrawn_s = consents.consent_history(db, patient_id), withdrawal.recorded_s
    deleted_s = withdrawal.earlier_deletion_s if withdrawal.has_sound else withdrawn_s
    if deleted_s is not None and _has_no_decision_after(history, deleted_s, now_s):
        audio.delete_audio(db, patient_id)
    if history and not history[-1].is_given and history[-1].recorded_s >= withdrawn_s:
        return  # the backup has it already
    if _has_no_decision_after(history, withdrawn_s, now_s):
        consent.record_consent(db, patient_id, False, _WITHDRAWAL_NOTE, withdrawn_s)


def _has_no_decision_after(
    history: list[consents.Consent], withdrawn_s: float, now_s: float
) -> bool:
    if any(each.recorded_s == withdrawn_s and not each.is_given for each in history[:-1]):
        return False
    # A time that a wrong clock put in the future must not outrank a withdrawal.
    past_s = [x.recorded_s for x in history if x.recorded_s <= now_s + CLOCKS_MAY_DIFFER_S]
    return not past_s or past_s[-1] <= withdrawn_s
