"""Putting a device together from its configuration."""

from collections.abc import Callable
from contextlib import AbstractContextManager, closing, suppress
from pathlib import Path
from threading import Event

from lungwatch.baseline.placement import placement_of
from lungwatch.errors import InputError, naming, printable
from lungwatch.files.folder_lock import lock_folder
from lungwatch.protocol.care_plan import CarePlan
from lungwatch.protocol.messages import Entry
from lungwatch.protocol.orders import UNASSIGNED
from lungwatch.protocol.updates.installed import InstalledUpdates
from lungwatch.triage.limits import AgeGroup, Limits, limits_for_group, limits_on_device
from lungwatch_device.config.adjustments import in_force
from lungwatch_device.config.device import STANDALONE, DeviceConfig, SensorSource
from lungwatch_device.measurement.diary import Diary, stored_records
from lungwatch_device.measurement.live import LiveSource
from lungwatch_device.measurement.prompter import Prompter
from lungwatch_device.measurement.reliever import RelieverActivity
from lungwatch_device.measurement.replay import ReplayedFiles, left_over_digests
from lungwatch_device.measurement.source import Source
from lungwatch_device.measurement.spirometry import SpirometryActivity
from lungwatch_device.measurement.triage import HomeTriage
from lungwatch_device.measurement.unassigned import UnassignedSource
from lungwatch_device.network.wifi import Wifi
from lungwatch_device.panel.lights import Lights
from lungwatch_device.panel.recovery import RecoveringPanel
from lungwatch_device.panel.terminal import Terminal
from lungwatch_device.sensors.recorder import recorder_for
from lungwatch_device.service.clock import Clock
from lungwatch_device.service.loop import Service
from lungwatch_device.service.page import PageConnection, PagePort
from lungwatch_device.storage.database import stored_readings
from lungwatch_device.storage.outbox import OUTBOX, DiskOutbox
from lungwatch_device.storage.own_care import OWN_CARE, OwnCare
from lungwatch_device.storage.patient_files import PatientFile, patient_folder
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


def run_device(
    provisioned: DeviceConfig, stop: Event, on_page_open: Callable[[int], None] = lambda _: None
) -> None:
    """The service is built again for another patient, other settings or a new certificate."""
    with lock_state_folder(provisioned.state_folder):
        check_state_folder(provisioned)
        installed = load_updates(provisioned)
        orders = installed.orders if installed else provisioned.orders
        care = installed or PatientFile(
            patient_folder(provisioned.state_folder, STANDALONE), OWN_CARE
        )
        with (
            # The outbox lasts throughout, since it may hold readings that the disk refused.
            closing(DiskOutbox(provisioned.state_folder, orders.assignment_id)) as outbox,
            closing(PagePort(provisioned.page, bool(installed), on_page_open)) as port,
            Wifi(provisioned).running() as wifi,
        ):
            while not stop.is_set():
                config = in_force(provisioned, installed)
                if isinstance(care, PatientFile) and care.value:
                    config = care.value.applied_to(config)
                outbox.set_assignment(config.assignment_id)
                folder = patient_folder(config.state_folder, config.assignment_id)
                diary = _diary(config, outbox, care, folder)
                panel = _panel(config) if isinstance(config.source, SensorSource) else None
                prompter = Prompter(panel) if panel else None
                page = PageConnection(port, config, folder, diary, prompter, care, wifi)
                with closing(_source(config, outbox, installed, prompter, diary, folder)) as source:
                    Service(provisioned, config, source, outbox, installed, panel, page).run(stop)
                    if installed and installed.orders.assignment_id != config.assignment_id:
                        port.close()


def _source(
    config: DeviceConfig,
    outbox: DiskOutbox,
    installed: InstalledUpdates | None,
    prompter: Prompter | None,
    diary: Diary,
    folder: Path,
) -> Source:
    source = config.source
    if config.assignment_id == UNASSIGNED:
        return UnassignedSource(prompter.panel if prompter else None)
    if isinstance(source, SensorSource):
        assert prompter is not None
        recorder = recorder_for(source, config.state_folder)
        return LiveSource(
            recorder,
            source.placements,
            config.measuring,
            prompter,
            diary.triage,
            outbox.is_all_confirmed if installed else None,
            [
                RelieverActivity(prompter, diary, source.placements, folder),
                SpirometryActivity(prompter, diary, recorder, folder),
            ],
        )
    site = placement_of(source.site, source.sensor)
    if installed is None:
        return ReplayedFiles(
            source.folder,
            outbox.is_saved,
            site,
            triage=diary.triage,
            has_clinic=False,
            channel=source.channel,
        )
    left = left_over_digests(source.folder, config.state_folder, installed.orders)
    return ReplayedFiles(
        source.folder, outbox.is_saved, site, left, diary.triage, channel=source.channel
    )


def _diary(
    config: DeviceConfig,
    outbox: DiskOutbox,
    care: InstalledUpdates | PatientFile[OwnCare],
    folder: Path,
) -> Diary:
    def plan() -> CarePlan:
        if isinstance(care, InstalledUpdates):
            return care.running_plan
        return care.value.plan if care.value else CarePlan()

    def age_group() -> AgeGroup | None:
        given = care.running_care if isinstance(care, InstalledUpdates) else care.value
        return (given.age_group if given else None) or config.age_group

    def limits() -> Limits:
        if isinstance(care, InstalledUpdates):
            return limits_on_device(care.running_care.limits, age_group())
        return (care.value or OwnCare()).limits.over(limits_for_group(age_group()))

    source = config.source
    if isinstance(source, SensorSource):
        sites = {each.site for each in source.placements}
    else:
        sites = {placement_of(source.site, source.sensor).site}
    records = stored_records(outbox, config.assignment_id)
    # So that a power cut does not put out the signal to seek help.
    earlier = (each for each in records if isinstance(each, Entry) or each.site in sites)
    triage = HomeTriage(limits, earlier, lambda: (plan().limits, age_group()))
    now = Clock(config.trust_clock).now
    return Diary(outbox, config.assignment_id, folder, records, triage, plan, now)


def _panel(config: DeviceConfig) -> RecoveringPanel:
    if config.panel.kind == "gpio":
        return RecoveringPanel(lambda: Lights(config.panel))
    return RecoveringPanel(lambda: Terminal(has_button=config.measuring.when != "continuous"))
