"""Putting a device together from its configuration."""

from contextlib import AbstractContextManager, closing
from pathlib import Path
from threading import Event

from lungwatch._change.placement import placement_of
from lungwatch._errors import naming
from lungwatch._folder_lock import alone_in
from lungwatch._protocol.orders import UNASSIGNED
from lungwatch._updates.holdings import Holdings
from lungwatch.triage.concerns import site_of
from lungwatch.triage.limits import Limits, limits_for_group
from lungwatch.triage.rule import READINGS_REPLAYED
from lungwatch_device._adjusting import in_force
from lungwatch_device._config import DeviceConfig, SensorSource
from lungwatch_device._panel import Panel
from lungwatch_device._panel.lights import Lights
from lungwatch_device._panel.terminal import Terminal
from lungwatch_device._recording.rig import rig_of
from lungwatch_device._service import Service
from lungwatch_device._sources import Source
from lungwatch_device._sources.live import Live
from lungwatch_device._sources.replay import Replay, left_over
from lungwatch_device._sources.unassigned import Unassigned
from lungwatch_device._storage.shelf import holdings_of
from lungwatch_device._storage.store import Store
from lungwatch_device.measurement.triage import HomeTriage
from lungwatch_device.panel.recovery import RecoveringPanel


def holding(folder: Path) -> AbstractContextManager[None]:
    with naming(folder):
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    return alone_in(folder, "another lungwatch-device is using it")


def run_device(provisioned: DeviceConfig, stop: Event) -> None:
    """Another patient, other settings or a new certificate put it together anew."""
    with holding(provisioned.state_folder):
        holdings = holdings_of(provisioned)
        # The store lasts throughout, since it may hold readings that the disk refused.
        with closing(Store(provisioned.state_folder, holdings.orders.assignment_id)) as store:
            while not stop.is_set():
                config = in_force(provisioned, holdings)
                store.turn_to(config.assignment_id)
                panel = _panel(config) if isinstance(config.source, SensorSource) else None
                with closing(_source(config, store, holdings, panel)) as source:
                    check_panel = panel.check if panel else list
                    Service(provisioned, config, source, store, holdings, check_panel).run(stop)


def _source(config: DeviceConfig, store: Store, holdings: Holdings, panel: Panel | None) -> Source:
    source = config.source
    if config.assignment_id == UNASSIGNED:
        return Unassigned(panel)
    if not isinstance(source, SensorSource):
        left = left_over(source.folder, config.state_folder, holdings.orders)
        return Replay(source.folder, store.is_saved, placement_of(source.site, source.sensor), left)
    sites = source.placements
    names = {each.site for each in sites}
    # So that a power cut does not put out the signal to seek help.
    earlier = (
        each
        for each in store.latest(READINGS_REPLAYED)
        if each.assignment_id == config.assignment_id and site_of(each) in names
    )
    triage = HomeTriage(lambda: _limits(config, holdings), earlier)
    assert panel is not None
    rig = rig_of(source, config.state_folder)
    return Live(
        rig, sites, config.measuring, panel, triage, lambda: not store.oldest_unconfirmed(1)
    )


def _limits(config: DeviceConfig, holdings: Holdings) -> Limits:
    care = holdings.running_care
    return care.limits or limits_for_group(care.age_group or config.age_group)


def _panel(config: DeviceConfig) -> RecoveringPanel:
    if config.panel.kind == "gpio":
        return RecoveringPanel(lambda: Lights(config.panel))
    return RecoveringPanel(lambda: Terminal(has_button=config.measuring.when != "continuous"))
