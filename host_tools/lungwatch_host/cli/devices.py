"""lungwatch devices: giving them out, and taking them back"""

import os
import sys
import time
from datetime import datetime
from getpass import getpass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from lungwatch.errors import InputError, printable
from lungwatch_host.cli import device_lists
from lungwatch_host.cli.held import held_app
from lungwatch_host.cli.opening import DEFAULT_FOLDER, FolderOption, open_clinic
from lungwatch_host.cli.patient_options import (
    BORN,
    Born,
    Name,
    Namesake,
    PatientId,
    ask_if_enrolled,
    check_one_patient,
    chosen_patient,
    writing_for,
)

if TYPE_CHECKING:
    from lungwatch.protocol.wifi import WifiSettings
    from lungwatch_host.folder.clinic import Clinic

devices_app = typer.Typer(
    help="Give devices to patients, and take them back.", no_args_is_help=True
)

_Id = Annotated[str, typer.Argument(help="The device's id.")]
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
_PASSWORD_VARIABLE = "LUNGWATCH_WIFI_PASSWORD"
_Country = Annotated[
    str | None, typer.Option(help="Where it will be used, such as GB. Its radio needs this.")
]
_Wifi = Annotated[
    str | None,
    typer.Option(
        help=f"A Wi-Fi network's name. Its password is asked for, or is in {_PASSWORD_VARIABLE}."
    ),
]
_HiddenWifi = Annotated[
    bool, typer.Option("--hidden-wifi", help="That network does not show its name.")
]
_NO_BIRTH_DATE = (
    "With no date of birth, an adult's limits hold. `lungwatch devices edit` records one."
)

devices_app.command("list")(device_lists.list_devices)
devices_app.command()(device_lists.show)
devices_app.add_typer(held_app, name="held")


@devices_app.command()
def add(
    device_id: Annotated[str, typer.Argument(help="Letters, digits, - and _.")],
    patient: Name = None,
    patient_id: PatientId = None,
    out: Annotated[
        Path, typer.Option("--out", "-o", help="Where to save its provisioning file.")
    ] = Path("device.toml"),
    born: Born = None,
    namesake: Namesake = False,
    site: _Sites = None,
    sensor: _Sensor = None,
    microphone: _Microphone = None,
    bridge: _Bridge = False,
    terminal: _Terminal = False,
    country: _Country = None,
    wifi: _Wifi = None,
    hidden_wifi: _HiddenWifi = False,
    folder: FolderOption = DEFAULT_FOLDER,
) -> None:
    """Register a device, with or without a patient, and write its provisioning file."""
    has_patient = patient is not None or patient_id is not None
    if born and patient is None:
        raise InputError("--born goes with --patient")
    if has_patient:
        check_one_patient(patient, patient_id, born)
    wifi_settings = _wifi_settings(country, wifi, hidden_wifi)
    with open_clinic(folder) as clinic:
        from lungwatch_host.fleet.device_file import Equipment, inbox_folder_name
        from lungwatch_host.fleet.provisioning import provision

        ask_if_enrolled(clinic, patient, born, namesake)
        equipment = Equipment(tuple(site or ()), sensor, microphone, bridge, terminal)
        birth_date = born.date() if born else None
        provision(
            clinic,
            device_id,
            patient,
            out,
            born=birth_date,
            equipment=equipment,
            patient_id=patient_id,
            wifi=wifi_settings,
        )
    print(f"Added {device_id}. {_provisioning_advice(out, clinic)}")
    if equipment.is_replay:
        print(
            f"It measures each recording put in {inbox_folder_name(device_id)}, beside that file."
        )
    elif not (country or terminal):
        print("It has no --country, so its Wi-Fi stays off unless its card was given one.")
    if not has_patient:
        print("It measures nothing until `lungwatch devices assign` gives it a patient.")
    elif patient and not born:
        print(_NO_BIRTH_DATE)


@devices_app.command()
def edit(
    device_id: _Id, born: Annotated[datetime, BORN], folder: FolderOption = DEFAULT_FOLDER
) -> None:
    """Record or correct the date of birth of a device's patient."""
    with open_clinic(folder) as clinic, clinic.database.writing() as db:
        from lungwatch_host.db import assignments, patients

        patient_id = assignments.assignment_of(db, device_id).patient_id
        patients.set_birth(db, patient_id, born.date(), time.time())
    print(f"The limits for that age hold from the next reading of {device_id}.")


@devices_app.command()
def assign(
    device_id: _Id,
    patient: Name = None,
    patient_id: PatientId = None,
    born: Born = None,
    namesake: Namesake = False,
    folder: FolderOption = DEFAULT_FOLDER,
) -> None:
    """Give a free device to a patient."""
    _hand_over(folder, device_id, patient, patient_id, born, namesake, may_be_in_use=False)


@devices_app.command()
def reassign(
    device_id: _Id,
    patient: Name = None,
    patient_id: PatientId = None,
    born: Born = None,
    namesake: Namesake = False,
    folder: FolderOption = DEFAULT_FOLDER,
) -> None:
    """Take a device from its patient, and give it to another."""
    _hand_over(folder, device_id, patient, patient_id, born, namesake, may_be_in_use=True)


@devices_app.command()
def release(device_id: _Id, folder: FolderOption = DEFAULT_FOLDER) -> None:
    """Take a device from its patient. It stops measuring, and their readings stay."""
    with open_clinic(folder) as clinic, clinic.database.writing() as db:
        from lungwatch_host.db import assignments, devices

        name = assignments.assignment_of(db, device_id).patient_name
        devices.release(db, device_id, time.time())
    print(f"{printable(name)} now has no device. {device_id} stops once it has heard of this.")


