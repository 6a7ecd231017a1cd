"""lungwatch devices: giving them out, and taking them back"""

import time
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from lungwatch._errors import InputError, printable
from lungwatch_host._cli import device_lists
from lungwatch_host._cli.opening import DEFAULT_FOLDER, FolderOption, opened

if TYPE_CHECKING:
    from sqlalchemy import Connection

    from lungwatch_host._clinic.folder import Clinic

devices_app = typer.Typer(
    help="Give devices to patients, and take them back.", no_args_is_help=True
)

_BORN = typer.Option(
    formats=["%Y-%m-%d"],
    metavar="YYYY-MM-DD",
    help="For the limits by age. It stays at the clinic.",
)
_Id = Annotated[str, typer.Argument(help="The device's id.")]
_Born = Annotated[datetime | None, _BORN]
_Name = Annotated[str | None, typer.Option(help="A new patient's name. It stays at the clinic.")]
_PatientId = Annotated[str | None, typer.Option(help="Or one from `lungwatch patients list`.")]
_Sites = Annotated[
    list[str] | None, typer.Option(help="Where on the chest it listens. Repeat it for several.")
]
_Sensor = Annotated[str | None, typer.Option(help="A name for its stethoscope.")]
_Microphone = Annotated[
    str | None, typer.Option(help="A name from `lungwatch-device microphones`, or a part of it.")
]
_Bridge = Annotated[bool, typer.Option("--bridge", help="Sound comes from the Pico.")]
_Terminal = Annotated[
    bool, typer.Option("--terminal", help="Words and Enter, in place of lights and a button.")
]
_NO_BIRTH = "With no date of birth, an adult's limits hold. `lungwatch devices edit` records one."

devices_app.command("list")(device_lists.list_devices)
devices_app.command()(device_lists.show)


@devices_app.command()
def add(
    device_id: Annotated[str, typer.Argument(help="Letters, digits, - and _.")],
    patient: _Name = None,
    patient_id: _PatientId = None,
    out: Annotated[
        Path, typer.Option("--out", "-o", help="Where to save its provisioning file.")
    ] = Path("device.toml"),
    born: _Born = None,
    site: _Sites = None,
    sensor: _Sensor = None,
    microphone: _Microphone = None,
    bridge: _Bridge = False,
    terminal: _Terminal = False,
    folder: FolderOption = DEFAULT_FOLDER,
) -> None:
    """Register a device, with or without a patient, and write its provisioning file."""
    has_patient = patient is not None or patient_id is not None
    if born and patient is None:
        raise InputError("--born goes with --patient")
    if has_patient:
        _check_one_patient(patient, patient_id, born)
    with opened(folder) as clinic:
        from lungwatch_host._clinic.device_file import Equipment, inbox_name
        from lungwatch_host._clinic.provisioning import provision

        equipment = Equipment(tuple(site or ()), sensor, microphone, bridge, terminal)
        day = born.date() if born else None
        provision(clinic, device_id, patient, out, False, day, equipment, patient_id)
    print(f"Added {device_id}. {_what_to_do_with(out, clinic)}")
    if equipment.is_replay:
        print(f"It measures each recording put in {inbox_name(device_id)}, beside that file.")
    if not has_patient:
        print("It measures nothing until `lungwatch devices assign` gives it a patient.")
    elif patient and not born:
        print(_NO_BIRTH)


@devices_app.command()
def edit(
    device_id: _Id, born: Annotated[datetime, _BORN], folder: FolderOption = DEFAULT_FOLDER
) -> None:
    """Record or correct the date of birth of a device's patient."""
    with opened(folder) as clinic, clinic.database.writing() as db:
        from lungwatch_host._store import fleet, patients

        patient_id = fleet.assignment_of(db, device_id).patient_id
        patients.set_birth(db, patient_id, born.date(), time.time())
    print(f"The limits for that age hold from the next reading of {device_id}.")


@devices_app.command()
def assign(
    device_id: _Id,
    patient: _Name = None,
    patient_id: _PatientId = None,
    born: _Born = None,
    folder: FolderOption = DEFAULT_FOLDER,
) -> None:
    """Give a free device to a patient."""
    _hand_over(folder, device_id, patient, patient_id, born, may_be_in_use=False)


@devices_app.command()
def reassign(
    device_id: _Id,
    patient: _Name = None,
    patient_id: _PatientId = None,
    born: _Born = None,
    folder: FolderOption = DEFAULT_FOLDER,
) -> None:
    """Take a device from its patient, and give it to another."""
    _hand_over(folder, device_id, patient, patient_id, born, may_be_in_use=True)


