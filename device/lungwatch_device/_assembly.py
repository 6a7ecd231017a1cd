"""Putting a device together from its configuration."""

import fcntl
import os
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from threading import Event

from lungwatch._change.placement import placement_of
from lungwatch._errors import InputError, naming, printable
from lungwatch._protocol.orders import UNASSIGNED
from lungwatch._updates.holdings import Holdings
from lungwatch_device._adjusting import in_force
from lungwatch_device._config import DeviceConfig, SensorSource
from lungwatch_device._panel import Panel
from lungwatch_device._panel.lights import Lights
from lungwatch_device._panel.terminal import Terminal
from lungwatch_device._recording.rig import rig_of
from lungwatch_device._service import Service
from lungwatch_device._sources import Source
from lungwatch_device._sources.concern import Concern, site_of
from lungwatch_device._sources.live import Live
from lungwatch_device._sources.replay import Replay
from lungwatch_device._sources.unassigned import Unassigned
from lungwatch_device._storage.shelf import holdings_of
from lungwatch_device._storage.store import Store

_READINGS_RECALLED = 500


class InUseError(InputError):
    pass


@contextmanager
def holding(folder: Path) -> Iterator[None]:
    """The lock is on the folder itself, so it needs no room on the disk."""
    with naming(folder):
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        handle = os.open(folder, os.O_RDONLY)
    try:
        try:
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InUseError(f"{printable(folder)}: another lungwatch-device is using it") from None
        yield
    finally:
        os.close(handle)


def run_device(provisioned: DeviceConfig, stop: Event) -> None:
    """Another patient, other settings or a new certificate put it together anew."""
    with holding(provisioned.state_folder):
        holdings = holdings_of(provisioned)
        # The store lasts throughout, since it may hold readings that the disk refused.
        with closing(Store(provisioned.state_folder, holdings.orders.assignment_id)) as store:
            while not stop.is_set():
                config = in_force(provisioned, holdings)
                store.turn_to(config.assignment_id)
                with closing(_source(config, store, holdings)) as source:
                    Service(provisioned, config, source, store, holdings).run(stop)


def _source(config: DeviceConfig, store: Store, holdings: Holdings) -> Source:
    source = config.source
    if config.assignment_id == UNASSIGNED:
        return Unassigned(_panel(config) if isinstance(source, SensorSource) else None)
    if not isinstance(source, SensorSource):
        return Replay(source.folder, store.is_saved, placement_of(source.site, source.sensor))
    sites = source.placements
    # So that a power cut does not put out the signal to seek help.
    earlier = (
        each
        for each in store.latest(_READINGS_RECALLED)
        if each.assignment_id == config.assignment_id and site_of(each) in sites
    )
    concern = Concern(lambda: holdings.running_care.age_group or config.age_group, earlier)
    panel, rig = _panel(config), rig_of(source, config.state_folder)
    return Live(
        rig, sites, config.measuring, panel, concern, lambda: not store.oldest_unconfirmed(1)
    )


def _panel(config: DeviceConfig) -> Panel:
    if config.panel.kind == "gpio":
        return Lights(config.panel)
    return Terminal(has_button=config.measuring.when != "continuous")
