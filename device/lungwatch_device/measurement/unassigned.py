"""A device with no patient. It must not seem to measure, since nobody would see the readings."""

from lungwatch_device.measurement.source import SaveResult
from lungwatch_device.panel.interface import Instruction, Panel


class UnassignedSource:
    poll_every_s = 0.2
    is_busy, is_idle = False, True

    def __init__(self, panel: Panel | None) -> None:
        self._panel = panel
        self.faults: list[str] = []
        if panel:
            fault = "the clinic has not given this device to a patient"
            panel.show(Instruction("fault", fault=fault))

    def poll(self) -> None:
        """There is never a measurement."""

    def on_result(self, result: SaveResult) -> None:
        """No patient is waiting for it."""

    def close(self) -> None:
        if self._panel:
            self._panel.close()
