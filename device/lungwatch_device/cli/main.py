"""The `lungwatch-device` command. It uses argparse, since Typer would hold 10 MB for good."""

import argparse
import logging
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, get_args

from lungwatch import command_line
from lungwatch.errors import InputError, printable
from lungwatch.protocol.hotspot import host_name
from lungwatch.protocol.orders import UNASSIGNED
from lungwatch.triage.limits import AgeGroup
from lungwatch_device.cli import flow_calibration, provisioning, records
from lungwatch_device.cli.doctor import computer, network, sensors, wifi
from lungwatch_device.cli.doctor.check import Check
from lungwatch_device.cli.home import DEFAULT_SITE, HomeOptions, run_at_home
from lungwatch_device.config.adjustments import in_force
from lungwatch_device.config.device import DeviceConfig, SensorSource, read_config
from lungwatch_device.config.flow_sensor import FlowSettings
from lungwatch_device.sensors.flowmeter.strokes import FEWEST_EACH_WAY
from lungwatch_device.sensors.microphone.sensor import microphone_names
from lungwatch_device.sensors.recorder import flow_sensor
from lungwatch_device.service.bootstrap import check_state_folder, lock_state_folder, run_device
from lungwatch_device.storage.updates import ReadOnlyStorage, load_updates


def run(path: Path, supervised: bool) -> None:
    """Measure until stopped, and send the readings to the clinic if there is one."""
    stop = command_line.stop_on_signals()
    if supervised:
        threading.Thread(target=_stop_when_input_ends, args=(stop,), daemon=True).start()
    config = read_config(path)
    has_terminal = isinstance(config.source, SensorSource) and config.panel.kind == "terminal"
    is_quiet = supervised or has_terminal
    command_line.log_to_stderr(logging.WARNING if is_quiet else logging.INFO)
    run_device(config, stop)


def home(**options: Any) -> None:
    """Measure and keep a diary with no clinic, on a page in the browser."""
    run_at_home(HomeOptions(**options))


def provision(path: Path, boot: Path) -> None:
    """Take any provisioning or Wi-Fi file from the card's boot partition, and delete it there."""
    print(provisioning.pick_up(boot, path))


def hostname(path: Path) -> None:
    """Print the host name that this device takes once it is installed, if it has a clinic."""
    if not (config := read_config(path)).standalone:
        print(host_name(config.device_id))


def doctor(path: Path) -> None:
    """Check the sensors, disk, clock, and any certificates and broker, and say how to mend each."""
    logging.disable()
    has_fault = False
    for check in _checks(read_config(path)):
        print(check, flush=True)
        if check.verdict == "FAULT":
            has_fault = True
    sys.exit(1 if has_fault else 0)


def readings(path: Path, count: int, as_json: bool) -> None:
    """List the latest readings that the device holds."""
    logging.disable()
    for line in records.reading_lines(read_config(path), count, as_json):
        print(line)


def baseline(path: Path) -> None:
    """Show the baseline of each site, or how near the device is to making its own."""
    logging.disable()
    for line in records.baseline_lines(read_config(path)):
        print(line)


def forget(path: Path, site: str | None) -> None:
    """Give up the device's own baselines, so that it makes new ones. Stop the service first."""
    config = read_config(path)
    if not config.standalone:
        raise InputError(f"{printable(path)}: this device's baselines come from its clinic")
    with lock_state_folder(config.state_folder):
        print(records.forget(config, site))


def microphones() -> None:
    """List the names that `source.sound.name` can take."""
    if not (names := microphone_names()):
        raise InputError("no microphone is connected and free")
    print(*map(printable, names), sep="\n")


def zero(path: Path) -> None:
    """Measure the flow sensor's zero in still air. Stop the service first."""
    flow, folder = _flow_in(path)
    with lock_state_folder(folder):
        flow_calibration.zero(flow, flow_sensor(flow), folder)


def calibrate(path: Path, litres: float, strokes: int) -> None:
    """Calibrate the flow sensor with a syringe. Stop the service first."""
    flow, folder = _flow_in(path)
    with lock_state_folder(folder):
        flow_calibration.calibrate(flow, flow_sensor(flow), folder, litres, strokes)


