"""Putting a device together from its configuration."""

from contextlib import AbstractContextManager, closing, suppress
from pathlib import Path
from threading import Event

from lungwatch.baseline.placement import Placement, placement_of
from lungwatch.errors import InputError, naming, printable
from lungwatch.files.folder_lock import lock_folder
from lungwatch.protocol.messages import Care
from lungwatch.protocol.orders import UNASSIGNED
from lungwatch.protocol.updates.installed import InstalledUpdates
from lungwatch.triage.limits import Limits, limits_on_device
from lungwatch.triage.rule import READINGS_REPLAYED
from lungwatch_device.config.adjustments import in_force
from lungwatch_device.config.device import STANDALONE, DeviceConfig, SensorSource
from lungwatch_device.measurement.live import LiveSource
from lungwatch_device.measurement.replay import ReplayedFiles, left_over_digests
from lungwatch_device.measurement.source import Source
from lungwatch_device.measurement.triage import HomeTriage
from lungwatch_device.measurement.unassigned import UnassignedSource
from lungwatch_device.panel.interface import Panel
from lungwatch_device.panel.lights import Lights
from lungwatch_device.panel.recovery import RecoveringPanel
from lungwatch_device.panel.terminal import Terminal
from lungwatch_device.sensors.recorder import recorder_for
from lungwatch_device.service.loop import Service
from lungwatch_device.storage.database import stored_readings
from lungwatch_device.storage.outbox import OUTBOX, DiskOutbox
from lungwatch_device.storage.updates import load_updates


def lock_state_folder(folder: Path) -> AbstractContextManager[None]:
    with naming(folder):
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    return lock_folder(folder, "another lungwatch-device is using it")


def check_state_folder(config: DeviceConfig) -> None:
    """A clinic must not lose a patient unawares, nor get the readings of a stranger."""
    latest = []
    with suppress(InputError):  # a damaged outbox is mended when it is opened
        latest = list(stored_readings(config.state_folder / OUTBOX, 1))
    if latest and (latest[0].assignment_id == STANDALONE) != config.standalone:
        other = "a clinic's patient" if config.standalone else "a device with no clinic"
        raise InputError(
            f"{printable(config.state_folder)}: it holds the readings of {other}; "
            "put the earlier configuration back, or name another `state_folder`"
        )


def run_device(provisioned: DeviceConfig, stop: Event) -> None:
    """The service is built again for another patient, other settings or a new certificate."""
    with lock_state_folder(provisioned.state_folder):
        check_state_folder(provisioned)
        installed = load_updates(provisioned)
        orders = installed.orders if installed else provisioned.orders
        # The outbox lasts throughout, since it may hold readings that the disk refused.
        with closing(DiskOutbox(provisioned.state_folder, orders.assignment_id)) as outbox:
            while not stop.is_set():
                config = in_force(provisioned, installed)
                outbox.set_assignment(config.assignment_id)
                panel = _panel(config) if isinstance(config.source, SensorSource) else None
                with closing(_source(config, outbox, installed, panel)) as source:
                    service = Service(provisioned, config, source, outbox, installed, panel)
                    service.run(stop)


def _source(
    config: DeviceConfig,
    outbox: DiskOutbox,
    installed: InstalledUpdates | None,
    panel: Panel | None,
) -> Source:
    source = config.source
    if config.assignment_id == UNASSIGNED:
        return UnassignedSource(panel)
    if isinstance(source, SensorSource):
        assert panel is not None
        sites = source.placements
        return LiveSource(
            recorder_for(source, config.state_folder),
            sites,
            config.measuring,
            panel,
            _triage(config, outbox, installed, sites),
            (lambda: not outbox.oldest_unconfirmed(1)) if installed else None,
        )
    site = placement_of(source.site, source.sensor)
    if installed is None:
        triage = _triage(config, outbox, installed, [site])
        return ReplayedFiles(source.folder, outbox.is_saved, site, triage=triage)
    left = left_over_digests(source.folder, config.state_folder, installed.orders)
    return ReplayedFiles(source.folder, outbox.is_saved, site, left)


def _triage(
    config: DeviceConfig,
    outbox: DiskOutbox,
    installed: InstalledUpdates | None,
    sites: list[Placement],
) -> HomeTriage:
    def limits() -> Limits:
        care = installed.running_care if installed else Care()
        return limits_on_device(care.limits, care.age_group or config.age_group)

    names = {each.site for each in sites}
    # So that a power cut does not put out the signal to seek help.
    earlier = (
        each
        for each in outbox.latest(READINGS_REPLAYED)
        if each.assignment_id == config.assignment_id and each.site in names
    )
    return HomeTriage(limits, earlier)


def _panel(config: DeviceConfig) -> RecoveringPanel:
    if config.panel.kind == "gpio":
        return RecoveringPanel(lambda: Lights(config.panel))
    return RecoveringPanel(lambda: Terminal(has_button=config.measuring.when != "continuous"))