@devices_app.command()
def adopt(
    device_id: _Id,
    patient: Name = None,
    patient_id: PatientId = None,
    born: Born = None,
    namesake: Namesake = False,
    folder: FolderOption = DEFAULT_FOLDER,
) -> None:
    """Take in a device that was added or given out after the backup that was restored."""
    has_patient = patient is not None or patient_id is not None or born is not None
    with open_clinic(folder) as clinic, writing_for(clinic, patient, born, namesake) as db:
        from lungwatch_host.clinic import held_decisions
        from lungwatch_host.db import held_readings
        from lungwatch_host.fleet import adoption

        chosen_id = chosen_patient(db, patient, patient_id, born) if has_patient else None
        assignment_id = adoption.adopt(db, device_id, chosen_id, time.time())
        if assignment_id and chosen_id:
            held = held_readings.find_waiting(
                db, claimed_id=assignment_id, reason="lost assignment"
            )
            if held:
                held_decisions.assign(db, [each.number for each in held], chosen_id, time.time())
    print(f"Adopted {device_id}. It will send its readings again.")
    print("`lungwatch devices held list` will show any of a patient whom the clinic does not know.")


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
    country: _Country = None,
    wifi: _Wifi = None,
    hidden_wifi: _HiddenWifi = False,
    folder: FolderOption = DEFAULT_FOLDER,
) -> None:
    """Send a device a later certificate over the air, or with --out provision it anew."""
    is_described = bool(site or sensor or microphone or bridge or terminal)
    if is_described and not out:
        raise InputError("a device's equipment is described in its provisioning file; add --out")
    if not out and (country or wifi is not None or hidden_wifi):
        raise InputError("Wi-Fi is never sent over the air; add --out for a provisioning file")
    wifi_settings = _wifi_settings(country, wifi, hidden_wifi)
    with open_clinic(folder) as clinic:
        from lungwatch_host.fleet import provisioning
        from lungwatch_host.fleet.device_file import Equipment

        if out:
            equipment = Equipment(tuple(site or ()), sensor, microphone, bridge, terminal)
            provisioning.provision_again(
                clinic, device_id, out, equipment if is_described else None, wifi_settings
            )
            print(f"{device_id} is provisioned anew. {_provisioning_advice(out, clinic)}")
            print(_revocation_advice(clinic))
        else:
            with clinic.database.writing() as db:
                provisioning.renew(clinic.authority(), db, device_id)
            print(f"Queued a certificate for {device_id}. `devices show` tells when it is in use.")


@devices_app.command()
def revoke(device_id: _Id, folder: FolderOption = DEFAULT_FOLDER) -> None:
    """Shut out a device that is lost or stolen."""
    with open_clinic(folder) as clinic:
        from lungwatch_host.fleet import provisioning

        provisioning.revoke(clinic, device_id)
    print(f"Revoked {device_id}: the clinic takes nothing more from it.")
    print(_revocation_advice(clinic))


def _hand_over(
    folder: Path,
    device_id: str,
    name: str | None,
    patient_id: str | None,
    born: datetime | None,
    namesake: bool,
    may_be_in_use: bool,
) -> None:
    with open_clinic(folder) as clinic, writing_for(clinic, name, born, namesake) as db:
        from lungwatch_host.db import devices

        device = devices.device_of(db, device_id)
        last = device.assignment
        if last and not may_be_in_use:
            if device.was_assigned_after_backup:
                raise InputError(
                    f"{device_id} was given out after the restored backup; `devices adopt` says to "
                    "whom, and `devices reassign` takes it from them"
                )
            raise InputError(
                f"{device_id} is with {printable(last.patient_name)}; use `devices reassign`"
            )
        new = devices.assign(db, device_id, chosen_patient(db, name, patient_id, born), time.time())
    if last:
        print(f"{printable(last.patient_name)} now has no device.")
    baseline = "gets their baseline back" if new.wanted_version else "needs a baseline of theirs"
    print(f"{device_id} is for {printable(new.patient_name)}, and {baseline}.")
    print("Do not hand it over until `lungwatch devices list` shows it as confirmed.")
    if not new.born:
        print(_NO_BIRTH_DATE)


def _wifi_settings(country: str | None, name: str | None, is_hidden: bool) -> "WifiSettings | None":
    from lungwatch.protocol.wifi import WifiSettings, check_name, country_code

    if name is None:
        if is_hidden:
            raise InputError("--hidden-wifi goes with --wifi")
        return None if country is None else WifiSettings(country=country_code(country))
    if country is None:
        raise InputError("--wifi needs --country, such as GB: the radio is off until it has one")
    code = country_code(country)
    check_name(name)
    return WifiSettings(name=name, password=_wifi_password(), country=code, hidden=is_hidden)


def _wifi_password() -> str:
    """Never from an argument, which other users and the shell's history would see."""
    if (password := os.environ.get(_PASSWORD_VARIABLE)) is not None:
        return password
    if not (sys.stdin and sys.stdin.isatty()):
        raise InputError(f"there is no terminal to ask for the password; set {_PASSWORD_VARIABLE}")
    password = getpass("The Wi-Fi password, or Enter if it has none: ")
    if getpass("Again: ") != password:
        raise InputError("the two passwords differ")
    return password


def _provisioning_advice(out: Path, clinic: "Clinic") -> str:
    if not clinic.issues_certificates:
        return f"Its configuration is {printable(out)}"
    return f"Move {printable(out)} to its card's boot partition. Keep no copy: it holds its key."


def _revocation_advice(clinic: "Clinic") -> str:
    if not clinic.issues_certificates:
        return "This clinic issues no certificates, so shut the old one out at your broker too."
    return "The broker that `serve` runs refuses the old key at once. Restart any other."
