"""lungwatch audio"""

from pathlib import Path
from typing import Annotated

import typer

from lungwatch.errors import InputError, naming, printable
from lungwatch.extras import needing_extra
from lungwatch.files.durable import OWNER_ONLY, write_durably
from lungwatch_host.cli.opening import DEFAULT_FOLDER, DeviceOption, FolderOption, open_clinic
from lungwatch_host.presentation.times import clock

audio_app = typer.Typer(help="Consent to keep sound, and the sound kept.", no_args_is_help=True)

_Device = Annotated[str | None, typer.Option("--device", help="The id of the patient's device.")]
_Patient = Annotated[str | None, typer.Option(help="Or their own, if they have no device.")]
_Note = Annotated[str, typer.Option(help="Who decided, and where that is written down.")]


@audio_app.command()
def allow(device_id: DeviceOption, note: _Note, folder: FolderOption = DEFAULT_FOLDER) -> None:
    """Record the patient's consent that their sound is kept and sent."""
    _record_consent(folder, device_id, None, is_given=True, note=note)
    print(f"Recorded. {device_id} keeps and sends sound once it has heard of this.")


@audio_app.command()
def withdraw(
    note: _Note,
    device_id: _Device = None,
    patient_id: _Patient = None,
    delete: Annotated[bool, typer.Option("--delete", help="Also the sound already here.")] = False,
    folder: FolderOption = DEFAULT_FOLDER,
) -> None:
    """Record that consent is refused or withdrawn. No more sound is taken in."""
    count = _record_consent(folder, device_id, patient_id, is_given=False, note=note, delete=delete)
    print("Recorded. Their device deletes the sound that it holds once it has heard of this.")
    if count:
        fate = "was deleted" if delete else "is still here; add --delete to delete it"
        print(f"The sound of {count} reading(s) {fate}.")


@audio_app.command()
def show(device_id: DeviceOption, folder: FolderOption = DEFAULT_FOLDER) -> None:
    """List each decision on consent, and count the sound kept."""
    with needing_extra("host"):
        from lungwatch_host.db import assignments, audio, consents

    with open_clinic(folder) as clinic, clinic.database.reading() as db:
        assignment = assignments.assignment_of(db, device_id)
        history = consents.consent_history(db, assignment.patient_id)
        for each in history:
            print(f"{clock(each.recorded_s)}: {each.decision} ({printable(each.note)})")
        count = audio.count_audio(db, assignment.patient_id)
    decision = history[-1].decision if history else "not recorded"
    print(f"Consent: {decision}. Readings with sound: {count}.")


@audio_app.command()
def save(
    reading: Annotated[int, typer.Argument(help="Its number on the patient's page.")],
    device_id: DeviceOption,
    out: Annotated[Path, typer.Option("--out", "-o", help="A new FLAC file.")],
    folder: FolderOption = DEFAULT_FOLDER,
) -> None:
    """Save the sound of one reading."""
    with needing_extra("host"):
        from lungwatch_host.db import assignments, audio, audit, readings

    with open_clinic(folder) as clinic, clinic.database.ingesting() as db:
        patient_id = assignments.assignment_of(db, device_id).patient_id
        total = readings.count_readings(db, patient_id)
        if not 1 <= reading <= total:
            raise InputError(f"{device_id} has {total} reading(s); got {reading}")
        (stored,) = readings.newest_readings(db, patient_id, 1, skipping=total - reading)
        flac = audio.audio_of(db, patient_id, stored.reading.id)
        if flac is None:
            raise InputError(f"the clinic has no sound of reading {reading}")
        audit.record_action(db, f"saw the sound of reading {stored.number}", patient_id)
    with naming(out):
        if out.is_file():
            raise InputError("it exists; choose another --out")
        write_durably(out, flac, OWNER_ONLY)


def _record_consent(
    folder: Path,
    device_id: str | None,
    patient_id: str | None,
    is_given: bool,
    note: str,
    delete: bool = False,
) -> int:
    """Returns how many readings had sound."""
    with needing_extra("host"):
        from lungwatch_host.clinic import consent
        from lungwatch_host.db import assignments, audio, patients
        from lungwatch_host.folder.ledger import write_ledger

    if (device_id is None) == (patient_id is None):
        raise InputError("give either --device or --patient-id")
    with open_clinic(folder) as clinic:
        with clinic.database.writing() as db:
            if patient_id is None:
                patient_id = assignments.assignment_of(db, str(device_id)).patient_id
            patients.patient_of(db, patient_id)
            consent.record_consent(db, patient_id, is_given, note, clinic.clock.now_s())
            count = audio.count_audio(db, patient_id)
            if delete:
                audio.delete_audio(db, patient_id)
        write_ledger(clinic)
    return count
