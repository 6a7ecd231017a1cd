"""Recording a patient's consent to keep sound, and seeing that a withdrawal takes effect."""

from collections.abc import Collection

import sqlalchemy as sa

from lungwatch.limits import MAX_CONSENT_NOTE_CHARACTERS
from lungwatch.protocol.messages import Status
from lungwatch_host.db import assignments, audio, audit, consents
from lungwatch_host.db.texts import plain_text

_INSTANT_S = 0.001
_RECOVERED_NOTE = "As the device reported after a backup was restored"


def record_consent(
    db: sa.Connection, patient_id: str, is_given: bool, note: str, now_s: float
) -> str:
    """Returns "given", "refused" or "withdrawn".

    It is dated after every earlier decision, update and sound, even if the clock is behind.
    """
    note = plain_text(note, "the note", MAX_CONSENT_NOTE_CHARACTERS)
    recorded_s = max(now_s, _last_known_s(db, patient_id) + _INSTANT_S)
    consents.add_consent(db, patient_id, consents.Consent(recorded_s, is_given, note))
    if not is_given:
        audio.delete_pieces(db, patient_id)
    assignments.mark_patient_due(db, patient_id)
    decision = consents.consent_history(db, patient_id)[-1].decision
    audit.record_action(db, f"recorded consent to audio as {decision}", patient_id)
    return decision


def recover_withdrawal(
    db: sa.Connection, patient_id: str, status: Status, restored_s: float, now_s: float
) -> bool:
    """Records a withdrawal that the device knows of and a restored backup lacks, if any."""
    if status.care is None or status.care.audio_consent:
        return False
    history = consents.consent_history(db, patient_id)
    if not (history and history[-1].is_given):
        return False
    if history[-1].recorded_s >= min(status.care_version, restored_s):
        return False
    record_consent(db, patient_id, False, _RECOVERED_NOTE, now_s)
    return True


def missed_withdrawals(
    db: sa.Connection, device_ids: Collection[str], now_s: float
) -> dict[str, float]:
    """The time of a withdrawal, for each device that still runs on a consent from before it.

    It must reach the device even if consent has been given again since, because the device went on
    keeping sound. The device then deletes all that it holds, and is asked for none until it has.
    """
    if not device_ids:
        return {}
    missed = {}
    for device_id, status, withdrawn_s in consents.withdrawals_for_devices(db, device_ids):
        if not (status and status.care and status.care.audio_consent):
            continue
        # The version of care is the time at which it was signed. A withdrawal that a wrong clock
        # put in the future would seem missed until that day, unless the next version passes it.
        if status.care_version < withdrawn_s <= max(now_s, status.care_version + 1):
            missed[device_id] = withdrawn_s
    return missed


def _last_known_s(db: sa.Connection, patient_id: str) -> float:
    decided_s = [each.recorded_s for each in consents.consent_history(db, patient_id)]
    signed_s = [
        each.status.care_version
        for each in assignments.find_assignments(db, patient_id=patient_id)
        if each.status and each.is_on_device
    ]
    _, last_sound_s = audio.first_and_last_arrival_s(db, patient_id)
    return max([*decided_s, *signed_s, last_sound_s or 0])