@devices_app.command()
def release(device_id: _Id, folder: FolderOption = DEFAULT_FOLDER) -> None:
    """Take a device from its patient. It stops measuring, and their readings stay."""
    with opened(folder) as clinic, clinic.database.writing() as db:
        from lungwatch_host._store import devices, fleet

        name = fleet.assignment_of(db, device_id).patient_name
        devices.release(db, device_id, time.time())
    print(f"{printable(name)} now has no device. {device_id} stops once it has heard of this.")


@devices_app.command()
def adopt(
    device_id: _Id,
    patient: _Name = None,
    patient_id: _PatientId = None,
    born: _Born = None,
    folder: FolderOption = DEFAULT_FOLDER,
) -> None:
    """Say whose a device is that was given out after the backup that was restored."""
    with opened(folder) as clinic, clinic.database.writing() as db:
        from lungwatch_host._fleet import adoption

        adoption.adopt(db, device_id, _patient(db, patient, patient_id, born), time.time())
    print(f"Adopted {device_id}. It will send that patient's readings again.")


@devices_app.command()
def renew(
    device_id: _Id,
    out: Annotated[
        Path | None,
        typer.Option("--out", "-o", help="Make a new key and provisioning file; revoke the old."),
    ] = None,
    site: _Sites = None,
    sensor: _Sensor = None,
    microphone: _Microphone = None,
    bridge: _Bridge = False,
    terminal: _Terminal = False,
    folder: FolderOption = DEFAULT_FOLDER,
) -> None:
    """Send a device a later certificate over the air, or with --out provision it anew."""
    is_described = bool(site or sensor or microphone or bridge or terminal)
    if is_described and not out:
        raise InputError("a device's equipment is described in its provisioning file; add --out")
    with opened(folder) as clinic:
        from lungwatch_host._clinic import provisioning
        from lungwatch_host._clinic.device_file import Equipment

        if out:
            equipment = Equipment(tuple(site or ()), sensor, microphone, bridge, terminal)
            provisioning.provision_again(
                clinic, device_id, out, equipment if is_described else None
            )
            print(f"{device_id} is provisioned anew. {_what_to_do_with(out, clinic)}")
            print(_when_revocation_holds(clinic))
        else:
            with clinic.database.writing() as db:
                provisioning.renew(clinic.authority(), db, device_id)
            print(f"Queued a certificate for {device_id}. `devices show` tells when it is in use.")


@devices_app.command()
def revoke(device_id: _Id, folder: FolderOption = DEFAULT_FOLDER) -> None:
    """Shut out a device that is lost or stolen."""
    with opened(folder) as clinic:
        from lungwatch_host._clinic import provisioning

        provisioning.revoke(clinic, device_id)
    print(f"Revoked {device_id}: the clinic takes nothing more from it.")
    print(_when_revocation_holds(clinic))


def _hand_over(
    folder: Path,
    device_id: str,
    name: str | None,
    patient_id: str | None,
    born: datetime | None,
    may_be_in_use: bool,
) -> None:
    with opened(folder) as clinic, clinic.database.writing() as db:
        from lungwatch_host._store import devices

        if (last := devices.device_of(db, device_id).assignment) and not may_be_in_use:
            raise InputError(
                f"{device_id} is with {printable(last.patient_name)}; use `devices reassign`"
            )
        new = devices.assign(db, device_id, _patient(db, name, patient_id, born), time.time())
    if last:
        print(f"{printable(last.patient_name)} now has no device.")
    print(f"{device_id} is for {printable(new.patient_name)}, and needs a baseline of theirs.")
    print("Do not hand it over until `lungwatch devices list` shows it as confirmed.")
    if not new.born:
        print(_NO_BIRTH)


def _check_one_patient(name: str | None, patient_id: str | None, born: datetime | None) -> None:
    if (name is None) == (patient_id is None) or (born and name is None):
        raise InputError("give either --patient, with or without --born, or --patient-id")


def _patient(db: "Connection", name: str | None, id_: str | None, born: datetime | None) -> str:
    from lungwatch_host._store.patients import add_patient

    _check_one_patient(name, id_, born)
    return id_ or add_patient(db, name or "", born.date() if born else None, time.time())


def _what_to_do_with(out: Path, clinic: "Clinic") -> str:
    if not clinic.issues_certificates:
        return f"Its configuration is {printable(out)}"
    return f"Move {printable(out)} to its card's boot partition. Keep no copy: it holds its key."


def _when_revocation_holds(clinic: "Clinic") -> str:
    if not clinic.issues_certificates:
        return "This clinic issues no certificates, so shut the old one out at your broker too."
    return "The broker that `serve` runs refuses the old key at once. Restart any other."
