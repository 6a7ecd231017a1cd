"""`lungwatch-device doctor`: each check, and how to mend what it finds."""

from collections.abc import Iterator

from lungwatch.protocol.orders import UNASSIGNED
from lungwatch_device.cli.doctor import computer, network, sensors
from lungwatch_device.cli.doctor.finding import Finding
from lungwatch_device.config.adjustments import in_force
from lungwatch_device.config.device import DeviceConfig
from lungwatch_device.storage.updates import ReadOnlyStorage, holdings_of


def findings(config: DeviceConfig) -> Iterator[Finding]:
    config = in_force(config, holdings_of(config, ReadOnlyStorage))
    if config.assignment_id == UNASSIGNED:
        yield Finding("patient", "warning", "it has none; `lungwatch devices assign` gives it one")
    yield from sensors.findings(config)
    yield from computer.findings(config)
    yield from network.findings(config)