def _checks(provisioned: DeviceConfig) -> Iterator[Check]:
    config = in_force(provisioned, load_updates(provisioned, ReadOnlyStorage))
    if config.assignment_id == UNASSIGNED:
        yield Check("patient", "warning", "it has none; `lungwatch devices assign` gives it one")
    if config.standalone and config.age_group is None:
        words = "`age_group` is not set, so an adult's limits of rate and pulse hold"
        yield Check("patient", "warning", words)
    try:
        check_state_folder(config)
    except InputError as error:
        yield Check("state", "FAULT", str(error))
    if config.standalone:
        yield from (Check("baseline", "FAULT", each) for each in records.baseline_faults(config))
    yield from sensors.checks(config)
    yield from computer.checks(config)
    yield from wifi.checks(config)
    yield from network.checks(config)


def _flow_in(path: Path) -> tuple[FlowSettings, Path]:
    config = read_config(path)
    if not (isinstance(config.source, SensorSource) and config.source.flow):
        raise InputError(f"{printable(path)}: it names no flow sensor in [source.flow]")
    return config.source.flow, config.state_folder


def _stop_when_input_ends(stop: threading.Event) -> None:
    """So that the demo leaves no device behind, even when it is killed."""
    while os.read(0, 1):
        pass
    stop.set()


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        "lungwatch-device",
        description="The service that measures at home and reports to the clinic.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=command_line.version_line())
    commands = parser.add_subparsers(title="commands", required=True)

    def add(command: Callable[..., None]) -> argparse.ArgumentParser:
        words = command.__doc__
        added = commands.add_parser(
            command.__name__, help=words, description=words, allow_abbrev=False
        )
        added.set_defaults(command=command)
        return added

    every = (
        run,
        provision,
        hostname,
        doctor,
        readings,
        baseline,
        forget,
        microphones,
        zero,
        calibrate,
    )
    parsers = {each.__name__: add(each) for each in every}
    _add_home_options(add(home))
    for name in (
        "run",
        "provision",
        "hostname",
        "doctor",
        "readings",
        "baseline",
        "forget",
        "zero",
        "calibrate",
    ):
        parsers[name].add_argument(
            "--config",
            dest="path",
            type=Path,
            default="device.toml",
            help="the configuration, such as `lungwatch devices add` makes (default: %(default)s)",
        )
    parsers["provision"].add_argument(
        "--boot", type=Path, default="/boot/firmware", help="where to look (default: %(default)s)"
    )
    parsers["readings"].add_argument(
        "--count", type=int, default=20, help="how many (default: %(default)s)"
    )
    parsers["readings"].add_argument(
        "--json", dest="as_json", action="store_true", help="each whole reading, on one line"
    )
    parsers["forget"].add_argument("--site", help="only this site's (default: every site's)")
    parsers["run"].add_argument("--supervised", action="store_true", help=argparse.SUPPRESS)
    parsers["calibrate"].add_argument(
        "--litres", type=float, required=True, help="the syringe's volume"
    )
    parsers["calibrate"].add_argument(
        "--strokes", type=int, default=FEWEST_EACH_WAY, help="how many each way"
    )
    return parser


def _add_home_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--microphone", help="part of its name (default: the last chosen, or a USB one)")
    add("--age-group", choices=get_args(AgeGroup), help="(default: the page asks)")
    add("--site", dest="sites", action="append", help=f"repeat for more (default: {DEFAULT_SITE})")
    add("--seconds", type=int, default=30, help="of each recording (default: %(default)s)")
    add("--lights", action="store_true", help="use the button and lights of a Pi")
    add("--network", action="store_true", help="let a phone in, with a key that is printed")
    add("--new-key", action="store_true", help="replace that key, and so shut out every phone")
    add("--port", type=int, help="(default: 8470, or any that is free)")
    add("--folder", type=Path, help="one person's data (default: ~/.local/share/lungwatch)")
    add("--no-browser", dest="browser", action="store_false", help="only print the link")


def main() -> None:
    options = vars(_parser().parse_args(sys.argv[1:] or ["--help"]))
    command = options.pop("command")
    try:
        command_line.run(lambda: command(**options), "lungwatch-device")
    except KeyboardInterrupt:
        sys.exit(128 + signal.SIGINT)
