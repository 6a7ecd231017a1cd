"""lungwatch devices list, and show"""

import json
import time
from typing import TYPE_CHECKING, Annotated, Any

import typer

from lungwatch.errors import printable
from lungwatch_host.cli.opening import DEFAULT_FOLDER, FolderOption, open_clinic
from lungwatch_host.presentation.columns import print_columns

if TYPE_CHECKING:
    from lungwatch_host.db.devices import Device
    from lungwatch_host.fleet.versions import Comparison

_JsonOption = Annotated[bool, typer.Option("--json", help="A line of JSON for each device.")]
_ALWAYS_LISTED = ("model", "baseline")


def list_devices(as_json: _JsonOption = False, folder: FolderOption = DEFAULT_FOLDER) -> None:
    """List each device, its patient, and what it runs against what it should."""
    with open_clinic(folder) as clinic, clinic.database.reading() as db:
        from lungwatch_host.clinic import held_review
        from lungwatch_host.db import dead_letters, devices
        from lungwatch_host.fleet import device_state, versions

        now_s, root_version = time.time(), clinic.trust.root.version
        found = [
            (each, versions.compare(each, root_version, now_s)) for each in devices.find_devices(db)
        ]
        unknown_ids = dead_letters.unknown_device_ids(db)
        held = held_review.held_readings_notice(db)
    if as_json:
        for device, compared in found:
            print(json.dumps(_as_json(device, compared)))
        return
    rows = []
    for device, compared in found:
        by_kind = {each.kind: each for each in compared}
        others = [x.label for x in compared if x.is_behind and x.kind not in _ALWAYS_LISTED]
        rows.append(
            [
                device.id,
                device_state.describe_patient(device),
                device_state.describe_contact(device, now_s),
                *(by_kind.get(kind, "") for kind in _ALWAYS_LISTED),
                ", ".join([*others, *device_state.warnings_of(device, root_version, now_s)]),
            ]
        )
    print_columns(["Device", "Patient", "Contact", "Model", "Baseline", "Also behind in"], rows)
    if unknown_ids:
        print(f"\nUnknown devices are reporting: {printable(', '.join(unknown_ids))}.")
        print("If they were added after a backup that was restored, `devices adopt` takes them.")
    if held:
        print(f"\n{held} `lungwatch devices held list` shows them.")


def show(
    device_id: Annotated[str, typer.Argument(help="The device's id.")],
    folder: FolderOption = DEFAULT_FOLDER,
) -> None:
    """Show one device's versions, refusals and health, and its dead letters."""
    with open_clinic(folder) as clinic, clinic.database.reading() as db:
        from lungwatch_host.db import dead_letters, devices, held_readings
        from lungwatch_host.fleet import device_state, versions

        now_s, root_version = time.time(), clinic.trust.root.version
        device = devices.device_of(db, device_id)
        reasons = dead_letters.count_by_reason(db, device_id)
        held, _ = held_readings.count_waiting(db, device_id=device_id)
    lines = [
        f"Patient: {device_state.describe_patient(device)}",
        f"Contact: {device_state.describe_contact(device, now_s)}",
    ]
    lines += [f"Warning: {each}" for each in device_state.warnings_of(device, root_version, now_s)]
    if status := device.status:
        lines += [f"Software: {status.software_version}"]
        lines += [f"Readings and entries waiting: {status.unconfirmed_readings}"]
        if status.health:
            lines += [f"Health: {device_state.describe_health(status.health)}"]
            lines += [f"Fault: {each}" for each in status.health.faults]
    lines += [f"Dead letters, {count}: {reason}" for reason, count in reasons.items()]
    if held:
        lines.append(f"Held, {held} reading(s): `lungwatch devices held list` shows them")
    print(*map(printable, lines), "", sep="\n")
    print_columns(
        ["", "Wanted", "Running", "State"],
        (
            [each.label, each.wanted, each.running or "not reported", each.state]
            for each in versions.compare(device, root_version, now_s)
        ),
    )


def _as_json(device: "Device", compared: list["Comparison"]) -> dict[str, Any]:
    assignment = device.assignment
    return {
        "device_id": device.id,
        "patient_id": assignment.patient_id if assignment else None,
        "assignment_id": assignment.id if assignment else None,
        "is_confirmed": device.has_confirmed_patient,
        "is_online": device.is_online,
        "is_revoked": device.revoked_s is not None,
        "last_heard_s": device.last_heard_s,
        "software_version": device.status.software_version if device.status else None,
        "versions": {
            each.kind: {
                "wanted": each.wanted,
                "running": each.running,
                "is_behind": each.is_behind,
                "refusal": each.refusal,
            }
            for each in compared
        },
    }
