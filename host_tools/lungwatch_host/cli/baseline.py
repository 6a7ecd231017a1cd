"""lungwatch baseline"""

import re
import time
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from lungwatch.baseline.placement import placement_of
from lungwatch.baseline.stored import BASELINE
from lungwatch.command_line import print_error
from lungwatch.errors import InputError, naming, printable
from lungwatch.extras import needing_extra
from lungwatch.presentation.baseline_summary import summary_of
from lungwatch_host.cli import enrol
from lungwatch_host.cli.opening import DEFAULT_FOLDER, DeviceOption, FolderOption, open_clinic
from lungwatch_host.cli.patient_options import warn_if_unreachable
from lungwatch_host.presentation.times import clock

baseline_app = typer.Typer(help="Make, inspect and send baselines.", no_args_is_help=True)

_RANGE = re.compile(r"\s*(\d{1,9})\s*(?:[-\u2013]\s*(\d{1,9})\s*)?")


@baseline_app.command()
def make(
    device: DeviceOption,
    readings: Annotated[
        str | None,
        typer.Option(
            metavar="3-9,12",
            help="Their numbers on the patient's page.",
            show_default="the last two weeks",
        ),
    ] = None,
    site: enrol.SiteOption = None,
    sensor: enrol.SensorOption = None,
    prototype: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=READINGS", help="Readings of another state, such as obstructed."
        ),
    ] = None,
    out: enrol.OutOption = enrol.DEFAULT_OUT,
    force: enrol.ForceOption = False,
    folder: FolderOption = DEFAULT_FOLDER,
) -> None:
    """Make a baseline from a device's readings, to inspect and then send."""
    with needing_extra("host"):
        from lungwatch_host.clinic import baseline_readings
        from lungwatch_host.clinic.baseline_versions import with_kept_states
        from lungwatch_host.db.assignments import assignment_of
        from lungwatch_host.db.readings import newest_readings

    if readings is not None and (site or sensor):
        raise InputError("--readings names the site and sensor too; leave out --site and --sensor")
    enrol.check_is_free(out, force)
    with open_clinic(folder) as clinic, clinic.database.reading() as db:
        assignment = assignment_of(db, device)
        patient_id = assignment.patient_id
        record = baseline_readings.PatientRecord.load(db, patient_id)
        stored = dict(enumerate(reversed(newest_readings(db, patient_id)), 1))
        states = [
            (name, _reading_numbers(",".join(texts), len(stored)))
            for name, texts in enrol.by_name(prototype, "READINGS").items()
        ]
        if readings is None:
            own = {number: each for number, each in stored.items() if record.is_from_device(each)}
            well = baseline_readings.latest_alike(own, placement_of(site, sensor), states)
        else:
            well = _reading_numbers(readings, len(stored))
        for numbers in (well, *dict(states).values()):
            record.check_is_from_device(stored[number] for number in numbers)
        content = baseline_readings.baseline_from_readings(stored, well, states)
        content = with_kept_states(db, assignment, content)
    kept = sorted(set(well) - {each.number for each in content.left_out})
    for alert in record.alerts:
        during = [
            number
            for number in kept
            if baseline_readings.suggests_illness(alert, stored[number].taken.latest_s)
        ]
        if during:
            print_error(
                f"Warning: taken during alert {alert.number}, so the patient may have been unwell: "
                f"reading {', '.join(map(str, during))}. --readings chooses others."
            )
    if readings is None and len(well) < len(stored):
        print(f"Took {len(well)} of {len(stored)} readings: recent, of one site, sensor and model.")
    enrol.save_baseline(out, replace(content, patient_id=patient_id), "Reading {}".format)


def _reading_numbers(text: str, total: int) -> list[int]:
    """From a text such as "3-9,12"."""
    numbers: set[int] = set()
    for part in text.split(","):
        match = _RANGE.fullmatch(part)
        if not match:
            raise InputError(f"readings are given as in 3-9,12; got '{printable(text)}'")
        first, last = int(match[1]), int(match[2] or match[1])
        if not 1 <= first <= last <= total:
            raise InputError(f"the readings run from 1 to {total}; got {part.strip()}")
        numbers.update(range(first, last + 1))
    return sorted(numbers)


