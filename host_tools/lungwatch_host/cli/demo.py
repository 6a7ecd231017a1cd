"""lungwatch demo"""

import json
import logging
import tempfile
from pathlib import Path
from typing import Annotated

import typer

from lungwatch.command_line import log_to_stderr, print_error, stop_on_signals
from lungwatch.extras import needing_extra
from lungwatch.protocol.messages import Reading
from lungwatch_host.cli.serve import PortOption


def demo(
    files: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="[FILE...]",
            help="The first enrols the baseline. With none, the patients are simulated.",
        ),
    ] = None,
    check: Annotated[
        bool, typer.Option("--check", help="Print the stored readings as JSON, and exit.")
    ] = False,
    port: PortOption = 0,
) -> None:
    """Run a broker, the host and a device on this machine, and print links to their pages."""
    stop = stop_on_signals()
    with needing_extra("host"):
        from lungwatch_host.simulation.demo.cases import case_from_files, simulated_cases
        from lungwatch_host.simulation.demo.clinic import run_clinic, write_history
        from lungwatch_host.simulation.demo.loop import playing, running_host

    log_to_stderr(logging.WARNING)
    with tempfile.TemporaryDirectory(prefix="lungwatch-demo-") as name:
        folder = Path(name)
        if not (files or check):
            print("Simulating four weeks of a clinic, and starting a real device", flush=True)
            with running_host(folder, port, stop, write_history) as (clinic, link):
                run_clinic(
                    clinic, folder, stop, lambda page_link: _print_both_links(link, page_link)
                )
            return
        if files:
            case, refusals = case_from_files(files)
            cases = [case] if case.before else []
            if case.baseline and case.baseline.warning:
                print_error(f"Warning: the baseline has {case.baseline.warning}.")
        else:
            cases, refusals = simulated_cases(folder), []
        for refusal in refusals:
            print_error(refusal)
        if not cases:
            raise typer.Exit(1)
        if not check:
            print(
                "Playing your recordings through a broker, the host and a real device", flush=True
            )
        with (
            running_host(folder, port, stop) as (clinic, link),
            playing(clinic, folder, cases, stop) as devices,
        ):
            stored = [(each.assignment, row.reading) for each in devices for row in each.stored()]
            if check:
                for assignment, reading in stored:
                    print(
                        _as_json(reading, assignment.device_id, assignment.patient_id), flush=True
                    )
            else:
                print(f"Readings stored: {len(stored)}.")
                _print_link(link)
                stop.wait()
    raise typer.Exit(1 if refusals else 0)


def _print_link(link: str) -> None:
    print("This link logs you in, once. Ctrl-C stops the demo and deletes its data.")
    print(f"Dashboard: {link}", flush=True)


def _print_both_links(dashboard_link: str, page_link: str) -> None:
    print(
        "The first link logs you in to the clinic, once. The second is Simulated 01's own page:\n"
        "listen to the chest there, and test the reliever.\n"
        "Ctrl-C stops the demo and deletes its data.\n"
        f"Dashboard: {dashboard_link}\n"
        f"Patient's page: {page_link}",
        flush=True,
    )


def _as_json(reading: Reading, device_id: str, patient_id: str) -> str:
    fields = reading.report.to_dict()
    del fields["file"]
    identifiers = {
        "reading_id": reading.id,
        "patient_id": patient_id,
        "device_id": device_id,
        "assignment_id": reading.assignment_id,
        "sequence": reading.sequence,
        "baseline_version": reading.baseline_version,
    }
    return json.dumps(fields | identifiers)