@baseline_app.command()
def show(
    file: Annotated[
        Path | None, typer.Argument(help="A baseline's file; or give --device.")
    ] = None,
    device: Annotated[str | None, typer.Option(help="List this device's versions.")] = None,
    version: Annotated[
        int | None,
        typer.Option(min=1, max=1 << 31, help="With --device.", show_default="the newest"),
    ] = None,
    plot: Annotated[Path | None, typer.Option(help="Draw its spectra: PNG, SVG or PDF.")] = None,
    out: Annotated[
        Path | None, typer.Option("--out", "-o", help="Save a copy, to send it again.")
    ] = None,
    folder: FolderOption = DEFAULT_FOLDER,
) -> None:
    """Show what a baseline holds."""
    if bool(file) == bool(device) or (file and version):
        raise InputError("give either a baseline's file, or --device with or without --version")
    if out:
        with naming(out):
            if out.exists():
                raise InputError("it exists; choose another --out")
    if file:
        title, content = printable(file), BASELINE.read(file)
    else:
        title, data = _from_clinic(folder, str(device), version)
        content = BASELINE.decode(data)
    if content.simulated:
        title += " (simulated)"
    print(title, summary_of(content), sep="\n", end="")
    try:
        content.check_front_end()
    except InputError as error:
        print_error(f"Warning: it cannot be used: {error}")
    if out:
        BASELINE.write(out, content)
    if plot:
        from lungwatch.presentation.plots.baseline import baseline_figure
        from lungwatch.presentation.plots.figures import save_figure

        save_figure(plot, baseline_figure(content))


def _from_clinic(folder: Path, device: str, version: int | None) -> tuple[str, bytes]:
    """A title that lists the device's versions, and the chosen one as it is stored."""
    with needing_extra("host"):
        from lungwatch_host.db.assignments import assignment_of
        from lungwatch_host.db.baselines import encoded_baseline, versions_of

    with open_clinic(folder) as clinic, clinic.database.reading() as db:
        assignment = assignment_of(db, device)
        versions = versions_of(db, assignment)
        if not versions:
            raise InputError(f"{device} has no baseline; `lungwatch baseline make` makes one")
        version = version or versions[0].number
        data = encoded_baseline(db, assignment, version)
    lines = [
        f"  {each.number:<4} {clock(each.created_s)}  {each.standing}, {each.placement}: "
        f"{each.state_on_device(assignment)}"
        for each in versions
    ]
    heading = f"Baselines of {device} ({printable(assignment.patient_name)})"
    return "\n".join([heading, *lines, "", f"Version {version}"]), data


@baseline_app.command()
def send(
    file: Annotated[Path, typer.Argument(help="Made by `enrol`, or by `baseline make`.")],
    device: DeviceOption,
    confirm_abnormal: Annotated[
        bool,
        typer.Option("--confirm-abnormal", help="A clinician confirms that its sound is usual."),
    ] = False,
    folder: FolderOption = DEFAULT_FOLDER,
) -> None:
    """Queue a baseline for a device, in place of the last for that site and sensor."""
    with needing_extra("host"):
        from lungwatch_host.clinic.baseline_versions import add_baseline, with_kept_states
        from lungwatch_host.db.assignments import assignment_of
        from lungwatch_host.db.readings import recent_placements

    content = BASELINE.read(file)
    with naming(file):
        content.check_front_end()
        if content.warning and not confirm_abnormal:
            raise InputError(
                f"{content.warning}; if a clinician confirms that this is usual for the patient, "
                "add --confirm-abnormal"
            )
    with open_clinic(folder) as clinic, clinic.database.writing() as db:
        assignment = assignment_of(db, device)
        renewed = with_kept_states(db, assignment, content)
        version = add_baseline(db, device, renewed, time.time())
        measured_at = recent_placements(db, assignment.patient_id)
    if kept := [each.name for each in renewed.states if each not in content.states]:
        print(f"It keeps the last baseline's prototypes: {printable(', '.join(kept))}.")
    if measured_at and content.placement not in measured_at:
        print_error(
            f"Warning: it is for {content.placement}, and will not score the device's readings "
            f"of {'; '.join(map(str, measured_at))}."
        )
    name = printable(assignment.patient_name)
    if not measured_at:
        print(f"It scores only readings of {content.placement}: the device must name the same.")
    print(f"Queued baseline {version} for {device} ({name}). The dashboard shows when it runs.")
    warn_if_unreachable(assignment)


@baseline_app.command()
def rollback(
    device: DeviceOption,
    to: Annotated[
        int | None,
        typer.Option(
            min=1, max=1 << 31, help="A version.", show_default="the one that the newest replaced"
        ),
    ] = None,
    folder: FolderOption = DEFAULT_FOLDER,
) -> None:
    """Queue an earlier baseline again, as a new version."""
    with open_clinic(folder) as clinic, clinic.database.writing() as db:
        from lungwatch_host.clinic.baseline_versions import roll_back
        from lungwatch_host.db.assignments import assignment_of

        earlier, version = roll_back(db, device, to, time.time())
        assignment = assignment_of(db, device)
    print(f"Queued baseline {earlier} for {device} again, as version {version}.")
    warn_if_unreachable(assignment)
